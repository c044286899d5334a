"""Diagnostics and warnings, on made-up draws with planted faults."""

import numpy as np
import pandas as pd
import pytest

import vestan
from tests.support import REFERENCE, model_of, values_of
from vestan.estimands.derived import with_derived
from vestan.model.study import prepare
from vestan.results.record import assess
from vestan.results.sample import Accuracy, Sample
from vestan.results.table import rounded

SHAPE = (4, 1000)
TABLE = pd.read_csv(REFERENCE / "vax004_small.csv")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def judged(changes=None, table=TABLE, error=0.001, diverged=0):
    model, rng = model_of("vax004", as_published=True), np.random.default_rng(1)
    study = prepare(model, vestan.read_trial(table))
    draws = {k: v * rng.normal(1, 0.01, SHAPE) for k, v in values_of(study).items()}
    statistics = {"diverging": np.arange(4000).reshape(SHAPE) < diverged}
    draws = with_derived(study, draws | (changes or {}))
    return assess(
        study, Sample("integrated", draws, statistics, Accuracy("", error), {}), 1, {}, {}
    )


def test_good_draws_raise_nothing():
    assert (judged().failures, judged().warnings) == ((), ())


def test_a_chain_apart_fails(rng):
    apart = rng.normal(-2.5, 0.1, SHAPE) + np.array([[0.06], [0], [0], [0]])
    assert "R-hat is above 1.01 for mu" in judged({"mu": apart}).failures[0]


def test_slow_mixing_fails(rng):
    sticky = np.repeat(rng.normal(0.3, 0.01, (4, 50)), 20, axis=1)
    assert "Bulk ESS is below 400 for alpha" in " ".join(judged({"alpha": sticky}).failures)


def test_a_stuck_parameter_fails():
    assert "for phi (nan)" in judged({"phi": np.full(SHAPE, 2.0)}).failures[0]


def test_divergences_warn_up_to_one_percent_and_then_fail():
    few, many = judged(diverged=40), judged(diverged=41)
    assert not few.failures and "40 of 4,000 transitions diverged" in few.warnings[0]
    assert "41 of 4,000 transitions diverged" in many.failures[0]


@pytest.mark.parametrize("error", [0.021, np.inf, np.nan])
def test_numerical_error_fails(error):
    assert "numerical error" in judged(error=error).failures[0]


@pytest.mark.parametrize(
    ("name", "draw", "words"),
    [
        ("p0", lambda z: 0.1 - 0.01 * abs(z), "p0 presses on the upper bound of its prior, 0.1"),
        ("p0", lambda z: 1e-4 + 1e-4 * abs(z), "p0 presses on the lower bound"),
        ("rho", lambda z: 1 - 0.05 * abs(z), "rho presses on the upper bound"),
        ("phi", lambda z: 1000 * np.exp(-abs(z)), "phi presses on the upper bound"),
        ("ve", lambda z: 1 - np.exp(1.9 * z), "say little about ve"),
    ],
)
def test_bounds_and_wide_posteriors_are_put_in_words(rng, name, draw, words):
    (warning,) = judged({name: draw(rng.standard_normal(SHAPE))}).warnings
    assert words in warning


@pytest.mark.parametrize(
    ("table", "names", "others"),
    [
        (  # these infections ignore the contacts, so the busiest subject's escape stands out
            TABLE[TABLE["interval"] == 1].assign(infected=lambda t: t["subject"] % 2),
            ["rho or gamma"],
            ["The estimates may rest on one subject"],
        ),
        (TABLE.assign(infected=0), ["ve", "or_condom"], []),
        (TABLE.assign(vaccine=1), ["ve"], []),
    ],
)
def test_what_the_design_cannot_inform_is_named(table, names, others):
    found = [warning.split(":")[0].split(", whose")[0] for warning in judged(table=table).warnings]
    assert found == [f"The data cannot inform {name}" for name in names] + others


def test_rounding_follows_the_interval():
    assert rounded(0.0051472, 0.0040291, 0.0065612) == ["0.0051", "0.0040", "0.0066"]
    assert rounded(-0.09845, -0.3729, 0.1211) == ["-0.10", "-0.37", "0.12"]
    assert rounded(1.52, 0.81, 730.2) == ["1.52", "0.81", "730.20"]
