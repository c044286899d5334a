"""Updates of the parameters: direct draws of mu and sigma2, and random walks for the rest."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy import special

from vestan.engines.paper.chances import chances
from vestan.engines.paper.state import State
from vestan.model.components import marginals
from vestan.model.spec.parameters import Parameter, label

DIRECT = ("mu", "sigma2")
FIRST_STEP_SIZE = 0.2


def update_mu(state: State, parameter: Parameter) -> None:
    rho, sigma2 = state.correlation("rho"), state.values[label("sigma2", parameter.index)]
    weight = _subjects_in(state, parameter) / (sigma2 * (1 + (state.lengths - 1) * rho))
    precision, pull = weight @ state.lengths, weight @ state.per_subject(state.log_rate)
    if parameter.prior.family == "normal":
        precision += parameter.prior.second**-2
        pull += parameter.prior.first * parameter.prior.second**-2
    state.values[parameter.name] = state.rng.normal(pull / precision, precision**-0.5)
    state.rate_score = state.score_of_rate(state.log_rate)


def update_sigma2(state: State, parameter: Parameter) -> None:
    """The inverse gamma of the appendix, cut off at the prior's bounds."""
    own, prior = _subjects_in(state, parameter), parameter.prior
    residual = state.log_rate - state.values[label("mu", parameter.index)]
    shape = own @ state.lengths / 2
    scale = own @ state.quadratic_form(residual, state.correlation("rho")) / 2
    # Invert the tail that the bounds lie in, where the probabilities keep their digits.
    tail, inverse = special.gammainc, special.gammaincinv
    if scale / prior.high > shape:
        tail, inverse = special.gammaincc, special.gammainccinv
    ends = sorted(tail(shape, [scale / prior.high, scale / prior.low]))
    # If even that underflows, the mode is clipped to the nearer bound.
    drawn = scale / (inverse(shape, state.rng.uniform(*ends)) if ends[1] > 0 else shape)
    state.values[parameter.name] = min(max(drawn, prior.low), prior.high)
    state.rate_score = state.score_of_rate(state.log_rate)


def random_walk(state: State, parameter: Parameter) -> bool:
    """One Metropolis step on an unbounded scale. Returns whether it moved."""
    step = state.step_sizes.get(parameter.name, FIRST_STEP_SIZE) * state.rng.standard_normal()
    value, log_ratio = shifted(parameter, state.values[parameter.name], step)
    proposed = {**state.values, parameter.name: value}
    log_ratio += log_prior_ratio(state, [parameter], proposed)
    if log_ratio == -np.inf:
        return False
    change, commit = _likelihood_change(state, parameter, proposed)
    if not state.accept(log_ratio + change):
        return False
    state.values = proposed
    commit()
    return True


def log_prior_ratio(
    state: State, moved: Sequence[Parameter], proposed: Mapping[str, float]
) -> float:
    """Of the proposed values over the current ones, from which only those `moved` differ."""
    total, before = 0.0, state.values
    for parameter in moved:  # one at a time, as alpha and beta share a prior
        if not parameter.is_effect:
            if not parameter.prior.low < proposed[parameter.name] < parameter.prior.high:
                return -np.inf
            after = {**before, parameter.name: proposed[parameter.name]}
            total += _log_prior(parameter, after) - _log_prior(parameter, before)
            before = after
    if any(parameter.is_effect for parameter in moved):
        total += _log_prior_of_effects(state, proposed) - _log_prior_of_effects(state, state.values)
    return total


def shifted(parameter: Parameter, value: float, step: float) -> tuple[float, float]:
    """The value after a step on the logit, log or log odds scale, and the log Jacobian ratio."""
    if parameter.is_effect or parameter.kind == "mu":
        return parameter.reported(parameter.sampled(value) + step * parameter.unit), 0.0
    if parameter.kind in ("p0", "rho", "gamma"):
        moved = special.expit(special.logit(value) + step)
        return moved, np.log(moved * (1 - moved) / (value * (1 - value)))
    return value * np.exp(step), step


def _likelihood_change(
    state: State, parameter: Parameter, proposed: Mapping[str, float]
) -> tuple[float, Callable[[], None]]:
    """The change in the log of the joint density without priors, and what to do on acceptance."""
    kind, study = parameter.kind, state.study
    if kind in (*marginals.SHARE.kinds, *marginals.RATES["gamma"].kinds):
        return _marginal_change(state, parameter, proposed)

    def density(values: Mapping[str, float]) -> float:
        if kind == "phi":
            phi, relative = values["phi"], state.log_delta - state.log_rate - np.log(study.days)
            constant = len(relative) * (phi * math.log(phi) - math.lgamma(phi))
            return constant + phi * (relative - np.exp(relative)).sum()
        if kind in ("rho", "gamma"):
            score = state.rate_score if kind == "rho" else state.share_score
            return state.log_exchangeable(score, values[kind]).sum()
        return log_outcomes(state, values)

    return density(proposed) - density(state.values), lambda: None


def log_outcomes(state: State, values: Mapping[str, float]) -> float:
    """Equations 4 and 6."""
    chance = chances(state.study, values)
    escape = state.m * np.log1p(-chance.inside) + (state.n - state.m) * np.log1p(-chance.outside)
    rows = np.flatnonzero(state.study.outcome)
    spared = state.m[rows] * np.log1p(-chance.spared[rows])
    escape[rows] = spared + np.log(-np.expm1(escape[rows] - spared))
    return escape.sum()


def _marginal_change(
    state: State, parameter: Parameter, proposed: Mapping[str, float]
) -> tuple[float, Callable[[], None]]:
    """The shares (or rates) are held fixed, so their scores move with the parameter."""
    if parameter.kind in marginals.SHARE.kinds:
        family, x, score = marginals.SHARE, state.logit_share, state.share_score
        correlation = state.correlation("gamma")
    else:
        family, x, score = marginals.RATES["gamma"], state.log_rate, state.rate_score
        correlation = state.correlation("rho")
    rows = state.study.group == state.study.groups.index(parameter.index)
    old, new = (
        [v[label(k, parameter.index)] for k in family.kinds] for v in (state.values, proposed)
    )
    x, moved = x[rows], score.copy()
    moved[rows] = family.score(x, *new)
    change = (family.log_density(x, *new) - family.log_density(x, *old)).sum()
    change += (state.log_copula(moved, correlation) - state.log_copula(score, correlation)).sum()
    return change, lambda: np.copyto(score, moved)


def _log_prior_of_effects(state: State, values: Mapping[str, float]) -> float:
    """Their coordinates have independent normal priors."""
    effects = [parameter for parameter in state.study.parameters if parameter.is_effect]
    theta = [each.sampled(values[each.name]) for each in effects]
    coordinates = zip(effects, np.linalg.solve(state.study.basis.matrix, theta), strict=True)
    return -sum(((x - p.prior.first) / p.prior.second) ** 2 for p, x in coordinates) / 2


def _log_prior(parameter: Parameter, values: Mapping[str, float]) -> float:
    """Equation 9, or a prior that replaces it, up to a constant and inside its bounds."""
    prior, kind, x = parameter.prior, parameter.kind, parameter.sampled(values[parameter.name])
    if prior.family == "normal":
        return -(((x - prior.first) / prior.second) ** 2) / 2
    if prior.family == "lognormal":
        return -(((math.log(x) - prior.first) / prior.second) ** 2) / 2 - math.log(x)
    if prior.family == "beta":
        return (prior.first - 1) * math.log(x) + (prior.second - 1) * math.log1p(-x)
    if prior.family == "gamma":
        return (prior.first - 1) * math.log(x) - prior.second * x
    if prior.family == "flat":
        return 0.0
    if kind == "phi":
        return math.log(_trigamma(x) - 1 / x) / 2
    if kind == "rate_shape":
        return math.log(x * _trigamma(x) - 1) / 2
    if kind in ("rate_scale", "sigma2"):
        return -math.log(x)
    alpha, beta = (values[label(each, parameter.index)] for each in marginals.SHARE.kinds)
    first, second = _trigamma(alpha), _trigamma(beta)
    return math.log(first * second - _trigamma(alpha + beta) * (first + second)) / 2


def _trigamma(x: float) -> float:
    return special.zeta(2, x)


def _subjects_in(state: State, parameter: Parameter) -> np.ndarray:
    study = state.study
    return study.group[state.starts] == study.groups.index(parameter.index)
