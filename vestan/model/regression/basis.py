"""Between the parameters as they are reported, and the coordinates that have the priors.

An effect's coordinates are the coefficients of centred and scaled columns: see columns.py. By
default p0's is the risk at the mean of all columns, the arm among them, within its stratum. So the
priors are independent, and none of them favours an arm, a level or a unit. general.stan samples
these coordinates.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import linalg

from vestan.model.regression.links import linked
from vestan.model.regression.regression import Regression
from vestan.model.spec.model import Model
from vestan.model.spec.parameters import Parameter, vaccine_blocks
from vestan.model.spec.priors import Prior


class Basis:
    """A point has the sampled value of each parameter on its last axis."""

    def __init__(self, model: Model, regression: Regression, parameters: list[Parameter]) -> None:
        self._link, self._parameters = model.link, parameters
        self._p0 = [k for k, p in enumerate(parameters) if p.kind == "p0"]
        self.effects = [k for k, p in enumerate(parameters) if p.is_effect]
        effects = [parameters[k] for k in self.effects]
        spread = _spread(model, regression, effects)
        of_risk = np.array(regression.risk.basis).reshape(spread.shape[2], spread.shape[2])
        shared = spread[0] * ~regression.risk.of_vaccine
        # A shared column takes the mean of what each strain's interactions leave to it.
        usual = (
            sum(own @ of_risk @ (own - shared).T for own in spread) + shared @ of_risk @ shared.T
        )
        usual[np.ix_(shared.any(axis=1), ~shared.any(axis=1))] /= len(spread)
        usual += np.diag([float(p.variable == "theta_subset") for p in effects])
        of_rate = [k for k, p in enumerate(effects) if p.variable == "theta_rate"]
        usual[np.ix_(of_rate, of_rate)] = np.reshape(regression.rate.basis, 2 * [len(of_rate)])

        units = np.array([p.unit for p in effects])
        self._inverse = linalg.inv(usual / units[:, None]) if effects else usual
        alone = np.flatnonzero([not p.centred for p in effects])
        self._inverse[alone] = np.eye(len(effects))[alone]
        self.matrix = units[:, None] * (linalg.inv(self._inverse) if effects else usual)
        self._inverse = self._inverse / units

        # What the effects add to each p0 at its centre, on the link's scale.
        self.offsets = np.zeros((len(self._p0), len(effects)))
        blocks, strata = vaccine_blocks(model, regression.levels), regression.levels.strata
        for row, k in enumerate(self._p0):
            if parameters[k].centred:
                block = blocks.index(parameters[k].index[: len(blocks[0])])
                self.offsets[row] = spread[block] @ regression.centres[row % len(strata)]

    def coordinates(self, points: np.ndarray) -> np.ndarray:
        found, theta = np.array(points, dtype=float), points[..., self.effects]
        found[..., self.effects] = theta @ self._inverse.T
        found[..., self._p0] = self._moved(points[..., self._p0], theta @ self.offsets.T)
        return found

    def points(self, coordinates: np.ndarray) -> np.ndarray:
        found = np.array(coordinates, dtype=float)
        found[..., self.effects] = theta = coordinates[..., self.effects] @ self.matrix.T
        found[..., self._p0] = self._moved(coordinates[..., self._p0], -theta @ self.offsets.T)
        return found

    def point(self, values: Mapping[str, Any]) -> np.ndarray:
        """From numbers or draws as they are reported. What is absent is not a number."""
        sampled = [p.sampled(values.get(p.name, np.nan)) for p in self._parameters]
        return np.stack(np.broadcast_arrays(*sampled), axis=-1).astype(float)

    def beside_priors(self, draws: Mapping[str, np.ndarray]) -> list[tuple[Parameter, np.ndarray]]:
        """Each parameter with a prior of its own, and the draws of what that prior is of.

        An effect has its marginal prior as it is reported, and p0 the draws at its centre.
        """
        points = self.point(draws).reshape(-1, len(self._parameters))
        points[:, self._p0] = self.coordinates(points)[:, self._p0]
        parameters, priors = (
            list(self._parameters),
            [self._parameters[k].prior for k in self.effects],
        )
        for k, row in zip(self.effects, self.matrix, strict=True):
            mean, sd = (
                row @ [p.first for p in priors],
                linalg.norm(row * [p.second for p in priors]),
            )
            parameters[k] = dataclasses.replace(parameters[k], prior=Prior("normal", mean, sd))
        return list(zip(parameters, points.T, strict=True))

    def _moved(self, p0: np.ndarray, effect: np.ndarray) -> np.ndarray:
        if not self.offsets.any():
            return p0
        return np.fmin(linked(self._link, p0, effect), 1 - 1e-15)


def _spread(model: Model, regression: Regression, effects: list[Parameter]) -> np.ndarray:
    """For each strain's or type's block: which effect is the coefficient of which column."""
    columns, blocks = regression.risk, vaccine_blocks(model, regression.levels)
    places = {(p.kind, p.index): k for k, p in enumerate(effects)}
    found = np.zeros((len(blocks), len(effects), len(columns.coefficients)))
    for number, block in enumerate(blocks):
        for k, each in enumerate(columns.coefficients):
            index = block + each.index if each.of_vaccine else each.index
            found[number, places[each.kind, index], k] = 1
    return found
