"""Score tests from outcomes and their risks: martingale residuals, weighted by a departure."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from vestan.assumptions.catalogue import Check
from vestan.assumptions.scores import Score, beyond, deviate
from vestan.model.study import Study

STEP = 1e-4  # of a derivative, on a parameter's sampled scale


class Outcomes(NamedTuple):
    """Each entry stands for some `trials` of one risk, in an interval of the study."""

    row: np.ndarray
    infected: np.ndarray
    risk: np.ndarray
    trials: np.ndarray | float = 1

    @property
    def variance(self) -> np.ndarray:
        return self.trials * self.risk * (1 - self.risk)


def nudged(
    study: Study, values: Mapping[str, float], kinds: Sequence[str]
) -> Iterator[dict[str, float]]:
    """The values, with each effect on the risk and each parameter of `kinds` a STEP lower."""
    for each in study.parameters:
        if each.kind in kinds or (each.is_effect and each.variable != "theta_rate"):
            now = each.sampled(values[each.name])
            moved = each.reported(now - STEP * (each.unit if each.is_effect else now))
            yield {**values, each.name: moved}


def tested(
    study: Study,
    values: Mapping[str, float],
    outcomes: Outcomes,
    directions: Mapping[Check, tuple[np.ndarray, np.ndarray]],
    times: float = 1,
) -> Iterator[Score]:
    """A check has what its departure would add to the log odds, and the fitted columns to remove.

    The first of those is the baseline's. No weight may depend on its own outcome. `times` inflates
    the variance.
    """
    risk, root = outcomes.risk, np.sqrt(outcomes.variance)
    residual, chances = outcomes.infected - outcomes.trials * risk, np.array([1 - risk, risk])
    for check, (direction, fitted) in directions.items():
        level = fitted[:, 0] * root
        weight = direction - fitted[:, 0] * (level @ (direction * root)) / (level @ level + 1e-300)
        if (explained := beyond(fitted * root[:, None], weight * root)) is None:
            continue
        weight = _within_sites(study, values, outcomes, weight - fitted @ explained)
        if study.regression.sites:
            if (explained := beyond(fitted * root[:, None], weight * root)) is None:
                continue
            weight -= fitted @ explained
        terms = weight * np.array([-risk, 1 - risk])
        z = deviate(weight @ residual, terms, chances, times, outcomes.trials)
        yield Score(check, z, float(np.linalg.norm(weight * root)))


def _within_sites(
    study: Study, values: Mapping[str, float], outcomes: Outcomes, weight: np.ndarray
) -> np.ndarray:
    """Less what the sites' effects follow of it. They were shrunk, so the regression is a ridge."""
    row, blocks = outcomes.row, []
    for site, sites in zip(study.site[row].T, study.regression.sites, strict=True):
        for effect, coding in zip(sites.effects, (1, (study.arm[row] > 0) - 0.5), strict=False):
            own = np.broadcast_to(values[f"sd_{effect}"] * coding, len(row))
            blocks.append(sparse.csr_array((own, (np.arange(len(row)), site))))
    if not blocks:
        return weight
    columns = sparse.hstack(blocks)
    weighted = columns.T @ sparse.diags(outcomes.variance)
    information = sparse.csc_array(weighted @ columns + sparse.eye(columns.shape[1]))
    return weight - columns @ linalg.spsolve(information, weighted @ weight)
