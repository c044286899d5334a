"""The naive estimate of section 3.1.3: maximum likelihood, with the reports taken as true."""

from collections.abc import Mapping

import numpy as np
from scipy import optimize, special

from vestan.analysis.estimate import Estimate, Z
from vestan.model.guess import rough_point
from vestan.model.model import needle_sharing
from vestan.model.parameters import Parameter
from vestan.model.study import Study, prepare
from vestan.model.transmission import chances

_UNBOUNDED = 8.0  # a standard error above this, on the log odds scale, means no finite maximum


def naive_estimates(study: Study) -> dict[str, Estimate]:
    """With Wald intervals, on the logit of p0 and the log of each ratio."""
    model = study.model.replace(double_infections=False)
    if model.categories == "ranges" and "frequency" in study.trial.table:
        model = model.replace(categories="values")
    study = study if model == study.model else prepare(model, study.trial)
    contacts, subset, used = _counts(study)
    infected = np.flatnonzero(used & (study.outcome > 0))
    free = [p for p in study.parameters if p.kind == "p0" or p.is_effect]
    rough = dict(zip((p.name for p in study.parameters), rough_point(study), strict=True))

    def log_likelihood(x: np.ndarray) -> float:
        chance = chances(
            study, rough | {p.name: _value(p, each) for p, each in zip(free, x, strict=True)}
        )
        escape = subset * np.log1p(-chance.inside) + (contacts - subset) * np.log1p(-chance.outside)
        spared = subset[infected] * np.log1p(-chance.spared[infected])
        escape[infected] = spared + np.log(-np.expm1(escape[infected] - spared))
        return float(np.nan_to_num(escape[used].sum(), nan=-1e100, neginf=-1e100))

    from statsmodels.tools.numdiff import approx_hess3

    start = np.array([0 if p.is_effect else special.logit(rough[p.name]) for p in free])
    scale = len(infected) + 1
    with np.errstate(all="ignore"):
        best = optimize.minimize(
            lambda x: -log_likelihood(x) / scale, start, jac="3-point", options={"gtol": 1e-7}
        ).x
        information = -approx_hess3(best, log_likelihood, epsilon=1e-3)
        errors = np.sqrt(np.diag(np.linalg.inv(information + 1e-6 * np.eye(len(best)))))
    note = _left_out(study, used)
    found = {}
    for parameter, x, error in zip(free, best, errors, strict=True):
        if error < _UNBOUNDED:
            ends = sorted(_value(parameter, x + sign * Z * error) for sign in (-1, 1))
            found[parameter.name] = Estimate(_value(parameter, x), ends[0], ends[1], note)
        else:
            found[parameter.name] = Estimate(note="The data give it no finite estimate.")
    return found


def _value(parameter: Parameter, x: float) -> float:
    return float(
        parameter.reported(x * parameter.unit) if parameter.is_effect else special.expit(x)
    )


def _counts(study: Study) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """n, m, and the intervals that can be used. Needles take the trial's common share."""
    contacts, subset = study.contacts / study.report_factor, study.subset / study.report_factor
    known = ~study.inexact
    if needle_sharing(study.model):
        subset = contacts * subset[known].sum() / max(contacts[known].sum(), 1)
        known = study.bounds[:, 0] == study.bounds[:, 1]
    return contacts, subset, known & ((subset if needle_sharing(study.model) else contacts) > 0)


def _left_out(study: Study, used: np.ndarray) -> str:
    infected = study.outcome > 0
    silent = infected & ~used & (study.bounds[:, 0] == study.bounds[:, 1]) & (study.contacts == 0)
    counts: Mapping[str, int] = {
        "infections with no reported contact": silent.sum(),
        "intervals whose report is a range or missing": (~used & study.inexact & ~silent).sum(),
    }
    return " ".join(f"Leaves out {what} ({count:,})." for what, count in counts.items() if count)
