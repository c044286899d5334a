"""The model to fit: a preset, and the options that change it."""

import dataclasses
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from vestan.errors import InputError
from vestan.model import priors
from vestan.model.choices import CATEGORIES, PRESETS, RATES, REPORTS
from vestan.model.priors import Prior
from vestan.trial.columns import SUBTYPES, Needs


@dataclass(frozen=True, kw_only=True, repr=False)
class Model:
    """A model. Start from `Model.vax004()`, `Model.vax003()` or `Model.vax003_subtype()`.

    Options:
        prevalence: The share of contacts that are with an infectious partner, or
            ``{"E": ..., "B": ...}`` with subtypes. Needed to fit infections.
        reports: "overdispersed", "poisson", or "exact" if the reports are the true counts.
        rate: "lognormal" or "gamma", the distribution of the contact rate.
        p0_range: The bounds of the uniform prior of p0.
        subset: False leaves out the subset of contacts (with a condom, or a shared needle).
        outcome: False leaves out infections, and fits the reported contacts alone.
        categories: "values" reads `frequency` and `sharing` as the paper's assigned values.
            By default they are read in that way only if the trial has no `contacts`.
    """

    preset: str
    reports: str
    rate: str
    prevalence: float | Mapping[str, float] | None = None
    p0_range: tuple[float, float] = (0.0001, 0.1)
    subset: bool = True
    outcome: bool = True
    categories: str | None = None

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
    def _from_preset(cls, preset: str, options: Mapping[str, Any]) -> Self:
        valid = [field.name for field in dataclasses.fields(cls) if field.name != "preset"]
        if unknown := [name for name in options if name not in valid]:
            raise InputError(f"Unknown option {unknown[0]!r}. The options are: {', '.join(valid)}.")
        chosen: dict[str, Any] = {**PRESETS[preset], **options}
        return cls(preset=preset, **chosen)

    def __post_init__(self) -> None:
        _choose("model", self.preset, tuple(PRESETS))
        _choose("reports", self.reports, REPORTS)
        _choose("rate", self.rate, RATES)
        _choose("categories", self.categories, (None, *CATEGORIES))
        _choose("subset", self.subset, (True, False))
        _choose("outcome", self.outcome, (True, False))
        object.__setattr__(self, "prevalence", _checked_prevalence(self))
        object.__setattr__(self, "p0_range", _checked_range(self.p0_range))
        if needle_sharing(self) and self.outcome and not self.subset:
            raise InputError(
                f"In {self.preset} only the subset (shared needles) infects, so --no-subset "
                "needs --no-outcome as well."
            )
        if self.reports == "exact" and not self.outcome:
            raise InputError("With --reports exact and --no-outcome there is nothing left to fit.")

    def __repr__(self) -> str:
        lines = [f"Model {self.preset}"]
        if self.outcome:
            lines.append(f"  prevalence  {prevalence_text(self)}")
        else:
            lines.append("  infections  not modelled")
        lines.append(f"  reports     {self.reports}")
        if self.reports != "exact":
            groups = ", by incarceration history" if needle_sharing(self) else ""
            lines.append(f"  rate        {self.rate}{groups}")
        subset = "shared needles" if needle_sharing(self) else "contacts with a condom"
        lines.append(f"  subset      {subset if self.subset else 'not modelled'}")
        if self.categories:
            lines.append("  categories  read as the paper's assigned values")
        lines.append("Priors")
        lines += [f"  {name:<22} {prior}" for name, prior in prior_texts(self).items()]
        return "\n".join(lines)


def needle_sharing(model: Model) -> bool:
    """Whether only the subset infects, and behaviour differs by incarceration history."""
    return model.preset != "vax004"


def subtypes(model: Model) -> tuple[str, ...]:
    return SUBTYPES if model.preset == "vax003_subtype" else ()


def needs_of(model: Model) -> Needs:
    wanted = {
        "vaccine": model.outcome,
        "contacts": True,
        "subset": model.subset,
        "infected": model.outcome,
        "incarcerated": needle_sharing(model),
        "subtype": model.outcome and bool(subtypes(model)),
    }
    exposure = "subset" if needle_sharing(model) else "contacts"
    return Needs(
        columns=tuple(column for column, needed in wanted.items() if needed),
        categories=model.categories is not None,
        exposure=exposure if model.reports == "exact" else None,
    )


def priors_of(model: Model) -> dict[str, Prior]:
    """The prior of each kind of parameter that the model has, in the order they are reported."""
    chosen = {}
    if model.outcome:
        chosen["p0"] = Prior("flat", low=model.p0_range[0], high=model.p0_range[1])
        chosen["ve"] = priors.EFFECT
        if needle_sharing(model):
            chosen["or_incarceration"] = priors.EFFECT
        elif model.subset:
            chosen["or_condom"] = priors.EFFECT
    if model.reports != "exact":
        kinds = ["phi"] if model.reports == "overdispersed" else []
        kinds += ["mu", "sigma2"] if model.rate == "lognormal" else ["rate_shape", "rate_scale"]
        kinds += ["rho", "alpha", "beta", "gamma"] if model.subset else ["rho"]
        chosen |= {kind: priors.PAPER[kind] for kind in kinds}
    return chosen


def prior_texts(model: Model) -> dict[str, str]:
    texts = {}
    for kind, prior in priors_of(model).items():
        scale = "log(1 - ve)" if kind == "ve" else f"log({kind})" if kind[:3] == "or_" else kind
        joint = kind in ("alpha", "beta") and prior.family == "jeffreys"
        texts[scale] = f"joint {prior}" if joint else str(prior)
    return texts


def prevalence_text(model: Model) -> str:
    if isinstance(model.prevalence, Mapping):
        return ", ".join(f"{name} {value:g}" for name, value in model.prevalence.items())
    return "not given" if model.prevalence is None else f"{model.prevalence:g}"


def prevalences(model: Model) -> list[float]:
    """The prevalence of each subtype, or the only one."""
    if model.prevalence is None:
        example = "E=0.225,B=0.075" if subtypes(model) else "0.06"
        raise InputError(
            "The prevalence of infection among partners is needed: p0 scales with it, so there "
            f"is no default. Give it as in --prevalence {example}."
        )
    if isinstance(model.prevalence, Mapping):
        return list(model.prevalence.values())
    return [model.prevalence]


def _choose(option: str, value: object, choices: tuple[object, ...]) -> None:
    if value not in choices:
        raise InputError(f"{option} is {value!r}. Choose from: {', '.join(map(str, choices))}.")


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _checked_prevalence(model: Model) -> float | dict[str, float] | None:
    given = model.prevalence
    if given is None:
        return None
    if not isinstance(given, Mapping):
        if subtypes(model):
            raise InputError(f"{model.preset} needs a prevalence per subtype, as in E=0.2,B=0.1.")
        return _checked_share(given)
    if not subtypes(model):
        raise InputError(f"{model.preset} has no subtypes, so its prevalence is one number.")
    if set(given) != set(SUBTYPES):
        raise InputError(f"The prevalence names {', '.join(map(str, given))}; it needs E and B.")
    checked = {subtype: _checked_share(given[subtype]) for subtype in SUBTYPES}
    if sum(checked.values()) > 1 + 1e-12:
        raise InputError("The prevalences of E and B add up to more than 1.")
    return checked


def _checked_share(value: Any) -> float:
    if not (_is_number(value) and 0 < value <= 1):
        raise InputError(f"The prevalence is {value!r}; it must be above 0 and at most 1.")
    return float(value)


def _checked_range(bounds: Any) -> tuple[float, float]:
    pair = tuple(bounds) if hasattr(bounds, "__iter__") else ()
    if not (len(pair) == 2 and all(map(_is_number, pair)) and 0 <= pair[0] < pair[1] <= 1):
        raise InputError(f"The range of p0 is {bounds!r}; it needs 0 <= LOW < HIGH <= 1.")
    return float(pair[0]), float(pair[1])
