"""Random walks of several parameters at once, whose shapes are learnt before the burn-in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from vestan.engines.paper import parameters
from vestan.engines.paper.state import State
from vestan.model.components import marginals
from vestan.model.spec.parameters import Parameter
from vestan.model.study import Study

RISKS, RATES, SHARES = "risks", "rates", "shares"
_CORRELATIONS = ("rho", "gamma")  # which walk on their own scale, where the ridge is straight
_SPREAD_OF_STEPS = 0.6  # the sd of a log factor on each step, as long tails need some long steps
_LEAST_VARIANCE = 1e-4  # of 1 / phi, so that chains which stayed at a large phi learn no wild slope


@dataclass(frozen=True)
class Walk:
    """Along the ridge phi takes the step, and the others follow 1 / phi. That keeps volumes."""

    name: str
    part: str  # of the model: RISKS, RATES or SHARES
    members: Sequence[Parameter]

    @property
    def is_along_ridge(self) -> bool:
        return self.members[0].kind == "phi"

    def propose(self, state: State) -> tuple[dict[str, float], float]:
        """The new values, and the log ratio of priors and Jacobians."""
        rng, count = state.rng, len(self.members)
        size = state.step_sizes.get(self.name, parameters.FIRST_STEP_SIZE)
        size *= np.exp(_SPREAD_OF_STEPS * rng.standard_normal())
        if self.is_along_ridge:
            step = size * rng.standard_normal()
            slopes = state.shapes.get(self.name, np.zeros(count - 1))
            steps = [step, *(slopes * np.expm1(-step) / state.values["phi"])]
        else:
            steps = size * state.shapes.get(self.name, np.eye(count)) @ rng.standard_normal(count)
        proposed, log_jacobian = dict(state.values), 0.0
        for member, step in zip(self.members, steps, strict=True):
            if member.kind in _CORRELATIONS:
                proposed[member.name] += step
            else:
                proposed[member.name], own = parameters.shifted(member, proposed[member.name], step)
                log_jacobian += own
        return proposed, log_jacobian + parameters.log_prior_ratio(state, self.members, proposed)

    def learnt(self, draws: Mapping[str, np.ndarray]) -> np.ndarray:
        """The slopes along the ridge. Otherwise a root of the covariance, of determinant 1."""
        free = np.array([_free(member, draws[member.name]) for member in self.members])
        if self.part == RATES and "phi" in draws:
            covariance = np.cov(1 / draws["phi"], free)
            slopes = covariance[0, 1:] / (covariance[0, 0] + _LEAST_VARIANCE)
            if self.is_along_ridge:
                return slopes[1:]
            free = free - np.outer(slopes, 1 / draws["phi"])
        covariance = np.atleast_2d(np.cov(free))
        root = np.linalg.cholesky(covariance + np.diag(0.01 * np.diag(covariance) + 1e-10))
        return root / np.exp(np.log(np.diag(root)).mean())


def walks_of(study: Study) -> list[Walk]:
    def of(kinds: Sequence[str]) -> list[Parameter]:
        return [p for kind in kinds for p in study.of_kind(kind)]

    def by_group(family: marginals.Marginal, correlation: str) -> list[list[Parameter]]:
        shapes, shared = of(family.kinds), of([correlation])
        return [[p for p in shapes if p.index == index] + shared for index in study.groups]

    blocks = {RISKS: [[p for p in study.parameters if p.kind == "p0" or p.is_effect]]}
    if study.has_rates:
        family = marginals.RATES[study.model.rate]
        blocks[RATES] = by_group(family, "rho")
        if study.of_kind("phi"):
            blocks[RATES].append(of(["phi", *family.kinds, "rho"]))
    if study.has_shares:
        blocks[SHARES] = by_group(marginals.SHARE, "gamma")
    return [
        Walk(f"{', '.join(p.name for p in members)}, jointly", part, members)
        for part, own in blocks.items()
        for members in own
        if members
    ]


def _free(parameter: Parameter, draws: np.ndarray) -> np.ndarray:
    """On the scale of the steps."""
    if parameter.kind in _CORRELATIONS:
        return draws
    if parameter.is_effect or parameter.kind == "mu":
        return parameter.sampled(draws) / parameter.unit
    return special.logit(draws) if parameter.kind == "p0" else np.log(draws)
