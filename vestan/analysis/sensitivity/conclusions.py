"""Whether what a base fit says of an efficacy or of the baseline survives a change to the model."""

import numpy as np
from scipy import stats

from vestan.display.forest import STANDS
from vestan.model.regression.expressions import TIME
from vestan.model.regression.formula import PERIOD, VACCINE, risk_terms
from vestan.model.spec.parameters import kind_of
from vestan.results.arviz_support import ess_of_mean
from vestan.results.record import Record

CHANGES, MOVES = "changes", "moves"
TOO_CLOSE, ONE_SIDED = "too close to call", "none: cannot be negative"

BASELINES = ("p0", "dose_hazard", "id50")

_ENDS = (0.025, 0.975)
_DOUBT = 0.001  # the chance that a quantile lies beyond one of its Monte Carlo limits


def conclusion(parameter: str, base: Record | None, changed: Record) -> str:
    """Empty with no base, for any other parameter, and for one that the change redefines."""
    kind = kind_of(parameter)
    is_efficacy = kind in ("ve", "ve_risk")
    if is_efficacy and changed.model.protection == "all-or-none":
        return ONE_SIDED
    if base is None or parameter not in base.summary.index:
        return ""
    before, after = base.sample.draws[parameter], changed.sample.draws[parameter]
    if kind in BASELINES:
        return _of_baseline(before, after)
    if not is_efficacy or base.model.protection == "all-or-none":
        return ""
    is_partial = [record.model.protection == "both" and kind == "ve" for record in (base, changed)]
    if is_partial[0] != is_partial[1] or _of_vaccine(base, kind) != _of_vaccine(changed, kind):
        return ""  # it is the efficacy in part of the vaccinees, or of the follow-up
    return _of_efficacy(before, after)


def _of_efficacy(before: np.ndarray, after: np.ndarray) -> str:
    if _side(before) == _side(after):
        return STANDS
    return TOO_CLOSE if _possible_sides(before) & _possible_sides(after) else CHANGES


def _of_baseline(before: np.ndarray, after: np.ndarray) -> str:
    lower, upper = np.quantile(before, _ENDS)
    if lower <= np.median(after) <= upper:
        return STANDS
    least, most = _limits(before, _ENDS[0])[0], _limits(before, _ENDS[1])[1]
    low, high = _limits(after, 0.5)
    return MOVES if high < least or low > most else TOO_CLOSE


def _of_vaccine(record: Record, kind: str) -> set[tuple[str, ...]]:
    """The terms that say where and when `ve` is taken. `ve_risk` is of everyone, but at entry."""
    terms = [term for term in risk_terms(record.model) if VACCINE in term.columns]
    if kind == "ve_risk":
        terms = [term for term in terms if term.columns & {TIME, PERIOD}]
    return {term.variables for term in terms} - {(VACCINE,)}


def _side(draws: np.ndarray) -> str:
    lower, upper = np.quantile(draws, _ENDS)
    if lower > 0:
        return "above"
    return "below" if upper < 0 else "across"


def _possible_sides(draws: np.ndarray) -> set[str]:
    """Where the credible interval might lie beside 0, if the chains ran for ever."""
    lower, upper = (_limits(draws, end) for end in _ENDS)
    sides = {"above": lower[1] > 0, "below": upper[0] < 0, "across": lower[0] <= 0 <= upper[1]}
    return {side for side, is_possible in sides.items() if is_possible}


def _limits(draws: np.ndarray, proportion: float) -> tuple[float, float]:
    """Of a quantile, from the Monte Carlo error of the proportion of draws that lie below it."""
    ess = ess_of_mean((draws <= np.quantile(draws, proportion)).astype(float))
    if not ess > 0:  # the chains never moved
        return -np.inf, np.inf
    below = stats.beta(ess * proportion + 1, ess * (1 - proportion) + 1)
    low, high = np.quantile(draws, below.ppf([_DOUBT, 1 - _DOUBT]))
    return float(low), float(high)
