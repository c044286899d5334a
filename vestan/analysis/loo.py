"""Comparing fits of one trial by leaving out one subject at a time: PSIS-LOO, through ArviZ."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from vestan.analysis import comparable
from vestan.display.table import Table, failures_of
from vestan.engines.general import likelihood
from vestan.errors import InputError
from vestan.estimands import efficacy
from vestan.machine import warn_caller
from vestan.model.regression.columns import Columns
from vestan.model.spec.kinds import BEHAVIOUR
from vestan.model.spec.options import EFFECTS, PEOPLE, TABLE, default_of
from vestan.model.study import Study
from vestan.progress import Progress
from vestan.results import arviz_support
from vestan.results.record import Record

_OF_OUTCOMES = ("untested_visits", "double_infections", "timing", "from_day")
_MOST_TERMS = 12_000_000  # draws by subjects, which take about 100 MB
_LEAST_DRAWS, _MOST_DRAWS = 1000, 10_000


class _Scores(NamedTuple):
    joint: np.ndarray  # by subject
    of_outcomes: np.ndarray
    p_loo: float
    high_k: int
    limit: float


def thinning(record: Record) -> int:
    """Of the draws that leave-one-out uses. It is 1 unless the chains are very long."""
    most = np.clip(_MOST_TERMS // record.trial.n_subjects, _LEAST_DRAWS, _MOST_DRAWS)
    return record.step_for(int(most))


def log_likelihoods(record: Record, progress: Progress) -> np.ndarray:
    """Chains by thinned draws by subjects, as both `compare` and a user's ArviZ get them."""
    draws = record.every(thinning(record))
    found = likelihood.log_likelihoods_by_subject(record.study, draws, progress)
    arviz_support.break_ties(found)
    return found


def leave_one_out(records: Mapping[str, Record], progress: Progress) -> Table:
    """Fits of different parts of one trial are set side by side, and ranked only within a part."""
    for name, record in records.items():
        if record.sample.program is not None:
            raise InputError(f"{name} is from an edited program, whose likelihood is not known.")
    groups, notes = _populations({name: record.study for name, record in records.items()})
    scores = {name: _scores(name, record, progress) for name, record in records.items()}
    parts = []
    for group in groups:
        part, verdicts = _ranked(group, scores)
        parts.append(part)
        notes += verdicts
    table, title = pd.concat(parts, ignore_index=True), "Leave-one-subject-out comparison"
    if len(groups) > 1:
        table = pd.concat(_analyses(records)).merge(table, on="fit")
        title = "Analyses of one trial, side by side"
    notes += _definitions([record.study for record in records.values()])
    notes += [
        f"Warning: {name} has a Pareto k above {own.limit:.2g} for {own.high_k:,} of the "
        "subjects, so its elpd is unreliable. Look for extreme reports with `vestan check`."
        for name, own in scores.items()
        if own.high_k
    ]
    simulated = any(record.trial.simulated for record in records.values())
    return Table(title, table, tuple(notes), simulated, failures_of(records))


def warn_of_high_k(table: Table) -> None:
    for note in table.notes:
        if note.startswith("Warning: "):
            warn_caller(note.removeprefix("Warning: "))


def _populations(studies: Mapping[str, Study]) -> tuple[list[dict[str, Study]], list[str]]:
    """The groups of fits that can be ranked, and why the groups cannot be."""
    groups: dict[str, dict[str, Study]] = {}
    notes = []
    for name, study in studies.items():
        reasons = {first: comparable.difference(studies[first], study) for first in groups}
        home = next((first for first in groups if not reasons[first]), name)
        if home == name and groups:
            apart = {first: comparable.other_population(studies[first], study) for first in groups}
            for first in groups:
                is_as_long = len(studies[first].days) == len(study.days)
                if not apart[first] and (is_as_long or not any(apart.values())):
                    raise InputError(f"{first} and {name} cannot be compared: {reasons[first]}.")
            first = next(first for first in groups if apart[first])
            notes.append(
                f"{first} and {name} are not ranked: they {apart[first]}, so each elpd is of its "
                "own data, and the higher is not the better."
            )
        groups.setdefault(home, {})[name] = study
    return list(groups.values()), notes


def _scores(name: str, record: Record, progress: Progress) -> _Scores:
    study, draws = record.study, record.every(thinning(record))
    progress.say(f"Computing each subject's likelihood under {name}")
    log_lik = log_likelihoods(record, progress)
    joint, pareto_k, effective = arviz_support.loo(draws, log_lik)
    of_outcomes = joint
    if _predicts_more_than_outcomes(study):
        # Weights from this ratio leave out a subject's outcome and keep the rest of their data.
        log_lik -= likelihood.log_likelihoods_by_subject(_without_outcomes(study), draws, progress)
        of_outcomes, own_k, _ = arviz_support.loo(draws, log_lik)
        pareto_k = np.maximum(pareto_k, own_k)
    limit = arviz_support.pareto_k_limit(log_lik[..., 0].size)
    return _Scores(joint, of_outcomes, effective, int((pareto_k > limit).sum()), limit)


def _predicts_more_than_outcomes(study: Study) -> bool:
    return study.model.outcome and (study.has_rates or bool(study.regression.markers))


def _without_outcomes(study: Study) -> Study:
    """The same reports and markers, without the infections."""
    no_outcome = np.zeros_like(study.outcome)
    if study.regression.markers:  # which depend on the risk's columns, so those must stay
        return dataclasses.replace(study, outcome=no_outcome, tested=no_outcome > 0)
    dropped = [name for name, row in TABLE.items() if row.section in (EFFECTS, PEOPLE)]
    usual = {name: default_of(name) for name in (*dropped, *_OF_OUTCOMES)}
    no_columns = study.vaccine[:, :0]
    return dataclasses.replace(
        study,
        model=study.model.replace(outcome=False, priors={}, **usual),
        regression=dataclasses.replace(
            study.regression, risk=Columns({}, [], [], [], []), sites=[]
        ),
        parameters=[p for p in study.parameters if p.row.section == BEHAVIOUR],
        vaccine=no_columns,
        covariates=no_columns,
        site=study.site[:, :0],
        outcome=no_outcome,
        tested=no_outcome > 0,
    )


def _ranked(
    studies: Mapping[str, Study], scores: Mapping[str, _Scores]
) -> tuple[pd.DataFrame, list[str]]:
    """A row for each fit with the best first, and the verdicts."""
    first, notes = next(iter(studies.values())), []
    table = _gaps({name: scores[name].joint for name in studies})
    table.insert(1, "se", [arviz_support.error_of_sum(scores[name].joint) for name in table.index])
    table["p_loo"] = [scores[name].p_loo for name in table.index]
    table["high_k"] = [scores[name].high_k for name in table.index]
    of_outcomes = _gaps({name: scores[name].of_outcomes for name in studies})
    if not all(comparable.have_same_markers(first, each) for each in studies.values()):
        table = table.loc[of_outcomes.index].assign(difference=np.nan, difference_se=np.nan)
        notes.append(
            f"{_listed(studies)} are not ranked by elpd: it holds the density of the columns in "
            "mi(), and those differ. Their outcomes are the same data, and can be ranked."
        )
    elif len(studies) > 1:
        notes.append(_verdict(table, "Predicts best: {}.", "{} and {} predict about equally well."))
    if len(studies) > 1 and any(map(_predicts_more_than_outcomes, studies.values())):
        tie = "{} and {} predict the outcomes about equally well."
        notes.append(_verdict(of_outcomes, "Predicts the outcomes best: {}.", tie))
    if first.model.outcome:
        table = table.join(of_outcomes.add_prefix("outcome_"))
    if len(studies) == 1 < len(scores):  # a zero would read as the best of all
        table[table.filter(like="difference").columns] = np.nan
    return table.rename_axis("fit").reset_index(), notes


def _analyses(records: Mapping[str, Record]) -> Iterator[pd.DataFrame]:
    """Whom each fit counts, with a row for each of its leading efficacies."""
    for name, record in records.items():
        study = record.study
        counts = {"subjects": study.n_subjects}
        if study.model.outcome:
            at_risk = np.unique(study.subject[study.counted > 0])
            counts = {"subjects": len(at_risk), "infections": int(study.infected().sum())}
        own = pd.DataFrame([{"fit": name, **counts}])
        estimates = record.summary.loc[efficacy.leading(record), ["median", "lower", "upper"]]
        yield own.merge(estimates.reset_index(), "cross") if len(estimates) else own


def _definitions(studies: list[Study]) -> list[str]:
    given = {
        "reports": any(study.has_rates for study in studies),
        "columns in mi()": any(study.regression.markers for study in studies),
    }
    rest = [what for what, applies in given.items() if applies]
    predicted = [*rest, "outcomes"] if any(study.model.outcome for study in studies) else rest
    notes = [
        f"elpd is the expected log predictive density of a new subject's {_listed(predicted)}, "
        "summed over subjects. Higher is better."
    ]
    if any(map(_predicts_more_than_outcomes, studies)):
        notes.append(
            f"outcome elpd is that of the outcomes given the {_listed(rest)}. Rank models of "
            "efficacy and of how people differ by it."
        )
    if columns := {sites.column: 0 for study in studies for sites in study.regression.sites}:
        notes.append(
            f"The new subject is of a known {_listed(columns)}, whose effect was learnt from its "
            "other subjects. This does not score predictions for a new one."
        )
    return notes


def _listed(names: Iterable[str]) -> str:
    *earlier, last = names
    return f"{', '.join(earlier)} and {last}" if earlier else last


def _gaps(pointwise: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """Each fit against the best, which comes first."""
    names = sorted(pointwise, key=lambda name: -pointwise[name].sum())
    gaps = [pointwise[name] - pointwise[names[0]] for name in names]
    columns = {
        "elpd": [pointwise[name].sum() for name in names],
        "difference": [gap.sum() for gap in gaps],
        "difference_se": [np.sqrt(len(gap) * gap.var()) for gap in gaps],
    }
    return pd.DataFrame(columns, index=names)


def _verdict(gaps: pd.DataFrame, clear: str, tie: str) -> str:
    second = gaps.iloc[1]
    is_clear = -second["difference"] > max(2 * second["difference_se"], 4)
    return (clear if is_clear else tie).format(*gaps.index)
