"""The paper's Tables 2 to 5 and its correlations by lag, and the list of all tables."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from vestan.analysis import predictive
from vestan.analysis.comparators.cox import adjusted_for, cox_estimates
from vestan.display.table import Table
from vestan.estimands import efficacy
from vestan.model.regression.levels import Index, all_strains, periods
from vestan.model.spec import published
from vestan.model.spec.choices import MARGIN
from vestan.model.spec.description import meaning, reading_notes
from vestan.model.spec.parameters import kind_of, label
from vestan.reporting import answers, fits, trial_tables, words
from vestan.reporting.doses import tables as dose_tables
from vestan.reporting.effects import curves, sites, subgroups
from vestan.reporting.fits import Records
from vestan.results import log_rank
from vestan.results.record import Record

Row = dict[str, Any]
_KEYS = ["stratum", "subtype", "type", "arm", "days", "source"]
_OF_EVERY_FIT = (
    ("id50", dose_tables.id50, dose_tables.has_id50),
    ("subgroups", subgroups.subgroups_table, subgroups.has_subgroups),
    ("sites", sites.sites_table, sites.has_sites),
)


def all_tables(
    records: Records, margin: float = MARGIN, *, beside_published: bool = False
) -> dict[str, Table]:
    """Tables 4 and 5 are of needles, and Tables 2 and 3 of any other exposure.

    Those that only one fit can give are of each trial's first. None is empty.
    """
    found = {"table1": trial_tables.trials(records, beside_published)}
    for needles, number in ((False, 2), (True, 4)):
        own = {
            name: r for name, r in records.items() if r.model.traits.only_subset_infects == needles
        }
        if with_outcome := {name: record for name, record in own.items() if record.model.outcome}:
            found[f"table{number}"] = transmission(with_outcome, number, beside_published)
        own = dict(list(own.items())[:1]) if beside_published else own
        if own:
            found[f"table{number + 1}"] = other_parameters(own, number + 1, beside_published)
    for name, make, serves in () if beside_published else _OF_EVERY_FIT:
        if own := {title: record for title, record in records.items() if serves(record)}:
            found[name] = make(own)
    firsts = fits.first_by_trial(records)
    for name, make, applies in (
        ("correlations", correlations, lambda r: not r.model.traits.challenges),
        ("tipping", tipping, has_tipping_point),
        ("margin", lambda own: answers.above_margin(own, margin), answers.has_verdict),
        ("randomised", answers.as_randomised, answers.has_randomised),
        ("incidence", answers.incidence_by_arm, answers.has_incidence),
        ("dose-response", dose_tables.response, lambda r: r.model.dose),
        ("cumulative", lambda own: answers.cumulative(own, margin), answers.has_standardised),
        ("thresholds", curves.thresholds, curves.curve_columns),
        ("checks", answers.checks, lambda r: r.sample.program is None),
        ("power-scaling", answers.prior_sensitivity, lambda r: r.sample.program is None),
        ("dropped", trial_tables.dropped, lambda _: True),
    ):
        if own := {title: record for title, record in firsts.items() if applies(record)}:
            found[name] = make(own)
    return {name: table for name, table in found.items() if len(table.rows)}


def has_tipping_point(record: Record) -> bool:
    """It rests on the likelihood of vestan's own model."""
    model = record.model
    excluded = model.reports == "exact" or efficacy.why_no_tipping_point(model)
    return bool(efficacy.leading(record)) and not excluded and record.sample.program is None


def transmission(records: Records, number: int, beside_published: bool) -> Table:
    rows = pd.DataFrame(
        {"fit": name, **row}
        for name, record in records.items()
        for row in _transmission_rows(record, beside_published)
    )
    if len(fits.by_trial(records)) == 1 and not rows.duplicated(_KEYS).any():
        order = {level: k for k, level in enumerate(dict.fromkeys(["overall", *rows["stratum"]]))}
        rank = rows["stratum"].map(order) + 0.5 * (rows["subtype"] != "")
        rows = rows.iloc[np.argsort(rank, kind="stable")].drop(columns="fit")
    rows = rows.drop(columns=[key for key in _KEYS if (rows[key] == "").all()])
    per = f"per {words.unit(next(iter(records.values())).model)}"
    compared = any(map(efficacy.leading, records.values()))
    studies = [record.study for record in records.values()]
    covariates = adjusted_for(studies[0])
    if any(adjusted_for(study) != covariates for study in studies):
        covariates = ["each fit's covariates"]
    has_cox = "cox_ve" in rows and compared
    groups = dict.fromkeys(each.column for study in studies for each in study.regression.sites)
    is_dated = any(study.model.timing == "event" for study in studies)
    grouped = "" if groups or is_dated else " for grouped times"
    about = {
        f"p0 is the risk {per}.": not all(study.model.dose for study in studies),
        f"ve is the efficacy {per}.": "ve" in rows and compared,
        "It is 1 - hazard ratio.": "ve" in rows
        and all(study.model.dose and study.model.protection == "leaky" for study in studies),
        "ve_risk is 1 - risk ratio.": "ve_risk" in rows and compared,
        words.INTERVALS: True,
        f"Cox ve is the efficacy per unit of time from the Cox model{grouped}, with its 95% "
        "confidence interval.": has_cox,
        f"It is adjusted for {', '.join(covariates)}.": has_cox and covariates,
        f"It is stratified by {', '.join(groups)}, where a fit has that group term.": has_cox
        and groups,
        "A row of two subtypes gives the ratio of their p0.": "subtype" in rows,
        "Cox ve is for all types together.": "type" in rows and "cox_ve" in rows,
        "Per protocol, the counts are of the intervals in which an infection counts.": any(
            study.model.from_day for study in studies
        ),
        "The counts are of the whole stratum.": "intervals" in rows
        and {"type", "arm", "days"} & {*rows},
    }
    notes = [" ".join(text for text, applies in about.items() if applies)]
    if "log_rank_p" in rows:
        caveats = max((log_rank.about(s) for s in studies if s.model.traits.challenges), key=len)
        notes += [f"Log-rank p is from an exact test against the control. {caveats}"]
    title = f"Transmission and efficacy {per}" if compared else f"Transmission {per}"
    title = _numbered(title, number, beside_published)
    return fits.table(title, rows, notes + _readings(records), records)


def _numbered(title: str, number: int, beside_published: bool) -> str:
    return f"Table {number}. {title}" if beside_published else title


def _readings(records: Records) -> list[str]:
    """What p0 and ve mean, with the names of the fits where they differ."""
    named: dict[str, list[str]] = {}
    for name, record in records.items():
        edited = ["The program was edited, and its parameters mean what it says."]
        notes = edited if record.sample.program else reading_notes(record.model, record.regression)
        text = " ".join(note for note in notes if note != record.model.traits.groups)
        named.setdefault(text, []).append(name)
    if len(named) == 1:
        return list(named)
    return [f"{'; '.join(names)}: {text}" for text, names in named.items()]


def _transmission_rows(record: Record, beside_published: bool) -> Iterator[Row]:
    model, study = record.model, record.study
    levels, challenges = study.levels, model.traits.challenges
    ours = {
        name: tuple(row) for name, row in record.summary[["median", "lower", "upper"]].iterrows()
    }
    sources: dict[str, Any] = {"": (ours, {} if challenges else cox_estimates(study))}
    if beside_published:
        theirs = (published.POSTERIORS.get(model.preset, {}), published.COX.get(model.preset, {}))
        sources = {
            "simulated" if record.trial.simulated else "ours": sources[""],
            "published": theirs,
        }
    tests = log_rank.against_control(study) if challenges else {}
    pairs = [(f"{model.strains[0]}/{other}",) for other in model.strains[1:]]
    for (k, stratum), subtype, contact_type in itertools.product(
        enumerate(levels.strata), all_strains(model) + pairs, levels.types
    ):
        effects: list[tuple[Index, Index]] = [((), ())]
        if subtype in pairs:
            p0 = label("p0_ratio", (subtype if len(pairs) > 1 else ()) + contact_type + stratum)
        else:
            p0 = label("p0", subtype + contact_type + stratum)
            effects = list(itertools.product(levels.arms, periods(model))) or effects
        for (arm, period), (source, (posterior, cox)) in itertools.product(
            effects, sources.items()
        ):
            if source == "published" and p0 not in posterior:
                continue
            keys = stratum or ("overall",), subtype, contact_type, arm, period, (source,)
            row: Row = {name: "".join(key) for name, key in zip(_KEYS, keys, strict=True)}
            counted = source != "published" and subtype not in pairs
            here = (study.stratum == k) & (study.counted > 0)
            if not challenges:
                row["intervals"] = here.sum() if counted else np.nan
                row["infected"] = study.infected(subtype)[here].sum() if counted else np.nan
            row |= _ends("p0", posterior, p0)
            effect = stratum + arm + period
            if model.dose and levels.arms:
                row |= _ends("ve", posterior, label("ve", effect))
            if model.dose or efficacy.is_overall(model, study.regression):
                row |= _ends(
                    "ve_risk", posterior, label("ve_risk", subtype + contact_type + effect)
                )
            if levels.arms and not challenges:
                by_type = contact_type if model.ve_by_type else ()
                row |= _ends("ve", posterior, label("ve", subtype + by_type + effect))
                row |= _ends("cox_ve", cox, label("ve", subtype + effect))
            if tests and counted:
                test = tests["".join(arm) or "vaccine"]
                row |= {"log_rank_p": test.p, "log_rank_direction": test.direction}
            yield row


def other_parameters(records: Records, number: int, beside_published: bool) -> Table:
    rows = []
    for name, record in records.items():
        given = ["p0", "p0_ratio", "ve_risk" if record.model.traits.challenges else "ve"]
        given += ["ve", "id50"] if record.model.dose else []
        for parameter, row in record.estimates[["median", "lower", "upper"]].iterrows():
            if kind_of(parameter) not in given or record.sample.program:
                paper = published.POSTERIORS.get(record.model.preset, {})
                theirs = _ends("published", paper, parameter)
                own = {
                    "fit": name,
                    "parameter": parameter,
                    "meaning": meaning(parameter, record.model),
                }
                rows.append(own | dict(row) | (theirs if beside_published else {}))
    frame = pd.DataFrame(rows)
    groups = {r.model.traits.groups for r in records.values() if r.model.reports != "exact"}
    notes = [words.INTERVALS, *filter(None, groups)]
    if len(records) == 1:
        frame = frame.drop(columns="fit", errors="ignore")
    elif len(frame):
        frame = frame.sort_values(
            "parameter", key=lambda names: pd.factorize(names)[0], kind="stable"
        )
    title = _numbered("The other parameters", number, beside_published)
    return fits.table(title, frame, notes, records)


def correlations(records: Records) -> Table:
    rows = fits.stacked(
        {title: predictive.lag_correlations(record) for title, record in records.items()}
    )
    note = (
        "Pearson correlations of the log reported rate and of the reported share, over pairs of a "
        "subject's intervals that both report a contact."
    )
    return fits.table("Correlations within subjects, by lag", rows, [note], records)


def tipping(records: Records) -> Table:
    rows = fits.stacked(
        {title: efficacy.tipping_points(record) for title, record in records.items()}
    )
    note = (
        "The factor is the share of their contacts that vaccinees report, over that of controls. "
        "The 95% interval shows protection below the first factor, and harm above the second."
    )
    return fits.table("Tipping points of differential reporting", rows, [note], records)


def _ends(column: str, estimates: Mapping[str, Any], name: str) -> Row:
    values = estimates.get(name, [np.nan] * 3)
    return {
        column + end: float(v) for end, v in zip(("", "_lower", "_upper"), values, strict=False)
    }
