"""Comparing fits of one trial by leaving out one subject at a time: PSIS-LOO, through ArviZ."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd

from vestan.display.table import Table, failures_of
from vestan.engines.stan import likelihood
from vestan.errors import InputError
from vestan.model.study import Study, prepare
from vestan.progress import Progress
from vestan.results import arviz_support
from vestan.results.record import Record

_DRAWS = 1000
_K_LIMIT = 0.7


def leave_one_out(records: Mapping[str, Record], progress: Progress) -> Table:
    if len(records) < 2:
        raise InputError("A comparison needs two or more fits.")
    studies = {name: prepare(record.model, record.trial) for name, record in records.items()}
    first = next(iter(records))
    for name, record in records.items():
        if record.sample.program is not None:
            raise InputError(f"{name} is from an edited program, whose likelihood is not known.")
        if reason := _difference(studies[first], studies[name]):
            raise InputError(f"{first} and {name} cannot be compared: {reason}.")
    rows, pointwise = [], {}
    for name, record in records.items():
        chains, length = next(iter(record.sample.draws.values())).shape
        kept = np.linspace(0, length - 1, min(_DRAWS // chains, length)).astype(int)
        draws = {k: each[:, kept] for k, each in record.sample.draws.items()}
        progress.say(f"Computing each subject's likelihood under {name}")
        log_lik = likelihood.log_likelihoods_by_subject(studies[name], draws, progress)
        pointwise[name], pareto_k, effective = arviz_support.loo(draws, log_lik)
        elpd, spread = pointwise[name].sum(), _error_of_sum(pointwise[name])
        unreliable = int((pareto_k > _K_LIMIT).sum())
        rows.append(
            {"fit": name, "elpd": elpd, "se": spread, "p_loo": effective, "high_k": unreliable}
        )
    table = pd.DataFrame(rows).sort_values("elpd", ascending=False, ignore_index=True)
    gaps = [pointwise[name] - pointwise[table["fit"][0]] for name in table["fit"]]
    table.insert(3, "difference", [gap.sum() for gap in gaps])
    table.insert(4, "difference_se", [_error_of_sum(gap) for gap in gaps])
    notes = [
        _verdict(table),
        "elpd is the expected log predictive density of a new subject's reports and outcomes, "
        "summed over subjects. Higher is better.",
    ]
    notes += [
        f"Warning: {row.fit} has a Pareto k above {_K_LIMIT} for {row.high_k:,} of the subjects, "
        "so its elpd is unreliable. Look for extreme reports with `vestan check`."
        for row in table.itertuples()
        if row.high_k
    ]
    simulated = records[first].trial.simulated
    return Table(
        "Leave-one-subject-out comparison", table, tuple(notes), simulated, failures_of(records)
    )


def warn_of_high_k(table: Table) -> None:
    for note in table.notes:
        if note.startswith("Warning: "):
            warnings.warn(note.removeprefix("Warning: "), stacklevel=3)


def _difference(a: Study, b: Study) -> str | None:
    """Why the two likelihoods are not probabilities of the same thing."""
    first, second = a.trial.table, b.trial.table
    shared = [c for c in ("subject", "interval", "days") if len(first) == len(second)]
    shared += ["vaccine"] if a.model.outcome and b.model.outcome else []
    if len(first) != len(second) or not first[shared].equals(second[shared]):
        return "they are fits of different data"
    if (a.model.subset, a.model.outcome) != (b.model.subset, b.model.outcome):
        return "they are fits of different data, as one leaves out the subset or the outcome"
    if not (np.array_equal(a.bounds, b.bounds) and np.array_equal(a.outcome, b.outcome)):
        return "they are fits of different data, as the reports or the outcomes differ"
    if a.has_rates != b.has_rates:
        return "one takes the reports as given, and the other predicts them"
    if a.model.double_infections != b.model.double_infections:
        return "equation 6 leaves out the chance of typing, which --double-infections predicts"
    return None


def _error_of_sum(terms: np.ndarray) -> float:
    return float(np.sqrt(len(terms) * terms.var()))


def _verdict(table: pd.DataFrame) -> str:
    best, second = table.iloc[0], table.iloc[1]
    if -second["difference"] > max(2 * second["difference_se"], 4):
        return f"Predicts best: {best['fit']}."
    return f"{best['fit']} and {second['fit']} predict about equally well."
