"""The data of programs that were written against the first release: stan/legacy/blocks/data.stan.

Those that general.stan has too, with the same name and meaning, are not repeated here.
"""

from typing import Any

import numpy as np

from vestan.engines.stan.quadrature import Quadrature
from vestan.engines.stan.reports import distinct_rows
from vestan.model.options import changed_options
from vestan.model.study import Study

SERVED = dict.fromkeys(
    (
        *(
            "prevalence",
            "reports",
            "p0_range",
            "subset",
            "outcome",
            "as_published",
            "categories",
            "by",
            "covariates",
        ),
        *("link", "independent", "priors", "category_values", "category_cuts", "missing_reports"),
        *("report_factor", "behaviour_by", "waning", "double_infections"),
    ),
    True,
) | {"rate": lambda rate: rate in ("lognormal", "gamma")}


def unserved(study: Study) -> str | None:
    """What of this model those programs know nothing of."""
    model = study.model
    if len(model.strains) not in (0, 2 * model.traits.only_subset_infects):
        return "these strains"
    for name, value in changed_options(model).items():
        test = SERVED.get(name, False)
        if not (test(value) if callable(test) else test):
            return f"the option {name}"
    return None


def legacy_data(study: Study, quadrature: Quadrature, general: dict[str, Any]) -> dict[str, Any]:
    model, reports, n = study.model, quadrature.reports, len(study.days)
    parts = [study.outcome, study.stratum, study.vaccine, study.covariates, study.prevalence]
    example, pattern = distinct_rows(np.column_stack([*parts, study.report_factor]))
    ranges, which = np.unique(study.bounds[study.inexact], axis=0, return_inverse=True)
    interval_range = np.zeros(n, dtype=int)
    interval_range[study.inexact] = which.ravel() + 1
    n_subtypes = study.prevalence.shape[1]
    placeholder = {"n_reports": 1, "reports": np.zeros((1, 4 + general["n_share_nodes"]))}
    return (placeholder if general["latent"] else {}) | {
        "n_intervals": n,
        "first_interval": study.first_interval + 1,
        "group": study.group[study.first_interval[:-1]] + 1,
        "interval_subject": study.subject + 1,
        "days": study.days,
        "contacts": study.contacts,
        "subset": study.subset,
        "n_ranges": len(ranges),
        "interval_range": interval_range,
        "ranges": ranges,
        "n_cases": len(example),
        "n_subtypes": n_subtypes,
        "n_strata": general["n_p0"] // n_subtypes,
        "n_covariates": general["n_theta_covariate"],
        "n_prevalences": general["n_prevalence"],
        "interval_case": pattern + 1,
        "case_outcome": study.outcome[example],
        "case_stratum": study.stratum[example] + 1,
        "case_vaccine": study.vaccine[example],
        "case_covariates": study.covariates[example],
        "case_prevalence": study.prevalence[example],
        "case_report_factor": study.report_factor[example],
        "reporting": ("exact", "poisson", "overdispersed").index(model.reports),
        "has_subset": int(model.subset),
        "correlated": general["n_rho"],
        "output_log_lik": 0,
        "schedule": np.argsort(general["subject_profile"], kind="stable") + 1,
        "interval_report": np.broadcast_to(reports.cell_row + 1, n),
        "interval_table": np.broadcast_to(reports.cell_table + 1, n),
        "interval_rank": np.broadcast_to(reports.cell_rank, n),
    }
