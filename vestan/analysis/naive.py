"""The naive estimate of section 3.1.3: maximum likelihood, with the reports taken as true."""

from collections.abc import Mapping

import numpy as np

from vestan.analysis.estimate import Estimate, Z
from vestan.model import naive
from vestan.model.options import PEOPLE, TABLE, default_of
from vestan.model.study import Study, prepare

_UNBOUNDED = 8.0  # a standard error above this, on the log odds scale, means no finite maximum


def naive_estimates(study: Study) -> dict[str, Estimate]:
    """With Wald intervals, on the logit of p0 and the log of each ratio."""
    alike = {name: default_of(name) for name, row in TABLE.items() if row.section == PEOPLE}
    alike |= {"background": study.model.background}  # whose rows may have no contact; it stays 0
    model = study.model.replace(double_infections=False, priors={}, **alike)
    if model.categories == "ranges" and "frequency" in study.trial.table:
        model = model.replace(categories="values")
    study = study if model == study.model else prepare(model, study.trial)
    maximum, found = naive.maximise(study), {}
    note = _left_out(study, maximum.used)
    for parameter, x, error in zip(*maximum[:3], strict=True):
        if error < _UNBOUNDED:
            ends = sorted(naive.value_at(parameter, x + sign * Z * error) for sign in (-1, 1))
            found[parameter.name] = Estimate(naive.value_at(parameter, x), ends[0], ends[1], note)
        else:
            found[parameter.name] = Estimate(note="The data give it no finite estimate.")
    return found


def _left_out(study: Study, used: np.ndarray) -> str:
    infected = study.outcome > 0
    silent = infected & ~used & (study.bounds[:, 0] == study.bounds[:, 1]) & (study.contacts == 0)
    counts: Mapping[str, int] = {
        "infections with no reported contact": silent.sum(),
        "intervals whose report is a range or missing": (~used & study.inexact & ~silent).sum(),
    }
    return " ".join(f"Leaves out {what} ({count:,})." for what, count in counts.items() if count)
