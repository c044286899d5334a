"""Warnings, in words, about a fit whose numbers are sound but easy to misread."""

import itertools

import numpy as np
from scipy import stats

from vestan.model.spec.kinds import CHANCE, CORRELATION, SHARE, TRANSMISSION
from vestan.model.spec.parameters import Parameter
from vestan.model.spec.priors import distribution_of
from vestan.model.study import Study
from vestan.results import diagnostics
from vestan.results.influence import dominant_subjects
from vestan.results.sample import Sample
from vestan.trial.trial import concerns_of

# A posterior presses on a bound that is closer to its 95% interval than this share of the
# interval's width. For a normal cut off at the bound, that is about 2.2 standard deviations.
_NEAR = 0.12
# The data say little about a parameter whose 95% interval keeps this share of its prior's width.
_WIDE = 0.75
_OF_PEOPLE = ("frailty", "p0_icc", "immune", "protected", "background")
_TIED = 0.4  # a rank correlation between two of those, or with ve


def cautions(study: Study, sample: Sample) -> list[str]:
    found = []
    # The other engines fit only the paper's model, and would refuse the options advised here.
    proviso = " with --engine integrated" if sample.engine in ("plain", "paper") else ""
    diverged, total = diagnostics.divergences(sample)
    if 0 < diverged <= diagnostics.MAX_DIVERGENT * total:
        found.append(
            f"{diverged:,} of {total:,} transitions diverged, so the tails may be under-explored."
        )
    for parameter, draws in study.basis.beside_priors(sample.draws):
        if parameter.kind == "prevalence" or parameter.name not in sample.draws:
            continue  # only its prior is meant to inform it, or an edit has dropped it
        if reason := _why_uninformed(study, parameter):
            found.append(f"The data cannot inform {parameter.name}: {reason}.")
        elif _is_wide(parameter, draws):
            found.append(
                f"The data say little about {parameter.name}: its interval is nearly as wide as "
                "its prior's."
            )
        else:
            found += _pressed_bounds(parameter, draws, _how_to_widen(study, parameter, proviso))
    for column in study.model.traits.grouping if study.has_rates else ():
        for absent in {"0", "1"} - {index[0] for index in study.groups}:
            found.append(f"No subject has {column} = {absent}, so that group is left out.")
    return (
        found
        + _confounded(study, sample)
        + dominant_subjects(study, proviso)
        + concerns_of(study.trial)
    )


def _confounded(study: Study, sample: Sample) -> list[str]:
    """The ways in which people differ that the data cannot tell apart, or from a leaky efficacy."""
    found = []
    drawn = [p for p in study.parameters if p.name in sample.draws]
    for a, b in itertools.combinations([p for p in drawn if p.kind in (*_OF_PEOPLE, "ve")], 2):
        tied = stats.spearmanr(sample.draws[a.name].ravel(), sample.draws[b.name].ravel())[0]
        alike = (a.kind == "ve") == (b.kind == "protected") and b.kind != "ve"
        if alike and tied < -_TIED:
            found.append(
                f"The data cannot tell {a.name} from {b.name}: more of one fits as well as less of "
                f"the other (rank correlation {tied:.2f}). Read them together"
                + (", as ve_risk does." if a.kind == "ve" else ".")
            )
    return found


def _why_uninformed(study: Study, parameter: Parameter) -> str | None:
    """What in the design leaves a parameter to its prior."""
    kind = parameter.kind
    if kind in _OF_PEOPLE[:3] and study.model.reports == "exact" and _exposures(study).max() <= 1:
        return "nobody was exposed twice, so it only shifts p0"
    if kind == "rho_types" and len(study.days) == study.n_subjects:
        return "with one interval a subject, only its product with rho is known"
    if kind == "report_factor" and all((each.true.contacts < 0).all() for each in study.by_type):
        return "no row has a true count"
    if kind in ("phi_second", "second_factor") and all(
        (each.second.contacts < 0).all() for each in study.by_type
    ):
        return "no row has a second report"
    if kind in ("rho", "gamma") and len(study.days) == study.n_subjects:
        return "no subject has more than one interval, so its interval is the prior's"
    if (
        parameter.row.section == TRANSMISSION
        and kind != study.model.baseline
        and not study.outcome.any()
    ):
        return "nobody was infected"
    if kind in ("ve", "protected") and study.trial.table["vaccine"].nunique() == 1:
        return "all subjects are in one arm"
    if kind in study.model.traits.effects and np.ptp(study.covariates[:, 0]) == 0:
        return f"all subjects have the same {study.model.traits.baseline} history"
    if kind == "ve" and not _efficacy_column(study, parameter).any():
        return "no vaccinated subject was followed there"
    if (
        kind == "or_condom"
        and not study.inexact.any()
        and (not study.subset.any() or (study.subset == study.contacts).all())
    ):
        return "the subset holds all of the reported contacts or none"
    return None


def _exposures(study: Study) -> np.ndarray:
    return np.bincount(study.subject, study.contacts)


def _efficacy_column(study: Study, parameter: Parameter) -> np.ndarray:
    effects = [each.name for each in study.parameters if each.of_vaccine]
    return study.vaccine[:, effects.index(parameter.name) % study.vaccine.shape[1]]


def _on_log_scale(parameter: Parameter) -> bool:
    return parameter.prior.family == "jeffreys" and parameter.prior.bounded


def _is_wide(parameter: Parameter, draws: np.ndarray) -> bool:
    prior = parameter.prior
    lower, upper = np.quantile(draws, [0.025, 0.975])
    if _on_log_scale(parameter):  # these priors span so many decades that half is already wide
        return bool(np.log(upper / lower) > 0.5 * np.log(prior.high / prior.low))
    if prior.family == "normal":
        return bool(upper - lower > _WIDE * 2 * stats.norm.ppf(0.975) * prior.second)
    if parameter.kind in ("frailty", "background"):
        return bool(upper - lower > _WIDE * np.ptp(distribution_of(prior).ppf([0.025, 0.975])))
    flat = prior.family == "flat" and prior.bounded
    return flat and bool(upper - lower > _WIDE * 0.95 * (prior.high - prior.low))


def _pressed_bounds(parameter: Parameter, draws: np.ndarray, advice: str) -> list[str]:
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
        if (near or long_tail) and not (parameter.centred and side == "lower"):
            found.append(
                f"{parameter.name} presses on the {side} bound of its prior, {bound:g}. "
                + _consequence(parameter, bound, advice)
            )
    return found


def _consequence(parameter: Parameter, bound: float, advice: str) -> str:
    if parameter.centred:
        return "Nearly every infectious contact infects, or else the prevalence is too low."
    if parameter.row.support in (CHANCE, SHARE, CORRELATION) and bound in (-1, 0, 1):
        return "That is the limit of its possible values, and the data do not rule it out."
    return f"That end of its interval is set by the bound, not by the data. {advice}"


def _how_to_widen(study: Study, parameter: Parameter, proviso: str) -> str:
    kind, stated = parameter.kind, study.model.priors
    kinds = [kind]
    if kind in ("alpha", "beta") and kind not in stated:
        kinds = ["alpha", "beta"]  # their default prior is a joint one
    flags = " ".join(f"--prior '{each}=uniform(LOW,HIGH)'" for each in kinds) + proviso
    if kind != "p0":
        return f"To move it, use {flags}."
    if kind not in stated or parameter.prior.family != "flat":
        flags = "--p0-range LOW HIGH"
    return f"The effects move with it. Check the prevalence, or move it with {flags}."
