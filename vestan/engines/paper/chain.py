"""One chain: its dispersed start, one sweep of every update, and a run of sweeps."""

import numpy as np
from scipy import special

from vestan.engines.paper import counts, cross_sampling, extra_moves, parameters
from vestan.engines.paper.chances import chances
from vestan.engines.paper.state import State
from vestan.model.guess import rough_point
from vestan.model.study import Study

_TARGET_ACCEPTANCE = 0.35
_TUNING_BATCH = 50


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


def sweep(state: State) -> np.ndarray:
    """Update everything once. Returns whether each of `walks` moved."""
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
    moved = []
    for parameter in study.parameters:
        if parameter.kind == "mu":
            parameters.update_mu(state, parameter)
        elif parameter.kind == "sigma2":
            parameters.update_sigma2(state, parameter)
        else:
            moved.append(parameters.random_walk(state, parameter))
    return np.array(moved + (extra_moves.sweep(state) if state.extra_moves else []))


def walks(state: State) -> list[str]:
    own = [p.name for p in state.study.parameters if p.kind not in parameters.DIRECT]
    return own + list(extra_moves.walked(state.study) if state.extra_moves else [])


def run(state: State, sweeps: int, gain: float) -> tuple[State, np.ndarray, np.ndarray]:
    """The new state, the draws, and which walks moved. A `gain` above 0 tunes the walks."""
    names = [parameter.name for parameter in state.study.parameters]
    draws, moved = np.empty((sweeps, len(names))), np.empty((sweeps, len(walks(state))))
    with np.errstate(all="ignore"):  # a proposal that overflows is rejected
        for done in range(1, sweeps + 1):
            moved[done - 1] = sweep(state)
            draws[done - 1] = [state.values[name] for name in names]
            if gain and done % _TUNING_BATCH == 0:
                _tune(state, moved[done - _TUNING_BATCH : done].mean(axis=0), gain)
    return state, draws, moved


def _tune(state: State, acceptance: np.ndarray, gain: float) -> None:
    for walk, rate in zip(walks(state), acceptance, strict=True):
        size = state.step_sizes.get(walk, parameters.FIRST_STEP_SIZE)
        state.step_sizes[walk] = size * np.exp(gain * (rate - _TARGET_ACCEPTANCE))
