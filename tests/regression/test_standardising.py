"""ve_risk and mean_rate against means that are written out subject by subject."""

import gc
import weakref

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import vestan
from tests.support import simulated_study
from vestan.engines.general.inputs.layout import Layout
from vestan.estimands.derived import with_derived
from vestan.model.study import prepare

SUBJECTS = pd.DataFrame(
    {
        "subject": range(9),
        "vaccine": [0, 0, 0, 0, 1, 1, 1, 1, 1],
        "sex": list("fmfmffmmm"),
        "age": [20, 35, 50, 41, 23, 58, 30, 44, 19],
        "titre": [np.nan] * 4 + [0.5, 3, 1.2, 2, 4.1],
    }
)
TABLE = SUBJECTS.merge(pd.DataFrame({"interval": [1, 2]}), how="cross")
TABLE = TABLE.assign(days=100, contacts=3, infected=0, age=TABLE["age"] + TABLE["interval"] - 1)
VALUES = {"p0": 0.2, "ve": 0.6, "or_sex[m]": 2, "or_vaccine:sex[m]": 1.5, "or_age": 1.03}
VALUES |= {"or_titre": 0.4, "frailty": 1.5}


def derived(table=TABLE, values=VALUES, **options):
    usual = {"prevalence": 0.3, "subset": False, "reports": "exact"}
    model = vestan.Model.vax004(**usual | options)
    return with_derived(prepare(model, vestan.check(model, table)), values)


def risk(row, titre=None):
    """With a titre, as a vaccinee."""
    logit = special.logit(0.2) + np.log(1.03) * (row.age - SUBJECTS["age"].mean())
    logit += np.log(2) * (row.sex == "m")
    if titre is not None:
        logit += np.log(0.4) + np.log(1.5) * (row.sex == "m")
        logit += np.log(0.4) * (titre - SUBJECTS["titre"].mean())
    return special.expit(logit)


def with_frailty(p):
    density = stats.gamma(1 / 1.5, scale=1.5).pdf
    return integrate.quad(lambda z: (1 - (1 - p) ** z) * density(z), 0, np.inf)[0]


@pytest.mark.parametrize("frailty", [None, "gamma"])
@pytest.mark.parametrize("filler", [np.nan, 0, -7.5])
def test_interactions_follow_the_arm_and_controls_take_each_vaccinees_titre(frailty, filler):
    marginal, titres = with_frailty if frailty else float, SUBJECTS["titre"].dropna()
    rows = list(SUBJECTS.itertuples())
    treated = [
        np.mean([marginal(risk(row, t)) for t in ([row.titre] if row.vaccine else titres)])
        for row in rows
    ]
    expected = 1 - np.mean(treated) / np.mean([marginal(risk(row)) for row in rows])
    table = TABLE.fillna({"titre": filler})
    found = derived(table, formula="vaccine * sex + age + titre", frailty=frailty)
    assert found["ve_risk"] == pytest.approx(expected, abs=1e-7)
    assert next(iter(found)) == "ve_risk"


def test_ve_leads_where_efficacy_is_the_same_for_all():
    assert list(derived(formula="sex + age"))[:3] == ["p0", "ve", "ve_risk"]


def test_the_mean_rate_is_over_the_subjects_at_entry():
    values = VALUES | {"mu": -2, "sigma2": 0.5, "rho": 0.5, "rate_ratio_age": 1.1}
    values |= {"rate_ratio_vaccine[vaccine]": 1.3}
    ratios = 1.1 ** (SUBJECTS["age"] - SUBJECTS["age"].mean()) * 1.3 ** SUBJECTS["vaccine"]
    found = derived(values=values, reports="poisson", rate_covariates=["age"])
    assert found["mean_rate"] == pytest.approx(np.exp(-1.75) * ratios.mean())


def test_no_trial_is_kept_in_memory_once_standardised():
    study, point = simulated_study("vax004", 30, formula="age")
    with_derived(study, Layout(study).reported(point))
    kept = weakref.ref(study)
    del study
    gc.collect()
    assert kept() is None
