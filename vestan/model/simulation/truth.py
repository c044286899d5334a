"""The true values of a simulation that the paper cannot give: of doses, markers and sites."""

import math
from collections.abc import Collection, Mapping

import numpy as np
from scipy import special

from vestan.errors import InputError
from vestan.model.components import people
from vestan.model.regression.regression import Regression
from vestan.model.spec.checks import is_number
from vestan.model.spec.model import Model
from vestan.model.spec.parameters import kind_of, label
from vestan.trial.columns import CONTROL

BASELINES = ("dose_hazard", "p0", "id50")  # the ways to state the risk of a dose


def of_markers(regression: Regression) -> dict[str, float]:
    """Each number is spread as in the typical cohort."""
    return {
        f"mi_{kind}_{marker.name}": float(f"{value:.2g}")
        for marker in regression.markers
        if marker.is_number
        for kind, value in (("mean", marker.variable.origin[0]), ("sd", marker.scale))
    }


def of_doses(
    model: Model,
    regression: Regression,
    given: Mapping[str, float],
    values: Mapping[str, float],
    settled: Collection[str],
) -> dict[str, float]:
    """The baselines, from the first of `BASELINES` that is given. `values` have the frailty.

    If none is, and none is `settled`, the doses' geometric mean infects half of the controls.
    """
    found, used = {}, set[str]()
    for stratum in regression.levels.strata:
        names = [label("id50", (*stratum, CONTROL)), label("id50", (CONTROL,))]
        names += [label(kind, index) for kind in BASELINES for index in (stratum, ())]
        names.sort(key=lambda name: (kind_of(name) != model.baseline, kind_of(name) == "id50"))
        name = next((each for each in names if each in given), "id50")
        if name not in given and label(model.baseline, stratum) in settled:
            continue
        value, used = given.get(name, math.exp(regression.doses[0])), used | {*names}
        kind = kind_of(name)
        if not (is_number(value) and 0 < value < (1 if kind == "p0" else math.inf)):
            rule = "between 0 and 1" if kind == "p0" else "positive"
            raise InputError(f"{name} is {value!r}; it must be {rule}.")
        hazard = -math.log1p(-value) if kind == "p0" else value
        if kind == "id50":
            hazard = _infects_half(model, values) / value
        own = hazard if model.baseline == "dose_hazard" else -math.expm1(-hazard)
        found[label(model.baseline, stratum)] = own
    stated = [name for name in given if kind_of(str(name)) in BASELINES]
    if stated and not used.intersection(stated):
        raise InputError(
            f"{stated[0]} cannot be set. Give id50, which is the controls', and ve for the vaccine."
        )
    return found


def _infects_half(model: Model, values: Mapping[str, float]) -> float:
    """The hazard of a dose that does, with any frailty and immune share but no background."""
    if (susceptible := 1 - values.get("immune", 0)) <= 0.5:
        raise InputError("With half or more immune, no dose infects half of the controls. Give p0.")
    alike = -math.log1p(-0.5 / susceptible)
    return float(
        alike * special.exprel(alike * people.spread(model, values)) if model.frailty else alike
    )


def of_sites(
    regression: Regression,
    given: Mapping[str, float],
    values: Mapping[str, float],
    rng: np.random.Generator,
) -> dict[str, float]:
    """Each effect that is not `given`, drawn from the distribution that `values` describe."""
    found = {}
    for sites in regression.sites:
        score = np.zeros(len(sites.levels))
        for effect, cor in zip(sites.effects, (0, values.get(f"cor_{sites.name}")), strict=False):
            names, sd = sites.names(effect), values[f"sd_{effect}"]
            noise = rng.standard_normal(len(names))
            drawn = sd * (cor * score + np.sqrt(1 - cor**2) * noise) if cor else sd * noise
            for name, value in zip(names, drawn, strict=True):
                found[name] = values[name] if {name, kind_of(name)} & set(given) else float(value)
            score = np.array([found[name] for name in names]) / sd if sd else noise
    return found
