"""The component of reports: what is recorded of each interval's contacts. Equations 7 and 8."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from vestan.model.components.behaviour import Behaviour
from vestan.model.regression.levels import Index
from vestan.model.regression.predictors import Predictors
from vestan.model.spec.parameters import label
from vestan.trial import ranges
from vestan.trial.columns import of_type

ABSENT = -1


class Counts(NamedTuple):
    """Per interval, and ABSENT where not recorded."""

    contacts: np.ndarray
    subset: np.ndarray


@dataclass(frozen=True, eq=False)
class Reports:
    """Of one type of contact, per interval."""

    # Where `inexact`, these two are only typical of what `bounds` allow.
    contacts: np.ndarray
    subset: np.ndarray  # zeros if it is not modelled
    bounds: np.ndarray  # intervals by the six bounds of trial/ranges.py
    inexact: np.ndarray
    true: Counts
    second: Counts


class Noise(NamedTuple):
    """A count is negative binomial, with the mean rate * days. An infinite phi means Poisson."""

    days: np.ndarray
    phi: float

    def draw_mean(self, rate: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The paper's delta, given which the count is Poisson."""
        mean = rate * self.days
        return rng.gamma(self.phi, mean / self.phi) if np.isfinite(self.phi) else mean

    def draw(self, behaviour: Behaviour, rng: np.random.Generator) -> Counts:
        return draw_counts(self.draw_mean(behaviour.rate, rng), behaviour.share, rng)

    def log_density(self, count: np.ndarray, log_rate: np.ndarray) -> np.ndarray:
        """Up to what is free of the rate, and 0 where the count is absent."""
        mean, phi = np.exp(log_rate) * self.days, self.phi
        rest = (count + phi) * np.log(mean + phi) if np.isfinite(phi) else mean
        return np.where(count == ABSENT, 0, count * log_rate - rest)


def draw_counts(mean: np.ndarray, share: np.ndarray, rng: np.random.Generator) -> Counts:
    contacts = rng.poisson(np.minimum(mean, 1e15))
    return Counts(contacts, rng.binomial(contacts, share))


def noise_of(
    predictors: Predictors, values: Mapping[str, float], contact_type: Index
) -> dict[str, Noise]:
    """For the "report", the "true" counts and, if the model has one, the "second" report."""
    model, days = predictors.model, predictors.report_days
    if model.validation:
        arms = predictors.levels.all_arms
        own = [contact_type + (arm if model.bias_by_arm else ()) for arm in arms]
        days = days * np.array([values[label("report_factor", i)] for i in own])[predictors.arm]
    found = {
        "report": Noise(days, values.get(label("phi", contact_type), np.inf)),
        "true": Noise(predictors.days, np.inf),
    }
    if model.second_report:
        factor, phi = (values[label(k, contact_type)] for k in ("second_factor", "phi_second"))
        found["second"] = Noise(days * factor, phi)
    return found


def read(
    table: pd.DataFrame, bounds: np.ndarray | None, predictors: Predictors, contact_type: Index
) -> Reports:
    """From a validated table, with the `bounds` of this type's reports unless all are exact."""
    model, zeros = predictors.model, np.zeros(len(table), dtype=np.int64)
    has_subset = contact_type in predictors.levels.with_subset

    def counts(prefix: str, used: bool = True) -> Counts:
        contacts, subset = (
            table[name].fillna(ABSENT).to_numpy(np.int64)
            if used and name in table and (has_subset or name.startswith(f"{prefix}contacts"))
            else zeros + ABSENT
            for name in (of_type(prefix + part, *contact_type) for part in Counts._fields)
        )
        return Counts(contacts, subset if has_subset else np.minimum(contacts, 0))

    if bounds is None:
        contacts, subset = counts("")
        bounds = np.column_stack([contacts, contacts, ranges.of_subset(subset, subset)])
        inexact = zeros > 0
    else:
        reported = ranges.typical(bounds)[0][~ranges.count_is_missing(bounds)]
        contacts, subset = ranges.typical(bounds, int(np.median(reported)) if len(reported) else 0)
        subset = subset if has_subset else zeros
        inexact = ~ranges.exact(bounds) if has_subset else bounds[:, 0] < bounds[:, 1]
    others = counts("true_", model.validation), counts("second_", model.second_report)
    return Reports(contacts, subset, bounds, inexact, *others)
