"""The plain programs state the same density as the general one: that of tests/brute_force.py."""

import re

import cmdstanpy
import numpy as np
import pytest
from scipy import stats

import vestan
from tests import brute_force
from tests.support import TINY, model_of, papers_log_prior, values_of
from vestan.engines.plain.engine import build_for
from vestan.engines.plain.inputs import data_of
from vestan.engines.plain.programs import is_plain, key_of, source_of
from vestan.model.study import prepare
from vestan.progress import SILENT

PRESETS = ["vax004", "vax003", "vax003_subtype"]


def study_of(preset):
    model = model_of(preset, p0_range=(0, 1), as_published=True)
    return prepare(model, vestan.read_trial(TINY, model=model))


def drawn_values(study, rng, shapes=1):
    """`shapes` scales those of the beta and the gamma distributions."""
    values = values_of(study)
    for p in study.parameters:
        if p.is_effect:
            values[p.name] = float(p.reported(rng.normal(0, 0.7)))
        else:
            values[p.name] = (0.3 if p.kind == "p0" else values[p.name]) * rng.uniform(0.5, 1)
        values[p.name] *= shapes if p.kind in ("alpha", "beta", "rate_shape") else 1
        values[p.name] /= shapes if p.kind == "rate_scale" else 1
    return values


def point_and_density(study, values, rng):
    """A value of each Stan parameter, with likely scores, and the log posterior there by SciPy."""
    point, grid = {}, brute_force.SCORES
    sampled = np.array([p.sampled(values[p.name]) for p in study.parameters])
    for column, value in zip(key_of(study)["stan"], sampled, strict=True):
        variable, indexed, _ = column.partition("[")
        point[variable] = [*point.get(variable, []), value] if indexed else value
    total, scores = papers_log_prior(study, sampled), []
    for row in TINY.itertuples():
        probability = brute_force.interval(study.model, row, values)
        weight = (probability * np.outer(*stats.norm.pdf([grid, grid]))).clip(min=0).ravel()
        chosen = np.unravel_index(
            rng.choice(len(weight), p=weight / weight.sum()), probability.shape
        )
        total += np.log(probability[chosen])
        scores.append(grid[list(chosen)])
    rate, point["share_score"] = np.transpose(scores)

    def exchangeable(correlation, subject):
        return correlation * np.equal.outer(subject, subject) + (1 - correlation) * np.eye(
            len(TINY)
        )

    normal, subject = stats.multivariate_normal.logpdf, study.subject
    total += normal(point["share_score"], cov=exchangeable(values["gamma"], subject))
    if "mu" not in values:
        total += normal(rate, cov=exchangeable(values["rho"], subject))
        return point | {"rate_score": rate}, total
    # A subject's level is the part that their log rates have in common.
    sd, level = np.sqrt(values["sigma2"]), rng.normal(size=study.n_subjects)
    owner = np.r_[subject, np.arange(study.n_subjects)]
    cov = values["rho"] * np.equal.outer(owner, owner)
    cov[: len(TINY), : len(TINY)] = exchangeable(values["rho"], subject)
    total += normal(sd * np.r_[rate, level], cov=sd**2 * cov)
    latent = {"log_rate": rate, "subject_log_rate": level}
    return point | {name: values["mu"] + sd * score for name, score in latent.items()}, total


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.one_in(3)
def test_the_density_is_the_one_that_the_general_program_integrates(preset):
    study, rng = study_of(preset), np.random.default_rng(0)
    program = cmdstanpy.CmdStanModel(exe_file=build_for(study, source_of(study), SILENT).sampler)
    usual, fine = [], []
    for shapes in (1, 1, 1, 0.4, 30):  # with smaller shapes, SciPy's shares underflow
        point, expected = point_and_density(study, drawn_values(study, rng, shapes), rng)
        for differences, nodes in ((usual, {}), (fine, {"n_nodes": 300})):
            found = program.log_prob(point, data_of(study) | nodes, jacobian=False, sig_figs=14)
            differences.append(found["lp__"][0] - expected)
    # `~` leaves out a constant.
    assert np.ptp(fine) < 1e-6 and np.ptp(usual) < 0.005

    values = drawn_values(study, rng)
    assert vestan.loglik(study.model, TINY, values, progress=False) == pytest.approx(
        brute_force.log_likelihood(study.model, TINY, values), abs=1e-3
    )


@pytest.mark.parametrize("preset", PRESETS)
def test_an_exported_program_is_short_and_declares_just_its_data(preset, tmp_path):
    study = study_of(preset)
    vestan.export(study.model, TINY, tmp_path, engine="plain")
    source = (tmp_path / "model.stan").read_text()
    block = re.search(r"\ndata \{\n(.*?)\n\}", source, re.DOTALL)[1]
    declared = re.findall(r"(\w+);", re.sub("//.*", "", block))
    assert len(source.splitlines()) <= 250 and len(declared) <= 25
    assert sorted(declared) == sorted(vestan.stan_data(study.model, TINY, engine="plain"))
    assert is_plain(source) and is_plain(f"// int n_rate_nodes;\n{source}")


def test_the_general_program_is_not_plain(tmp_path):
    vestan.export(model_of("vax004"), TINY, tmp_path, engine="latent")
    assert not is_plain((tmp_path / "model.stan").read_text())
