"""The Cox model for grouped times (Prentice and Gloeckler 1978): efficacy per unit of time."""

import itertools
import warnings

import numpy as np
import pandas as pd

from vestan.analysis.estimate import Estimate, Z
from vestan.model.parameters import label
from vestan.model.predictors import all_strains
from vestan.model.study import Study
from vestan.trial.columns import CONTROL
from vestan.trial.concerns import arm_names

_MOST_VISITS = 60  # with more distinct values, `interval` is a time and not a visit's number


def cox_estimates(study: Study) -> dict[str, Estimate]:
    """One minus the hazard ratio, in each stratum apart. Other subtypes are censored.

    The intervals between two tests count as one, with the baseline and stratum of the last.
    """
    if not study.levels.arms:
        return {}
    table = study.trial.table
    visit = table["interval"].to_numpy()
    if table["interval"].nunique() > _MOST_VISITS:
        visit = np.arange(len(table)) - study.first_interval[study.subject]
    span = np.cumsum(np.r_[True, study.tested[:-1] | (np.diff(study.subject) > 0)])
    days = np.bincount(span, study.days)[span]
    rows = pd.DataFrame({"visit": visit, "arm": arm_names(table), "days": days})
    found = {}
    for subtype, (number, stratum) in itertools.product(
        all_strains(study.model), enumerate(study.levels.strata)
    ):
        own = study.tested & (study.stratum == number)
        ratios = _hazard_ratios(rows.assign(event=study.infected(subtype))[own])
        for arm in study.levels.arms:
            absent = Estimate(note="It needs infections in both arms.")
            found[label("ve", subtype + stratum + arm)] = ratios.get(
                arm[0] if arm else "vaccine", absent
            )
    return found


def _hazard_ratios(rows: pd.DataFrame) -> dict[str, Estimate]:
    """A complementary log-log regression, with a baseline per visit and the log days as offset."""
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    # A visit or an arm without both outcomes has an infinite effect, and tells nothing of the rest.
    for column in ("visit", "arm"):
        rows = rows[rows.groupby(column)["event"].transform("nunique") == 2]
    arms = sorted(set(rows["arm"]) - {CONTROL})
    if not arms or CONTROL not in set(rows["arm"]):
        return {}
    cells = rows.groupby(["visit", "arm", "days"])["event"].agg(["sum", "size"]).reset_index()
    columns = np.column_stack(
        [*(cells["arm"] == arm for arm in arms), pd.get_dummies(cells["visit"])]
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a fit that did not converge gives no estimate
        result = GLM(
            np.column_stack([cells["sum"], cells["size"] - cells["sum"]]),
            columns.astype(float),
            families.Binomial(families.links.CLogLog()),
            offset=np.log(cells["days"].to_numpy()),
        ).fit(tol=1e-10, tol_criterion="params")
    return {
        arm: Estimate(*(-np.expm1(theta + Z * error * np.array([0, 1, -1]))).tolist())
        for arm, theta, error in zip(arms, result.params, result.bse, strict=False)
        if result.converged and error < 8
    }
