"""The demo's trial: a vaccine that works, one covariate, and reports with much error.

A report's error is gamma with a shape of `phi` for each true contact. The naive fit takes the
reports as true, so it finds a risk per contact that is about a third too low.
"""

from vestan.model.spec.model import Model

SUBJECTS = 2000
TRUTH = {"p0": 0.02, "ve": 0.6, "or_risk_score": 1.3}
TRUTH |= {"phi": 0.2, "mu": -2.5, "sigma2": 1.0, "rho": 0.7}


def model() -> Model:
    return Model.vax004(prevalence=0.2, formula="vaccine + risk_score", subset=False)
