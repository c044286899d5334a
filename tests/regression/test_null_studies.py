"""The default priors lean to neither arm in small challenge studies of a null vaccine."""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy import special

import vestan

ANIMALS, CHALLENGES, STUDIES = 8, 10, 4000
CENTRE, THETA = np.linspace(-14, 8, 221)[:, None], np.linspace(-9.95, 9.95, 200)


def study(risk, rng):
    """Each arm's challenges and infections, by animal."""
    needed = rng.geometric(risk, (2, ANIMALS))
    return np.minimum(needed, CHALLENGES), needed <= CHALLENGES


@functools.cache
def chance_of_benefit(challenges, infections, *, on_control=False):
    """By a grid over the logit risk midway between the arms, and the log odds ratio."""
    logits = CENTRE - THETA / 2, CENTRE + THETA / 2
    baseline, shape = (logits[0], 1) if on_control else (CENTRE, 0.5)
    log_density = shape * (special.log_expit(baseline) + special.log_expit(-baseline))
    log_density = log_density - THETA**2 / 8
    for logit, n, k in zip(logits, challenges, infections, strict=True):
        log_density += k * logit + n * special.log_expit(-logit)
    return special.softmax(log_density)[:, THETA < 0].sum()


def totals(challenges, infected):
    return tuple(challenges.sum(axis=1)), tuple(infected.sum(axis=1))


def false_verdicts(risk, **prior):
    """The shares of studies whose 95% interval shows benefit, and harm."""
    rng = np.random.default_rng(1)
    chances = [chance_of_benefit(*totals(*study(risk, rng)), **prior) for _ in range(STUDIES)]
    return np.mean(np.greater(chances, 0.975)), np.mean(np.less(chances, 0.025))


def are_equal(benefit, harm):
    return abs(benefit - harm) < 3 * np.sqrt((benefit + harm) / STUDIES)


@pytest.mark.parametrize("risk", [0.05, 0.25])
def test_false_benefit_and_false_harm_are_equal_and_rare(risk):
    benefit, harm = false_verdicts(risk)
    assert are_equal(benefit, harm)
    assert max(benefit, harm) <= 0.035


@pytest.mark.ci
def test_a_uniform_prior_on_the_controls_risk_is_caught():
    assert not are_equal(*false_verdicts(0.05, on_control=True))


@pytest.mark.parametrize(("risk", "seed"), [(0.05, 1), (0.05, 2), (0.25, 3)])
def test_the_grid_is_the_samplers_posterior(risk, seed):
    challenges, infected = study(risk, np.random.default_rng(seed))
    table = pd.DataFrame({"challenges": challenges.ravel(), "infected": infected.ravel() * 1})
    table = table.assign(subject=range(2 * ANIMALS), vaccine=np.repeat([0, 1], ANIMALS))
    fit = vestan.fit(vestan.Model.challenge(), table, seed=1, min_ess=4000, progress=False)
    expected = chance_of_benefit(*totals(challenges, infected))
    error = np.sqrt(expected * (1 - expected) / 4000)
    assert (fit.draws()["ve"] > 0).mean() == pytest.approx(expected, abs=4 * error)
