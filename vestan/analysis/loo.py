"""Comparing fits of one trial by leaving out one subject at a time: PSIS-LOO, through ArviZ."""

import dataclasses
from collections.abc import Mapping

import numpy as np
import pandas as pd

from vestan.display.table import Table, failures_of
from vestan.engines.general import likelihood
from vestan.errors import InputError
from vestan.machine import warn_caller
from vestan.model.regression.columns import Columns
from vestan.model.spec.kinds import BEHAVIOUR
from vestan.model.spec.options import EFFECTS, PEOPLE, TABLE, default_of
from vestan.model.study import Study
from vestan.progress import Progress
from vestan.results import arviz_support
from vestan.results.record import Record

_OF_OUTCOMES = ("untested_visits", "double_infections", "timing", "from_day")
_DRAWS = 1000


def leave_one_out(records: Mapping[str, Record], progress: Progress) -> Table:
    if len(records) < 2:
        raise InputError("A comparison needs two or more fits.")
    studies = {name: record.study for name, record in records.items()}
    first = next(iter(records))
    for name, record in records.items():
        if record.sample.program is not None:
            raise InputError(f"{name} is from an edited program, whose likelihood is not known.")
        if reason := _difference(studies[first], studies[name]):
            raise InputError(f"{first} and {name} cannot be compared: {reason}.")
    rows, joint, of_outcomes, limits = [], {}, {}, {}
    for name, record in records.items():
        study, draws = studies[name], _thinned(record.sample.draws)
        progress.say(f"Computing each subject's likelihood under {name}")
        log_lik = likelihood.log_likelihoods_by_subject(study, draws, progress)
        joint[name], pareto_k, effective = arviz_support.loo(draws, log_lik)
        of_outcomes[name] = joint[name]
        if study.has_rates and study.model.outcome:
            # Weights from this ratio leave out a subject's outcome and keep their reports.
            log_lik -= likelihood.log_likelihoods_by_subject(reports_alone(study), draws, progress)
            of_outcomes[name], own_k, _ = arviz_support.loo(draws, log_lik)
            pareto_k = np.maximum(pareto_k, own_k)
        elpd, spread = joint[name].sum(), _error_of_sum(joint[name])
        limits[name] = arviz_support.pareto_k_limit(log_lik[..., 0].size)
        unreliable = int((pareto_k > limits[name]).sum())
        rows.append(
            {"fit": name, "elpd": elpd, "se": spread, "p_loo": effective, "high_k": unreliable}
        )
    table = pd.DataFrame(rows).sort_values("elpd", ascending=False, ignore_index=True)
    gaps = _gaps(joint).loc[table["fit"]]
    table.insert(3, "difference", gaps["difference"].to_numpy())
    table.insert(4, "difference_se", gaps["difference_se"].to_numpy())
    notes = [
        _verdict(gaps, "Predicts best: {}.", "{} and {} predict about equally well."),
        "elpd is the expected log predictive density of a new subject's reports and outcomes, "
        "summed over subjects. Higher is better.",
    ]
    if studies[first].model.outcome:
        gaps = _gaps(of_outcomes)
        table = table.join(gaps.add_prefix("outcome_"), on="fit")
        if studies[first].has_rates:
            tie = "{} and {} predict the outcomes about equally well."
            notes += [
                _verdict(gaps, "Predicts the outcomes best: {}.", tie),
                "outcome elpd is that of the outcomes given the reports. Rank models of efficacy "
                "and of how people differ by it.",
            ]
    notes += [
        f"Warning: {row.fit} has a Pareto k above {limits[row.fit]:.2g} for {row.high_k:,} of the "
        "subjects, so its elpd is unreliable. Look for extreme reports with `vestan check`."
        for row in table.itertuples()
        if row.high_k
    ]
    simulated = records[first].trial.simulated
    return Table(
        "Leave-one-subject-out comparison", table, tuple(notes), simulated, failures_of(records)
    )


def reports_alone(study: Study) -> Study:
    """The same reports and parameters of behaviour, without the infections."""
    dropped = [name for name, row in TABLE.items() if row.section in (EFFECTS, PEOPLE)]
    usual = {name: default_of(name) for name in (*dropped, *_OF_OUTCOMES)}
    no_columns, no_outcome = study.vaccine[:, :0], np.zeros_like(study.outcome)
    return dataclasses.replace(
        study,
        model=study.model.replace(outcome=False, priors={}, **usual),
        regression=dataclasses.replace(
            study.regression, risk=Columns({}, [], [], [], []), sites=[], markers=[]
        ),
        parameters=[p for p in study.parameters if p.row.section == BEHAVIOUR],
        vaccine=no_columns,
        covariates=no_columns,
        site=study.site[:, :0],
        markers=study.markers[:, :0],
        outcome=no_outcome,
        tested=no_outcome > 0,
    )


def warn_of_high_k(table: Table) -> None:
    for note in table.notes:
        if note.startswith("Warning: "):
            warn_caller(note.removeprefix("Warning: "))


def _difference(a: Study, b: Study) -> str | None:
    """Why the two likelihoods are not probabilities of the same thing."""
    first, second = a.trial.table, b.trial.table
    shared = [c for c in ("subject", "interval", "days") if len(first) == len(second)]
    shared += ["vaccine"] if a.model.outcome and b.model.outcome else []
    if len(first) != len(second) or not first[shared].equals(second[shared]):
        return "they are fits of different data"
    if (a.model.subset, a.model.outcome) != (b.model.subset, b.model.outcome):
        return "they are fits of different data, as one leaves out the subset or the outcome"
    if set(a.levels.types) != set(b.levels.types):
        return "they are fits of different data, as they count different types of contact"
    ours, theirs = _predicted(a), _predicted(b)
    for what, arrays in ours.items():
        if not all(map(np.array_equal, arrays, theirs[what])):
            return f"they are fits of different data, as {what} differ"
    if a.has_rates != b.has_rates:
        return "one takes the reports as given, and the other predicts them"
    if a.model.models_typing != b.model.models_typing:
        return "equation 6 leaves out the chance of typing, which --double-infections predicts"
    return None


def _predicted(study: Study) -> dict[str, list[np.ndarray]]:
    """Everything that the likelihood is a probability of."""
    types = study.levels.types
    by_type = [study.by_type[types.index(each)] for each in sorted(types)]
    strains = [study.infected((strain,)) for strain in sorted(study.model.strains)]
    return {
        "the visits with a test": [study.tested],
        "the reports or the outcomes": [
            np.array([study.infected(), *strains]),
            *(each.bounds for each in by_type),
        ],
        "the true counts of --validation": [np.array(each.true) for each in by_type],
        "the counts of --second-report": [np.array(each.second) for each in by_type],
    }


def _error_of_sum(terms: np.ndarray) -> float:
    return float(np.sqrt(len(terms) * terms.var()))


def _thinned(draws: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    chains, length = next(iter(draws.values())).shape
    kept = np.linspace(0, length - 1, min(_DRAWS // chains, length)).astype(int)
    return {name: each[:, kept] for name, each in draws.items()}


def _gaps(pointwise: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """Each fit against the best, which comes first."""
    names = sorted(pointwise, key=lambda name: -pointwise[name].sum())
    gaps = [pointwise[name] - pointwise[names[0]] for name in names]
    columns = {
        "elpd": [pointwise[name].sum() for name in names],
        "difference": [gap.sum() for gap in gaps],
        "difference_se": [_error_of_sum(gap) for gap in gaps],
    }
    return pd.DataFrame(columns, index=names)


def _verdict(gaps: pd.DataFrame, clear: str, tie: str) -> str:
    second = gaps.iloc[1]
    is_clear = -second["difference"] > max(2 * second["difference_se"], 4)
    return (clear if is_clear else tie).format(*gaps.index)
