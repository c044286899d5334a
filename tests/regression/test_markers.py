"""mi() against a maximum likelihood of the tests' own, and against the whole cohort."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_hess2

import vestan
from tests.support import approximation
from vestan.engines.general.grids import accuracy, marker_rules
from vestan.engines.general.target import open_target
from vestan.estimands.derived import with_derived
from vestan.model.study import prepare
from vestan.progress import SILENT

EXACT = vestan.Model.vax004(prevalence=1, reports="exact", subset=False, link="cloglog")
MARKED = EXACT.replace(formula="age + vaccine:mi(log10(titre))")


def cohort(n=3000):
    """A third are infected, so that those who were not measured are far from typical."""
    rng = np.random.default_rng(1)
    vaccine, age, contacts = rng.integers(2, size=n), rng.integers(18, 50, n), rng.integers(1, 9, n)
    log_titre = 2 + 0.02 * (age - 34) + 0.5 * rng.normal(size=n)
    hazard = np.exp(-2 + 0.01 * (age - 34) + vaccine * (-0.7 - 1.5 * (log_titre - 2)))
    columns = {"vaccine": vaccine, "age": age, "contacts": contacts}
    columns["infected"] = (rng.exponential(size=n) < hazard * contacts).astype(int)
    columns["titre"] = np.where(vaccine, 10**log_titre, np.nan)
    table = pd.DataFrame(columns).assign(subject=range(n), interval=1, days=100)
    return table, (table["infected"] == 1) | (rng.random(n) < 0.15)


def maximum_likelihood(table, limit):
    """The slope of the log titre, and its standard error."""
    grid, step = np.linspace(-1.5, 5.5, 281, retstep=True)
    grid += (np.log10(limit) - grid[0] + step / 2) % step  # the limit lies midway between two
    rows = table.assign(titre=np.log10(table["titre"].clip(lower=limit / 2)), age=table["age"] - 34)
    rows = rows.groupby(["vaccine", "age", "contacts", "infected", "titre"], dropna=False).size()
    vaccine, age, contacts, infected, titre = rows.index.to_frame().to_numpy().T[:, :, None]
    known = (titre >= np.log10(limit))[:, 0]
    allowed = np.isnan(titre) | (grid < np.log10(limit))

    def log_likelihood(x):
        def joint(value, k):
            hazard = contacts[k] * np.exp(
                x[0] + x[1] / 50 * age[k] + vaccine[k] * (x[2] + x[3] * (value - 2))
            )
            density = stats.norm.pdf(value, x[4] + x[5] / 50 * age[k], np.exp(x[6]))
            return density * np.where(infected[k], -np.expm1(-hazard), np.exp(-hazard))

        summed = (joint(grid, ~known) * allowed[~known]).sum(axis=1) * step
        return rows[~known] @ np.log(summed) + rows[known] @ np.log(
            joint(titre[known], known)[:, 0]
        )

    start = [-2, 0.5, -0.7, -1.5, 2, 1, -0.7]
    best = optimize.minimize(lambda x: -log_likelihood(x) / 1000, start).x
    return best[3], np.sqrt(np.linalg.inv(-approx_hess2(best, log_likelihood))[3, 3])


@pytest.mark.ci
def test_a_case_cohort_sample_with_a_limit_gives_the_maximum_likelihood():
    table, measured = cohort()
    table["titre"] = table["titre"].where(measured)
    written = (
        table["titre"].map("{:.6g}".format).mask(table["titre"] < 30, "<30").replace("nan", "")
    )
    fit = vestan.fit(MARKED, table.assign(titre=written), seed=1, min_ess=1000, progress=False)
    slope, error = maximum_likelihood(table, 30)
    draws = np.log(fit.draws()["or_vaccine:mi(log10(titre))"])
    assert abs(draws.mean() - slope) < 0.25 * error  # which allows for the prior
    assert draws.std() == pytest.approx(error, rel=0.1)


def test_with_nothing_missing_the_effects_are_those_without_mi():
    table = cohort(600)[0]
    marked, plain = (
        approximation(model, vestan.check(model, table))
        for model in (MARKED, EXACT.replace(formula="age + vaccine:log10(titre)"))
    )
    for name in ("p0", "ve", "or_age", "or_vaccine:log10(titre)"):
        own = marked[name.replace("log10(titre)", "mi(log10(titre))")]
        gaps = np.quantile(own, [0.1, 0.5, 0.9]) - np.quantile(plain[name], [0.1, 0.5, 0.9])
        assert np.abs(gaps).max() < 0.06 * plain[name].std(), name


@pytest.mark.parametrize("kind", ["number", "factor"])
def test_ve_risk_from_a_case_cohort_sample_is_the_whole_cohorts(kind):
    """Taking the prior distribution for those who were not measured would be 0.07 or more off."""
    rng, n = np.random.default_rng(2), 20_000
    vaccine, marker = rng.integers(2, size=n), rng.normal(size=n)
    marker = marker if kind == "number" else np.sign(marker)
    risk = -np.expm1(-0.2 * np.exp(vaccine * (-0.5 - 1.2 * marker)))
    infected = rng.random(n) < 1 - (1 - risk) ** 3
    table = pd.DataFrame({"vaccine": vaccine, "infected": infected * 1, "x": marker})
    table = table.assign(subject=range(n), interval=1, days=1, contacts=3)
    table["x"] = table["x"].where(infected | (rng.random(n) < 0.1))
    model = EXACT.replace(formula="vaccine:mi(x)")
    study = prepare(model, vestan.check(model, table))
    at = study.regression.markers[0].variable.origin[0] if kind == "number" else -1
    values = {"p0": -np.expm1(-0.2), "ve": -np.expm1(-0.5 - 1.2 * at), "mi_mean_x": 0, "mi_sd_x": 1}
    values |= {
        "or_vaccine:mi(x)": np.exp(-1.2),
        "or_vaccine:mi(x)[1]": np.exp(-2.4),
        "mi_log_odds_x[1]": 0,
    }
    expected = 1 - risk[vaccine == 1].mean() / risk[vaccine == 0].mean()
    assert with_derived(study, values)["ve_risk"] == pytest.approx(expected, abs=0.02)


def test_no_answer_depends_on_a_markers_unit_or_origin():
    table, measured = cohort(400)
    table["titre"] = np.log10(table["titre"]).where(measured)
    model = EXACT.replace(formula="age + vaccine:mi(titre)")
    first, second = (
        approximation(model, vestan.check(model, table.assign(titre=a + b * table["titre"])))
        for a, b in ((0, 1), (5000, 300))
    )
    for name in ("ve", "ve_risk", "or_age"):
        np.testing.assert_allclose(first[name], second[name], atol=1e-4)
    np.testing.assert_allclose(300 * first["mi_sd_titre"], second["mi_sd_titre"], rtol=1e-4)


def test_the_accuracy_check_sees_a_planted_coarse_rule(monkeypatch):
    table, measured = cohort(1000)
    study = prepare(
        MARKED, vestan.check(MARKED, table.assign(titre=table["titre"].where(measured)))
    )
    draws = {k: v[:12] for k, v in approximation(MARKED, study.trial).items()}
    with open_target(study, SILENT) as target:
        points = target.layout.point(draws)
        usual = target.integrated(target.grids(points, 0))
        with monkeypatch.context() as planted:
            planted.setattr(marker_rules, "_least_rule", lambda *_: marker_rules.gauss_hermite(2))
            coarse = target.integrated(target.grids(points, 0))
        errors = [accuracy.integration_error(target, each, 0, points) for each in (usual, coarse)]
    assert errors[0] < 0.007 and errors[1] > 0.02


@pytest.mark.parametrize(
    ("kept", "message"),
    [
        ("vaccine == 0", "measured in no vaccinee"),
        ("infected == 1", "none of the .* uninfected vaccinees"),
        ("infected == 0", "none of the .* infected vaccinees"),
    ],
)
def test_a_marker_without_both_outcomes_is_refused(kept, message):
    table = cohort(200)[0]
    table["titre"] = table["titre"].fillna(table["age"]).where(table.eval(kept))
    with pytest.raises(vestan.InputError, match=message):
        vestan.fit(MARKED, table)
