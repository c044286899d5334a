"""Score tests of the response to a dose. A hazard may be huge, so the risks are in closed form."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy import special

from vestan.assumptions import catalogue, residuals
from vestan.assumptions.replicas import (
    full_follow_up,
    repeated,
    span_starts,
    sum_before,
    without_markers,
)
from vestan.assumptions.scores import Score
from vestan.model.components import doses, markers, people
from vestan.model.regression.expressions import quoted
from vestan.model.study import Study

_COPIES = 100  # of each subject, over which any markers are averaged
_MOST_LOG_ODDS = 20
_VARIANCE, _IMMUNE, _PROTECTED = 2, 0.2, 0.5  # of the departures in catalogue.py


class _Tests:
    """The runs of challenges that end in a test."""

    def __init__(self, study: Study, values: Mapping[str, float], rng: np.random.Generator) -> None:
        self._study, count = study, _COPIES if study.regression.markers else 1
        self._copies = markers.drawn(repeated(without_markers(study), count), values, rng)
        starts = span_starts(study)
        ends = np.append(starts[1:], len(study.days)) - 1
        hazard = np.add.reduceat(doses.hazards(study, values), starts)
        used = study.tested[ends] & (hazard > 0)
        self.first, self.last = starts[used], ends[used]
        self._place = np.arange(len(study.days)) - study.first_interval[study.subject]

    def log_odds(
        self,
        values: Mapping[str, float],
        factor: np.ndarray | float = 1,
        more_variance: float = 0,
        still_susceptible: np.ndarray | float = 1,
    ) -> np.ndarray:
        """Of infection at each, given the escapes so far. The rest are changes to the model."""
        study, subject = self._study, self._study.subject
        variance = doses.variance_of(study.model, values) + more_variance
        susceptible = (1 - values.get("immune", 0)) * (1 - people.chance_protected(study, values))
        susceptible = (susceptible[subject] * still_susceptible)[self.last]
        hazard = doses.hazards(self._copies, values).reshape(-1, len(subject)) * factor
        # Subject by subject: one running sum would lose a small dose after another's large one.
        borne = np.zeros(hazard.shape)
        for place in range(1, self._place.max() + 1):
            rows = np.flatnonzero(self._place == place)
            borne[:, rows] = borne[:, rows - 1] + hazard[:, rows - 1]
        with np.errstate(divide="ignore"):
            before, after = (
                np.logaddexp(
                    np.log1p(-susceptible),
                    np.log(susceptible / len(own))
                    + special.logsumexp(doses.log_escape(own, variance), axis=0),
                )
                for own in (borne[:, self.first], (borne + hazard)[:, self.last])
            )
        return np.log(np.expm1(np.clip(before - after, np.exp(-_MOST_LOG_ODDS), _MOST_LOG_ODDS)))


def scores(study: Study, values: Mapping[str, float], rng: np.random.Generator) -> Iterator[Score]:
    tests, vaccinee = _Tests(study, values, rng), study.arm > 0
    now = tests.log_odds(values)

    def slope(of_log_hazard: np.ndarray) -> np.ndarray:
        changed = tests.log_odds(values, np.exp(residuals.STEP * of_log_hazard))
        return (changed - now) / residuals.STEP

    kinds = (study.model.baseline, "background", "frailty", "immune", "protected")
    fitted = np.transpose(
        [(tests.log_odds(v) - now) / residuals.STEP for v in residuals.nudged(study, values, kinds)]
    )
    time = (sum_before(study, study.days) + study.days / 2) / full_follow_up(study)
    log_dose = np.log(np.where(study.dose > 0, study.dose, 1)) - study.regression.doses[0]
    same_id50 = special.exprel(_VARIANCE * np.log(2))
    left = 1 - _PROTECTED * vaccinee
    changed = {
        catalogue.EXPONENTIAL: tests.log_odds(values, same_id50, _VARIANCE),
        catalogue.NOBODY_IMMUNE: tests.log_odds(values, 1 / (1 - _IMMUNE), 0, 1 - _IMMUNE),
        catalogue.LEAKY: tests.log_odds(values, 1 / left, 0, left),
    }
    directions = {check: (now - each, fitted) for check, each in changed.items()}
    directions[catalogue.NO_THRESHOLD] = slope(log_dose / 2), fitted
    directions[catalogue.WANING] = (
        slope(np.log(2) * (time - 0.5) * vaccinee),
        np.column_stack([fitted, slope(time)]),
    )
    infected = study.infected()[tests.last].astype(float)
    outcomes = residuals.Outcomes(tests.last, infected, special.expit(now))
    for score in residuals.tested(study, values, outcomes, directions):
        is_steep = score.check is catalogue.NO_THRESHOLD
        yield score._replace(changes=_with_a_slope(study)) if is_steep else score


def _with_a_slope(study: Study) -> tuple[catalogue.Change, ...]:
    """The Weibull model, in which the hazard is a power of the dose."""
    term = f"log({quoted(str(study.model.dose))})"
    formula = " + ".join(filter(None, [study.model.formula, term]))
    return ({"formula": formula},) if (study.dose > 0).all() else ()
