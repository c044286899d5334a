"""Moves that the paper lacks. Its own all but stop where rho or a share nears 1.

They sum out n, m and delta, which pin the rates and shares, and end by drawing those afresh.
"""

from collections.abc import Callable, Mapping

import numpy as np
from scipy import special

from vestan.engines.paper import counts, parameters
from vestan.engines.paper.chances import Chances, chances
from vestan.engines.paper.state import State
from vestan.model.components import marginals
from vestan.model.spec.parameters import Parameter
from vestan.model.study import Study

_ROUNDS = 3  # of the rates' moves in a sweep, as they are cheap and mix the slowest
_SHIFT = 0.5  # the sd of a step of a subject's effect
_Scored = Callable[[np.ndarray], np.ndarray]


def walked(study: Study) -> dict[str, Parameter]:
    """The parameters that move with their latent values, by the names of those moves."""
    own = [p for p in study.parameters if p.kind in ("rho", "phi", "sigma2")]
    return {f"{parameter.name}, jointly": parameter for parameter in own}


def sweep(state: State) -> list[bool]:
    """Returns whether each of `walked` moved, in the last round."""
    chance = chances(state.study, state.values)  # no move here changes it
    log_rest = _Rest(state.study, chance)
    if state.study.has_shares:
        shapes = state.by_interval("alpha"), state.by_interval("beta")
        _move_scores(
            state,
            state.share_score,
            state.logit_share,
            state.correlation("gamma"),
            lambda score: marginals.SHARE.value(score, *shapes),
            lambda logit: log_rest(state.log_rate, logit, state.values),
        )
    for _ in range(_ROUNDS):
        effect = _move_scores(
            state,
            state.rate_score,
            state.log_rate,
            state.correlation("rho"),
            lambda score: _log_rates(state, score, state.values),
            lambda log_rate: log_rest(log_rate, state.logit_share, state.values),
        )
        moved = [_walk(state, k, p, effect, log_rest) for k, p in walked(state.study).items()]
    draw_counts(state, chance)
    if "phi" in state.values:
        counts.update_delta(state)
    return moved


def draw_counts(state: State, chance: Chances) -> None:
    """n and m at once. By Poisson thinning, the contacts that infect are apart from the rest."""
    rng = state.rng
    inside, outside = _expected(state.study, state.log_rate, state.logit_share)
    state.m = rng.poisson(inside * (1 - chance.inside))
    state.n = state.m + rng.poisson(outside * (1 - chance.outside))
    rows = np.flatnonzero(state.study.outcome)
    within = (inside * (chance.inside - chance.spared))[rows]
    hazard = within + (outside * chance.outside)[rows]
    # At least one infects: the time of the first, and then any after it.
    hits = 1 + rng.poisson(hazard + np.log1p(rng.random(len(rows)) * np.expm1(-hazard)))
    state.m[rows] += rng.binomial(hits, within / hazard)
    state.n[rows] += hits


class _Rest:
    """Each interval's log probability of its reports and outcome, given its rate and share."""

    def __init__(self, study: Study, chance: Chances) -> None:
        self._study, self._chance = study, chance

    def __call__(self, x: np.ndarray, logit: np.ndarray, values: Mapping[str, float]) -> np.ndarray:
        study, chance, rows = self._study, self._chance, np.flatnonzero(self._study.outcome)
        inside, outside = _expected(study, x, logit)
        total = -inside * chance.inside - outside * chance.outside
        spared = -inside[rows] * chance.spared[rows]
        total[rows] = spared + np.log(-np.expm1(total[rows] - spared))
        n, mean = study.contacts, inside + outside
        if (phi := values.get("phi")) is None:
            total += n * x - mean
        else:
            total += n * x - (n + phi) * np.log(mean + phi) + special.gammaln(n + phi)
            total += phi * np.log(phi) - special.gammaln(phi)
        if study.has_shares:
            total += n * special.log_expit(logit) - (n - study.subset) * logit
        return total


def _expected(study: Study, x: np.ndarray, logit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean = np.exp(x) * study.days
    return mean * special.expit(logit), mean * special.expit(-logit)


def _log_rates(state: State, score: np.ndarray, values: Mapping[str, float]) -> np.ndarray:
    family = marginals.RATES[state.study.model.rate]
    return family.value(score, *(state.by_interval(kind, values) for kind in family.kinds))


def _move_scores(
    state: State, score: np.ndarray, value: np.ndarray, r: float, value_of: _Scored, rest: _Scored
) -> np.ndarray:
    """A score is sqrt(r) times its subject's effect, plus noise. Propose each interval's noise from
    its prior, and then shift each effect. Works in place, and returns the intervals' effects."""
    rng, subject, precision = state.rng, state.study.subject, 1 + state.lengths * r / (1 - r)
    effect = np.sqrt(r) / (1 - r) * state.per_subject(score) / precision
    effect += rng.standard_normal(len(effect)) / np.sqrt(precision)
    before = rest(value)

    def keep(accepted: np.ndarray) -> None:
        for old, new in ((score, proposed), (value, moved), (before, after)):
            old[accepted] = new[accepted]

    proposed = np.sqrt(r) * effect[subject] + np.sqrt(1 - r) * rng.standard_normal(len(score))
    after = rest(moved := value_of(proposed))
    keep(-rng.standard_exponential(len(score)) < after - before)

    shifted = effect + rng.normal(0, _SHIFT, len(effect))
    proposed = score + np.sqrt(r) * (shifted - effect)[subject]
    after = rest(moved := value_of(proposed))
    keep(
        accepted := state.accept_subjects(
            state.per_subject(after - before) + (effect**2 - shifted**2) / 2
        )
    )
    return np.where(accepted, shifted[subject], effect[subject])


def _walk(state: State, name: str, parameter: Parameter, effect: np.ndarray, rest: _Rest) -> bool:
    """A random walk with the effects and the noise fixed, so that the rates follow it."""
    proposed, log_ratio = parameters.propose(state, parameter, name)
    if not np.isfinite(log_ratio):
        return False
    old, new = state.correlation("rho"), proposed.get("rho", 0.0)
    noise = (state.rate_score - np.sqrt(old) * effect) / np.sqrt(1 - old)
    score = np.sqrt(new) * effect + np.sqrt(1 - new) * noise
    log_rate = _log_rates(state, score, proposed)
    log_ratio += rest(log_rate, state.logit_share, proposed).sum()
    log_ratio -= rest(state.log_rate, state.logit_share, state.values).sum()
    if accepted := bool(-state.rng.standard_exponential() < log_ratio):
        state.values, state.rate_score, state.log_rate = proposed, score, log_rate
    return accepted
