"""Cross-sampling of the rates and shares: each factor of the conditional proposes in turn.

A subject's intervals are proposed and accepted together, and all subjects at once.
"""

import numpy as np
from scipy import special

from vestan.engines.paper.state import State
from vestan.model.components import marginals


def rates_from_prior(state: State) -> None:
    score = state.draw_scores(state.correlation("rho"))
    log_rate = marginals.RATES[state.study.model.rate].value(score, *state.rate_parameters())

    def rest(x: np.ndarray) -> np.ndarray:
        return state.per_subject(_log_counts(state, x) + _log_delta(state, x))

    _decide_rates(state, log_rate, score, rest(log_rate) - rest(state.log_rate))


def rates_from_counts(state: State) -> None:
    """The gamma proposal. A gamma prior's marginal joins it, as the beta does in equation 14."""
    count, exposure = _counts_and_exposure(state)
    conjugate = state.study.model.rate == "gamma"
    shape, inverse_scale = np.ones(1), np.zeros(1)
    if conjugate:
        shape, inverse_scale = state.by_interval("rate_shape"), 1 / state.by_interval("rate_scale")
    log_rate = state.log_gamma_draw(count + shape) - np.log(exposure + inverse_scale)
    score = state.score_of_rate(log_rate)

    def rest(x: np.ndarray, z: np.ndarray) -> np.ndarray:
        if conjugate:
            return state.log_copula(z, state.correlation("rho")) + state.per_subject(
                _log_delta(state, x)
            )
        return _log_prior(state, x, z) + state.per_subject(_log_delta(state, x) - x)

    log_ratio = rest(log_rate, score) - rest(state.log_rate, state.rate_score)
    _decide_rates(state, log_rate, score, log_ratio)


def rates_from_delta(state: State) -> None:
    """The inverse gamma proposal, with shape phi and scale phi * delta / l."""
    phi = np.full(len(state.n), state.values["phi"])
    log_rate = np.log(phi / state.study.days) + state.log_delta - state.log_gamma_draw(phi)
    score = state.score_of_rate(log_rate)

    def rest(x: np.ndarray, z: np.ndarray) -> np.ndarray:
        return _log_prior(state, x, z) + state.per_subject(_log_counts(state, x))

    log_ratio = rest(log_rate, score) - rest(state.log_rate, state.rate_score)
    _decide_rates(state, log_rate, score, log_ratio)


def shares_from_prior(state: State) -> None:
    """Equation 13."""
    inside, outside = _subset_counts(state)
    score = state.draw_scores(state.correlation("gamma"))
    logit = marginals.SHARE.value(score, state.by_interval("alpha"), state.by_interval("beta"))

    def rest(y: np.ndarray) -> np.ndarray:
        return state.per_subject((inside + outside) * special.log_expit(y) - outside * y)

    _decide_shares(state, logit, score, rest(logit) - rest(state.logit_share))


def shares_from_counts(state: State) -> None:
    """Equation 14."""
    inside, outside = _subset_counts(state)
    logit = state.log_gamma_draw(state.by_interval("alpha") + inside)
    logit -= state.log_gamma_draw(state.by_interval("beta") + outside)
    score, gamma = state.score_of_share(logit), state.correlation("gamma")
    log_ratio = state.log_copula(score, gamma) - state.log_copula(state.share_score, gamma)
    _decide_shares(state, logit, score, log_ratio)


# The factors of the rates' conditional, each as a density of the log rate x.


def _log_prior(state: State, x: np.ndarray, score: np.ndarray) -> np.ndarray:
    marginal = marginals.RATES[state.study.model.rate].log_density(x, *state.rate_parameters())
    return state.per_subject(marginal) + state.log_copula(score, state.correlation("rho"))


def _log_counts(state: State, x: np.ndarray) -> np.ndarray:
    count, exposure = _counts_and_exposure(state)
    return count * x - exposure * np.exp(x)


def _log_delta(state: State, x: np.ndarray) -> np.ndarray:
    if "phi" not in state.values:
        return np.zeros_like(x)
    return -state.values["phi"] * (x + np.exp(state.log_delta - x) / state.study.days)


def _counts_and_exposure(state: State) -> tuple[np.ndarray, np.ndarray]:
    """Without delta, the report is a second Poisson count over the same days."""
    if "phi" in state.values:
        return state.n, state.study.days
    return state.n + state.study.contacts, 2 * state.study.days


def _subset_counts(state: State) -> tuple[np.ndarray, np.ndarray]:
    inside = state.m + state.study.subset
    return inside, state.n + state.study.contacts - inside


def _decide_rates(state: State, x: np.ndarray, score: np.ndarray, log_ratio: np.ndarray) -> None:
    accepted = state.accept_subjects(log_ratio)
    state.log_rate = np.where(accepted, x, state.log_rate)
    state.rate_score = np.where(accepted, score, state.rate_score)


def _decide_shares(state: State, y: np.ndarray, score: np.ndarray, log_ratio: np.ndarray) -> None:
    accepted = state.accept_subjects(log_ratio)
    state.logit_share = np.where(accepted, y, state.logit_share)
    state.share_score = np.where(accepted, score, state.share_score)
