"""The changes of variable of stan/lib/ridge.stan, on Stan's unconstrained scale."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import special

from vestan.model.study import Study

RIDGE = ("phi", "mu", "sigma2", "rho")  # rho's coordinate is the ridge's balance
TAILED = ("p0", "site_sd", "frailty")  # the variables whose coordinates can have a long tail
# The variables that the program declares on another scale, besides the effects.
FREE = (*RIDGE, *TAILED, "dose_hazard", "site_effect", "marker_mean")
N_STEPS = 4  # of a stretch


def straightens(study: Study) -> bool:
    """Whether the program samples along the ridge: see its transformed parameters."""
    return len(study.days) > study.n_subjects and all(map(study.of_kind, RIDGE))


@dataclass(frozen=True, eq=False)
class Bends:
    """Stretches of each type's balance and of each long tail, and shears along each balance."""

    places: dict[str, np.ndarray]  # of the coordinates of each kind of RIDGE, as types by groups
    tails: dict[str, list[int]]  # the places of the coordinates of each kind of TAILED
    stretches: np.ndarray  # for each of `stretched`: steps by (place, sharpness, height)
    shears: np.ndarray  # coordinates by powers

    @classmethod
    def none(cls, study: Study) -> Self:
        kinds = np.array([parameter.variable for parameter in study.parameters])
        n_types = len(study.by_type) if straightens(study) else 0
        places = {
            kind: np.flatnonzero(kinds == kind).reshape(n_types, -1) for kind in RIDGE if n_types
        }
        tails = {kind: np.flatnonzero(kinds == kind).tolist() for kind in TAILED}
        stretches = np.zeros((n_types + np.isin(kinds, TAILED).sum(), N_STEPS, 3))
        return cls(places, tails, stretches, np.zeros((len(kinds), 3)))

    @property
    def balances(self) -> list[int]:
        return self.places["rho"].ravel().tolist() if self.places else []

    @property
    def tailed(self) -> list[int]:
        return [at for places in self.tails.values() for at in places]

    @property
    def stretched(self) -> list[int]:
        return self.balances + self.tailed

    def sheared_by(self, k: int) -> list[int]:
        """The coordinates that move with the k-th stretched one."""
        kinds = RIDGE[:-1] if k < len(self.balances) else ()
        return [at for kind in kinds for at in self.places[kind][k]]

    def data(self) -> dict[str, Any]:
        data: dict[str, Any] = {"n_stretches": N_STEPS}
        for kind, places in {"rho": self.balances, **self.tails}.items():
            data[f"{kind}_stretch"] = self.stretches[np.isin(self.stretched, places)]
        for kind in RIDGE[:-1]:
            data[f"{kind}_shear"] = self.shears[self.places[kind].ravel()] if self.places else []
        return data

    def applied(self, free: np.ndarray) -> np.ndarray:
        moved = np.array(free, dtype=float)
        for k, at in enumerate(self.stretched):
            moved[..., at] = stretched(moved[..., at], self.stretches[k])
            moved[..., self.sheared_by(k)] += self._shear(k, moved[..., at])
        return moved

    def undone(self, moved: np.ndarray) -> np.ndarray:
        free = np.array(moved, dtype=float)
        for k, at in enumerate(self.stretched):
            balance = moved[..., at]
            free[..., self.sheared_by(k)] -= self._shear(k, balance)
            low, high = balance - self.stretches[k, :, 2].sum(), balance
            for _ in range(52 * self.stretches[k].any()):  # bisection
                middle = (low + high) / 2
                short = stretched(middle, self.stretches[k]) < balance
                low, high = np.where(short, middle, low), np.where(short, high, middle)
            free[..., at] = high
        return free

    def _shear(self, k: int, balance: np.ndarray) -> np.ndarray:
        return powers(balance) @ self.shears[self.sheared_by(k)].T


def stretched(x: np.ndarray, steps: np.ndarray) -> np.ndarray:
    place, sharpness, height = steps.T
    return x + special.expit((x[..., None] - place) * sharpness) @ height


def powers(balance: np.ndarray) -> np.ndarray:
    return special.expit(balance)[..., None] ** np.arange(1, 4)
