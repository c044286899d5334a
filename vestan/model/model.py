"""The model to fit: a preset, and the options that change it."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from vestan.errors import InputError
from vestan.model import checks, config, prevalence, priors
from vestan.model.choices import CATEGORIES, LINKS, PRESETS, RATES, REPORTS
from vestan.model.prevalence import Prevalence
from vestan.model.priors import Prior
from vestan.trial.categories import NAMES, Scheme
from vestan.trial.columns import SUBTYPES, Needs

_SWITCHES = ("subset", "outcome", "independent", "missing_reports", "double_infections")
_OF_INFECTIONS = ("by", "covariates", "link", "waning", "double_infections")
_OF_RATES = ("independent", "missing_reports", "report_factor", "behaviour_by")


@dataclass(frozen=True, kw_only=True, repr=False)
class Model:
    """A model. Start from `Model.vax004()`, `Model.vax003()` or `Model.vax003_subtype()`.

    Options, which docs/model.md and docs/options.md explain:
        prevalence: The share of contacts that are with an infectious partner: 0.06, a column's
            name, "0.06(0.04,0.09)" or "12/200". With subtypes, ``{"E": ..., "B": ...}``.
        reports: "overdispersed", "poisson", or "exact" if the reports are the true counts.
        rate: "lognormal" or "gamma", the distribution of the contact rate.
        p0_range: The bounds of the uniform prior of p0.
        subset: False leaves out the subset of contacts (with a condom, or a shared needle).
        outcome: False leaves out infections, and fits the reported contacts alone.
        by: A column whose levels each have their own p0 and efficacy.
        covariates: Columns that act on transmission. "factor(site)" reads numbers as levels.
        link: "logit", "cloglog" or "log".
        independent: True fixes rho and gamma at zero.
        priors: As in ``{"p0": "beta(mean=0.0073, sd=0.001)", "ve": "normal(0, 1)"}``.
        categories: Read `frequency` and `sharing` as assigned "values" or as "ranges" of counts.
            By default they are read as values, and only if the trial has no `contacts`.
        category_values: As in ``{"sharing": {"none": 0.05}}``.
        category_cuts: As in ``{"frequency": (1 / 7, 1), "sharing": (1 / 3, 2 / 3)}``.
        missing_reports: True integrates over empty reports.
        report_factor: Reported over true contacts: 0.8, or ``{"control": 1, "vaccine": 0.8}``.
        behaviour_by: "vaccine", or another column whose levels have their own rates and shares.
        waning: "trend", or the days at which efficacy may change.
        double_infections: True replaces equation 6 by outcomes that sum to one.
    """

    preset: str
    reports: str
    rate: str
    prevalence: float | str | Mapping[str, float | str] | None = None
    p0_range: tuple[float, float] = (0.0001, 0.1)
    subset: bool = True
    outcome: bool = True
    categories: str | None = None
    by: str | None = None
    covariates: Sequence[str] = ()
    link: str = "logit"
    independent: bool = False
    priors: Mapping[str, str] = field(default_factory=dict, hash=False)
    category_values: Mapping[str, Mapping[str, float]] = field(default_factory=dict, hash=False)
    category_cuts: Mapping[str, Sequence[float]] = field(default_factory=dict, hash=False)
    missing_reports: bool = False
    report_factor: float | Mapping[str, float] = 1.0
    behaviour_by: str | None = None
    waning: str | Sequence[float] | None = None
    double_infections: bool = False

    @classmethod
    def vax004(cls, **options: Any) -> Self:
        """Sexual contacts, with or without a condom: overdispersed reports, log-normal rates."""
        return cls._from_preset("vax004", options)

    @classmethod
    def vax003(cls, **options: Any) -> Self:
        """Injections, of which only shared needles infect: Poisson reports, gamma rates."""
        return cls._from_preset("vax003", options)

    @classmethod
    def vax003_subtype(cls, **options: Any) -> Self:
        """As `vax003`, with a transmission probability and an efficacy for subtypes E and B."""
        return cls._from_preset("vax003_subtype", options)

    @classmethod
    def from_config(cls, path: str | Path) -> Self:
        """The model that a TOML file describes, such as a saved fit's `config.toml`."""
        options = config.read(path, OPTIONS).model
        return cls._from_preset(options.pop("preset", "vax004"), options)

    @classmethod
    def _from_preset(cls, preset: str, options: Mapping[str, Any]) -> Self:
        checks.choose("model", preset, tuple(PRESETS))
        _require_known(options)
        chosen: dict[str, Any] = {**PRESETS[preset], **options}
        return cls(preset=preset, **chosen)

    def replace(self, **options: Any) -> Self:
        """The same model with some options changed."""
        _require_known(options)
        return dataclasses.replace(self, **options)

    def __post_init__(self) -> None:
        for name, choices in {
            "preset": tuple(PRESETS),
            "reports": REPORTS,
            "rate": RATES,
            "categories": (None, *CATEGORIES),
            "link": LINKS,
            **dict.fromkeys(_SWITCHES, (True, False)),
        }.items():
            checks.choose("model" if name == "preset" else name, getattr(self, name), choices)
        for name, value in {
            "prevalence": _checked_prevalence(self),
            "p0_range": checks.p0_range(self.p0_range),
            "by": checks.column("by", self.by),
            "behaviour_by": checks.column("behaviour_by", self.behaviour_by),
            "covariates": checks.covariates(self.covariates),
            "priors": checks.mapping("priors", self.priors, '{"ve": "normal(0, 1)"}'),
            "category_values": checks.category_values(self.category_values),
            "category_cuts": checks.category_cuts(self.category_cuts),
            "report_factor": checks.report_factor(self.report_factor),
            "waning": checks.waning(self.waning),
        }.items():
            object.__setattr__(self, name, value)
        _refuse_contradictions(self)
        priors_of(self)

    def __repr__(self) -> str:
        from vestan.model.description import describe

        return describe(self)


OPTIONS = tuple(each.name for each in dataclasses.fields(Model) if each.name != "preset")


def from_options(options: Mapping[str, Any]) -> Model:
    rest = {name: value for name, value in options.items() if name != "preset"}
    return Model._from_preset(options.get("preset", "vax004"), rest)


def changed_options(model: Model) -> dict[str, Any]:
    """The options that are not as in the preset."""
    defaults = {
        each.name: each.default_factory() if callable(each.default_factory) else each.default
        for each in dataclasses.fields(Model)
    } | PRESETS[model.preset]
    return {
        name: getattr(model, name) for name in OPTIONS if getattr(model, name) != defaults[name]
    }


def needle_sharing(model: Model) -> bool:
    """Whether only the subset infects, and behaviour differs by incarceration history."""
    return model.preset != "vax004"


def subtypes(model: Model) -> tuple[str, ...]:
    return SUBTYPES if model.preset == "vax003_subtype" else ()


def covariate_columns(model: Model) -> dict[str, bool]:
    """Each covariate's column, and whether it must be read as levels."""
    found = [re.fullmatch(r"factor\((.+)\)", name) for name in model.covariates]
    return {
        (f[1].strip() if f else n): bool(f) for n, f in zip(model.covariates, found, strict=True)
    }


def effect_kind(column: str) -> str:
    return "or_" + re.sub(r"\W", "_", column)


def scheme_of(model: Model) -> Scheme:
    changes: dict[str, Any] = {f"{name}_cuts": cuts for name, cuts in model.category_cuts.items()}
    for name, values in model.category_values.items():
        usual = zip(NAMES[name], getattr(Scheme(), f"{name}_values"), strict=True)
        changes[f"{name}_values"] = tuple(values.get(category, value) for category, value in usual)
    return Scheme(**changes)


def needs_of(model: Model) -> Needs:
    by_arm = model.behaviour_by == "vaccine" or isinstance(model.report_factor, Mapping)
    wanted = {
        "vaccine": model.outcome or by_arm,
        "contacts": True,
        "subset": model.subset,
        "infected": model.outcome,
        "incarcerated": needle_sharing(model),
        "subtype": model.outcome and bool(subtypes(model)),
    }
    exposure = "subset" if needle_sharing(model) else "contacts"
    covariates = covariate_columns(model)
    known = prevalences(model) if model.outcome and model.prevalence is not None else []
    return Needs(
        columns=tuple(column for column, needed in wanted.items() if needed),
        categories=model.categories,
        scheme=scheme_of(model),
        missing_reports=model.missing_reports,
        exposure=exposure if model.reports == "exact" else None,
        labels=tuple(filter(None, [model.by, *(c for c in covariates if covariates[c])])),
        subject_labels=tuple(filter(None, [model.behaviour_by])),
        covariates=tuple(column for column in covariates if not covariates[column]),
        prevalences=tuple(each.column for each in known if each.column),
    )


def priors_of(model: Model) -> dict[str, Prior]:
    """The prior of each kind of parameter that the model has, in the order they are reported.

    An uncertain prevalence has its own, in `prevalences`.
    """
    chosen = {}
    if model.outcome:
        chosen["p0"] = Prior("flat", low=model.p0_range[0], high=model.p0_range[1])
        effects = ["ve", "or_waning"] if model.waning == "trend" else ["ve"]
        effects += ["or_incarceration"] if needle_sharing(model) else ["or_condom"] * model.subset
        effects += map(effect_kind, covariate_columns(model))
        own = map(effect_kind, covariate_columns(model))
        reserved = ("or_condom", "or_waning")
        if repeated := [kind for kind in own if effects.count(kind) > 1 or kind in reserved]:
            raise InputError(f"The name {repeated[0]} is taken. Rename that covariate.")
        chosen |= dict.fromkeys(effects, priors.EFFECT)
        chosen |= {"untyped": priors.UNIT} if model.double_infections else {}
    if model.reports != "exact":
        kinds = ["phi"] if model.reports == "overdispersed" else []
        kinds += ["mu", "sigma2"] if model.rate == "lognormal" else ["rate_shape", "rate_scale"]
        kinds += ["rho", "alpha", "beta", "gamma"] if model.subset else ["rho"]
        absent = ("rho", "gamma") if model.independent else ()
        chosen |= {kind: priors.PAPER[kind] for kind in kinds if kind not in absent}
    return priors.overridden(chosen, model.priors, p0_is_bounded=model.p0_range != Model.p0_range)


def prevalences(model: Model) -> list[Prevalence]:
    """The prevalence of each subtype, or the only one."""
    if model.prevalence is None:
        example = "E=0.225,B=0.075" if subtypes(model) else "0.06"
        raise InputError(
            "The prevalence of infection among partners is needed: p0 scales with it, so there "
            f"is no default. Give it as in --prevalence {example}."
        )
    if isinstance(model.prevalence, Mapping):
        return [prevalence.parse(each) for each in model.prevalence.values()]
    return [prevalence.parse(model.prevalence)]


def flag(option: str) -> str:
    return "--covariate" if option == "covariates" else f"--{option.replace('_', '-')}"


def _require_known(options: Mapping[str, Any]) -> None:
    if unknown := [name for name in options if name not in OPTIONS]:
        raise InputError(f"Unknown option {unknown[0]!r}. The options are: {', '.join(OPTIONS)}.")


def _refuse_contradictions(model: Model) -> None:
    if needle_sharing(model) and model.outcome and not model.subset:
        raise InputError(
            f"In {model.preset} only the subset (shared needles) infects, so --no-subset "
            "needs --no-outcome as well."
        )
    if model.reports == "exact" and not model.outcome:
        raise InputError("With --reports exact and --no-outcome there is nothing left to fit.")
    changed, ranges = changed_options(model), model.categories == "ranges"
    for options, excluded, reason in (
        (_OF_INFECTIONS, not model.outcome, "--no-outcome, which leaves out infections"),
        (_OF_RATES, model.reports == "exact", "--reports exact, which models no contact rate"),
        (("categories",), ranges and model.reports == "exact", "--reports exact, if it is ranges"),
        (("category_values",), ranges, "--categories ranges, which assigns no values"),
        (("double_infections",), not subtypes(model), f"{model.preset}, which has no subtypes"),
    ):
        if excluded and (used := [option for option in options if option in changed]):
            raise InputError(f"{flag(used[0])} cannot be used with {reason}.")
    for column in (model.by, *covariate_columns(model)):
        if column in ("vaccine", "infected", "subtype", "contacts", "subset", "subject"):
            raise InputError(f"{column} is already in the model, so it is no stratum or covariate.")
    if model.by in covariate_columns(model) or (
        model.by == "incarcerated" and needle_sharing(model)
    ):
        raise InputError(
            f"{model.by} cannot be both a stratum and a covariate: p0 would be twice set."
        )
    if model.behaviour_by == "incarcerated" and needle_sharing(model):
        raise InputError(f"In {model.preset}, behaviour already differs by incarcerated.")


def _checked_prevalence(model: Model) -> float | str | dict[str, float | str] | None:
    def kept(value: Any) -> float | str:
        prevalence.parse(value)
        return value if isinstance(value, str) else float(value)

    given = model.prevalence
    if given is None:
        return None
    if not isinstance(given, Mapping):
        if subtypes(model):
            raise InputError(f"{model.preset} needs a prevalence per subtype, as in E=0.2,B=0.1.")
        return kept(given)
    if not subtypes(model):
        raise InputError(f"{model.preset} has no subtypes, so its prevalence is one number.")
    if set(given) != set(SUBTYPES):
        raise InputError(f"The prevalence names {', '.join(map(str, given))}; it needs E and B.")
    both = [prevalence.parse(given[subtype]) for subtype in SUBTYPES]
    if sum(each.mean or 0 for each in both) > 1 + 1e-12:
        raise InputError("The prevalences of E and B add up to more than 1.")
    if sum(each.prior is None for each in both) == 1:
        raise InputError("Give an uncertain prevalence for both of E and B, or for neither.")
    return {subtype: kept(given[subtype]) for subtype in SUBTYPES}
