"""Warnings, in words, about a fit whose numbers are sound but easy to misread."""

import numpy as np
from scipy import stats

from vestan.model.model import needle_sharing
from vestan.model.parameters import Parameter
from vestan.model.study import Study
from vestan.results import diagnostics
from vestan.results.sample import Sample
from vestan.trial.trial import concerns_of

# A posterior presses on a bound that is closer to its 95% interval than this share of the
# interval's width. For a normal cut off at the bound, that is about 2.2 standard deviations.
_NEAR = 0.12
# The data say little about a parameter whose 95% interval keeps this share of its prior's width.
_WIDE = 0.75


def cautions(study: Study, sample: Sample) -> list[str]:
    found = []
    diverged, total = diagnostics.divergences(sample)
    if 0 < diverged <= diagnostics.MAX_DIVERGENT * total:
        found.append(
            f"{diverged:,} of {total:,} transitions diverged, so the tails may be under-explored."
        )
    for parameter in study.parameters:
        draws = parameter.sampled(sample.draws[parameter.name].ravel())
        if parameter.kind == "prevalence":
            continue  # only its prior is meant to inform it
        if reason := _why_uninformed(study, parameter):
            found.append(f"The data cannot inform {parameter.name}: {reason}.")
        elif _is_wide(parameter, draws):
            found.append(
                f"The data say little about {parameter.name}: its interval is nearly as wide as "
                "its prior's."
            )
        else:
            found += _pressed_bounds(parameter, draws)
    if study.has_rates and needle_sharing(study.model):
        for absent in {"0", "1"} - {index[0] for index in study.groups}:
            found.append(f"No subject has incarcerated = {absent}, so that group is left out.")
    for (kind, _, _), column in zip(study.levels.covariates, study.covariates.T, strict=True):
        if abs(column.mean()) > 2 * column.std() and kind != "or_incarceration":
            found.append(
                f"p0 and its prior are for {kind[3:]} = 0, far from its mean of "
                f"{column.mean():.3g}. Centre that covariate."
            )
    return found + concerns_of(study.trial)


def _why_uninformed(study: Study, parameter: Parameter) -> str | None:
    """What in the design leaves a parameter to its prior."""
    kind = parameter.kind
    if kind in ("rho", "gamma") and len(study.days) == study.n_subjects:
        return "no subject has more than one interval, so its interval is the prior's"
    if parameter.is_effect and not study.outcome.any():
        return "nobody was infected"
    if kind == "ve" and study.trial.table["vaccine"].nunique() == 1:
        return "all subjects are in one arm"
    if kind == "or_incarceration" and np.ptp(study.covariates[:, 0]) == 0:
        return "all subjects have the same incarceration history"
    if kind == "ve" and not _efficacy_column(study, parameter).any():
        return "no vaccinated subject was followed there"
    if (
        kind == "or_condom"
        and not study.inexact.any()
        and (not study.subset.any() or (study.subset == study.contacts).all())
    ):
        return "the subset holds all of the reported contacts or none"
    return None


def _efficacy_column(study: Study, parameter: Parameter) -> np.ndarray:
    effects = [each for each in study.parameters if each.kind in ("ve", "or_waning")]
    return study.vaccine[:, effects.index(parameter) % study.vaccine.shape[1]]


def _on_log_scale(parameter: Parameter) -> bool:
    return parameter.prior.family == "jeffreys" and parameter.prior.bounded


def _is_wide(parameter: Parameter, draws: np.ndarray) -> bool:
    prior = parameter.prior
    lower, upper = np.quantile(draws, [0.025, 0.975])
    if _on_log_scale(parameter):  # these priors span so many decades that half is already wide
        return bool(np.log(upper / lower) > 0.5 * np.log(prior.high / prior.low))
    if prior.family == "normal":
        return bool(upper - lower > _WIDE * 2 * stats.norm.ppf(0.975) * prior.second)
    flat = prior.family == "flat" and prior.bounded
    return flat and bool(upper - lower > _WIDE * 0.95 * (prior.high - prior.low))


def _pressed_bounds(parameter: Parameter, draws: np.ndarray) -> list[str]:
    prior, found = parameter.prior, []
    if not prior.bounded:
        return []
    for side, bound in (("lower", prior.low), ("upper", prior.high)):
        # A small positive bound is judged by ratios, since any interval is near it by differences.
        ratios = _on_log_scale(parameter) or (side == "lower" and bound > 0)
        values, edge = (np.log(draws), np.log(bound)) if ratios else (draws, bound)
        ends = np.quantile(values, [0.025, 0.975])
        near = np.abs(ends - edge).min() < _NEAR * np.ptp(ends)
        long_tail = _on_log_scale(parameter) and np.mean(np.abs(values - edge) < 1) > 0.02
        if near or long_tail:
            found.append(
                f"{parameter.name} presses on the {side} bound of its prior, {bound:g}. "
                + _consequence(parameter, bound)
            )
    return found


def _consequence(parameter: Parameter, bound: float) -> str:
    if parameter.kind in ("p0", "rho", "gamma", "untyped") and bound in (0, 1):
        return "That is the limit of its possible values, and the data do not rule it out."
    advice = " Check the prevalence, or widen --p0-range." if parameter.kind == "p0" else ""
    return f"That end of its interval is set by the bound, not by the data.{advice}"
