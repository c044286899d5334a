"""Moves that the paper lacks. Its own all but stop where rho or a share nears 1.

They sum out n, m and delta, which pin the rates and shares, and end by drawing those afresh.
"""

from collections.abc import Sequence

import numpy as np

from vestan.engines.paper import counts, joint_walks, layers, parameters
from vestan.engines.paper.chances import Chances, chances
from vestan.engines.paper.joint_walks import Walk
from vestan.engines.paper.layers import Layer, Point
from vestan.engines.paper.normal import Normal
from vestan.engines.paper.state import State

_ROUNDS = 3  # of each move in a sweep
_INTERVAL_STEP = 2.0  # in conditional standard deviations


def sweep(state: State, walks: Sequence[Walk]) -> dict[str, float]:
    """Returns the proportion of each walk's steps that were accepted."""
    study, accepted = state.study, {}
    for walk in walks:
        if walk.part == joint_walks.RISKS:
            accepted[walk.name] = _move_risks(state, walk)
    if not study.has_rates:  # exact reports leave no latent values
        return accepted
    chance = chances(study, state.values)
    for part, layer in ((joint_walks.RATES, layers.Rates), (joint_walks.SHARES, layers.Shares)):
        if own := [walk for walk in walks if walk.part == part]:
            accepted |= _move_layer(layer(state, chance), own)
    draw_counts(state, chance)
    if "phi" in state.values:
        counts.update_delta(state)
    return accepted


def draw_counts(state: State, chance: Chances) -> None:
    """n and m at once. By Poisson thinning, the contacts that infect are apart from the rest."""
    rng = state.rng
    inside, outside = layers.split(state.expected(), state.logit_share)
    state.m = rng.poisson(inside * (1 - chance.inside))
    state.n = state.m + rng.poisson(outside * (1 - chance.outside))
    rows = np.flatnonzero(state.study.outcome)
    within = (inside * (chance.inside - chance.spared))[rows]
    hazard = within + (outside * chance.outside)[rows]
    # At least one infects: the time of the first, and then any after it.
    hits = 1 + rng.poisson(hazard + np.log1p(rng.random(len(rows)) * np.expm1(-hazard)))
    state.m[rows] += rng.binomial(hits, within / hazard)
    state.n[rows] += hits


def _move_risks(state: State, walk: Walk) -> float:
    """p0 and the effects, which are correlated."""
    study, expected = state.study, layers.split(state.expected(), state.logit_share)

    def log_density(values: layers.Values) -> float:
        if not study.has_rates:
            return parameters.log_outcomes(state, values)
        return layers.log_outcomes(study, chances(study, values), *expected).sum()

    before, moves = log_density(state.values), 0
    for _ in range(_ROUNDS):
        proposed, log_ratio = walk.propose(state)
        if log_ratio > -np.inf and state.accept(
            log_ratio + (after := log_density(proposed)) - before
        ):
            state.values, before, moves = proposed, after, moves + 1
    return moves / _ROUNDS


def _move_layer(layer: Layer, walks: Sequence[Walk]) -> dict[str, float]:
    state, accepted = layer.state, dict.fromkeys((walk.name for walk in walks), 0.0)
    point, normal = layer.current(), layer.normal(state.values)
    for _ in range(_ROUNDS):
        point = _move_subjects(layer, _move_intervals(layer, point, normal), normal)
        for walk in walks:
            if moved := _carry(layer, point, normal, walk):
                state.values, point, normal = moved
                accepted[walk.name] += 1 / _ROUNDS
    layer.keep(point)
    return accepted


def _move_intervals(layer: Layer, point: Point, normal: Normal) -> Point:
    """A score is its subject's effect plus noise. Given the effects, each interval walks alone."""
    state, rng, r = layer.state, layer.state.rng, layer.state.correlation(layer.correlation)
    spread = 1 + (state.lengths - 1) * r
    effect = rng.normal(r * state.per_subject(point.score) / spread, np.sqrt(r * (1 - r) / spread))
    effect = effect[state.study.subject]

    def log_density(at: Point) -> np.ndarray:
        return at.log_density + (at.score**2 - (at.score - effect) ** 2 / (1 - r)) / 2

    step = _INTERVAL_STEP * normal.sd_given_others * rng.standard_normal(len(effect))
    proposed = layer.at(point.x + step, state.values)
    log_ratio = log_density(proposed) - log_density(point)
    return point.where(-rng.standard_exponential(len(effect)) < log_ratio, proposed)


def _move_subjects(layer: Layer, point: Point, normal: Normal) -> Point:
    """Turn each subject's values by a random angle towards a draw from the normal approximation."""
    state, white = layer.state, normal.whitened(point.x)
    angle = state.rng.uniform(0, np.pi / 2, len(state.lengths))[state.study.subject]
    turned = np.cos(angle) * white + np.sin(angle) * state.rng.standard_normal(len(white))
    proposed = layer.at(normal.coloured(turned), state.values)
    log_ratio = layer.per_subject(proposed, state.values) - layer.per_subject(point, state.values)
    log_ratio += state.per_subject(turned**2 - white**2) / 2
    return point.where(state.accept_subjects(log_ratio), proposed)


def _carry(
    layer: Layer, point: Point, normal: Normal, walk: Walk
) -> tuple[dict[str, float], Point, Normal] | None:
    """A step of the parameters, with the layer keeping its place in the normal approximation.

    So values that the reports pin stay, and the others follow their prior. None if it is rejected.
    """
    state = layer.state
    values, log_ratio = walk.propose(state)
    if not log_ratio > -np.inf:
        return None
    moved = layer.normal(values)
    proposed = layer.at(moved.coloured(normal.whitened(point.x)), values)
    log_ratio += layer.per_subject(proposed, values).sum() + moved.log_volume()
    log_ratio -= layer.per_subject(point, state.values).sum() + normal.log_volume()
    return (values, proposed, moved) if state.accept(log_ratio) else None
