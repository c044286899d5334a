"""Tables of the data: the paper's Table 1, and what was left out."""

import itertools
from collections.abc import Iterable

import numpy as np
import pandas as pd

from vestan.analysis import predictive
from vestan.display.table import Table
from vestan.estimands import incidence
from vestan.model.regression.levels import DAYS_PER_YEAR
from vestan.model.spec import published
from vestan.model.study import Study, from_day_counts
from vestan.reporting import fits
from vestan.reporting.fits import Records
from vestan.results import counts
from vestan.results.record import Record
from vestan.results.table import significant
from vestan.trial.columns import UNTYPEABLE
from vestan.trial.reading.codes import find_column
from vestan.trial.trial import origin_of


def trials(records: Records, beside_published: bool) -> Table:
    columns, groups = {}, fits.by_trial(records)
    for title, group in groups.items():
        ours = max(map(_facts, group.values()), key=len)
        columns[f"{title} (simulated)" if fits.simulated(group) else title] = ours
        if beside_published:
            columns[f"{title} (published)"] = published.TRIALS.get(title, {})
    order = list(dict.fromkeys(fact for column in columns.values() for fact in column))
    if any(record.model.from_day for record in records.values()):
        order = _merged(map(list, columns.values()))
    rows = pd.DataFrame(columns).reindex(order).rename_axis("characteristic").reset_index()
    title = "Table 1. Size and follow-up" if beside_published else "Size and follow-up"
    return Table(title, rows, (), fits.simulated(records))


def _merged(columns: Iterable[list[str]]) -> list[str]:
    """A fact that is new goes before the next one of its column that is not."""
    order: list[str] = []
    for facts in columns:
        for k, fact in enumerate(facts):
            if fact not in order:
                known = (order.index(each) for each in facts[k:] if each in order)
                order.insert(next(known, len(order)), fact)
    return order


def _facts(record: Record) -> dict[str, str]:
    study = record.study
    table, words, count = study.trial.table, record.model.traits, record.trial.n_subjects
    subjects = words.subjects.capitalize()
    facts = {subjects: f"{count:,}"}
    sex = find_column(table, "sex") or find_column(table, "gender")
    groups = {"": np.ones(len(table), dtype=bool)}
    for level in sorted(set(table[sex])) if sex and table[sex].nunique() < 6 else []:
        groups[f", {sex} {level}"] = rows = (table[sex] == level).to_numpy()
        facts[f"{subjects}, {sex} {level}"] = _share(len(set(study.subject[rows])), count)
    if words.challenges:
        facts["Challenges"] = f"{study.contacts.sum():,}"
    else:
        facts["Intervals"] = f"{len(table):,}"
        facts["Person-years"] = f"{study.days.sum() / DAYS_PER_YEAR:,.0f}"
    if record.model.dose:
        given = np.unique(study.dose)
        facts["Doses (range)"] = (
            f"{len(given):,} ({significant(given[0])} to {significant(given[-1])})"
        )
    if record.model.outcome:
        facts |= _outcomes(study, groups) | _sites_and_markers(study)
    return facts if words.challenges else facts | _reports(study)


def _outcomes(study: Study, groups: dict[str, np.ndarray]) -> dict[str, str]:
    model, facts, infected = study.model, {}, study.infected()
    sizes = np.bincount(study.arm[study.first_interval[:-1]])
    randomised = bool(study.levels.arms) and not model.traits.challenges
    if randomised and sizes[0]:
        facts["Allocation, control last"] = " : ".join(f"{n / sizes[0]:.2g}" for n in sizes[::-1])
    among = "randomised" if randomised else model.traits.subjects
    at_risk = np.ones(len(infected), dtype=bool)
    if model.from_day:
        among, at_risk = f"at risk from day {model.from_day:g}", (study.counted > 0) & study.tested
    for (number, arm), (group, rows) in itertools.product(
        enumerate(predictive.arm_labels(study)), groups.items()
    ):
        own = rows & at_risk & (study.arm == number)
        facts[f"Infected / {among}, {arm}{group}"] = (
            f"{infected[own].sum():,} / {len(set(study.subject[own])):,}"
        )
    if model.from_day:
        before, undated = from_day_counts(study)[["before", "undated"]].sum()
        facts[f"Infected by day {model.from_day:g}, not counted"] = f"{before:,}"
        if undated:
            facts[f"Infected between tests around day {model.from_day:g}, not counted"] = (
                f"{undated:,}"
            )
    if model.strains:
        subtypes = study.trial.table["subtype"]
        titles = {strain: f"Subtype {strain}" for strain in model.strains}
        for code, title in (titles | {UNTYPEABLE: "Untypeable"}).items():
            facts[title] = _share((subtypes[infected] == code).sum(), infected.sum())
    if model.untested_visits:
        facts["Intervals that end with a test"] = _share(study.tested.sum(), len(infected))
    return facts


def _sites_and_markers(study: Study) -> dict[str, str]:
    facts = {}
    for sites in study.regression.sites:
        sizes = study.n_subjects * np.array(sites.shares)
        facts[f"Levels of {sites.name}"] = f"{len(sizes):,}"
        each = f"{study.model.traits.subjects.capitalize()} per level of {sites.name}"
        facts[f"{each}, median (quartiles)"] = _quartiles(sizes)
    for marker in study.regression.markers:
        count, name = counts.of_marker(study, marker), marker.column
        who = counts.who_has(study, marker).capitalize()
        facts[f"{who} with {name} measured"] = _share(count["measured"], count["subjects"])
        facts[f"Infected, of those with {name} measured"] = f"{count['infected']:,}"
        for side in ("below", "above"):
            if count[side]:
                facts[f"Values of {name} {side} a limit"] = _share(count[side], count["measured"])
    return facts


def _reports(study: Study) -> dict[str, str]:
    model, facts = study.model, {}
    if model.recall:
        facts["Days that a report covers, median (quartiles)"] = _quartiles(study.window)
    for contact_type, own in zip(study.levels.types, study.by_type, strict=True):
        of = "".join(f", {name}" for name in contact_type)
        if (own.bounds[:, 0] == own.bounds[:, 1]).all():
            per = "report" if model.recall else "interval"
            facts[f"{model.traits.reported.capitalize()} per {per}{of}, median (quartiles)"] = (
                _quartiles(own.contacts)
            )
        for used, what, given in (
            (model.validation, "true counts", own.true),
            (model.second_report, "a second report", own.second),
        ):
            if used:
                recorded = (given.contacts >= 0).sum()
                facts[f"Intervals with {what}{of}"] = _share(recorded, len(study.days))
    return facts


def dropped(records: Records) -> Table:
    """Who and what is missing from the analysis, wholly or in part, and how each was handled."""
    rows = fits.stacked({title: _left_out(record) for title, record in records.items()})
    return Table(
        "Who and what was left out", rows.reset_index(drop=True), (), fits.simulated(records)
    )


def _left_out(record: Record) -> pd.DataFrame:
    study = record.study
    origin, rows = origin_of(record.trial), []
    for what, count in origin.dropped.items():
        handling = "dropped on reading"
        if lost := origin.dropped_subjects.get(what):
            handling += f", which removed {lost:,} of the {study.model.traits.subjects}"
        rows.append((what[0].upper() + what[1:], count, "rows", handling))
    if day := record.model.from_day:
        total = from_day_counts(study).sum()
        gone = total["subjects"] - total[["at_risk", "before", "undated"]].sum()
        rows += [
            (what, count, "subjects", "not at risk per protocol")
            for what, count in (
                (f"Infected by day {day:g}", total["before"]),
                (f"Infected between tests on either side of day {day:g}", total["undated"]),
                (f"Uninfected, with no follow-up that counts from day {day:g}", gone),
            )
        ]
    for marker in study.regression.markers:
        own = counts.of_marker(study, marker)
        unmeasured, who = own["subjects"] - own["measured"], counts.who_has(study, marker)
        rows.append((f"No value of {marker.column}", unmeasured, who, "kept, and integrated over"))
    if record.model.outcome:
        subjects, last = incidence.follow_up(study), incidence.landmarks(study)[-1]
        # In a trial, one who is over half an interval short of the end has missed the last visit.
        slack, unit = (0, "challenge") if study.model.traits.challenges else (0.5, "day")
        early = ~subjects["infected"] & (subjects["time"] < last - slack * np.median(study.days))
        if study.model.from_day:  # the others are counted above
            early &= subjects["time"] > 0
        for number, arm in enumerate(predictive.arm_labels(study)):
            what = f"Left uninfected before {unit} {last:,g}, {arm}"
            count = (early & (subjects["arm"] == number)).sum()
            rows.append((what, count, study.model.traits.subjects, "censored at the last test"))
        open_ended = study.since_negative() & ~subjects["infected"].to_numpy()[study.subject]
        rows.append(("After the last test", open_ended.sum(), "intervals", "inform only behaviour"))
    seen = predictive.observed(study)
    no_count, no_subset = np.isnan(seen.contacts), np.isnan(seen.subset)
    for what, which in (
        (f"No report of {study.model.traits.reported}", no_count),
        (f"No report of how many were {study.model.traits.subset}", no_subset & ~no_count),
    ):
        rows.append((what, which.sum(), "intervals", "kept, as missing at random"))
    table = pd.DataFrame(rows, columns=["what", "number", "unit", "handling"])
    found = table[table["number"] > 0]
    return (
        found if len(found) else pd.DataFrame([("Nothing", 0, "rows", "")], columns=table.columns)
    )


def _share(count: int, total: int) -> str:
    return f"{count:,} ({count / max(total, 1):.0%})"


def _quartiles(values: np.ndarray) -> str:
    return "{:,.0f} ({:,.0f}, {:,.0f})".format(*np.quantile(values, [0.5, 0.25, 0.75]))
