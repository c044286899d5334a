"""A trial in a few lines."""

import pandas as pd

from vestan.trial import ranges
from vestan.trial.columns import UNTYPEABLE
from vestan.trial.concerns import arm_names


def describe(
    table: pd.DataFrame, unreported: int, source: str, subtypes: tuple[str, ...], *, simulated: bool
) -> str:
    """`unreported` counts the intervals whose report of contacts is empty."""
    per_subject = table.groupby("subject").size()
    facts = {
        "intervals per subject": _spread(per_subject),
        "days per interval": _spread(table["days"]),
    }
    facts |= _gaps(table) | _reports(table, unreported)
    if "incarcerated" in table:
        count = table.loc[table["incarcerated"] == 1, "subject"].nunique()
        facts["incarcerated"] = f"{count:,} subjects"
    if {"vaccine", "infected"} <= set(table):
        for name, rows in table.groupby(arm_names(table)):
            infections, subjects = rows["infected"].sum(), rows["subject"].nunique()
            facts[f"{name} arm"] = f"{infections:,} infected of {subjects:,}"
    elif "infected" in table:
        facts["infected"] = f"{table['infected'].sum():,} of {len(per_subject):,}"
    if "subtype" in table:
        counts = table["subtype"].value_counts().reindex([*subtypes, UNTYPEABLE], fill_value=0)
        facts["subtypes"] = ", ".join(f"{count:,} {name}" for name, count in counts.items())
    label = " (SIMULATED data)" if simulated else ""
    heading = f"{source}{label}: {len(per_subject):,} subjects, {len(table):,} intervals"
    return "\n".join([heading, *(f"  {name:<22} {fact}" for name, fact in facts.items())])


def _gaps(table: pd.DataFrame) -> dict[str, str]:
    """A missed visit leaves a gap, but so does a mistyped subject, which splits one in two."""
    numbers = table["interval"].rank(method="dense").groupby(table["subject"], sort=False)
    skipping = numbers.max()[numbers.max() > numbers.size()].index
    examples = ", ".join(subject[:40] for subject in skipping[:3])
    return {"subjects with a gap": f"{len(skipping):,}, such as {examples}"} if examples else {}


def _reports(table: pd.DataFrame, unreported: int) -> dict[str, str]:
    contacts, facts = table["contacts"].dropna(), {}
    if "frequency" in table:
        counts = table["frequency"].value_counts()
        facts["reported frequency"] = ", ".join(f"{n:,} {name}" for name, n in counts.items())
    elif len(contacts):
        none = (contacts == 0).sum() / (len(table) - unreported)
        which = "" if len(contacts) == len(table) - unreported else " where exact"
        facts["reported contacts"] = f"{_spread(contacts)}{which}; none in {none:.0%} of intervals"
        if "subset" in table and (both := table[["subset", "contacts"]].dropna().sum()).iloc[1]:
            facts["in the subset"] = f"{both['subset'] / both['contacts']:.1%} of reported contacts"
    if ranges.BOUNDS[0] in table:
        bounds = table[ranges.BOUNDS].to_numpy()
        facts["contacts missing"] = f"{unreported:,} intervals"
        facts["contacts as a range"] = (
            f"{max(table['contacts'].isna().sum() - unreported, 0):,} intervals"
        )
        if "subset" in table:
            facts["subset missing"] = f"{ranges.subset_is_missing(bounds).sum():,} intervals"
    return {name: fact for name, fact in facts.items() if fact != "0 intervals"}


def _spread(values: pd.Series) -> str:
    return f"median {values.median():,g}, from {values.min():,g} to {values.max():,g}"
