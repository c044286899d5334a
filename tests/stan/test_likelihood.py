"""The marginal likelihood against the reference answers and a brute-force calculation."""

import json

import pytest

import vestan
from tests import brute_force
from tests.support import LOG_LIKELIHOODS, REFERENCE, TINY, model_of, values_of
from vestan.model.study import prepare


@pytest.mark.parametrize("case", LOG_LIKELIHOODS, ids=lambda c: f"{c['model']}, {c['case']}")
def test_loglik_matches_the_reference(case, run, tmp_path):
    (tmp_path / "values.json").write_text(json.dumps(case["parameters"]))
    prevalence = case["prevalence"]
    if isinstance(prevalence, dict):
        prevalence = ",".join(f"{name}={value}" for name, value in prevalence.items())
    options = ["--model", case["model"], "--prevalence", prevalence]
    result = run(
        "loglik", REFERENCE / case["data"], *options, "--parameters", tmp_path / "values.json"
    )
    assert result.exit_code == 0
    assert float(result.stdout.splitlines()[-1]) == pytest.approx(case["log_likelihood"], abs=0.01)


@pytest.mark.parametrize(
    ("preset", "options", "changes"),
    [
        ("vax004", {}, {}),
        ("vax004", {}, {"rho": 0, "gamma": 0}),
        ("vax004", {"prevalence": 1}, {"p0": 0.3, "or_condom": 0.05, "phi": 5000}),
        ("vax004", {"rate": "gamma"}, {}),
        ("vax004", {"reports": "poisson"}, {}),
        ("vax004", {"reports": "exact"}, {}),
        ("vax004", {"reports": "exact", "subset": False}, {}),
        ("vax004", {"subset": False}, {}),
        ("vax004", {"outcome": False}, {"alpha": 30, "beta": 50}),
        ("vax003", {}, {}),
        ("vax003", {"subset": False, "outcome": False}, {}),
        ("vax003_subtype", {}, {}),
        ("vax003_subtype", {"reports": "exact"}, {}),
        ("vax003_subtype", {"reports": "overdispersed", "rate": "lognormal"}, {}),
    ],
    ids=str,
)
def test_each_option_matches_brute_force(preset, options, changes):
    model = model_of(preset, **options)
    values = values_of(prepare(model, vestan.check(model, TINY))) | changes
    expected = brute_force.log_likelihood(model, TINY, values)
    assert vestan.loglik(model, TINY, values) == pytest.approx(expected, abs=1e-3)


def test_one_interval_per_subject_matches_brute_force():
    model, single = model_of("vax004"), TINY.assign(subject=range(len(TINY)))
    values = values_of(prepare(model, vestan.check(model, single)))
    expected = brute_force.log_likelihood(model, single, values)
    assert vestan.loglik(model, single, values) == pytest.approx(expected, abs=1e-3)


def test_bad_parameter_values_are_all_named():
    values = {**LOG_LIKELIHOODS[0]["parameters"], "rho": 1.2, "ve": "high", "sigma": 1}
    del values["mu"]
    with pytest.raises(vestan.InputError) as raised:
        vestan.loglik(model_of("vax004"), TINY, values)
    for words in ("rho is 1.2", "ve is 'high'", "sigma is not a parameter", "mu is missing"):
        assert words in str(raised.value)
