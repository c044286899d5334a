"""The data dictionary of the Stan programs: see stan/blocks/data.stan."""

import dataclasses
from typing import Any

import numpy as np

from vestan.engines.stan.layout import stan_variable, straightens
from vestan.engines.stan.quadrature import NO_QUADRATURE, Quadrature
from vestan.engines.stan.reports import Reports, distinct_rows
from vestan.model.choices import LINKS
from vestan.model.priors import Prior
from vestan.model.study import Study

TABLE_NODES = 60

_FAMILIES = {"flat": 0, "normal": 1, "lognormal": 2, "beta": 3, "gamma": 4}
_JEFFREYS = {"sigma2": 5, "rate_scale": 5, "phi": 6, "rate_shape": 7, "alpha": 8, "beta": 8}
_WITH_A_PRIOR_EACH = ("theta_vaccine", "theta_covariate", "prevalence")
_WITH_ONE_PRIOR = (
    *("p0", "theta_subset", "untyped", "phi", "mu", "sigma2"),
    *("rate_shape", "rate_scale", "rho", "alpha", "beta", "gamma"),
)


def integrated_data(study: Study, quadrature: Quadrature) -> dict[str, Any]:
    reports = quadrature.reports
    return {
        **_trial(study),
        **_switches(study),
        **_priors(study),
        "n_rate_nodes": len(quadrature.rate_nodes),
        "n_share_nodes": len(quadrature.share_nodes),
        "n_rate_effects": len(quadrature.rate_effects),
        "n_share_effects": len(quadrature.share_effects),
        "n_reports": len(reports.rows),
        "rate_nodes": quadrature.rate_nodes,
        "share_nodes": quadrature.share_nodes,
        "rate_effects": quadrature.rate_effects,
        "share_effects": quadrature.share_effects,
        "schedule": _schedule(study) + 1,
        "reports": reports.rows,
        "interval_report": np.broadcast_to(reports.interval_row + 1, study.days.shape),
        "n_range_tables": len(reports.tables),
        "n_delta_nodes": len(reports.delta_nodes),
        "range_tables": reports.tables,
        "delta_nodes": reports.delta_nodes,
        "interval_table": np.broadcast_to(reports.interval_table + 1, study.days.shape),
        "interval_rank": np.broadcast_to(reports.interval_rank, study.days.shape),
        "tolerance": quadrature.tolerance,
    }


def latent_data(study: Study, table_nodes: int = TABLE_NODES) -> dict[str, Any]:
    def nodes_over(values: np.ndarray) -> np.ndarray:
        nodes = np.unique(np.round(2 * values)) / 2
        return np.column_stack([nodes, np.ones_like(nodes)])

    inside, outside = np.maximum([study.subset, study.contacts - study.subset], 0.7)
    share_nodes = nodes_over(np.log(inside / outside))
    guides = dataclasses.replace(
        NO_QUADRATURE,
        rate_nodes=nodes_over(np.log(np.maximum(study.contacts, 0.7) / study.report_days)),
        share_nodes=share_nodes,
        reports=Reports(np.zeros((1, 4 + len(share_nodes))), np.array(0)),
    )
    return {**integrated_data(study, guides), "latent": 1, "n_table_nodes": table_nodes}


def _schedule(study: Study) -> np.ndarray:
    """By group and then by contacts, with the costliest subjects first."""
    level = np.bincount(study.subject, np.log1p(study.contacts)) / np.diff(study.first_interval)
    return np.lexsort((-level, study.group[study.first_interval[:-1]]))


def _trial(study: Study) -> dict[str, Any]:
    parts = [study.outcome, study.stratum, study.vaccine, study.covariates, study.prevalence]
    example, case = distinct_rows(np.column_stack([*parts, study.report_factor]))
    ranges, which = np.unique(study.bounds[study.inexact], axis=0, return_inverse=True)
    interval_range = np.zeros(len(case), dtype=int)
    interval_range[study.inexact] = which.ravel() + 1
    n_subtypes = study.prevalence.shape[1]
    return {
        "n_subjects": study.n_subjects,
        "n_intervals": len(study.days),
        "n_groups": len(study.groups),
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
        "n_strata": len(study.of_kind("p0")) // n_subtypes,
        "n_efficacies": study.vaccine.shape[1],
        "n_covariates": study.covariates.shape[1],
        "n_prevalences": len(study.of_kind("prevalence")),
        "n_untyped": len(study.of_kind("untyped")),
        "interval_case": case + 1,
        "case_outcome": study.outcome[example],
        "case_stratum": study.stratum[example] + 1,
        "case_vaccine": study.vaccine[example],
        "case_covariates": study.covariates[example],
        "case_prevalence": study.prevalence[example],
        "case_report_factor": study.report_factor[example],
    }


def _switches(study: Study) -> dict[str, int]:
    model = study.model
    return {
        "link": 1 + LINKS.index(model.link),
        "reporting": ("exact", "poisson", "overdispersed").index(model.reports),
        "rate_family": 1 + (model.rate == "gamma") if study.has_rates else 0,
        "has_subset": int(model.subset),
        "correlated": len(study.of_kind("rho")),
        "latent": 0,
        "straighten": int(straightens(study)),
        "output_log_lik": 0,
        "n_table_nodes": TABLE_NODES,
        "exact_quantiles": 0,
    }


def _priors(study: Study) -> dict[str, Any]:
    unused = _encode("", Prior("flat", low=0, high=1))
    priors: dict[str, Any] = {f"{variable}_prior": unused for variable in _WITH_ONE_PRIOR}
    priors |= {f"{variable}_prior": [] for variable in _WITH_A_PRIOR_EACH}
    for parameter in study.parameters:
        variable, encoded = stan_variable(parameter), _encode(parameter.kind, parameter.prior)
        if variable in _WITH_A_PRIOR_EACH:
            priors[f"{variable}_prior"].append(encoded)
        else:
            priors[f"{variable}_prior"] = encoded
    del priors["theta_vaccine_prior"][study.vaccine.shape[1] :]  # the subtypes share them
    return priors


def _encode(kind: str, prior: Prior) -> list[float]:
    family = _JEFFREYS[kind] if prior.family == "jeffreys" else _FAMILIES[prior.family]
    # JSON has no infinity, and the programs do not read the bounds that are infinite.
    return [family, prior.first, prior.second, max(prior.low, -1e300), min(prior.high, 1e300)]
