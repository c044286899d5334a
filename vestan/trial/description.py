"""A trial in a few lines."""

import pandas as pd


def describe(table: pd.DataFrame, source: str, *, simulated: bool) -> str:
    per_subject = table.groupby("subject").size()
    label = " (SIMULATED data)" if simulated else ""
    lines = [
        f"{source}{label}: {len(per_subject):,} subjects, {len(table):,} intervals",
        f"  intervals per subject  {_spread(per_subject)}",
        f"  days per interval      {_spread(table['days'])}",
        f"  reported contacts      {_spread(table['contacts'])}; "
        f"none in {(table['contacts'] == 0).mean():.0%} of intervals",
    ]
    if "frequency" in table:
        lines.append("  the counts are the paper's assigned values for the reported categories")
    if "subset" in table and table["contacts"].any():
        share = table["subset"].sum() / table["contacts"].sum()
        lines.append(f"  in the subset          {share:.1%} of reported contacts")
    if "incarcerated" in table:
        count = table.loc[table["incarcerated"] == 1, "subject"].nunique()
        lines.append(f"  incarcerated           {count:,} subjects")
    if {"vaccine", "infected"} <= set(table):
        for arm, name in enumerate(("control", "vaccine")):
            rows = table[table["vaccine"] == arm]
            infections, subjects = rows["infected"].sum(), rows["subject"].nunique()
            lines.append(f"  {name} arm            {infections:,} infected of {subjects:,}")
    if "subtype" in table:
        counts = ", ".join(f"{(table['subtype'] == s).sum():,} {s}" for s in "EBU")
        lines.append(f"  subtypes               {counts}")
    return "\n".join(lines)


def _spread(values: pd.Series) -> str:
    return f"median {values.median():,g}, from {values.min():,g} to {values.max():,g}"
