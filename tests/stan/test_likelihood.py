"""The marginal likelihood against the reference answers and a brute-force calculation."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import special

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
    options = ["--model", case["model"], "--prevalence", prevalence, "--as-published"]
    result = run(
        "loglik", REFERENCE / case["data"], *options, "--parameters", tmp_path / "values.json"
    )
    assert result.exit_code == 0
    assert float(result.stdout.splitlines()[-1]) == pytest.approx(case["log_likelihood"], abs=0.01)


@pytest.mark.parametrize(
    "case",
    json.loads((REFERENCE / "field" / "log_likelihood.json").read_text()),
    ids=lambda c: c["data"],
)
def test_loglik_matches_the_reference_beyond_the_paper(case, run):
    values = json.dumps(case["parameters"])
    result = run(
        "loglik",
        REFERENCE / "field" / case["data"],
        *case["options"].split(),
        "--parameters",
        values,
    )
    assert float(result.stdout.splitlines()[-1]) == pytest.approx(case["log_likelihood"], abs=0.01)


ANIMALS = pd.DataFrame({"challenges": [1, 1, 2, 3, 7, 25, 25], "infected": [1, 1, 1, 1, 1, 1, 0]})


@pytest.mark.parametrize(
    ("frailty", "p0", "spread"),
    [
        ("beta", 0.3, 0.005),
        ("beta", 0.6, 0.4),
        ("beta", 0.02, 0.97),
        ("gamma", 0.3, 0.01),
        ("gamma", 0.9, 4),
        ("gamma", 0.05, 40),
    ],
)
def test_a_frailty_matches_its_closed_form(frailty, p0, spread):
    def surviving(k):
        if frailty == "gamma":
            return (1 - spread * k * np.log1p(-p0)) ** (-1 / spread)
        a, b = np.array([p0, 1 - p0]) * (1 / spread - 1)
        return np.exp(special.betaln(a, b + k) - special.betaln(a, b))

    k = ANIMALS["challenges"]
    chances = np.where(ANIMALS["infected"], surviving(k - 1) - surviving(k), surviving(k))
    values = {"p0": p0, "ve": 0, "frailty" if frailty == "gamma" else "p0_icc": spread}
    table = ANIMALS.assign(subject=range(len(k)), vaccine=0)
    found = vestan.loglik(vestan.Model.challenge(frailty=frailty), table, values)
    assert found == pytest.approx(np.log(chances).sum(), abs=1e-4)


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
