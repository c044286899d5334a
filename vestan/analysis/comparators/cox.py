"""The Cox model: efficacy per unit of time.

For visits it is the model for grouped times (Prentice and Gloeckler 1978), which has a baseline
for each. Dated infections and sites would need too many, so they take the partial likelihood.
"""

import itertools
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import sparse

from vestan.analysis.comparators.estimate import Estimate, Z
from vestan.model.regression.columns import CodedTerm
from vestan.model.regression.expressions import is_marked
from vestan.model.regression.formula import VACCINE
from vestan.model.regression.levels import all_strains
from vestan.model.regression.predictors import distinct_rows
from vestan.model.spec.parameters import label
from vestan.model.study import Study
from vestan.trial.trial import days_since_entry

_MOST_VISITS = 60  # with more distinct values, `interval` is a time and not a visit's number
_UNBOUNDED = 8.0  # a standard error above this means that the data do not fix a log hazard ratio
_RIDGE = 1e-8  # so that a column which others explain needs no special case
_ONE_OUTCOME = Estimate(note="It needs infections in both arms.")
_NOT_FIXED = Estimate(note="The data cannot tell the arm from the covariates or the visits.")
_NO_SETS = Estimate(note="It needs infections in both arms, in strata that also have an escape.")

_Fitted = tuple[np.ndarray, np.ndarray]  # coefficients, and their standard errors


def cox_estimates(study: Study) -> dict[str, Estimate]:
    """One minus the hazard ratio, in each stratum of --by apart, adjusted for the covariates.

    Other subtypes are censored. The intervals between two tests count as one, with the baseline,
    stratum and covariates of the last. In a challenge study, time is counted in challenges.
    """
    if not study.levels.arms:
        return {}
    is_dated = study.model.timing == "event"
    rows = (_by_day(study) if is_dated else _by_visit(study)).assign(arm=study.arm)
    method = _partial if is_dated or study.regression.sites else _grouped
    covariates, found = _covariates(study), {}
    for subtype, (number, stratum) in itertools.product(
        all_strains(study.model), enumerate(study.levels.strata)
    ):
        own = study.tested & (study.stratum == number) & (rows["time"] * study.counted > 0)
        ratios = _hazard_ratios(rows.assign(event=study.infected(subtype))[own], covariates, method)
        for k, arm in enumerate(study.levels.arms, 1):
            otherwise = _NO_SETS if stratified_by(study) else _ONE_OUTCOME
            found[label("ve", subtype + stratum + arm)] = ratios.get(k, otherwise)
    return found


def adjusted_for(study: Study) -> list[str]:
    return [term.name for term in _terms(study)]


def stratified_by(study: Study) -> list[str]:
    """The columns whose levels each have a baseline hazard."""
    return [*(sites.column for sites in study.regression.sites), *filter(None, [study.model.dose])]


def _by_visit(study: Study) -> pd.DataFrame:
    """Rows of one `baseline` are a risk set, in which the hazard is proportional to the `time`."""
    visit = study.trial.table["interval"].to_numpy()
    if len(np.unique(visit)) > _MOST_VISITS:
        visit = np.arange(len(visit)) - study.first_interval[study.subject]
    span = np.cumsum(np.r_[True, study.tested[:-1] | (np.diff(study.subject) > 0)])
    time = np.bincount(span, study.contacts if study.model.traits.challenges else study.days)[span]
    dose = np.bincount(span, study.dose)[span] if study.model.dose else study.dose
    baseline = distinct_rows(np.column_stack([visit, study.site, dose]))[1]
    return pd.DataFrame({"baseline": baseline, "time": time, "entry": 0.0, "exit": 1.0})


def _by_day(study: Study) -> pd.DataFrame:
    """A row is at risk from just after its `entry` to its `exit`."""
    end = (days_since_entry(study.trial) + study.days).round(6)
    entry = np.minimum((end - study.days * study.counted).round(6) + 1e-7, end)
    baseline = distinct_rows(study.site)[1]
    return pd.DataFrame({"baseline": baseline, "time": 1.0, "entry": entry, "exit": end})


def _terms(study: Study) -> list[CodedTerm]:
    """All but the arm's, and those of markers, which are not known for everybody.

    The published Cox estimates leave out a preset's own too.
    """
    left_out = study.model.traits.effects if study.model.as_published else ()
    terms = [term for term in study.regression.risk.terms if term.kind not in left_out]
    return [t for t in terms if VACCINE not in t.variables and not any(map(is_marked, t.variables))]


def _covariates(study: Study) -> np.ndarray:
    kinds = [term.kind for term in _terms(study)]
    used = [each.kind.removeprefix("log_") in kinds for each in study.regression.risk.coefficients]
    return np.hstack([study.vaccine, study.covariates])[:, used]


def _hazard_ratios(
    rows: pd.DataFrame, covariates: np.ndarray, method: Callable[..., _Fitted]
) -> dict[int, Estimate]:
    """By the arm's number. The index of `rows` says which of the covariates' rows they are."""
    # A level without both outcomes has an infinite effect, and tells nothing of the rest.
    for column in ("baseline", "arm"):
        events = rows.groupby(column)["event"]
        have_order = rows["exit"].nunique() > 1  # then escapes are not needed
        rows = rows[events.transform("any") & (have_order | ~events.transform("all"))]
    arms = sorted(set(rows["arm"]) - {0})
    if not arms or 0 not in set(rows["arm"]):
        return {}
    varying = covariates[rows.index]
    varying = varying[:, np.ptp(varying, axis=0) > 0]
    scaled = (varying - varying.mean(axis=0)) / varying.std(axis=0)
    slopes, errors = method(rows, np.hstack([rows["arm"].to_numpy()[:, None] == arms, scaled]))
    return {
        arm: Estimate(*(-np.expm1(theta + Z * error * np.array([0, 1, -1]))).tolist())
        if error < _UNBOUNDED
        else _NOT_FIXED
        for arm, theta, error in zip(arms, slopes, errors, strict=False)
    }


def _partial(rows: pd.DataFrame, columns: np.ndarray) -> _Fitted:
    """With Efron's rule for ties."""
    from statsmodels.duration.hazard_regression import PHReg

    own = {name: each.to_numpy() for name, each in rows.items()}
    cox = PHReg(
        own["exit"],
        columns,
        status=own["event"].astype(int),
        entry=own["entry"],
        strata=own["baseline"],
        offset=np.log(own["time"]),
        ties="efron",
    )
    return _newton(cox.loglike, cox.score, lambda x: -cox.hessian(x), columns.shape[1])


def _grouped(rows: pd.DataFrame, columns: np.ndarray) -> _Fitted:
    """A complementary log-log regression. It is sparse, as there may be hundreds of visits."""
    baselines = (np.ones(len(rows)), (np.arange(len(rows)), pd.factorize(rows["baseline"])[0]))
    design = sparse.hstack([sparse.csr_array(each) for each in (columns, baselines)], format="csr")
    offset = np.log(rows["time"] * rows["event"].sum() / rows["time"].sum()).to_numpy()
    event = rows["event"].to_numpy()

    def hazard_at(slopes: np.ndarray) -> np.ndarray:
        return np.exp(np.clip(offset + design @ slopes, -200, 6))

    def log_likelihood(slopes: np.ndarray) -> float:
        hazard = hazard_at(slopes)
        return np.log(-np.expm1(-hazard[event])).sum() - hazard[~event].sum()

    def score(slopes: np.ndarray) -> np.ndarray:
        hazard = hazard_at(slopes)
        return design.T @ np.where(event, hazard / np.expm1(hazard), -hazard)

    def information(slopes: np.ndarray, *, expected: bool = False) -> np.ndarray:
        hazard = hazard_at(slopes)
        if_infected = hazard / np.expm1(hazard)
        observed = np.where(event, if_infected * (if_infected + hazard - 1), hazard)
        weight = hazard * if_infected if expected else observed
        return (design.T @ (sparse.diags(weight) @ design)).toarray()

    slopes, errors = _newton(log_likelihood, score, information, design.shape[1])
    if np.isinf(errors).all():
        return slopes, errors
    return slopes, _errors(information(slopes, expected=True))  # as R's glm gives them


def _newton(
    log_likelihood: Callable[[np.ndarray], float],
    score: Callable[[np.ndarray], np.ndarray],
    information: Callable[[np.ndarray], np.ndarray],
    size: int,
) -> _Fitted:
    """A level without infections runs off until it no longer adds to the likelihood."""
    slopes = np.zeros(size)
    for _ in range(100):
        slope, curvature = score(slopes), information(slopes)
        step = np.linalg.solve(curvature + _RIDGE * np.eye(size), slope)
        if step @ slope < 1e-10:
            return slopes + step, _errors(curvature)
        now = log_likelihood(slopes)
        with np.errstate(all="ignore"):
            while step.any() and not now <= log_likelihood(slopes + step) < np.inf:
                step /= 2
        slopes = slopes + step
    return slopes, np.full(size, np.inf)


def _errors(information: np.ndarray) -> np.ndarray:
    return np.sqrt(np.abs(np.diag(np.linalg.inv(information + _RIDGE * np.eye(len(information))))))
