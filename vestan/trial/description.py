"""A trial in a few lines."""

import pandas as pd

from vestan.trial import ranges
from vestan.trial.checking.concerns import arm_names
from vestan.trial.checking.counts import recall_days
from vestan.trial.columns import SINCE_ENTRY, UNTYPEABLE, Needs, count_columns, of_type, side_of
from vestan.trial.reading.codes import find_column


def describe(
    table: pd.DataFrame, text: pd.DataFrame, source: str, needs: Needs, *, simulated: bool
) -> str:
    """`table` is validated, and `text` is what it was read from."""
    per_subject = table.groupby("subject").size()
    facts = {
        "intervals per subject": _spread(per_subject),
        "days per interval": _spread(table["days"]),
    }
    if SINCE_ENTRY not in table:  # whose gaps are rows that were dropped
        facts |= _gaps(table)
    if needs.recall:
        window = pd.Series(recall_days(table, needs.recall))
        facts["days a report covers"] = (
            _spread(window) if isinstance(needs.recall, str) else f"{window.median():g}"
        )
    if needs.dose:
        doses = table[needs.dose]
        facts = {
            "challenges per animal": _spread(table.groupby("subject")["contacts"].sum()),
            "doses": f"{doses.nunique():,}, from {doses.min():,.12g} to {doses.max():,.12g}",
        }
    lines = _lines(facts)
    for contact_type in [] if needs.dose else needs.each_type:
        lines += _of_type(table, text, contact_type)
    facts = {}
    if needs.untested_visits and "infected" in table:
        facts["visits without a test"] = _untested(table)
    if needs.timing == "event":
        facts["timing"] = "an infected interval ends on the day of infection"
    if "incarcerated" in table:
        count = table.loc[table["incarcerated"] == 1, "subject"].nunique()
        facts["incarcerated"] = f"{count:,} subjects"
    if {"vaccine", "infected"} <= set(table):
        for name, rows in table.groupby(arm_names(table)):
            infections, subjects = rows["infected"].sum(), rows["subject"].nunique()
            facts[f"{name} arm"] = f"{infections:,.0f} infected of {subjects:,}"
    elif "infected" in table:
        facts["infected"] = f"{table['infected'].sum():,.0f} of {len(per_subject):,}"
    if "subtype" in table:
        counts = (
            table["subtype"].value_counts().reindex([*needs.subtypes, UNTYPEABLE], fill_value=0)
        )
        facts["subtypes"] = ", ".join(f"{count:,} {name}" for name, count in counts.items())
    for name in needs.sites:
        sizes = table.groupby(name)["subject"].nunique()
        facts[name] = f"{len(sizes):,} levels; subjects in each: {_spread(sizes)}"
    for name in (*needs.markers, *needs.marker_labels):
        facts[name] = _marker(table.drop_duplicates("subject", keep="last"), name)
    label = " (SIMULATED data)" if simulated else ""
    heading = f"{source}{label}: {len(per_subject):,} subjects, {len(table):,} intervals"
    return "\n".join([heading, *lines, *_lines(facts)])


def describe_from_day(counts: pd.DataFrame, day: float) -> str:
    """`counts` has a row per arm, as from `timing.counts_by_arm`."""
    facts = {}
    for arm, own in counts.iterrows():
        fact = f"{own['infections']:,} infected of {own['at_risk']:,} at risk. Not counted: "
        fact += f"{own['before']:,} infected before"
        if own["undated"]:
            fact += f", and {own['undated']:,} between tests on either side of that day"
        facts[f"{arm} arm" if len(counts) > 1 else "everyone"] = fact
    return "\n".join([f"  from day {day:g}", *_lines(facts, "  ")])


def _lines(facts: dict[str, str], indent: str = "") -> list[str]:
    return [f"  {indent + name:<22} {fact}" for name, fact in facts.items()]


def _of_type(table: pd.DataFrame, text: pd.DataFrame, contact_type: str) -> list[str]:
    names = dict(zip(count_columns(contact_type), count_columns(), strict=True))
    names |= dict(zip(ranges.bound_columns(contact_type), ranges.BOUNDS, strict=True))
    own = table[[name for name in names if name in table]].rename(columns=names)
    report = of_type("frequency" if "frequency" in own else "contacts", contact_type)
    facts = _reports(own, int((text[find_column(text, report)] == "").sum())) | _other_counts(own)
    if not contact_type:
        return _lines(facts)
    lacks = "subset" in table and "subset" not in own
    return [f"  type {contact_type}{', with no subset' if lacks else ''}", *_lines(facts, "  ")]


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


def _other_counts(table: pd.DataFrame) -> dict[str, str]:
    facts = {}
    for other, title in (("true", "true counts"), ("second", "second reports")):
        if (column := f"{other}_contacts") in table:
            facts[title] = f"{table[column].count():,} intervals"
            if "subset" in table and f"{other}_subset" not in table:
                facts[title] += ", without a subset"
    return facts


def _marker(subjects: pd.DataFrame, name: str) -> str:
    measured, sides = subjects[subjects[name].notna()], subjects.get(side_of(name), pd.Series())
    parts = [f"measured in {len(measured):,}, of whom {measured['infected'].sum():,.0f} infected"]
    for sign, word in ((-1, "below"), (1, "above")):
        if count := (sides == sign).sum():
            parts.append(f"{count:,} {word} a limit")
    return "; ".join(parts)


def _untested(table: pd.DataFrame) -> str:
    tests = table["infected"].notna()
    last = (~tests[::-1].groupby(table["subject"]).cummax()).sum()
    return f"{(~tests).sum():,}" + (f", of which {last:,} have no later test" if last else "")


def _spread(values: pd.Series) -> str:
    return f"median {values.median():,g}, from {values.min():,g} to {values.max():,g}"
