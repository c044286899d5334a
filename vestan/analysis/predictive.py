"""What a fit predicts of its own trial: the reports, and the infections."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from vestan.analysis import follow_up
from vestan.estimands.copies import Copies, chance_followed
from vestan.model.components import people
from vestan.model.components.behaviour import Behaviour
from vestan.model.components.reports import noise_of
from vestan.model.regression.levels import Index
from vestan.model.regression.predictors import Predictors, Values
from vestan.model.spec.needs import scheme_of
from vestan.model.study import Study
from vestan.results.record import Record
from vestan.trial import ranges
from vestan.trial.categories import PARTS
from vestan.trial.columns import of_type
from vestan.trial.limits import MAX_COUNT

_LEAST_ROWS = 10_000  # from which a draw's rates of infection are taken
_COPIES_IF_PEOPLE_DIFFER = 3


class Reports(NamedTuple):
    """Per interval, and not a number where nothing was reported."""

    contacts: np.ndarray
    subset: np.ndarray


class Replicate(NamedTuple):
    """Per row of some copies. A row is drawn whether or not its subject was still followed."""

    reports: list[Reports]
    window: np.ndarray  # the days that they cover
    positive: np.ndarray  # at the next test
    followed: np.ndarray
    log_chance_followed: np.ndarray


def arm_labels(study: Study) -> list[str]:
    return [name for (name,) in study.levels.all_arms] if study.levels.arms else ["everyone"]


def observed(study: Study) -> Reports:
    """Of all types together."""
    return _pooled(observed_by_type(study))


def observed_by_type(study: Study) -> list[Reports]:
    """A category has its assigned value, and a range of counts its lower end."""
    found = []
    for contact_type, own in zip(study.levels.types, study.by_type, strict=True):
        if _in_categories(study, contact_type):
            table = study.trial.table
            names = {of_type(name, *contact_type): name for name in ("frequency", "sharing")}
            found.append(_assigned(study, table[list({*names} & {*table})].rename(columns=names)))
        elif not own.inexact.any():
            found.append(Reports(own.contacts.astype(float), own.subset.astype(float)))
        else:
            low, has_subset = own.bounds[:, 0], contact_type in study.levels.with_subset
            subset = np.where(has_subset, ranges.subset_ends(own.bounds, low)[0], 0)
            no_subset = ranges.subset_is_missing(own.bounds) & has_subset & (low > 0)
            no_count = (own.bounds[:, 1] == MAX_COUNT) & (low < _top_code(own.bounds))
            found.append(
                Reports(
                    np.where(no_count, np.nan, low), np.where(no_subset | no_count, np.nan, subset)
                )
            )
    return found


def replicate(copies: Copies, values: Values, rng: np.random.Generator) -> Replicate:
    """New infections and reports, recorded as the trial's were. The copies are of `uncut` rows."""
    drawn, rows, log_escape = (
        copies.draw(values, rng),
        copies.predictors,
        np.zeros(len(copies.rows)),
    )
    if copies.study.model.outcome:
        log_escape = copies.log_escape(values, drawn, rng)
    infected = rng.random(len(log_escape)) > np.exp(log_escape)
    rows = follow_up.cut(rows, infected, log_escape, rng)
    return Replicate(
        _reported(copies, rows, values, drawn, rng),
        rows.window,
        np.bincount(copies.span, infected)[copies.span] > 0,
        copies.before_last_test(infected) == 0,
        copies.before_last_test(log_escape),
    )


def replicates(record: Record, count: int) -> Iterator[list[Reports]]:
    """New reports of each type for the trial's intervals."""
    return (reports for reports, _ in _with_windows(record, count))


def _with_windows(record: Record, count: int) -> Iterator[tuple[list[Reports], np.ndarray]]:
    """Follow-up ends at a predicted positive test, as it did at a real one. Otherwise the subjects
    with the most contacts would stay longer than they can, and lengthen the tail."""
    record.require_own_model("Predictions")
    study, rng = record.study, np.random.default_rng(record.seed)
    if not study.has_rates:
        yield from [(observed_by_type(study), study.window)] * count
        return
    copies = Copies.of_all(follow_up.uncut(study, rng))
    for values in record.spaced_draws(count):
        new = replicate(copies, values, rng)
        yield [Reports(*np.where(new.followed, each, np.nan)) for each in new.reports], new.window


def infections(record: Record, count: int = 200) -> pd.DataFrame:
    """Observed and predicted positive tests, by arm and the exposure reported since the last test.

    The prediction is the model's share of such tests that are positive, given that every earlier
    one was negative, applied to the number that were made. Its 95% interval holds the binomial
    noise too. With event timing, an exposure is scaled to the planned length of its row, or else
    the infected would seem the least exposed.
    """
    record.require_own_model("Predictions")
    study, rng = record.study, np.random.default_rng(record.seed)
    part, arms = int(study.model.traits.only_subset_infects), arm_labels(study)
    planned, span = follow_up.uncut(study, rng), Copies.of_all(study).span
    exposure = np.bincount(span, observed(study)[part] * planned.window / study.window)[
        span
    ].round()
    known = study.tested & (study.counted > 0) & ~np.isnan(exposure)
    positive = exposure[known & (exposure > 0)] if exposure[known].any() else np.ones(1)
    edges = np.unique(np.r_[0, np.quantile(positive, [0.5, 0.8, 0.95], method="lower")])
    edges = edges[edges < positive.max()]

    def totals(rows: np.ndarray, reported: np.ndarray, weights: np.ndarray) -> np.ndarray:
        cell = study.arm[rows] * (len(edges) + 1) + np.searchsorted(edges, reported)
        return np.bincount(cell, weights * known[rows], len(arms) * (len(edges) + 1))

    everyone = np.arange(len(span))
    tests = totals(everyone, exposure, np.ones(len(span))).astype(int)
    differ = people.differ(study.model) or study.regression.markers
    least = _COPIES_IF_PEOPLE_DIFFER if differ else 1
    copies = Copies.of_all(planned, max(math.ceil(_LEAST_ROWS / len(span)), least))
    usual = chance_followed(planned, record.medians(), rng)[copies.rows]

    def exposed(rows: Predictors, values: Values, drawn: list[Behaviour]) -> np.ndarray:
        reported = _pooled(_reported(copies, rows, values, drawn, rng))[part]
        scaled = reported * copies.predictors.window / rows.window
        return np.bincount(copies.span, scaled)[copies.span].round()

    predicted, all_infected = [], np.ones(len(copies.rows), dtype=bool)
    for values in record.spaced_draws(count):
        drawn = copies.draw(values, rng)
        log_escape = copies.log_escape(values, drawn, rng)
        if_negative = if_positive = exposed(copies.predictors, values, drawn)
        if drawn and study.model.timing == "event":
            shortened = follow_up.cut(copies.predictors, all_infected, log_escape, rng)
            if_positive = exposed(shortened, values, drawn)
        risk = -np.expm1(np.bincount(copies.span, log_escape))[copies.span]
        weight = np.exp(copies.before_last_test(log_escape)) / usual
        found = totals(copies.rows, if_positive, weight * risk)
        made = found + totals(copies.rows, if_negative, weight * (1 - risk))
        predicted.append(rng.binomial(tests, (found / made.clip(min=1e-300)).clip(max=1)))
    bands = [
        f"{a + 1:.0f}-{b:.0f}" if b > a + 1 else f"{b:.0f}"
        for a, b in zip([-1, *edges], edges, strict=False)
    ]
    median, lower, upper = np.quantile(predicted, [0.5, 0.025, 0.975], axis=0)
    table = {
        "arm": np.repeat(arms, len(edges) + 1),
        "exposure": [*bands, f"{edges[-1] + 1:.0f}+"] * len(arms),
        "intervals": tests,
        "observed": totals(everyone, exposure, study.infected()),
    }
    return pd.DataFrame(table | {"predicted": median, "lower": lower, "upper": upper})[tests > 0]


def lag_correlations(record: Record) -> pd.DataFrame:
    """Within subjects, of the log reported rate and the reported share, where any was reported."""
    study = record.study
    found = _by_lag(study, observed_by_type(study), study.window)
    if study.has_rates and len(found) and record.sample.program is None:
        drawn = pd.concat([_by_lag(study, *each) for each in _with_windows(record, 10)])
        for column in found.columns[1:]:
            found.insert(
                found.columns.get_loc(column) + 1,
                f"{column}_predicted",
                drawn[column].groupby(level=["type", "lag"]).mean(),
            )
    return found.reset_index().drop(columns=[] if study.model.types else ["type"])


def _by_lag(study: Study, by_type: Sequence[Reports], window: np.ndarray) -> pd.DataFrame:
    rows, keys = [], []
    for contact_type, reports in zip(study.levels.types, by_type, strict=True):
        contacts = np.where(reports.contacts > 0, reports.contacts, np.nan)
        measures = {"log_rate": np.log(contacts / window)}
        if contact_type in study.levels.with_subset:
            measures["share"] = reports.subset / contacts
        for lag in range(1, min(np.diff(study.first_interval).max(), 11)):
            paired = (study.subject[lag:] == study.subject[:-lag]) & (
                contacts[lag:] * contacts[:-lag] > 0
            )
            row = {"pairs": paired.sum()}
            for name, values in measures.items():
                both = pd.DataFrame({"early": values[:-lag][paired], "late": values[lag:][paired]})
                row[name] = both.corr(min_periods=3).iloc[0, 1]
            rows.append(row)
            keys.append(("".join(contact_type), lag))
    return pd.DataFrame(rows, pd.MultiIndex.from_tuples(keys, names=["type", "lag"]))


def _reported(
    copies: Copies,
    rows: Predictors,
    values: Values,
    drawn: list[Behaviour],
    rng: np.random.Generator,
) -> list[Reports]:
    """`rows` are those of the copies, with the days that each report covers."""
    study, window, found = copies.study, rows.window, []
    for k, (contact_type, own) in enumerate(zip(study.levels.types, study.by_type, strict=True)):
        n, m = own.contacts[copies.rows], own.subset[copies.rows]
        if drawn:
            n, m = noise_of(rows, values, contact_type)["report"].draw(drawn[k], rng)
        if _in_categories(study, contact_type):
            table = pd.DataFrame(scheme_of(study.model).categorise(n, m, window))
            found.append(_assigned(study, table, window))
        else:
            found.append(Reports(*np.minimum([n, m], _top_code(own.bounds))))
    return found


def _pooled(by_type: Sequence[Reports]) -> Reports:
    return Reports(*np.sum(by_type, axis=0))


def _in_categories(study: Study, contact_type: Index) -> bool:
    ranged = study.model.categories == "ranges"
    return ranged and of_type("frequency", *contact_type) in study.table


def _top_code(bounds: np.ndarray) -> float:
    """The smallest N of a report "N+". A missing count is open too, from its subset upwards."""
    low, high, least_subset = bounds[:, :3].T
    open_ended = (high == MAX_COUNT) & (low > np.maximum(least_subset // PARTS, 1))
    return low[open_ended].min() if open_ended.any() else np.inf


def _assigned(study: Study, table: pd.DataFrame, window: np.ndarray | None = None) -> Reports:
    scheme, days = scheme_of(study.model), pd.Series(study.window if window is None else window)
    contacts = scheme.assigned_count("frequency", table["frequency"], days)
    has_subset = study.model.subset and "sharing" in table
    subset = (
        scheme.assigned_count("sharing", table["sharing"], contacts) if has_subset else 0 * contacts
    )
    return Reports(contacts.to_numpy(float), subset.to_numpy(float))
