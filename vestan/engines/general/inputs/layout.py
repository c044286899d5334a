"""Where a study's parameters sit in the Stan program, and Stan's unconstrained scale for them.

A "point" is a vector of the sampled values in the order of `study.parameters`, which is also
the order in which the program declares them.
"""

import itertools
from collections import Counter
from collections.abc import Mapping

import numpy as np
from scipy import special

from vestan.engines.cmdstan.output import by_variable
from vestan.engines.general.inputs import sites
from vestan.engines.general.sampling.bends import FREE, RIDGE, Bends, straightens
from vestan.model.study import Study


class Layout:
    def __init__(self, study: Study) -> None:
        self.parameters = study.parameters
        self.low = np.array([parameter.prior.low for parameter in self.parameters], dtype=float)
        self.high = np.array([parameter.prior.high for parameter in self.parameters], dtype=float)
        self._study, self._basis = study, study.basis
        # Sites' effects: they may be many, and what is sampled of them is nearly independent.
        self.is_local = np.array([p.variable == "site_effect" for p in self.parameters])
        self._bounded = np.isfinite(self.high)
        self._positive = np.isfinite(self.low) & ~self._bounded
        self.columns: list[str] = []  # as in CmdStan's CSV files
        for variable, members in itertools.groupby(self.parameters, lambda p: p.variable):
            self.columns += [f"{variable}.{k}" for k, _ in enumerate(members, 1)]
        self.declared, seen = list[str](), Counter[str]()
        for parameter in self.parameters:
            variable = parameter.variable
            if parameter.is_effect and variable != "theta_rate":
                variable = "theta"
            variable += "_free" if parameter.is_effect or variable in FREE else ""
            seen[variable] += 1
            self.declared.append(f"{variable}.{seen[variable]}")
        self._straightened = straightens(study)
        self._ridge = [np.array([p.kind == k for p in self.parameters]) for k in RIDGE]
        self._n_groups = len(study.groups)
        self.bends = Bends.none(study)

    def point(self, reported: Mapping[str, float]) -> np.ndarray:
        return self._basis.point(reported)

    def reported(self, points: np.ndarray) -> dict[str, np.ndarray]:
        return {p.name: p.reported(points[..., k]) for k, p in enumerate(self.parameters)}

    def values(self, points: np.ndarray) -> list[dict[str, float]]:
        return [{name: float(each) for name, each in self.reported(p).items()} for p in points]

    def of_kind(self, kind: str, points: np.ndarray) -> np.ndarray:
        return points[..., [p.kind == kind for p in self.parameters]]

    def _by_group(self, by_type: np.ndarray) -> np.ndarray:
        return np.repeat(by_type, self._n_groups, axis=-1)

    def _mean_by_type(self, by_group: np.ndarray) -> np.ndarray:
        return by_group.reshape(*by_group.shape[:-1], -1, self._n_groups).mean(axis=-1)

    def unconstrain(self, points: np.ndarray) -> np.ndarray:
        points = sites.standardised(self._study, self._basis.coordinates(points))
        free, box = points.copy(), self._bounded
        share = (points[..., box] - self.low[box]) / (self.high[box] - self.low[box])
        free[..., box] = special.logit(share.clip(1e-300, 1 - 1e-15))
        free[..., self._positive] = np.log(np.maximum(points[..., self._positive], 1e-300))
        if self._straightened:
            phi, mu, sigma2, rho = self._ridge
            free[..., mu] += points[..., sigma2] * self._by_group(1 - points[..., rho]) / 2
            free[..., sigma2] += self._by_group(special.log_expit(free[..., rho])) + np.log(
                self.high[sigma2]
            )
            log_within = self._mean_by_type(free[..., sigma2]) - free[..., rho]
            log_error = -free[..., phi] - np.log(self.high[phi])
            free[..., phi] = np.logaddexp(log_error, log_within)
            free[..., rho] = log_error - log_within
        return self.bends.undone(free)

    def constrain(self, free: np.ndarray) -> np.ndarray:
        free = self.bends.applied(free)
        points, box = free.copy(), self._bounded
        phi, mu, sigma2, rho = self._ridge
        if self._straightened:
            log_error = free[..., phi] + special.log_expit(free[..., rho])
            log_within = log_error - free[..., rho]
            points[..., phi] = -log_error - np.log(self.high[phi])
            points[..., rho] = self._mean_by_type(free[..., sigma2]) - log_within
            points[..., sigma2] -= self._by_group(special.log_expit(points[..., rho])) + np.log(
                self.high[sigma2]
            )
        share = special.expit(points[..., box].clip(-25, 25))
        points[..., box] = self.low[box] + (self.high[box] - self.low[box]) * share
        points[..., self._positive] = np.exp(free[..., self._positive])
        if self._straightened:
            points[..., mu] -= points[..., sigma2] * self._by_group(1 - points[..., rho]) / 2
        return self._basis.points(sites.scored(self._study, points))

    def initial_values(self, point: np.ndarray) -> dict[str, np.ndarray]:
        """The point, for a program that declares each parameter with its bounds or without."""
        free = by_variable(self.declared, self.unconstrain(point))
        return free | by_variable(self.columns, point)
