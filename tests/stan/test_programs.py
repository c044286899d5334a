"""Gradients, the C++ against its Stan twin, and the priors."""

import dataclasses

import numpy as np
import pytest

import vestan
from tests.stan import cases
from tests.support import latent_point, model_of, papers_log_prior, simulated_study
from vestan.engines.cmdstan.program import Program
from vestan.engines.general.grids.quadrature import quadrature_for, without_grids
from vestan.engines.general.inputs.data import general_data
from vestan.engines.general.inputs.layout import Layout
from vestan.engines.general.target import build_of
from vestan.model.guess import rough_point
from vestan.model.spec.priors import distribution_of
from vestan.model.study import prepare
from vestan.progress import SILENT

CASES = {
    "vax004": ("vax004", 25, {"p0": 0.05}, {}),
    "equal hazards": ("vax004", 25, {"p0": 0.05, "or_condom": 1}, {}),
    "correlations near one": ("vax004", 12, {"rho": 0.9999, "gamma": 0.97}, {}),
    "frequent transmission": ("vax004", 25, {"p0": 0.09, "or_condom": 0.05}, {"prevalence": 1}),
    "gamma rates": ("vax004", 25, {}, {"rate": "gamma"}),
    "no subset": ("vax004", 25, {"p0": 0.05}, {"subset": False}),
    "subtypes": ("vax003_subtype", 30, {"p0[E]": 0.09, "p0[B]": 0.09, "beta[0]": 1}, {}),
    "vax003, log-normal": ("vax003", 20, {}, {"rate": "lognormal", "reports": "overdispersed"}),
}


@pytest.fixture(params=CASES, scope="module")
def simulated(request):
    preset, subjects, parameters, options = CASES[request.param]
    return simulated_study(preset, subjects, parameters, as_published=True, **options)


@pytest.fixture(params=[*CASES, *cases.CASES], scope="module")
def case(request):
    """A study and a point: simulated ones, and then a tiny one for each option."""
    if request.param in CASES:
        preset, subjects, parameters, options = CASES[request.param]
        return simulated_study(preset, subjects, parameters, **options)
    study, _, values = cases.prepared(request.param)
    return study, Layout(study).point(values)


@pytest.fixture(scope="module")
def build():
    return build_of(None, SILENT)


@pytest.fixture(scope="module")
def twin():
    return build_of(None, SILENT, cpp=False)


@pytest.fixture
def open_on(tmp_path):
    return lambda build, data: Program(build, data, tmp_path).evaluator()


def tight_data(study, point, level=1):
    """Grids with nothing dropped, so that the log density is smooth to rounding."""
    quadrature = dataclasses.replace(quadrature_for(study, point[None], level), tolerance=1e-13)
    return general_data(study, quadrature) | {"print_log_lik": 1}


def assert_gradient_matches_differences(evaluator, free, along, step, tolerance):
    gradient = evaluator.gradient(free)[1]
    nudges = step * np.eye(len(free))[along]
    up, down = evaluator.log_densities(free + nudges), evaluator.log_densities(free - nudges)
    np.testing.assert_allclose(gradient[along], (up - down) / (2 * step), tolerance, tolerance)


@pytest.mark.one_in(2)
def test_integrated_gradient(case, build, open_on):
    study, point = case
    with open_on(build, tight_data(study, point)) as evaluator:
        free = Layout(study).unconstrain(point)
        assert_gradient_matches_differences(evaluator, free, np.arange(len(free)), 1e-4, 1e-5)


@pytest.mark.one_in(4)
def test_latent_gradient(case, build, open_on):
    study, point = case
    rng = np.random.default_rng(0)
    free = latent_point(study, point, rng)
    along = np.concatenate([np.arange(len(point)), rng.choice(len(free), 30)])
    with open_on(
        build, general_data(study, without_grids(study, point[None], 0), latent=True)
    ) as evaluator:
        assert_gradient_matches_differences(evaluator, free, along, 1e-5, 1e-4)


@pytest.mark.ci  # it compiles the twin
def test_cpp_matches_its_stan_twin_on_every_instruction_set(
    case, build, twin, open_on, monkeypatch
):
    study, point = case
    data, free = tight_data(study, point, level=3), Layout(study).unconstrain(point)
    with open_on(twin, data) as plain:
        (density, gradient), by_subject = plain.gradient(free), plain.log_likelihoods(free)
    for lanes in ("2", "4", "8"):
        monkeypatch.setenv("VESTAN_LANES", lanes)
        with open_on(build, data) as fast:
            np.testing.assert_allclose(fast.log_likelihoods(free), by_subject, rtol=0, atol=1e-8)
            assert fast.gradient(free)[0] == pytest.approx(density, abs=1e-7)
            np.testing.assert_allclose(fast.gradient(free)[1], gradient, rtol=0, atol=1e-6)


def test_python_and_stan_agree_on_the_unconstrained_scale(case, build, open_on):
    study, point = case
    layout = Layout(study)
    free = layout.unconstrain(point)
    np.testing.assert_allclose(layout.constrain(free), point, atol=1e-12)
    with open_on(build, tight_data(study, point)) as evaluator:
        variables = dict.fromkeys(column.split(".")[0] for column in layout.columns)
        found = np.concatenate([evaluator.outputs(free, variable) for variable in variables])
    np.testing.assert_allclose(found, point, atol=1e-10)


def test_the_target_is_the_likelihood_times_the_papers_priors(simulated, build, open_on):
    """The Jacobian comes from differences, so this also tests the ridge's change of variables."""
    study, point = simulated
    layout, rng = Layout(study), np.random.default_rng(0)
    constants = []
    with open_on(build, tight_data(study, point)) as evaluator:
        for free in rng.normal(layout.unconstrain(point), 0.2, (5, len(point))):
            nudges = 1e-4 * np.eye(len(free))
            jacobian = (layout.constrain(free + nudges) - layout.constrain(free - nudges)) / 2e-4
            prior = evaluator.log_density(free) - evaluator.log_likelihoods(free).sum()
            expected = papers_log_prior(study, layout.constrain(free))
            constants.append(prior - expected - np.linalg.slogdet(jacobian)[1])
    assert np.ptp(constants) < 1e-5


@pytest.mark.parametrize("name", ["sites by arm", "two markers", "doses, frailty"])
@pytest.mark.parametrize("priors", [{}, {"p0": "beta(2, 5)", "ve": "normal(0, 1)"}], ids=str)
def test_the_default_priors_are_of_the_coordinates(name, priors, build, open_on):
    """The Jacobian comes from differences, so this tests how sites are standardised too."""
    preset, options, table = cases.CASES[name]
    model = model_of(preset, **options | {"reports": "exact", "priors": priors})
    study, rng = prepare(model, vestan.check(model, table)), np.random.default_rng(0)
    layout, point, constants = Layout(study), rough_point(study), []
    variables = dict.fromkeys(column.split(".")[0] for column in layout.columns)

    def coordinates(free):
        return study.basis.coordinates(layout.constrain(free))

    with open_on(build, tight_data(study, point)) as evaluator:
        for free in rng.normal(layout.unconstrain(point), 0.4, (5, len(point))):
            found = np.concatenate([evaluator.outputs(free, variable) for variable in variables])
            np.testing.assert_allclose(found, layout.constrain(free), atol=1e-9)
            nudges = 1e-4 * np.eye(len(free))
            jacobian = (coordinates(free + nudges) - coordinates(free - nudges)) / 2e-4
            own = zip(study.parameters, coordinates(free), strict=True)
            expected = sum(distribution_of(p.prior).logpdf(x) for p, x in own)
            prior = evaluator.log_density(free) - evaluator.log_likelihoods(free).sum()
            constants.append(prior - expected - np.linalg.slogdet(jacobian)[1])
    assert np.ptp(constants) < 1e-5


RARE = {
    "plain": {},
    "no subset": {"subset": False},
    "Poisson reports": {"reports": "poisson", "rate": "gamma"},
    "classes": {"frailty": "gamma", "background": True, "untested_visits": True},
    "scales": {"rate_covariates": ["age"], "validation": True, "second_report": True},
    "types": {"types": ["a", "b"], "behaviour_by": "vaccine"},
    "missing": {"missing_reports": True},
    "counts too unlikely to multiply": {"parameters": {"mu": 5, "sigma2": 0.3, "p0": 1e-7}},
}


RANGED = {
    "Poisson": ("vax003", {}),
    "subtypes": ("vax003_subtype", {"background": True}),
    "overdispersed, scaled": ("vax004", {"report_factor": 0.7, "recall": 30}),
    "classes": ("vax003", {"protection": "all-or-none", "untested_visits": True}),
    "types": ("vax004", {"types": ["a", "b"]}),
}


def assert_singles_match_doubles(study, point, level, evaluator_on, monkeypatch):
    """The short ways serve down to a tolerance of 1e-6."""
    data, free = tight_data(study, point, level), Layout(study).unconstrain(point)

    def evaluated(tolerance):
        with evaluator_on(data | {"tolerance": tolerance}) as evaluator:
            return evaluator.log_likelihoods(free), evaluator.gradient(free)[1]

    exact, double = evaluated(1e-13), evaluated(1e-6 - 1e-15)
    for lanes in ("2", "4", "8"):
        monkeypatch.setenv("VESTAN_LANES", lanes)
        by_subject, gradient = evaluated(1e-6)
        assert np.mean(np.abs(by_subject - double[0]) > 1e-10) > 0.5
        np.testing.assert_allclose(by_subject, exact[0], rtol=0, atol=2e-5)
        np.testing.assert_allclose(gradient, exact[1], rtol=0, atol=2e-3)


@pytest.mark.parametrize("options", RARE.values(), ids=RARE)
def test_single_precision_matches_double_on_every_instruction_set(
    options, build, open_on, monkeypatch
):
    study, point = simulated_study("vax004", 60, **options)
    assert_singles_match_doubles(study, point, 1, lambda data: open_on(build, data), monkeypatch)


@pytest.mark.parametrize(("preset", "options"), RANGED.values(), ids=RANGED)
def test_shared_tables_of_ranges_match_double(preset, options, build, open_on, monkeypatch):
    study, point = simulated_study(preset, 600, categories="ranges", **options)
    assert_singles_match_doubles(study, point, 0, lambda data: open_on(build, data), monkeypatch)


@pytest.mark.parametrize(
    "options", [{}, {"reports": "overdispersed"}, {"rate_covariates": ["age"]}]
)
def test_what_the_kernel_keeps_of_ranges_holds_no_parameter(options, build, open_on):
    study, point = simulated_study("vax003", 20, categories="ranges", **options)
    data, free = tight_data(study, point, 0), Layout(study).unconstrain(point)
    with open_on(build, data) as new, open_on(build, data) as used:
        used.gradient(free + 0.1)
        np.testing.assert_array_equal(np.hstack(used.gradient(free)), np.hstack(new.gradient(free)))


@pytest.mark.parametrize("tolerance", [1e-13, 1e-6])
def test_more_lengths_of_interval_than_the_kernel_keeps(tolerance, build, open_on):
    study, point = simulated_study("vax004", 200)
    data, free = (
        tight_data(study, point) | {"tolerance": tolerance},
        Layout(study).unconstrain(point),
    )
    days = np.asarray(data["cell_days"])
    distinct = days * (1 + 1e-13 * np.arange(days.shape[1]))
    assert len(set(days[1])) < 512 < len(set(distinct[1]))
    with open_on(build, data) as evaluator:
        density, gradient = evaluator.gradient(free)
    with open_on(build, data | {"cell_days": distinct}) as evaluator:
        assert evaluator.gradient(free)[0] == pytest.approx(density, abs=1e-5)
        np.testing.assert_allclose(evaluator.gradient(free)[1], gradient, rtol=0, atol=1e-3)
