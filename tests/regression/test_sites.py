"""Group terms against a mixed model of the tests' own, whose site effects are integrated out."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import vestan
from vestan.engines.general.target import open_target
from vestan.estimands.derived import with_derived
from vestan.model.guess import rough_point
from vestan.model.study import prepare
from vestan.progress import SILENT

EXACT = vestan.Model.vax004(prevalence=1, reports="exact", subset=False)


def trial(sites, size, sd, sd_vaccine=0.0):
    """One contact a subject, so that it is a logistic regression."""
    rng, n = np.random.default_rng(1), sites * size
    site, vaccine = rng.integers(sites, size=n), rng.integers(2, size=n)
    own = sd * rng.normal(size=sites)[site]
    own += sd_vaccine * rng.normal(size=sites)[site] * (vaccine - 0.5)
    infected = rng.random(n) < special.expit(-1.3 - 0.6 * vaccine + own)
    columns = {"site": site, "vaccine": vaccine, "infected": infected.astype(int)}
    return pd.DataFrame(columns).assign(subject=range(n), interval=1, days=1, contacts=1)


def by_site(table, arm, logit):
    """Sites by values of the logit: the likelihood of one arm."""
    counts = table[table["vaccine"] == arm].groupby("site")["infected"].agg(["sum", "size"])
    return stats.binom.pmf(*counts.to_numpy().T[:, :, None], special.expit(logit))


def intercepts(table):
    """From the intercept, the slope and the log sd: the log posterior, and each site's mean."""
    z, (cases, totals) = np.linspace(-6, 6, 121), _counts(table)

    def posterior(x):
        logit = x[0] + np.array([[[0]], [[x[1]]]]) + np.exp(x[2]) * z
        log_joint = (cases * logit + totals * special.log_expit(-logit)).sum(axis=0) - z**2 / 2
        means = special.softmax(log_joint, axis=1) @ z * np.exp(x[2])
        return special.logsumexp(log_joint, axis=1).sum() + _half_normal(x[2]), means

    return posterior, [-1.3, -0.6, -0.5]


def slopes(table):
    """The same with the log sd of the slopes and their correlation, on a grid of both logits."""
    grid = np.linspace(-5.5, 2, 100)
    control, vaccinated = (by_site(table, arm, grid) for arm in (0, 1))

    def posterior(x):
        middle = (grid[:, None] + grid) / 2 - x[0] - x[1] / 2
        a, b, r = middle / np.exp(x[2]), (grid - grid[:, None] - x[1]) / np.exp(x[3]), np.tanh(x[4])
        density = np.exp(-(a**2 - 2 * r * a * b + b**2) / (2 - 2 * r**2) - x[2] - x[3])
        totals, moments = (
            ((control @ (density * f)) * vaccinated).sum(axis=1) for f in (1, middle)
        )
        prior = _half_normal(x[2]) + _half_normal(x[3]) + np.log1p(-(r**2))
        return np.log(totals / np.sqrt(1 - r**2) + 1e-300).sum() + prior, moments / (
            totals + 1e-300
        )

    return posterior, [-1.3, -0.6, -0.5, -0.3, 0]


def _counts(table):
    counts = table.groupby(["vaccine", "site"])["infected"].agg(["sum", "size"])
    return counts.to_numpy().T.reshape(2, 2, -1, 1)


def _half_normal(log_sd):
    return log_sd - np.exp(2 * log_sd) / 2


@pytest.mark.parametrize(
    ("formula", "reference", "sd_vaccine"),
    [
        ("(1 | site)", intercepts, 0),
        pytest.param("(1 + vaccine | site)", slopes, 0.8, marks=pytest.mark.ci),
    ],
)
def test_the_posterior_is_that_of_a_mixed_model_by_quadrature(formula, reference, sd_vaccine):
    table = trial(30, 200, 0.6, sd_vaccine)
    posterior, start = reference(table)
    best = optimize.minimize(lambda x: -posterior(x)[0], start)
    proposal = stats.multivariate_t(best.x, 1.5 * best.hess_inv, df=6, seed=1)
    points = proposal.rvs(3000)
    densities, means = zip(*map(posterior, points), strict=True)
    weights = special.softmax(densities - proposal.logpdf(points))
    assert 1 / (weights @ weights) > 1000

    fit = vestan.fit(EXACT.replace(formula=formula), table, seed=1, min_ess=1500, progress=False)
    draws = fit.draws()
    ours = [special.logit(draws["p0"]), np.log1p(-draws["ve"]), np.log(draws["sd_site"])]
    if sd_vaccine:
        ours += [np.log(draws["sd_vaccine:site"]), np.arctanh(draws["cor_site"])]
    mean = weights @ points
    sd = np.sqrt(weights @ (points - mean) ** 2)
    np.testing.assert_array_less(np.abs(np.mean(ours, axis=1) - mean), 0.15 * sd)
    np.testing.assert_allclose(np.std(ours, axis=1), sd, rtol=0.1)
    effects = draws[[f"r_site[{k}]" for k in range(30)]]
    np.testing.assert_array_less(np.abs(effects.mean() - weights @ means), 0.15 * effects.std())
    assert not fit.summary().index.str.startswith("r_").any() and "r_site[" not in str(fit)


@pytest.mark.parametrize(("sites", "size"), [(40, 10), (4, 500), (25, 200)])
@pytest.mark.one_in(3)
def test_a_variance_of_zero_fits_without_divergences(sites, size):
    fit = vestan.fit(EXACT.replace(formula="(1 | site)"), trial(sites, size, 0), seed=1)
    assert fit.passed and not fit.to_arviz().sample_stats["diverging"].any()
    assert fit.summary().loc["sd_site", "lower"] < 0.05


def test_swapping_the_arms_mirrors_the_posterior():
    model, table = EXACT.replace(formula="(1 + vaccine | site)"), trial(5, 30, 0.5, 0.5)
    table = table[(table["vaccine"] == 1) | (table.index % 3 > 0)]  # so that the arms are unequal
    first, second = (
        prepare(model, vestan.check(model, each))
        for each in (table, table.assign(vaccine=1 - table["vaccine"]))
    )
    rng, gaps = np.random.default_rng(0), []
    with open_target(first, SILENT) as one, open_target(second, SILENT) as other:
        centre = one.layout.unconstrain(rough_point(first))
        for free in rng.normal(centre, 0.5, (5, len(centre))):
            (values,) = one.layout.values(one.layout.constrain(free[None]))
            ratio = 1 - values["ve"]
            mirrored = values | {k: -v for k, v in values.items() if k.startswith(("r_v", "cor_"))}
            mirrored["ve"] = 1 - 1 / ratio
            mirrored["p0"] = special.expit(special.logit(values["p0"]) + np.log(ratio))
            gaps.append(_log_density(one, values) - _log_density(other, mirrored))
            risks = [
                1 - with_derived(*each)["ve_risk"] for each in ((first, values), (second, mirrored))
            ]
            assert np.prod(risks) == pytest.approx(1)
    assert np.ptp(gaps) < 1e-6


def _log_density(target, values):
    point = target.layout.point(values)
    with target.integrated(target.grids(point[None], 0)).evaluator() as evaluator:
        return evaluator.log_density(target.layout.unconstrain(point))
