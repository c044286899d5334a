"""Between the parameters as they are reported, and the coordinates that have the priors.

An effect's coordinates are the coefficients of centred and scaled columns: see columns.py. By
default p0's is the risk at the mean of all columns, the arm among them, within its stratum. So the
priors are independent, and none of them favours an arm, a level or a unit. general.stan samples
these coordinates.

With doses the baseline's is the dose that infects half there. Sites count among the columns, so
the centre includes their mean effects, and a site's own coordinate is its standard normal score.
A marker's are the coefficients of orthonormal columns, in its standard deviations.
"""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, special

from vestan.model.regression.links import linked
from vestan.model.regression.regression import Regression
from vestan.model.regression.sites import Sites
from vestan.model.spec.model import Model
from vestan.model.spec.parameters import Parameter, vaccine_blocks
from vestan.model.spec.priors import Prior


class Run(NamedTuple):
    """One effect of each site of a group term. The numbers are places among the parameters."""

    sites: Sites
    effects: list[int]
    sd: int
    cor: int  # with the `earlier` effects, or 0 if these are not the vaccine's
    earlier: list[int]

    def given_earlier(self, scores: np.ndarray) -> tuple[Any, np.ndarray]:
        """The mean and the sd of the effects."""
        sd = scores[..., [self.sd]]
        if not self.cor:
            return 0, sd
        r = scores[..., [self.cor]]
        return sd * r * scores[..., self.earlier], sd * np.sqrt(1 - r**2)


class Basis:
    """A point has the sampled value of each parameter on its last axis."""

    def __init__(self, model: Model, regression: Regression, parameters: list[Parameter]) -> None:
        self._model, self._parameters = model, parameters
        self._p0 = [k for k, p in enumerate(parameters) if p.kind == model.baseline]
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

        self.runs = _runs(regression, parameters)
        self.site_offsets = np.zeros((len(self._p0), len(self.runs)))
        self.effect_offsets = np.zeros((len(effects), len(self.runs)))
        for k, run in enumerate(self.runs):
            centred = np.array([parameters[at].centred for at in self._p0])
            self.site_offsets[:, k] = centred * (run.sites.vaccinated - 0.5 if run.cor else 1)
            self.effect_offsets[:, k] = [
                bool(run.cor) and p.centred and p.kind == "ve" for p in effects
            ]

        self.of_markers = [k for k, p in enumerate(parameters) if p.variable == "marker_mean"]
        self.marker_offset, self.marker_matrix = _marker_basis(regression)

    def coordinates(self, points: np.ndarray) -> np.ndarray:
        found, theta = np.array(points, dtype=float), points[..., self.effects]
        means = self._site_means(points)
        found[..., self.effects] = (theta + means @ self.effect_offsets.T) @ self._inverse.T
        to_centre = theta @ self.offsets.T + means @ self.site_offsets.T
        found[..., self._p0] = self._moved(points, to_centre, inwards=True)
        for run in self.runs:
            expected, scale = run.given_earlier(found)
            found[..., run.effects] = (points[..., run.effects] - expected) / np.maximum(
                scale, 1e-100
            )
        centred = points[..., self.of_markers] - self.marker_offset
        found[..., self.of_markers] = centred @ np.linalg.inv(self.marker_matrix).T
        return found

    def points(self, coordinates: np.ndarray) -> np.ndarray:
        found = np.array(coordinates, dtype=float)
        for run in self.runs:
            expected, scale = run.given_earlier(coordinates)
            found[..., run.effects] = expected + scale * coordinates[..., run.effects]
        means = self._site_means(found)
        theta = coordinates[..., self.effects] @ self.matrix.T - means @ self.effect_offsets.T
        found[..., self.effects] = theta
        to_centre = theta @ self.offsets.T + means @ self.site_offsets.T
        found[..., self._p0] = self._moved(coordinates, to_centre, inwards=False)
        own = coordinates[..., self.of_markers]
        found[..., self.of_markers] = self.marker_offset + own @ self.marker_matrix.T
        return found

    @functools.cached_property
    def site_shares(self) -> np.ndarray:
        """Runs by parameters: the weights that give each run's mean effect over the subjects."""
        found = np.zeros((len(self.runs), len(self._parameters)))
        for k, run in enumerate(self.runs):
            found[k, run.effects] = run.sites.shares
        return found

    def is_centred(self, k: int) -> bool:
        """Whether the data say nothing of the mean of the k-th run, given the other coordinates."""
        return bool((self.effect_offsets if self.runs[k].cor else self.site_offsets)[:, k].any())

    def _site_means(self, points: np.ndarray) -> np.ndarray:
        return np.nan_to_num(points) @ self.site_shares.T

    def point(self, values: Mapping[str, Any]) -> np.ndarray:
        """From numbers or draws as they are reported. What is absent is not a number."""
        sampled = [p.sampled(values.get(p.name, np.nan)) for p in self._parameters]
        return np.stack(np.broadcast_arrays(*sampled), axis=-1).astype(float)

    def beside_priors(self, draws: Mapping[str, np.ndarray]) -> list[tuple[Parameter, np.ndarray]]:
        """Each parameter with a prior of its own, and the draws of what that prior is of.

        An effect has its marginal prior as it is reported, and p0 the draws at its centre. The
        effects of sites and the distributions of markers are left out.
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
        own = zip(parameters, points.T, strict=True)
        return [
            (p, each) for p, each in own if not p.variable.startswith(("site_effect", "marker_"))
        ]

    def _moved(self, values: np.ndarray, to_centre: np.ndarray, *, inwards: bool) -> np.ndarray:
        """The baseline at the centre, or back from there."""
        own = values[..., self._p0]
        if self._model.baseline == "dose_hazard":
            at = [k for k, p in enumerate(self._parameters) if p.kind == "frailty"]
            variance = values[..., at] if at else self._model.frailty or 0
            half = np.log(2) * special.exprel(np.log(2) * np.asarray(variance, dtype=float))
            return half / own * np.exp(-to_centre)
        if not (self.offsets.any() or self.site_offsets.any()):
            return own
        return np.fmin(
            linked(self._model.link, own, to_centre if inwards else -to_centre), 1 - 1e-15
        )


def _runs(regression: Regression, parameters: list[Parameter]) -> list[Run]:
    places, found = {p.name: k for k, p in enumerate(parameters)}, list[Run]()
    for sites in regression.sites:
        for k, effect in enumerate(sites.effects):
            own = [places[name] for name in sites.names(effect)]
            paired = (places[f"cor_{sites.name}"], found[-1].effects) if k else (0, [])
            found.append(Run(sites, own, places[f"sd_{effect}"], *paired))
    return found


def _marker_basis(regression: Regression) -> tuple[np.ndarray, np.ndarray]:
    """A factor's levels are exchangeable, as in columns.py."""
    offsets, blocks = [np.zeros(0)], [np.zeros((0, 0))]
    for marker in regression.markers:
        n = len(marker.coefficients())
        blocks.append(marker.scale * np.kron(np.linalg.cholesky((np.eye(n) + 1) / 2), marker.basis))
        offsets.append(np.eye(len(blocks[-1]))[0] * sum(marker.variable.origin))
    return np.concatenate(offsets), linalg.block_diag(*blocks)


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
