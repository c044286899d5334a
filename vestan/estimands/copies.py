"""New subjects with the visits and covariates of a trial's own, to whom a model is applied.

A row of the trial exists only because its subject had not yet been found infected. So a copy of
it counts by the chance that the copy got that far, over the mean of that chance. This makes a
prediction conditional on having escaped, whatever makes people differ.

With --timing event an infection also ends its row, so the row's length is no planned follow-up. A
copy then stands for its subject only at the times within the row, each with a weight of its own.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import special

from vestan.model.components import behaviour, markers, people
from vestan.model.components.behaviour import Behaviour
from vestan.model.components.reports import Counts
from vestan.model.components.transmission import Risk, by_strain, joined
from vestan.model.regression.predictors import Predictors, Values
from vestan.model.study import Study

# A hundred copies leave a tenth of the trial's own sampling error. Small trials can afford more.
_LEAST_COPIES, _LEAST_ROWS, _ROWS_AT_ONCE = 100, 300_000, 50_000
CERTAIN = -50.0  # the log chance of escape that stands for none


class Copies:
    """Of the numbered `subjects`, who may repeat. `rows` are the intervals that were copied."""

    def __init__(self, study: Study, subjects: np.ndarray) -> None:
        lengths = np.diff(study.first_interval)[subjects]
        subject = np.repeat(np.arange(len(subjects)), lengths)
        position = np.arange(len(subject))
        self._entry = (np.cumsum(lengths) - lengths)[subject]
        self.study = study
        self.rows = study.first_interval[subjects][subject] + position - self._entry
        self.predictors = study.taken(self.rows, subject)
        after_test = np.r_[True, study.tested[self.rows[:-1]]] | (position == self._entry)
        self.span = np.cumsum(after_test) - 1  # the intervals from one test to the next
        self._span_start = np.flatnonzero(after_test)[self.span]
        self._counts = [Counts(t.contacts[self.rows], t.subset[self.rows]) for t in study.by_type]

    @classmethod
    def of_all(cls, study: Study, times: int = 1) -> "Copies":
        return cls(study, np.repeat(np.arange(study.n_subjects), times))

    def draw(self, values: Values, rng: np.random.Generator) -> list[Behaviour]:
        """The behaviour of each type, unless the reports are exact."""
        if not self.study.has_rates:
            return []
        return behaviour.draw(self.predictors, values, rng, quick=True)

    def log_escape(
        self,
        values: Values,
        drawn: list[Behaviour],
        rng: np.random.Generator,
        predictors: Predictors | None = None,
    ) -> np.ndarray:
        """Per row, for people who are drawn here. `predictors` are these rows in some arm."""
        predictors = predictors or self.predictors
        subjects = people.draw(predictors, values, rng)
        predictors = markers.drawn(predictors, values, rng)
        types = self.study.levels.types
        risks = [joined(by_strain(predictors, values, each, subjects)) for each in types]
        found = log_escape_of(risks, drawn or self._counts, predictors.days)
        # The floor is by challenge, as a row's hazard is later shared among its challenges.
        count = self.study.contacts[self.rows] if self.study.model.traits.challenges else 1
        return np.fmax(found, CERTAIN * count)  # also where the log link passes one

    def before(self, values: np.ndarray) -> np.ndarray:
        """The sum over the subject's earlier rows."""
        total = np.cumsum(values) - values
        return total - total[self._entry]

    def before_last_test(self, values: np.ndarray) -> np.ndarray:
        """The sum over the subject's rows up to their latest earlier test."""
        return self.before(values)[self._span_start]


def log_escape_of(
    risks: Sequence[Risk], exposures: Sequence[Behaviour] | Sequence[Counts], days: np.ndarray
) -> np.ndarray:
    """Per row, from the risk of each type of contact, and its rate or else its true count."""
    total = np.zeros(len(days))
    for risk, own in zip(risks, exposures, strict=True):
        escape = risk.log_escape_thinned if isinstance(own, Behaviour) else risk.log_escape
        total += escape(own[0], own[1], days)
    return total


class Smooth(np.random.Generator):
    """Draws people by inversion, so that they move little with the parameters.

    The uniforms are a shifted Kronecker sequence, which is even over each subject's copies. Two
    generators are independent only if one is to `skip` all the sequences that the other takes.
    """

    def __init__(self, seed: list[int], skip: int = 0) -> None:
        super().__init__(np.random.PCG64(seed))
        self._strides = map(math.sqrt, itertools.islice(_primes(), skip, None))

    def random(self, size: Any) -> Any:  # type: ignore[override]
        count, *columns = np.atleast_1d(size)
        strides = [next(self._strides) for _ in range(math.prod(columns))]
        return (np.outer(np.arange(count), strides) + super().random(len(strides))).reshape(
            size
        ) % 1

    def gamma(self, shape: Any, scale: Any, size: Any) -> Any:  # type: ignore[override]
        return scale * special.gammaincinv(shape, self.random(size))

    def beta(self, a: Any, b: Any) -> Any:  # type: ignore[override]
        return special.betaincinv(a, b, self.random(len(a)))


def _primes() -> Iterator[int]:
    """One for each way in which people differ."""
    return (n for n in itertools.count(2) if all(n % k for k in range(2, n)))


def are_random(study: Study) -> bool:
    """Whether two copies of a subject can differ."""
    own = study.regression.vaccinee_columns or study.regression.markers
    return study.has_rates or people.differ(study.model) or bool(own)


def many(study: Study) -> Iterator[Copies]:
    """Batches that together hold enough copies to average over."""
    if not are_random(study):
        yield Copies.of_all(study)
        return
    at_once = math.ceil(_ROWS_AT_ONCE / len(study.days))
    batch = Copies.of_all(study, at_once)
    for _ in range(math.ceil(max(_LEAST_COPIES, _LEAST_ROWS / len(study.days)) / at_once)):
        yield batch


def chance_followed(study: Study, values: Values, rng: np.random.Generator) -> np.ndarray:
    """Per interval, that no earlier test was positive."""
    total, count = np.zeros(len(study.days)), 0
    for copies in many(study):
        log_escape = copies.log_escape(values, copies.draw(values, rng), rng)
        total += np.bincount(copies.rows, np.exp(copies.before_last_test(log_escape)))
        count += len(copies.rows) // len(total)
    return np.maximum(total / count, 1e-100)
