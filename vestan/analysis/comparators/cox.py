"""The Cox model for grouped times (Prentice and Gloeckler 1978): efficacy per unit of time."""

import itertools

import numpy as np
import pandas as pd
from scipy import sparse

from vestan.analysis.comparators.estimate import Estimate, Z
from vestan.model.regression.columns import CodedTerm
from vestan.model.regression.formula import VACCINE
from vestan.model.regression.levels import all_strains
from vestan.model.spec.parameters import label
from vestan.model.study import Study

_MOST_VISITS = 60  # with more distinct values, `interval` is a time and not a visit's number
_UNBOUNDED = 8.0  # a standard error above this means that the data do not fix a log hazard ratio
_RIDGE = 1e-8  # so that a column which others explain needs no special case
_ONE_OUTCOME = Estimate(note="It needs infections in both arms.")
_NOT_FIXED = Estimate(note="The data cannot tell the arm from the covariates or the visits.")


def cox_estimates(study: Study) -> dict[str, Estimate]:
    """One minus the hazard ratio, in each stratum apart, adjusted for the model's covariates.

    Other subtypes are censored. The intervals between two tests count as one, with the baseline,
    stratum and covariates of the last. In a challenge study, time is counted in challenges.
    """
    if not study.levels.arms:
        return {}
    table = study.trial.table
    visit = table["interval"].to_numpy()
    if table["interval"].nunique() > _MOST_VISITS:
        visit = np.arange(len(table)) - study.first_interval[study.subject]
    span = np.cumsum(np.r_[True, study.tested[:-1] | (np.diff(study.subject) > 0)])
    time = np.bincount(span, study.contacts if study.model.traits.challenges else study.days)[span]
    rows = pd.DataFrame({"visit": visit, "arm": study.arm, "time": time})
    covariates, found = _covariates(study), {}
    for subtype, (number, stratum) in itertools.product(
        all_strains(study.model), enumerate(study.levels.strata)
    ):
        own = study.tested & (study.stratum == number) & (time > 0)
        ratios = _hazard_ratios(rows.assign(event=study.infected(subtype))[own], covariates)
        for k, arm in enumerate(study.levels.arms, 1):
            found[label("ve", subtype + stratum + arm)] = ratios.get(k, _ONE_OUTCOME)
    return found


def adjusted_for(study: Study) -> list[str]:
    return [term.name for term in _terms(study)]


def _terms(study: Study) -> list[CodedTerm]:
    """All but the arm's. The published Cox estimates leave out a preset's own too."""
    left_out = study.model.traits.effects if study.model.as_published else ()
    terms = study.regression.risk.terms
    return [term for term in terms if VACCINE not in term.variables and term.kind not in left_out]


def _covariates(study: Study) -> np.ndarray:
    kinds = [term.kind for term in _terms(study)]
    used = [each.kind.removeprefix("log_") in kinds for each in study.regression.risk.coefficients]
    return np.hstack([study.vaccine, study.covariates])[:, used]


def _hazard_ratios(rows: pd.DataFrame, covariates: np.ndarray) -> dict[int, Estimate]:
    """By the arm's number. The index of `rows` says which of the covariates' rows they are."""
    # A visit or an arm without both outcomes has an infinite effect, and tells nothing of the rest.
    for column in ("visit", "arm"):
        rows = rows[rows.groupby(column)["event"].transform("nunique") == 2]
    arms = sorted(set(rows["arm"]) - {0})
    if not arms or 0 not in set(rows["arm"]):
        return {}
    varying = covariates[rows.index]
    varying = varying[:, np.ptp(varying, axis=0) > 0]
    blocks = (
        rows["arm"].to_numpy()[:, None] == arms,
        (varying - varying.mean(axis=0)) / varying.std(axis=0),
        (np.ones(len(rows)), (np.arange(len(rows)), pd.factorize(rows["visit"])[0])),
    )
    design = sparse.hstack([sparse.csr_array(each, dtype=float) for each in blocks], format="csr")
    offset = np.log(rows["time"] * rows["event"].sum() / rows["time"].sum()).to_numpy()
    slopes, errors = _cloglog(design, offset, rows["event"].to_numpy())
    return {
        arm: Estimate(*(-np.expm1(theta + Z * error * np.array([0, 1, -1]))).tolist())
        if error < _UNBOUNDED
        else _NOT_FIXED
        for arm, theta, error in zip(arms, slopes, errors, strict=False)
    }


def _cloglog(
    design: sparse.csr_array, offset: np.ndarray, event: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A complementary log-log regression's coefficients and standard errors, by Newton's method.

    It is sparse, as there may be hundreds of visits. The errors are from the expected information.
    A level without infections runs off until it no longer adds to the likelihood.
    """

    def hazard_at(slopes: np.ndarray) -> np.ndarray:
        return np.exp(np.clip(offset + design @ slopes, -200, 6))

    def log_likelihood(hazard: np.ndarray) -> float:
        return np.log(-np.expm1(-hazard[event])).sum() - hazard[~event].sum()

    def information(weight: np.ndarray) -> np.ndarray:
        weighted = sparse.diags(weight) @ design
        return (design.T @ weighted).toarray() + _RIDGE * np.eye(design.shape[1])

    slopes = np.zeros(design.shape[1])
    for _ in range(100):
        hazard = hazard_at(slopes)
        if_infected = hazard / np.expm1(hazard)
        score = design.T @ np.where(event, if_infected, -hazard)
        curvature = np.where(event, if_infected * (if_infected + hazard - 1), hazard)
        step = np.linalg.solve(information(curvature), score)
        if step @ score < 1e-10:
            covariance = np.linalg.inv(information(hazard * if_infected))
            return slopes + step, np.sqrt(np.diag(covariance))
        while log_likelihood(hazard_at(slopes + step)) < log_likelihood(hazard):
            step /= 2
        slopes = slopes + step
    return slopes, np.full(len(slopes), np.inf)
