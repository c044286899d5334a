"""One chain: its dispersed start, one sweep of every update, and a run of sweeps."""

import numpy as np
from scipy import special

from vestan.engines.paper import counts, cross_sampling, extra_moves, joint_walks, parameters
from vestan.engines.paper.chances import chances
from vestan.engines.paper.state import State
from vestan.model.guess import rough_point
from vestan.model.study import Study

_TARGET_ACCEPTANCE = 0.35
_TUNING_BATCH = 25


def start(study: Study, rng: np.random.Generator) -> State:
    """Parameters scattered around rough estimates, and counts scattered around the reports."""
    values = {}
    for parameter, rough in zip(study.parameters, rough_point(study), strict=True):
        value = parameter.reported(rough)
        moved = parameters.shifted(parameter, value, rng.uniform(-1, 1))[0]
        allowed = parameter.prior.low < parameter.sampled(moved) < parameter.prior.high
        values[parameter.name] = float(moved if allowed else value)
    if np.isnan(chances(study, values)).any():  # the log link passed one
        values |= {p.name: float(p.reported(0.0)) for p in study.parameters if p.is_effect}
    n, m = study.contacts, study.subset
    log_rate = np.log((n + 0.5) / study.days)
    logit = np.log((m + 0.5) / (n - m + 0.5)) if study.has_shares else np.full(len(n), -np.inf)
    if "phi" in values:  # each chain trusts single reports to a different degree
        rates = np.bincount(study.subject, np.exp(log_rate)) / np.bincount(study.subject)
        log_rate += rng.uniform(0.4, 1) * (np.log(rates)[study.subject] - log_rate)
        log_rate += rng.normal(0, 0.3, len(n))
    if study.has_rates:
        infected = study.outcome > 0
        n = np.maximum(rng.poisson(np.exp(log_rate) * study.days), infected)
        m = np.maximum(
            rng.binomial(n, special.expit(logit)), infected & study.model.traits.only_subset_infects
        )
    return State(study, rng, values, n, m, np.log(study.contacts + 0.5), log_rate, logit)


def sweep(state: State) -> dict[str, float]:
    """The paper's updates, once each. Returns whether each of its random walks moved."""
    study = state.study
    if study.has_rates:
        counts.update_n(state)
        if study.has_shares:
            counts.update_m(state)
            cross_sampling.shares_from_prior(state)
            cross_sampling.shares_from_counts(state)
        if "phi" in state.values:
            counts.update_delta(state)
        cross_sampling.rates_from_prior(state)
        cross_sampling.rates_from_counts(state)
        if "phi" in state.values:
            cross_sampling.rates_from_delta(state)
    moved: dict[str, float] = {}
    for parameter in study.parameters:
        if parameter.kind == "mu":
            parameters.update_mu(state, parameter)
        elif parameter.kind == "sigma2":
            parameters.update_sigma2(state, parameter)
        else:
            moved[parameter.name] = parameters.random_walk(state, parameter)
    return moved


def walks(state: State) -> list[str]:
    own = [p.name for p in state.study.parameters if p.kind not in parameters.DIRECT]
    return own + [walk.name for walk in _joint_walks(state)]


def run(state: State, sweeps: int, gain: float) -> tuple[State, np.ndarray, np.ndarray]:
    """The new state, the draws, and how often each of `walks` moved. A `gain` tunes their steps."""
    names = [parameter.name for parameter in state.study.parameters]
    walked, joint = walks(state), _joint_walks(state)
    draws, moved = np.empty((sweeps, len(names))), np.empty((sweeps, len(walked)))
    with np.errstate(all="ignore"):  # a proposal that overflows is rejected
        for done in range(1, sweeps + 1):
            accepted = sweep(state)
            if state.extra_moves:
                accepted |= extra_moves.sweep(state, joint)
            moved[done - 1] = [accepted[name] for name in walked]
            draws[done - 1] = [state.values[name] for name in names]
            if gain and done % _TUNING_BATCH == 0:
                _tune(state, moved[done - _TUNING_BATCH : done].mean(axis=0), gain)
    return state, draws, moved


def _joint_walks(state: State) -> list[joint_walks.Walk]:
    return joint_walks.walks_of(state.study) if state.extra_moves else []


def _tune(state: State, acceptance: np.ndarray, gain: float) -> None:
    for walk, rate in zip(walks(state), acceptance, strict=True):
        size = state.step_sizes.get(walk, parameters.FIRST_STEP_SIZE)
        state.step_sizes[walk] = size * np.exp(gain * (rate - _TARGET_ACCEPTANCE))
