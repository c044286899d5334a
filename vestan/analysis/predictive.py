"""What a fit predicts of its own trial: the reports, and the infections."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from vestan.model import behaviour, people
from vestan.model.needs import scheme_of
from vestan.model.predictors import in_order
from vestan.model.reports import noise_of
from vestan.model.study import Study, prepare
from vestan.model.transmission import by_strain, joined
from vestan.results.record import Record
from vestan.trial import ranges
from vestan.trial.categories import PARTS
from vestan.trial.concerns import arm_names
from vestan.trial.limits import MAX_COUNT


class Reports(NamedTuple):
    """Per interval, and not a number where nothing was reported."""

    contacts: np.ndarray
    subset: np.ndarray


def observed(study: Study) -> Reports:
    """A category has its assigned value, and a range of counts its lower end."""
    if "frequency" in (table := study.trial.table) and study.model.categories == "ranges":
        return _assigned(study, table)
    if not study.inexact.any():
        return Reports(study.contacts.astype(float), study.subset.astype(float))
    low = study.bounds[:, 0]
    subset = np.where(study.model.subset, ranges.subset_ends(study.bounds, low)[0], 0)
    no_subset = ranges.subset_is_missing(study.bounds) & study.model.subset & (low > 0)
    no_count = (study.bounds[:, 1] == MAX_COUNT) & (low < _top_code(study))
    return Reports(np.where(no_count, np.nan, low), np.where(no_subset | no_count, np.nan, subset))


def replicates(record: Record, count: int) -> Iterator[tuple[Reports, np.ndarray]]:
    """New reports for the trial's intervals, recorded as its own were, and each one's risk.

    Follow-up ends at a predicted infection, as it did at a real one. Otherwise the subjects with
    the most contacts would stay longer than they can, and lengthen the tail.
    """
    record.require_own_model("Predictions")
    study, rng = prepare(record.model, record.trial), np.random.default_rng(record.seed)
    as_categories = study.model.categories == "ranges" and "frequency" in study.trial.table
    top_code = _top_code(study)
    for values in record.spaced_draws(count):
        subjects = people.draw(study, values, rng)
        drawn = behaviour.draw(study, values, rng, quick=True) if study.has_rates else []
        n, m, log_escape = np.zeros((3, len(study.days)))
        for k, contact_type in enumerate(study.levels.types):
            own = study.by_type[k]
            counts = (
                noise_of(study, values, contact_type)["report"].draw(drawn[k], rng)
                if drawn
                else (own.contacts, own.subset)
            )
            n, m = n + counts[0], m + counts[1]
            if study.model.outcome:
                chance = joined(by_strain(study, values, contact_type, subjects))
                escape = chance.log_escape_thinned if drawn else chance.log_escape
                log_escape += escape(*(drawn[k] if drawn else counts), study.days)
        reports = Reports(np.minimum(n, top_code), np.minimum(m, top_code))
        if as_categories:
            reports = _assigned(
                study, pd.DataFrame(scheme_of(study.model).categorise(n, m, study.window))
            )
        risk = -np.expm1(log_escape)
        infected = (rng.random(len(risk)) < risk) & study.has_rates
        earlier: np.ndarray = np.cumsum(infected) - infected
        ended = earlier > earlier[study.first_interval[study.subject]]
        yield Reports(*np.where(ended, np.nan, reports)), risk


def infections(record: Record, count: int = 200) -> pd.DataFrame:
    """Observed and predicted infections by arm and by the interval's reported exposure.

    The prediction is the model's rate of infection among such intervals, applied to the number
    that were observed. Its 95% interval holds the binomial noise too.
    """
    study, rng = prepare(record.model, record.trial), np.random.default_rng(record.seed)
    part = int(study.model.traits.only_subset_infects)
    exposure, names = observed(study)[part], arm_names(study.trial.table)
    arms, known = in_order(names), ~np.isnan(exposure)
    positive = exposure[exposure > 0] if (exposure > 0).any() else np.ones(1)
    edges = np.unique(np.r_[0, np.quantile(positive, [0.5, 0.8, 0.95], method="lower")])
    edges = edges[edges < positive.max()]
    arm, size = pd.Index(arms).get_indexer(names), len(arms) * (len(edges) + 1)

    def totals(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        cell = arm * (len(edges) + 1) + np.searchsorted(edges, values)
        return np.bincount(cell[known], weights[known], size)

    intervals = totals(exposure, np.ones(len(arm))).astype(int)
    predicted = []
    for reports, risk in replicates(record, count):
        followed = ~np.isnan(reports[part])
        rate = totals(reports[part], followed * risk) / totals(reports[part], followed).clip(min=1)
        predicted.append(rng.binomial(intervals, rate))
    bands = [
        f"{a + 1:.0f}-{b:.0f}" if b > a + 1 else f"{b:.0f}"
        for a, b in zip([-1, *edges], edges, strict=False)
    ]
    median, lower, upper = np.quantile(predicted, [0.5, 0.025, 0.975], axis=0)
    table = {
        "arm": np.repeat(arms, len(edges) + 1),
        "exposure": [*bands, f"{edges[-1] + 1:.0f}+"] * len(arms),
    }
    table |= {"intervals": intervals, "observed": totals(exposure, study.outcome > 0)}
    return pd.DataFrame(table | {"predicted": median, "lower": lower, "upper": upper})[
        intervals > 0
    ]


def lag_correlations(record: Record) -> pd.DataFrame:
    """Within subjects, of the log reported rate and the reported share, where any was reported."""
    study = prepare(record.model, record.trial)
    found = _by_lag(study, observed(study))
    if study.has_rates and len(found) and record.sample.program is None:
        drawn = pd.concat([_by_lag(study, reports) for reports, _ in replicates(record, 10)])
        for column in found.columns[1:]:
            found.insert(
                found.columns.get_loc(column) + 1,
                f"{column}_predicted",
                drawn[column].groupby(level=0).mean(),
            )
    return found.rename_axis("lag").reset_index()


def _by_lag(study: Study, reports: Reports) -> pd.DataFrame:
    contacts = np.where(reports.contacts > 0, reports.contacts, np.nan)
    measures = {"log_rate": np.log(contacts / study.window)}
    measures |= {"share": reports.subset / contacts} if study.model.subset else {}
    rows = {}
    for lag in range(1, min(np.diff(study.first_interval).max(), 11)):
        paired = (study.subject[lag:] == study.subject[:-lag]) & (
            contacts[lag:] * contacts[:-lag] > 0
        )
        rows[lag] = {"pairs": paired.sum()}
        for name, values in measures.items():
            both = pd.DataFrame({"early": values[:-lag][paired], "late": values[lag:][paired]})
            rows[lag][name] = both.corr(min_periods=3).iloc[0, 1]
    return pd.DataFrame.from_dict(rows, "index")


def _top_code(study: Study) -> float:
    """The smallest N of a report "N+". A missing count is open too, from its subset upwards."""
    low, high, least_subset = study.bounds[:, :3].T
    return min(
        low[(high == MAX_COUNT) & (low > np.maximum(least_subset // PARTS, 1))], default=np.inf
    )


def _assigned(study: Study, table: pd.DataFrame) -> Reports:
    scheme = scheme_of(study.model)
    contacts = scheme.assigned_count("frequency", table["frequency"], pd.Series(study.window))
    subset = (
        scheme.assigned_count("sharing", table["sharing"], contacts)
        if study.model.subset
        else 0 * contacts
    )
    return Reports(contacts.to_numpy(), subset.to_numpy())
