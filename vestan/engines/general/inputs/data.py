"""The data of stan/general.stan, whose data block describes each."""

from typing import Any

import numpy as np

from vestan.engines.general.grids.quadrature import Quadrature
from vestan.engines.general.inputs.cells import cells_of, log_choose
from vestan.engines.general.inputs.guides import guides_data
from vestan.engines.general.inputs.profiles import Profiles, profiles_of
from vestan.engines.general.inputs.sites import sites_data
from vestan.engines.general.inputs.terms import terms_data
from vestan.engines.general.sampling.bends import Bends, straightens
from vestan.model.components.reports import ABSENT
from vestan.model.regression.predictors import distinct_rows
from vestan.model.spec.choices import LINKS, RATES
from vestan.model.spec.kinds import KINDS
from vestan.model.spec.priors import Prior
from vestan.model.study import Study

TABLE_NODES = 60

# The numbers of stan/lib/priors.stan.
_FAMILIES = {"flat": 0, "normal": 1, "lognormal": 2, "beta": 3, "gamma": 4, "root_exponential": 9}
_JEFFREYS = {
    "sigma2": 5,
    "rate_scale": 5,
    "phi": 6,
    "phi_second": 6,
    "rate_shape": 7,
    "alpha": 8,
    "beta": 8,
}


def general_data(
    study: Study, quadrature: Quadrature, *, latent: bool = False, bends: Bends | None = None
) -> dict[str, Any]:
    model, rules = study.model, quadrature.rules
    profiles = profiles_of(study, merged=not latent)
    data = {
        "link": 1 + LINKS.index(model.link),
        "rate_family": 1 + RATES.index(model.rate) if study.has_rates else 0,
        "frailty_family": 2 if model.frailty == "beta" else int(model.sums_over_frailty),
        "outside_infects": int(not model.traits.only_subset_infects),
        "doses": int(bool(model.dose)),
        "markov": int(model.markov),
        "latent": int(latent),
        "straighten": int(straightens(study)),
        "print_log_lik": 0,
        "n_table_nodes": TABLE_NODES,
        "exact_quantiles": 0,
        "fixed_frailty": model.frailty if isinstance(model.frailty, float) else 0.0,
        "n_frailty_points": len(rules.offsets),
        "frailty_points": rules.offsets,
        "n_rules": len(rules.size),
        "rule_size": rules.size,
        "rule_p0": 1 + rules.stratum,
        "rule_bend": rules.bend,
    }
    data |= (bends or Bends.none(study)).data()
    data |= terms_data(study, profiles, quadrature) | _groups(study) | _grids(quadrature)
    data |= _cells(study, profiles, quadrature, latent) | guides_data(study, profiles, latent)
    data |= {"n_rate_nodes": len(data["rate_nodes"]), "n_share_nodes": len(data["share_nodes"])}
    return data | _parameters(study) | _regression(study) | sites_data(study)


def _grids(quadrature: Quadrature) -> dict[str, Any]:
    reports = quadrature.reports
    arrays = {
        "rate_nodes": quadrature.rate_nodes,
        "share_nodes": quadrature.share_nodes,
        "rate_effects": quadrature.rate_effects,
        "share_effects": quadrature.share_effects,
        "type_factors": quadrature.type_factors,
        "reports": reports.rows,
        "range_tables": reports.tables,
        "delta_nodes": reports.delta_nodes,
    }
    return (
        arrays
        | {f"n_{k}": len(each) for k, each in arrays.items()}
        | {"tolerance": quadrature.tolerance}
    )


def _groups(study: Study) -> dict[str, Any]:
    """A type without a subset borrows the first one's distribution, which its data leave alone."""
    levels, n = study.levels, len(study.groups)
    contact_type = np.repeat(np.arange(len(levels.types)), n)
    own = np.array(
        [levels.with_subset.index(k) if k in levels.with_subset else 0 for k in levels.types]
    )
    return {
        "n_types": len(levels.types),
        "n_groups": len(contact_type),
        "group_type": 1 + contact_type,
        "group_rho": (1 + contact_type) * study.has_effects,
        "group_shapes": 1 + own[contact_type] * n + np.arange(len(contact_type)) % n,
        "group_gamma": (1 + own[contact_type]) * study.has_effects,
    }


def _cells(
    study: Study, profiles: Profiles, quadrature: Quadrature, latent: bool
) -> dict[str, Any]:
    model, cells, reports = study.model, cells_of(study), quadrature.reports
    used = profiles.cell if study.has_rates else profiles.cell[:0]
    counts = cells.counts.copy()
    counts[0, cells.ranged & latent] = ABSENT
    constant = cells.log_coefficients - (0 if latent else log_choose(cells.total, cells.part))

    arms = len(study.levels.all_arms) if model.bias_by_arm else 1
    factor = cells.type * arms + study.arm[cells.interval] * model.bias_by_arm
    scalings = np.column_stack([factor, study.rate_covariates[cells.interval]])
    first_use, scaling = distinct_rows(scalings[used], sort=False)
    example = used[first_use]
    if not (study.rate_covariates.size or model.validation or model.second_report):
        example = example[:0]

    def per_cell(values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values, len(cells.group))[used]

    return {
        "n_subjects": study.n_subjects,
        "n_profiles": len(profiles.subject),
        "subject_profile": 1 + profiles.of_subject,
        "copies": np.bincount(profiles.of_subject).astype(float),
        "profile_group": 1 + study.group[study.first_interval[profiles.subject]],
        "first_cell": 1 + profiles.first_cell,
        "log_constant": study.has_rates
        * np.add.reduceat(constant[profiles.cell], profiles.first_cell[:-1]),
        "n_cells": len(used),
        "n_counts": len(counts),
        "counts": counts[:, used],
        "cell_days": cells.days[:, used],
        "n_scalings": len(example),
        "cell_scaling": 1 + scaling,
        "scaling_covariates": study.rate_covariates[cells.interval[example]],
        "scaling_factor": 1 + factor[example],
        "scaling_type": 1 + cells.type[example],
        "cell_report": 1 + per_cell(reports.cell_row),
        "cell_table": 1 + per_cell(reports.cell_table),
        "cell_rank": per_cell(reports.cell_rank),
    }


def _parameters(study: Study) -> dict[str, Any]:
    data: dict[str, Any] = {}
    for variable in sorted({row.stan or kind for kind, row in KINDS.items()}):
        own = [encoded(p.kind, p.prior) for p in study.parameters if p.variable == variable]
        data[f"n_{variable}"] = len(own)
        if variable in ("prevalence", "site_sd", "marker_mean", "marker_sd"):
            data[f"{variable}_prior"] = own
        elif not variable.startswith(("theta_", "site_")):
            data[f"{variable}_prior"] = [*own, encoded("", Prior("flat", low=0, high=1))][0]
    return data


def _regression(study: Study) -> dict[str, Any]:
    basis, priors = study.basis, [encoded(p.kind, p.prior) for p in study.parameters if p.is_effect]
    n = len(priors) - study.rate_covariates.shape[1]
    return {
        "n_theta": n,
        "theta_prior": priors[:n],
        "theta_rate_prior": priors[n:],
        "theta_basis": basis.matrix[:n, :n],
        "theta_rate_basis": basis.matrix[n:, n:],
        "p0_centre": np.hstack([basis.offsets[:, :n], basis.site_offsets]),
        "theta_centre": basis.effect_offsets[:n],
    }


def encoded(kind: str, prior: Prior) -> list[float]:
    family = _JEFFREYS[kind] if prior.family == "jeffreys" else _FAMILIES[prior.family]
    # JSON has no infinity, and the program does not read the bounds that are infinite.
    return [family, prior.first, prior.second, max(prior.low, -1e300), min(prior.high, 1e300)]
