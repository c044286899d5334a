"""The table of parameters: a row for each kind, in the order that general.stan declares them."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from vestan.errors import InputError
from vestan.model.regression import formula
from vestan.model.spec import priors
from vestan.model.spec.options import Options
from vestan.model.spec.priors import Prior


def _same(x: Any) -> Any:
    return x


@dataclass(frozen=True)
class Support:
    """The valid values as reported, and the scale that is sampled and has the prior."""

    rule: str
    holds: Callable[[float], bool]
    widest: Prior
    families: tuple[str, ...] = ("normal",)
    scale: str = "{}"
    sampled: Callable[[Any], Any] = _same
    reported: Callable[[Any], Any] = _same


_UNIFORM, _ANY = Prior("flat", low=0, high=1), Prior("flat")
CHANCE = Support("between 0 and 1", lambda x: 0 < x < 1, _UNIFORM, ("beta", "uniform"))
SHARE = Support("from 0 to 1", lambda x: 0 <= x <= 1, _UNIFORM, ("beta", "uniform"))
POSITIVE = Support(
    "positive", lambda x: x > 0, Prior("flat", low=0, high=1e15), ("lognormal", "gamma", "uniform")
)
AMOUNT = Support("0 or more", lambda x: x >= 0, Prior("flat", low=0), ("lognormal", "gamma"))
SCALE = dataclasses.replace(AMOUNT, rule="positive", holds=POSITIVE.holds)
SPREAD = dataclasses.replace(AMOUNT, families=("normal", "lognormal", "gamma"))
CORRELATION = Support("between -1 and 1", lambda x: -1 < x < 1, Prior("flat", low=-1, high=1))
REAL = Support("a number", lambda _: True, _ANY)
RATIO = Support("positive", POSITIVE.holds, _ANY, scale="log({})", sampled=np.log, reported=np.exp)
EFFICACY = Support(
    "below 1",
    lambda x: x < 1,
    _ANY,
    scale="log(1 - {})",
    sampled=lambda x: np.log1p(-x),
    reported=lambda x: -np.expm1(x),
)

TRANSMISSION, BEHAVIOUR = "Transmission", "Contacts and their reports"
SITES, MARKERS = "Variation between sites or groups", "Distribution of each covariate in mi()"


@dataclass(frozen=True)
class Kind:
    meaning: str  # the names in braces are those of description.meaning()
    present: Callable[[Any], Any]  # in a model
    by: str  # what indexes it: see parameters.py
    support: Support
    prior: Prior
    calibration: Prior | None = None  # proper, and informative enough for a trial of 30 subjects
    guess: float = 0.0  # on the sampled scale, where guess.py has none from the data
    simulated: float = 1.0  # where the paper has no estimate
    stan: str = ""  # its variable, if that has another name
    section: str = TRANSMISSION


def _around(median: float, log_sd: float, low: float = 0, high: float = math.inf) -> Prior:
    return Prior("lognormal", round(math.log(median), 2), log_sd, low, high)


def _beta(a: float, b: float) -> Prior:
    return Prior("beta", a, b, 0, 1)


def _effect(meaning: str, stan: str, **more: Any) -> Kind:
    """Of coefficients, whose presence and indices follow from the regression."""
    rest: dict[str, Any] = {
        "present": lambda _: False,
        "by": "",
        "support": RATIO,
        "prior": Prior("normal", 0, 2),
        "calibration": Prior("normal", 0, 0.7),
    }
    return Kind(meaning, stan=stan, **(rest | more))


def _of_terms(meaning: str, support: Support, prior: Prior, stan: str, **more: Any) -> Kind:
    """Of a group term or a marker, whose presence and indices follow from the regression."""
    section = SITES if stan.startswith("site_") else MARKERS
    return Kind(meaning, lambda _: False, "", support, prior, stan=stan, section=section, **more)


def _behaviour(meaning: str, present: Callable[[Any], Any], *rest: Any) -> Kind:
    kind = Kind(meaning, lambda m: m.reports != "exact" and present(m), *rest)
    return dataclasses.replace(kind, section=BEHAVIOUR)


# Equation 9. The likelihood stays positive as phi, alpha or beta grows without limit or sigma2
# shrinks to zero, and there the Jeffreys priors have infinite mass. Hence the bounds.
_SHAPE, _PRECISION = Prior("jeffreys", low=0.005, high=1000), Prior("jeffreys", low=0.01, high=1000)
_STANDARD, _WIDE = Prior("normal", 0, 1), Prior("normal", 0, 2)

# A * in a name stands for each term of a formula.
# fmt: off
KINDS = {
    "p0": Kind(
        "risk per {infectious}{contact}", lambda m: m.outcome and m.baseline == "p0",
        "strain type stratum", CHANCE, _beta(0.5, 0.5), Prior("flat", low=0.01, high=0.1)),
    "dose_hazard": Kind(
        "hazard per unit of dose", lambda m: m.baseline == "dose_hazard", "stratum", SCALE,
        Prior("lognormal", 0, 2.5, low=0)),
    "ve": _effect("vaccine efficacy, {leaky}", "theta_vaccine", support=EFFICACY, simulated=0),
    "or_waning": _effect("yearly factor on 1 - ve", "theta_vaccine"),
    "or_condom": _effect(
        "{ratio}, with a condom", "theta_subset", by="any_subset",
        present=lambda m: m.outcome and m.subset and not m.traits.only_subset_infects),
    "or_*": _effect("{ratio}, {column}", "theta_covariate"),
    "log_or_*": _effect("log {ratio}, {column}", "theta_covariate", support=REAL, simulated=0),
    "sd_*": _of_terms(
        "sd of the log {ratio}, {column}", SPREAD, Prior("normal", 0, 1, low=0), "site_sd",
        guess=0.3, simulated=0.5),
    "cor_*": _of_terms(
        "correlation of the two effects, {column}", CORRELATION, CORRELATION.widest, "site_cor",
        simulated=0),
    "r_*": _of_terms("log {ratio}, {column}", REAL, _STANDARD, "site_effect", simulated=0),
    "mi_mean_*": _of_terms("mean of {column}", REAL, _WIDE, "marker_mean", simulated=0),
    "mi_log_odds_*": _of_terms(
        "log odds of a level of {column}", REAL, _WIDE, "marker_mean", simulated=0),
    "mi_slope_*": _of_terms(
        "slope of {column} on that column", REAL, _STANDARD, "marker_mean", simulated=0),
    "mi_sd_*": _of_terms("sd of {column}, given the columns", SCALE, _around(1, 1), "marker_sd"),
    "prevalence": Kind(
        "share of partners infectious", lambda m: m.outcome, "uncertain", CHANCE, _UNIFORM),
    "untyped": Kind(
        "chance that typing fails", lambda m: m.models_typing, "", CHANCE, _UNIFORM,
        _beta(2, 8), 0.1, 0.05),
    "frailty": Kind(
        "variance of susceptibility", lambda m: m.frailty == "gamma", "", AMOUNT,
        Prior("root_exponential", 1, low=0), _around(1, 0.7), 0.7),
    "p0_icc": Kind(
        "intraclass correlation of p0", lambda m: m.frailty == "beta", "", SHARE, _UNIFORM,
        _beta(2, 20), 0.05, 0.05),
    "immune": Kind(
        "share who cannot be infected", lambda m: m.immune, "", SHARE, _UNIFORM, _beta(2, 6),
        0.2, 0.2),
    "protected": Kind(
        "share of vaccinees fully protected", lambda m: m.protection != "leaky", "stratum arm",
        SHARE, _UNIFORM, _beta(2, 3), 0.3, 0.3, "protected_share"),
    "background": Kind(
        "infections a year, unreported sources", lambda m: m.background, "", AMOUNT,
        Prior("gamma", 1, 10, low=0), _around(0.05, 0.7), 0.02, 0.02),
    "phi": _behaviour(
        "precision of reported counts", lambda m: m.reports == "overdispersed", "type", POSITIVE,
        _PRECISION, _around(2, 0.5, 0.01, 1000), 2, 1.66),
    "mu": _behaviour(
        "mean of the log daily rate", lambda m: m.rate != "gamma", "type group", REAL, _ANY,
        Prior("normal", -2.5, 0.5)),
    "sigma2": _behaviour(
        "variance of the log daily rate", lambda m: m.rate != "gamma", "type group", POSITIVE,
        Prior("jeffreys", low=0.001, high=100), Prior("jeffreys", low=0.5, high=3)),
    "rate_shape": _behaviour(
        "gamma shape of the daily rate", lambda m: m.rate == "gamma", "type group", POSITIVE,
        _SHAPE, _around(0.5, 0.4, 0.005, 1000)),
    "rate_scale": _behaviour(
        "gamma scale of the daily rate", lambda m: m.rate == "gamma", "type group", SCALE,
        Prior("jeffreys", low=0), _around(0.4, 0.4)),
    "mixture_weight": _behaviour(
        "share of rates in the upper component", lambda m: m.rate == "mixture", "type group",
        CHANCE, _beta(2, 2), _beta(4, 4), 0.5, 0.3),
    "mixture_separation": _behaviour(
        "share of sigma2 between components", lambda m: m.rate == "mixture", "type group", SHARE,
        _beta(2, 3), _beta(4, 4), 0.4, 0.6),
    "mixture_ratio": _behaviour(
        "upper component's sd over the lower's", lambda m: m.rate == "mixture", "type group", SCALE,
        Prior("lognormal", 0, 0.5, low=0), _around(1, 0.3), 1),
    "rho": _behaviour(
        "correlation of {pair} rates", lambda m: not m.independent, "type", SHARE, _UNIFORM,
        _beta(4, 2), 0.6),
    "alpha": _behaviour(
        "first beta shape of the share", lambda m: m.subset, "subset_type group", POSITIVE, _SHAPE,
        _around(0.5, 0.5, 0.005, 1000)),
    "beta": _behaviour(
        "second beta shape of the share", lambda m: m.subset, "subset_type group", POSITIVE, _SHAPE,
        _around(1, 0.7, 0.005, 1000)),
    "gamma": _behaviour(
        "correlation of {pair} shares", lambda m: m.subset and not m.independent, "subset_type",
        SHARE, _UNIFORM, _beta(4, 2), 0.5),
    "rho_types": _behaviour(
        "correlation of the types' rates", lambda m: m.types and not m.independent, "", SHARE,
        _UNIFORM, _beta(3, 3), 0.4, 0.5),
    "rate_ratio_*": _effect("ratio of contact rates, {column}", "theta_rate", section=BEHAVIOUR),
    "log_rate_ratio_*": _effect(
        "log ratio of contact rates, {column}", "theta_rate", section=BEHAVIOUR, support=REAL,
        simulated=0),
    "report_factor": _behaviour(
        "reported over true contacts", lambda m: m.validation, "type bias_arm", SCALE,
        Prior("lognormal", 0, 1, low=0), _around(0.8, 0.3), 1),
    "phi_second": _behaviour(
        "precision of second reports", lambda m: m.second_report, "type", POSITIVE, _PRECISION,
        _around(2, 0.5, 0.01, 1000), 2, 1.66),
    "second_factor": _behaviour(
        "second reports over the first", lambda m: m.second_report, "type", SCALE,
        Prior("lognormal", 0, 1, low=0), _around(1, 0.3), 1),
}
# fmt: on

# What the estimands add: each one's section and meaning.
DERIVED = {
    "ve_risk": (TRANSMISSION, "vaccine efficacy, 1 - risk ratio"),
    "ve_contrast": (TRANSMISSION, "1 - {ratio} between arms"),
    "id50": (TRANSMISSION, "dose that infects half"),
    "p0_ratio": (TRANSMISSION, "p0 of {strains}"),
    "infection_share": (TRANSMISSION, "share of infections from this source"),
    "mean_rate": (BEHAVIOUR, "mean contacts per day"),
    "mean_share": (BEHAVIOUR, "mean share {subset}"),
    "rate_ratio": (BEHAVIOUR, "mean rate over the first group's"),
    "share_ratio": (BEHAVIOUR, "mean share over the first group's"),
}
WITH_DOSES = {  # the meanings that they change
    "p0": "risk per unit of dose",
    "background": "hazard of a challenge at a dose of 0",
    "ve_risk": "1 - risk ratio, at the doses given",
}


def row_name(kind: str) -> str | None:
    """The key of a kind's row, if it has one."""
    if kind in KINDS:
        return kind
    return next((k for k in KINDS if k.endswith("*") and kind.startswith(k[:-1])), None)


def priors_of(model: Options) -> dict[str, Prior]:
    """The prior of each kind that the model has, and of any one coefficient that the user names.

    An uncertain prevalence brings its own.
    """
    risk = formula.risk_terms(model)
    rate = formula.followed_terms(model) + formula.rate_terms(model)
    terms = [term.kind for term in risk + rate]
    terms += [f"sd_{each}" for term in formula.group_terms(model) for each in term.effects]
    rows = {kind: row for kind, row in KINDS.items() if row.present(model) and kind != "prevalence"}
    for kind in terms:
        if terms.count(kind) > 1 or kind in rows:
            raise InputError(f"The name {kind} is taken. Rename that covariate.")
    rows |= {kind: KINDS[str(row_name(kind))] for kind in terms}
    rows = dict(sorted(rows.items(), key=lambda item: list(KINDS).index(str(row_name(item[0])))))
    if ("alpha" in model.priors) != ("beta" in model.priors):
        raise InputError("alpha and beta have one joint prior, so set both or neither.")
    found = {kind: row.prior for kind, row in rows.items()}
    if "p0" in found and not model.centres_baseline:
        usual = (0, 1) if "p0" in model.priors else model.traits.p0_range
        found["p0"] = Prior("flat", 0, 0, *(model.p0_range or usual))
    elif "p0" in found and model.frailty and model.frailty != "beta":
        # A larger risk and a larger variance fit about as well, all the way to a risk of 1. So
        # the prior must vanish there, where Beta(1/2, 1/2) has a peak.
        found["p0"] = _beta(0.5, 2)
    spelled = {squeezed(kind): kind for kind in rows if kind != "dose_hazard"}
    for name, text in model.priors.items():
        start, bracket, rest = name.partition("[")
        kind = spelled.get(squeezed(start), "")
        if (
            not kind
            or (bracket and not rows[kind].stan.startswith("theta_"))
            or (bracket and kind not in terms)
        ):
            raise InputError(
                f"No prior can be set on {name!r}. The model has: {', '.join(spelled.values())}."
            )
        prior = priors.parse(name, text, rows[kind].support.families, found[kind])
        found[kind + bracket + rest] = prior
    return found


def squeezed(name: str) -> str:
    """Equal for the ways of writing one coefficient's name."""
    return "".join(name.split()).removeprefix("log_")
