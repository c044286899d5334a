"""Warnings, in words, about a fit whose numbers are sound but easy to misread."""

import itertools
import shlex
from collections.abc import Iterator

import numpy as np
from scipy import stats

from vestan.model.spec.kinds import CHANCE, CORRELATION, SHARE, SITES, TRANSMISSION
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
_LEAST_SITES = 5  # to estimate their standard deviation
_USUAL = " That is usual, and the other estimates allow for it."

_OfDesign = Iterator[tuple[str, list[str]]]  # a caution, and the kinds of which it says enough


def cautions(study: Study, sample: Sample) -> list[str]:
    found = []
    # The other engines fit only the paper's model, and would refuse the options advised here.
    proviso = " with --engine integrated" if sample.engine in ("plain", "paper") else ""
    diverged, total = diagnostics.divergences(sample)
    if 0 < diverged <= diagnostics.MAX_DIVERGENT * total:
        found.append(
            f"{diverged:,} of {total:,} transitions diverged, so the tails may be under-explored."
        )
    of_design = [*_one_interval(study), *_few_sites(study), *_one_dose(study)]
    found += [text for text, _ in of_design]
    covered = {"prevalence"}.union(*(kinds for _, kinds in of_design))
    for parameter, draws in study.basis.beside_priors(sample.draws):
        if parameter.kind in covered or parameter.name not in sample.draws:
            continue  # only its prior is meant to inform it, or an edit has dropped it
        if reason := _why_uninformed(study, parameter):
            found.append(f"The data cannot inform {parameter.name}: {reason}.")
        elif _is_wide(parameter, draws):
            found.append(
                f"The data say little about {parameter.name}: its interval is nearly as wide as "
                "its prior's." + (_USUAL if parameter.variable == "site_cor" else "")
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


def _one_interval(study: Study) -> _OfDesign:
    if len(study.days) > study.n_subjects:
        return
    kinds = [kind for kind in ("rho", "gamma") if study.of_kind(kind)]
    text = "No subject has more than one interval."
    if kinds:
        text = (
            f"The data cannot inform {' or '.join(kinds)}: no subject has more than one interval."
        )
    if study.of_kind("phi") and not (study.model.validation or study.model.second_report):
        kinds.append("phi")
        text += (
            " So phi, the measurement error, is told from differences between subjects mainly by "
            "the assumed distribution of the rates."
        )
    if kinds:
        yield text, kinds


def _few_sites(study: Study) -> _OfDesign:
    for sites in study.regression.sites:
        if len(sites.levels) < _LEAST_SITES:
            kinds = [f"sd_{each}" for each in sites.effects]
            prior = shlex.quote(f"{kinds[-1]}=normal(0,0.5)")
            text = (
                f"{sites.column} has only {len(sites.levels)} levels, too few to estimate "
                f"{' or '.join(kinds)}. To see whether the conclusion rests on the prior, try "
                f"another, as in --prior {prior}."
            )
            yield text, [*kinds, f"cor_{sites.name}"]


def _one_dose(study: Study) -> _OfDesign:
    if study.model.dose and _n_doses(study) == 1:
        text = (
            "Only one dose was given, so id50 and the risk at any other dose rest on the assumed "
            "shape of the dose-response."
        )
        yield text, []


def _n_doses(study: Study) -> int:
    """One, without --dose."""
    return len(np.unique(study.dose[study.dose > 0]))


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
    if kind in _OF_PEOPLE[:3] and _exposed_once_alike(study):
        one_dose = " and all had one dose" if study.model.dose else ""
        return f"nobody was exposed twice{one_dose}, so it only shifts p0"
    if kind == "rho_types" and len(study.days) == study.n_subjects:
        return "with one interval a subject, only its product with rho is known"
    if kind == "report_factor" and all((each.true.contacts < 0).all() for each in study.by_type):
        return "no row has a true count"
    if kind in ("phi_second", "second_factor") and all(
        (each.second.contacts < 0).all() for each in study.by_type
    ):
        return "no row has a second report"
    if (
        parameter.row.section in (TRANSMISSION, SITES)
        and kind != study.model.baseline
        and not study.outcome.any()
    ):
        day = study.model.from_day
        return f"no infection counts from day {day:g}" if day else "nobody was infected"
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


def _exposed_once_alike(study: Study) -> bool:
    exposures = np.bincount(study.subject, study.contacts * (study.counted * study.dose > 0))
    return not study.has_rates and exposures.max() <= 1 and _n_doses(study) == 1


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
    if prior.family == "normal":  # a standard deviation's is cut off at 0
        ends = stats.truncnorm.ppf([0.025, 0.975], (prior.low - prior.first) / prior.second, np.inf)
        return bool(upper - lower > _WIDE * np.ptp(ends) * prior.second)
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
    first = "Move" if study.model.traits.challenges else "Check the prevalence, or move"
    return f"The effects move with it. {first} it with {flags}."
