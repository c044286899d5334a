"""A fit finds its own numerical error, and then refines, falls back or fails aloud."""

import dataclasses

import numpy as np
import pytest
from scipy import special, stats

import vestan
from tests.support import TINY, model_of
from vestan.engines.general.grids import accuracy
from vestan.engines.general.grids.grids import Level
from vestan.engines.general.grids.nodes import Nodes, fine_points
from vestan.engines.general.inputs.reports import binomial
from vestan.engines.general.likelihood import by_subject_on, without_priors
from vestan.engines.general.sampling import adaptive, integrated, pilot
from vestan.engines.general.target import Target, open_target
from vestan.model.simulation.simulation import resolve_values
from vestan.model.study import prepare
from vestan.progress import SILENT
from vestan.results.sample import ERROR_LIMIT

pytestmark = pytest.mark.filterwarnings("ignore::vestan.FitWarning")


def short_fit(**how):
    model = model_of("vax004", outcome=False)
    trial = vestan.simulate(model, subjects=15, parameters={"rho": 0.6}, seed=1)
    return vestan.fit(model, trial, seed=1, max_draws=30, progress=False, **how)


@pytest.fixture
def coarse_below(monkeypatch):
    """Plant an error: grids for sampling below a level keep only every eighth effect."""

    def plant(good_level):
        def grids(target, served, checked, level):
            made = target.grids(served, level)
            if level < good_level:
                made = dataclasses.replace(made, rate_effects=made.rate_effects[::8])
            return made, level

        monkeypatch.setattr(accuracy, "adequate_grids", grids)

    return plant


def test_coarse_grids_are_found_and_refined(coarse_below):
    coarse_below(1)
    fit = short_fit()
    assert fit.engine == "integrated"
    assert "so the grids were refined" in str(fit)
    assert not any("numerical error" in failure for failure in fit.failures)


@pytest.mark.ci
def test_grids_that_stay_coarse_give_way_to_the_latent_form(coarse_below):
    coarse_below(99)
    fit = short_fit()
    assert fit.engine == "latent"
    assert "The latent form was used instead" in str(fit)


@pytest.mark.ci
def test_short_tables_get_more_nodes(monkeypatch):
    monkeypatch.setattr(adaptive, "_TABLE_SIZES", (6, 60))
    fit = short_fit(engine="latent")
    assert "given 60 nodes" in str(fit)
    assert not any("numerical error" in failure for failure in fit.failures)


def test_tables_that_stay_short_fail_the_fit(monkeypatch):
    monkeypatch.setattr(adaptive, "_TABLE_SIZES", (6,))
    assert any("numerical error" in failure for failure in short_fit(engine="latent").failures)


def test_nodes_and_binomial_weights_give_the_beta_binomial():
    x = np.linspace(-60, 60, 2000)
    nodes = Nodes(x, 0.4 + 0.1 * np.abs(x), growth=0.3, most=300)
    logit, step = nodes.table().T
    mass = step * np.exp(0.8 * special.log_expit(logit) + 2 * special.log_expit(-logit))
    mass /= special.beta(0.8, 2)
    total, part = np.array([[0, 3, 40, 5000, 5000, 900_000], [0, 1, 40, 0, 1234, 450_000]])
    points, basis = fine_points(nodes, total.max())
    found = binomial(total, part, points) @ basis @ mass
    np.testing.assert_allclose(found, stats.betabinom.pmf(part, total, 0.8, 2), rtol=1e-3)


@pytest.mark.ci
def test_a_false_mode_beyond_the_first_grids_is_left_behind(monkeypatch):
    """Grids that serve one point err by hundreds where sigma2 is small, and trap chains there."""
    model = model_of("vax004", outcome=False, subset=False)
    values = {"mu": -1, "sigma2": 0.02, "phi": 1}
    table = vestan.simulate(model, subjects=400, parameters=values, seed=1).table
    grids, strayed, verdicts = Target.grids, integrated._has_strayed, []

    def too_narrow_at_first(target, points, level):
        return grids(target, points if verdicts else np.array([[1, -1, 2, 0.5]]), level)

    def recorded(*arguments):
        verdicts.append(strayed(*arguments))
        return verdicts[-1]

    monkeypatch.setattr(Target, "grids", too_narrow_at_first)
    monkeypatch.setattr(integrated, "_has_strayed", recorded)
    fit = vestan.fit(model, table[table["interval"] == 1], seed=1, progress=False)
    assert verdicts[0] and not verdicts[-1]
    assert fit.passed and fit.engine == "integrated"


def test_counts_that_were_multiplied_up_stop_the_fit_early():
    table = vestan.simulate(model_of("vax004", recall=7), subjects=1000, seed=1).table
    for count in ("contacts", "subset"):
        table[count] = (table[count] * table["days"] / 7).round()
    with pytest.raises(vestan.InputError, match="with --recall 7"):
        vestan.fit(model_of("vax004"), table.drop(columns="simulated"), seed=1, progress=False)


def test_a_poisson_report_far_beyond_every_effect_is_integrated():
    """Against a sum over the two log rates of a subject whose second report is 19 scores out."""
    model = model_of("vax003", outcome=False, subset=False)
    counts, shape, scale, rho = [30, 50_000], 0.3, 1.5, 0.6
    table = TINY[:2].assign(days=182, contacts=counts, infected=0, incarcerated=0)
    values = {"rate_shape": shape, "rate_scale": scale, "rho": rho}
    values = {p.name: values[p.kind] for p in prepare(model, vestan.check(model, table)).parameters}

    rate, terms, scores = stats.gamma(shape, scale=scale), [], []
    for count in counts:
        x, step = np.linspace(-12, 12, 600, retstep=True)
        rates = count / 182 * np.exp(x / np.sqrt(count))
        weight = rate.logpdf(rates) + np.log(rates * step / np.sqrt(count))
        terms.append(weight + stats.poisson.logpmf(count, 182 * rates))
        scores.append(-special.ndtri_exp(rate.logsf(rates)))
    first, second = scores[0][:, None], scores[1]
    copula = stats.norm.logpdf(second, rho * first, np.sqrt(1 - rho**2)) - stats.norm.logpdf(second)
    expected = special.logsumexp(terms[0][:, None] + terms[1] + copula)
    assert vestan.loglik(model, table, values) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("p0", [0.0005, 0.003, 0.03])
def test_escape_from_thousands_of_contacts_is_right_on_the_coarsest_grids(p0):
    """Against a sum over the share, with the gamma rate integrated in closed form."""
    model, total, part, days = model_of("vax003", independent=True), 50_000, 20_000, 182
    table = TINY[:1].assign(days=days, contacts=total, subset=part, infected=0, vaccine=0)
    table = table.assign(incarcerated=0)
    study = prepare(model, vestan.check(model, table))
    given = {"p0": p0, "rate_shape": 0.3, "rate_scale": 50, "alpha": 0.2, "beta": 3}
    values = resolve_values(model, given)

    share, step = np.linspace(0.3, 0.5, 4000, retstep=True)
    decay = 1 / 50 + days * (1 + share * model.prevalence * p0)
    terms = stats.beta.logpdf(share, 0.2, 3) + stats.binom.logpmf(part, total, share)
    terms += stats.nbinom.logpmf(total, 0.3, 1 / (1 + 50 * days)) + np.log(step)
    expected = special.logsumexp(terms + (total + 0.3) * np.log((1 / 50 + days) / decay))
    with open_target(without_priors(study), SILENT) as target:
        point = target.layout.point(values)[None]
        found = by_subject_on(target, target.grids(point, 0), point)
    assert found.sum() == pytest.approx(expected, abs=0.01)


@pytest.mark.ci
def test_one_extreme_poisson_report_keeps_the_integrated_form():
    model = model_of("vax003_subtype")
    table = vestan.simulate(model, subjects=600, seed=2).table
    table.loc[100, ["contacts", "subset"]] = 50_000, 20_000
    fit = vestan.fit(model, table, seed=1, progress=False)
    assert fit.passed and fit.engine == "integrated"


def test_one_discordant_subject_does_not_refine_the_grids_of_all():
    """With rho near 1, deblurring alone errs by several units of log density for that subject."""
    model = model_of("vax004")
    table = vestan.simulate(model, subjects=600, seed=5).table
    table.loc[100, ["contacts", "subset"]] = 50_000, 20_000
    with open_target(prepare(model, vestan.check(model, table)), SILENT) as target:
        truth = resolve_values(model, {})
        points = np.array([target.layout.point(truth | {"rho": r}) for r in (0.9, 0.97, 0.995)])
        coarsest = target.integrated(target.grids(points, 0))
        assert accuracy.integration_error(target, coarsest, 0, points) < ERROR_LIMIT


@pytest.mark.parametrize("subjects", [1, 6000, 50_000, 10**7])
@pytest.mark.parametrize("level", range(3))
def test_the_check_has_a_smaller_tolerance_than_the_fit_at_any_size(level, subjects):
    finer = Level(level + accuracy.LEVELS_FINER, subjects)
    assert finer.tolerance < Level(level, subjects).tolerance / 5


@pytest.mark.slow
def test_the_coarsest_grids_serve_a_tenfold_trial_with_a_frailty():
    """With the usual tolerance they do not, and a finer level doubles the cost of a gradient."""
    model = model_of("vax004", frailty="gamma")
    study = prepare(model, vestan.simulate(model, subjects=54_030, seed=1))
    with open_target(study, SILENT) as target:
        near = target.layout.constrain(pilot.approximate(target).draw(24, np.random.default_rng(1)))
        grids, level = accuracy.adequate_grids(target, near, near, 0)
        usual = target.integrated(dataclasses.replace(grids, tolerance=Level(0).tolerance))
        errors = [
            accuracy.integration_error(target, each, 0, near)
            for each in (target.integrated(grids), usual)
        ]
    assert level == 0 and errors[0] < errors[1]
