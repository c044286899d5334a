"""What a user edits in the general program is what runs, and another release's is refused."""

import re

import numpy as np
import pytest

import vestan
from tests.support import model_of
from vestan.engines.cmdstan import sources
from vestan.engines.general.edited import examine
from vestan.engines.general.target import build_of, open_target
from vestan.engines.request import Request
from vestan.model.guess import rough_point
from vestan.model.study import prepare
from vestan.progress import SILENT

MODEL = model_of("vax004")
TRIAL = vestan.simulate(MODEL, subjects=20, parameters={"p0": 0.05, "rho": 0.6}, seed=1)
PULL = "normal_lpdf(theta_vaccine | -2, 0.05)"
# A line that only the latent form runs, and one that only the integrated does.
LATENT, INTEGRATED = "expected = exp(log_rate + log_days[1]);", "log_lik = integrated_log_lik_cpp("
compiles = pytest.mark.ci  # another program as large as the general one


def edited(folder, *changes):
    """A copy with text put before the first place where each anchor stands."""
    source = sources.general()
    for anchor, added in changes:
        assert anchor in source
        source = source.replace(anchor, f"{added}\n{anchor}", 1)
    (folder / "model.stan").write_text(source)
    return folder / "model.stan"


def said(fit):
    return " ".join(str(fit).split())


def assert_pulled(fit):
    """Twenty subjects say next to nothing beside a normal of sd 0.05."""
    theta = np.log1p(-fit.draws()["ve"])
    assert theta.mean() == pytest.approx(-2, abs=0.02)
    assert theta.std() == pytest.approx(0.05, rel=0.15)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("exact_quantiles", "old_name", "does not declare exact_quantiles"),
        ("int<lower=0, upper=1> print_log_lik", "int print_log_lik, old", "supply: old"),
        ("functions {\n", "functions {\n#include functions/latent.stan\n", "cannot be found"),
        ("real<lower=0> tolerance;", "int tolerance;", "does not declare tolerance"),
    ],
)
def test_another_releases_program_is_refused_uncompiled(old, new, cause, tmp_path, monkeypatch):
    monkeypatch.setattr("vestan.engines.cmdstan.compiling._build", None)
    (program := tmp_path / "model.stan").write_text(sources.general().replace(old, new))
    with pytest.raises(vestan.InputError, match=f"{cause}.*export the program again"):
        vestan.fit(MODEL, TRIAL, program=program, progress=False)


def test_a_program_that_stan_rejects_gets_stans_reason_and_the_same_advice(tmp_path):
    program = edited(tmp_path, (LATENT, "target += no_longer_there(1);"))
    with pytest.raises(vestan.EngineError, match=r"(?s)no_longer_there.*export the program again"):
        vestan.fit(MODEL, TRIAL, program=program, progress=False)


def test_only_a_call_counts_as_calling_the_kernel():
    twin, call = sources.general(cpp=False), f"{sources.KERNEL}(x)"
    assert sources.calls_kernel(sources.general())
    assert not sources.calls_kernel(f"{twin}// {call}\n/* a note\n{call} */")


@pytest.fixture(scope="module")
def mine(tmp_path_factory):
    """One program with every edit of the tests below, each switched on by its data."""
    program = edited(
        tmp_path_factory.mktemp("mine"),
        ("  // Switches.", f"int n_kappa; real {', '.join(list(OFF)[1:])};"),
        ("  // How people differ.\n  vector", "vector<lower=0>[n_kappa] kappa;"),
        ("  // Equation 9: the priors.", "kappa ~ exponential(1 / kappa_mean);"),
        ("  // Equation 9: the priors.", "target += mixing * log_sum_exp(0.1 * log_lik);"),
        ("  // Equation 9: the priors.", f"target += shared_pull * {PULL};"),
        ("  if (rate_family == 0) {", "log_weight -= shared_use * sum(kappa);"),
        (LATENT, f"target += latent_pull * {PULL}; by_cell -= latent_use * sum(kappa);"),
        (INTEGRATED, f"target += integrated_pull * {PULL};"),
    )
    # The kernel must take an expression as it takes a variable.
    usual = f"{INTEGRATED}\n          outcomes, log_weight"
    assert usual in program.read_text()
    program.write_text(program.read_text().replace(usual, f"{usual} - integrated_use * sum(kappa)"))
    return program


OFF = {"n_kappa": 0, "kappa_mean": 3, "mixing": 0} | {
    f"{place}_{kind}": 0 for place in ("shared", "latent", "integrated") for kind in ("pull", "use")
}


def form_of(mine, switches, asked=None, model=MODEL):
    request = Request(asked, 1, program=mine, extra_data=OFF | dict.fromkeys(switches.split(), 1))
    with open_target(prepare(model, TRIAL), SILENT, request) as target:
        return examine(target, mine.read_text())[0]


@pytest.mark.parametrize(("form", "other"), [("integrated", "latent"), ("latent", "integrated")])
@pytest.mark.parametrize("switches", ["{}_pull", "n_kappa {}_use", "n_kappa shared_pull {}_use"])
@compiles
def test_the_form_that_holds_the_edit_is_chosen_and_the_other_refused(mine, switches, form, other):
    switches = switches.format(form)
    assert form_of(mine, switches) == form_of(mine, switches, form) == form
    with pytest.raises(vestan.InputError, match=f"use --engine {form}"):
        form_of(mine, switches, other)


@pytest.mark.parametrize("switches", ["", "shared_pull", "n_kappa shared_use"])
@compiles
def test_a_shared_edit_runs_in_either_form(mine, switches):
    assert (form_of(mine, switches), form_of(mine, switches, "latent")) == ("integrated", "latent")


@compiles
def test_edits_that_differ_between_the_forms_need_a_choice(mine):
    with pytest.raises(vestan.InputError, match="change the two forms differently"):
        form_of(mine, "shared_pull latent_pull")
    assert form_of(mine, "shared_pull latent_pull", "latent") == "latent"


@compiles
def test_an_edit_to_a_form_that_the_model_never_runs_is_not_passed_over(mine):
    with pytest.raises(vestan.InputError, match=r"only the integrated.*`if \(latent\)`\.$"):
        form_of(mine, "integrated_pull", model=MODEL.replace(correlation="ar1"))
    exact, extra = MODEL.replace(reports="exact"), OFF | {"latent_pull": 1}
    trial = vestan.simulate(exact, subjects=200, seed=1)
    fit = vestan.fit(exact, trial, program=mine, extra_data=extra, seed=1, progress=False)
    assert "NO EDIT HAD ANY EFFECT" in said(fit)


def fit_mine(mine, switches, **how):
    return vestan.fit(
        MODEL, TRIAL, program=mine, extra_data=OFF | switches, seed=1, progress=False, **how
    )


@pytest.mark.parametrize("form", ["integrated", "latent"])
@compiles
def test_an_edit_to_each_form_moves_the_posterior(mine, form):
    fit = fit_mine(mine, {f"{form}_pull": 1})
    assert fit.engine == form and "NO EDIT" not in said(fit)
    assert_pulled(fit)


@compiles
def test_a_new_parameter_with_new_data(mine, tmp_path):
    fit = fit_mine(mine, {"n_kappa": 1})
    assert fit.passed and fit.engine == "integrated"
    assert fit.summary()["mean"]["kappa[1]"] == pytest.approx(3, rel=0.15)
    assert vestan.crosscheck(fit, vestan.fit(MODEL, TRIAL, seed=1, progress=False)).agrees
    fit.save(tmp_path / "fit")
    assert (tmp_path / "fit" / "program.stan").read_text() == mine.read_text()
    assert "An edited program" in str(vestan.load_fit(tmp_path / "fit"))
    for of_own_model in (vestan.latent, vestan.figures.predicted_infections):
        with pytest.raises(vestan.InputError, match="edited program"):
            of_own_model(fit)


@compiles
def test_any_function_of_the_subjects_likelihoods_has_a_gradient(mine):
    study = prepare(MODEL, TRIAL)
    request, point = (
        Request(None, 1, program=mine, extra_data=OFF | {"mixing": 50}),
        rough_point(study),
    )
    with open_target(study, SILENT, request) as target:
        data = target.data(target.grids(point[None], 3)) | {"tolerance": 1e-13}
        with target.program(data).evaluator() as evaluator:
            # Stan's trigamma, and so the prior, has a small jump where phi is a whole number.
            free, nudges = target.layout.unconstrain(point) + 0.01, 1e-4 * np.eye(len(point))
            slopes = evaluator.log_densities(free + nudges) - evaluator.log_densities(free - nudges)
            np.testing.assert_allclose(evaluator.gradient(free)[1], slopes / 2e-4, 1e-5, 1e-5)


def test_an_unchanged_copy_gives_the_same_draws_and_says_so(tmp_path):
    vestan.export(MODEL, TRIAL, tmp_path, engine="latent")
    with pytest.warns(vestan.FitWarning):
        copy, own = (
            vestan.fit(MODEL, TRIAL, seed=1, max_draws=20, program=program, progress=False)
            for program in (tmp_path / "model.stan", None)
        )
        assert copy.draws().equals(own.draws())
    assert "NO EDIT HAD ANY EFFECT" in said(copy) and "which is vestan's C++" in said(copy)


@pytest.mark.filterwarnings("ignore::vestan.FitWarning")
@compiles
def test_an_export_in_stan_alone_says_how_to_run_fast_and_that_works(tmp_path, capsys):
    trial = vestan.simulate(MODEL, subjects=4, seed=1)
    vestan.export(MODEL, trial, tmp_path, engine="integrated")
    program, advice = tmp_path / "model.stan", r"change `(.*?)` +to `(.*?)`"
    old, new = re.search(advice, capsys.readouterr().err).groups()
    request = Request(None, 1, program=program)
    with open_target(prepare(MODEL, trial), SILENT, request) as target:
        unchanged, slow = examine(target, program.read_text())[2]
    assert "NO EDIT" in unchanged and re.search(advice, slow).groups() == (old, new)
    assert program.read_text().count(old) == 1
    program.write_text(program.read_text().replace(old, new))
    assert build_of(program, SILENT) == build_of(None, SILENT)


def test_an_edited_program_never_changes_form(tmp_path, monkeypatch):
    monkeypatch.setattr("vestan.engines.general.grids.accuracy.MAX_LEVEL", -1)
    with pytest.raises(vestan.EngineError, match=r"The integrated form of model.stan failed"):
        vestan.fit(MODEL, TRIAL, program=edited(tmp_path), seed=1, progress=False)
