"""The naive estimate of section 3.1.3: maximum likelihood, with the reports taken as true."""

from collections.abc import Mapping

import numpy as np
from scipy import optimize

from vestan.analysis.comparators.estimate import Estimate, Z
from vestan.estimands.efficacy import is_overall
from vestan.estimands.first_contact import of_vaccines
from vestan.model import naive
from vestan.model.regression import formula
from vestan.model.regression.expressions import MARK, is_marked
from vestan.model.spec.options import PEOPLE, TABLE, default_of
from vestan.model.spec.parameters import kind_of, label
from vestan.model.study import Study, prepare
from vestan.trial.columns import of_type

_UNBOUNDED = 8.0  # a standard error above this, on the log odds scale, means no finite maximum
_DEGENERATE = 1e-3  # and one below this, that every contact infected in both arms
_NONE = Estimate(note="The data give it no finite estimate.")


def naive_estimates(study: Study) -> dict[str, Estimate]:
    """With Wald intervals, on the logit of p0 and the log of each ratio.

    Where the model leads with `ve_risk`, or needs it for the overall effect, that is here too.
    """
    with_risk = is_overall(study.model, study.regression)
    study = _with_people_alike(study)
    maximum = naive.maximise(study)
    found = _risk_ratios(study, maximum) if with_risk else {}
    for parameter, x, error in zip(*maximum[:3], strict=True):
        found[parameter.name] = _NONE
        if error < _UNBOUNDED:
            ends = sorted(naive.value_at(parameter, x + sign * Z * error) for sign in (-1, 1))
            found[parameter.name] = Estimate(naive.value_at(parameter, x), ends[0], ends[1])
        if parameter.kind == "dose_hazard":
            *hazards, note = found[parameter.name]
            p0, lower, upper = -np.expm1(-np.array(hazards))
            found[label("p0", parameter.index)] = Estimate(p0, lower, upper, note)
    note = _left_out(study, maximum.used)
    return {name: each._replace(note=each.note or note) for name, each in found.items()}


def _with_people_alike(study: Study) -> Study:
    """And with categories at their assigned values, and no group term or term in mi().

    To fit a marker to the measured subjects alone would be wrong, as the infected are more of them.
    """
    alike = {name: default_of(name) for name, row in TABLE.items() if row.section == PEOPLE}
    alike |= {"background": study.model.background}  # whose rows may have no contact; it stays 0
    is_simple = not (study.regression.sites or study.regression.markers)
    if not is_simple:
        terms = formula.parse(study.model.formula, "formula")
        kept = [":".join(term) for term in terms if not any(map(is_marked, term))]
        alike["formula"] = " + ".join(kept) or None
        alike["covariates"] = [c for c in study.model.covariates if not c.startswith(f"{MARK}(")]
    model = study.model.replace(double_infections=False, priors={}, **alike)
    frequencies = [of_type("frequency", *each) in study.trial.table for each in study.levels.types]
    if model.categories == "ranges" and all(frequencies):
        model = model.replace(categories="values")
    has_ve = study.model.protection != "all-or-none"
    return prepare(model, study.trial, study.regression if has_ve and is_simple else None)


def _risk_ratios(study: Study, maximum: naive.Maximum) -> dict[str, Estimate]:
    """By the delta method, on the log of the ratio."""

    def log_ratios(x: np.ndarray) -> dict[str, float]:
        values = {p.name: naive.value_at(p, v) for p, v in zip(maximum.parameters, x, strict=True)}
        derived = of_vaccines(study, values)
        return {k: np.log1p(-v) for k, v in derived.items() if kind_of(k) == "ve_risk"}

    found = {}
    with np.errstate(all="ignore"):  # a ratio may be 0
        for name, best in log_ratios(maximum.best).items():
            slope = optimize.approx_fprime(maximum.best, lambda x, k=name: log_ratios(x)[k], 1e-6)
            error = np.sqrt(slope @ maximum.covariance @ slope)
            ends = -np.expm1(best + Z * error * np.array([0, 1, -1]))
            found[name] = Estimate(*ends.tolist()) if _DEGENERATE < error < _UNBOUNDED else _NONE
    return found


def _left_out(study: Study, used: np.ndarray) -> str:
    infected = study.outcome > 0
    silent = infected & ~used & (study.bounds[:, 0] == study.bounds[:, 1]) & (study.contacts == 0)
    missing = ~used & study.inexact & (study.counted > 0)
    counts: Mapping[str, int] = {
        "infections with no reported contact": silent.sum(),
        "infections at a dose of 0": (infected & ~used & (study.dose == 0)).sum(),
        "intervals whose report is a range or missing": (missing & ~silent).sum(),
    }
    return " ".join(f"Leaves out {what} ({count:,})." for what, count in counts.items() if count)
