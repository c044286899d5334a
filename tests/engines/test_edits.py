"""What a user edits in the general program is what runs, also in a released copy of it."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pytest

import vestan
from tests.stan.cases import prepared
from tests.support import TINY, model_of
from vestan.engines.request import Request
from vestan.engines.stan import edits, sources
from vestan.engines.stan.layout import Layout
from vestan.engines.stan.target import open_target
from vestan.engines.stan.toolchain import find_cmdstan
from vestan.model.guess import rough_point
from vestan.model.study import prepare
from vestan.progress import SILENT

RELEASED = Path(__file__).parents[1] / "saved" / "exported-68b67dc"
MODEL, TRIAL = model_of("vax004"), vestan.read_trial(RELEASED / "trial.csv")
PULL = "normal_lpdf(theta_vaccine | -2, 0.05)"
# For each program: a line that only the latent form runs, and one that only the integrated does.
ANCHORS = {
    sources.GENERAL: ("expected = exp(log_rate + log_days[1]);", "log_lik = integrated_log_lik("),
    RELEASED / "model.stan": (
        "log_lik = rep_vector(total + sum(log_outcome), 1);",
        "log_lik = subject_log_lik(",
    ),
}
compiles = pytest.mark.ci  # another program as large as the general one
programs = pytest.mark.parametrize("program", ANCHORS, ids=["general", "released"])


def edited(program, folder, *changes):
    """A copy with text put before the first place where each anchor stands."""
    source = sources.flatten(program)
    for anchor, added in changes:
        assert anchor in source
        source = source.replace(anchor, f"{added}\n{anchor}", 1)
    (folder / "model.stan").write_text(source)
    return folder / "model.stan"


def form_of(path, asked=None, model=MODEL):
    return edits.form_for(edits.read_edited(path), prepare(model, vestan.check(model, TINY)), asked)


def assert_pulled(fit):
    """Twenty subjects say next to nothing beside a normal of sd 0.05."""
    theta = np.log1p(-fit.draws()["ve"])
    assert theta.mean() == pytest.approx(-2, abs=0.02)
    assert theta.std() == pytest.approx(0.05, rel=0.15)


@programs
def test_the_form_that_holds_the_edit_is_chosen_and_the_other_refused(program, tmp_path):
    assert edits.read_edited(program).forms == ()
    assert (form_of(program), form_of(program, "latent")) == ("integrated", "latent")
    latent, integrated = ANCHORS[program]
    for anchor, form, other in (
        (latent, "latent", "integrated"),
        ("gap = score - table[low, 1];", "latent", "integrated"),  # in a function
        (integrated, "integrated", "latent"),
        ("return kernel;\n  }", "integrated", "latent"),
    ):
        path = edited(program, tmp_path, (anchor, "print(1);"))
        assert form_of(path) == form_of(path, form) == form
        with pytest.raises(vestan.InputError, match=f"Use --engine {form}"):
            form_of(path, other)
        with pytest.raises(vestan.InputError, match="never runs with exact reports"):
            form_of(path, model=MODEL.replace(reports="exact"))


@programs
def test_only_a_change_of_code_drops_the_cpp(program, tmp_path):
    for added, lost in (("// my note {\n/* ; } */", False), ("print(1);", True)):
        path = edited(program, tmp_path, ("return kernel;\n  }", added))
        assert edits.read_edited(path).lost_its_kernel == lost


def test_a_released_program_refuses_what_it_does_not_know():
    with pytest.raises(vestan.InputError, match="knows nothing of the option frailty"):
        form_of(RELEASED / "model.stan", model=MODEL.replace(frailty="gamma"))
    with pytest.raises(vestan.InputError, match="its kind of contact"):
        form_of(RELEASED / "with_includes.stan")


def test_stan_data_still_holds_what_the_release_exported():
    released = json.loads((RELEASED / "data.json").read_text())
    del released["schedule"]  # any order will do
    ours = vestan.stan_data(MODEL, TRIAL, engine="latent")
    assert {name: np.asarray(ours[name]).tolist() for name in released} == released


def test_a_released_program_with_includes_still_translates(tmp_path):
    source = sources.with_kernel(sources.flatten(RELEASED / "with_includes.stan"))
    assert sources.needs_header(source)
    (tmp_path / "model.stan").write_text(source)
    stanc = find_cmdstan(SILENT).folder / "bin" / "stanc"
    subprocess.run([stanc, "--allow-undefined", "model.stan"], cwd=tmp_path, check=True)


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    program = RELEASED / "model.stan"
    return edited(
        program, tmp_path_factory.mktemp("old"), (ANCHORS[program][0], f"total += {PULL};")
    )


@compiles
def test_an_edit_to_the_released_latent_form_moves_the_posterior(released):
    fit = vestan.fit(MODEL, TRIAL, program=released, seed=1, progress=False)
    assert fit.engine == "latent"
    assert_pulled(fit)


@pytest.mark.parametrize("name", ["strata", "report factor", "top-coded", "missing", "steps"])
@compiles
def test_the_released_integrated_form_has_todays_density(released, name):
    (study, _, values), found = prepared(name), []
    point = Layout(study).point(values)
    for program in (released, None):
        with open_target(study, SILENT, Request(None, 1, program=program)) as target:
            data = target.data(target.grids(point[None], 3))
            with target.program(data).evaluator() as evaluator:
                found.append(np.hstack(evaluator.gradient(target.layout.unconstrain(point))))
    np.testing.assert_allclose(*found, atol=1e-3)


@compiles
def test_a_released_program_with_includes_fits(subtype_fit):
    program = RELEASED / "with_includes.stan"
    fit = vestan.fit(subtype_fit.model, subtype_fit.trial, program=program, seed=2, progress=False)
    assert fit.passed and vestan.crosscheck(fit, subtype_fit).agrees


@pytest.fixture(scope="module")
def mine(tmp_path_factory):
    """One program with every edit of the tests below, each switched on by its data."""
    latent, integrated = ANCHORS[sources.GENERAL]
    return edited(
        sources.GENERAL,
        tmp_path_factory.mktemp("mine"),
        ("  // Switches.", "int n_kappa; real kappa_mean, latent_pull, integrated_pull, mixing;"),
        ("  // How people differ.\n  vector", "vector<lower=0>[n_kappa] kappa;"),
        ("  // Equation 9: the priors.", "kappa ~ exponential(1 / kappa_mean);"),
        ("  // Equation 9: the priors.", "target += mixing * log_sum_exp(0.1 * log_lik);"),
        (latent, f"target += latent_pull * {PULL};"),
        (integrated, f"target += integrated_pull * {PULL};"),
    )


OFF = {"n_kappa": 0, "kappa_mean": 3, "latent_pull": 0, "integrated_pull": 0, "mixing": 0}


def fit_mine(mine, switches, **how):
    return vestan.fit(
        MODEL, TRIAL, program=mine, extra_data=OFF | switches, seed=1, progress=False, **how
    )


@pytest.mark.parametrize("form", ["integrated", "latent"])
@compiles
def test_an_edit_to_each_form_moves_the_posterior(mine, form):
    fit = fit_mine(mine, {f"{form}_pull": 1}, engine=form)
    assert fit.engine == form and "NO EDIT" not in str(fit)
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
    assert "NO EDIT HAD ANY EFFECT" in " ".join(str(copy).split())


def test_an_edited_program_never_changes_form(tmp_path, monkeypatch):
    monkeypatch.setattr("vestan.engines.stan.accuracy.MAX_LEVEL", -1)
    with pytest.raises(vestan.EngineError, match=r"The integrated form of model.stan failed"):
        vestan.fit(MODEL, TRIAL, program=edited(sources.GENERAL, tmp_path), seed=1, progress=False)
