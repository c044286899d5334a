"""The model to fit: a preset, and the options that change it."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from vestan.errors import InputError
from vestan.model.regression.formula import check_terms
from vestan.model.spec import checks, config, options
from vestan.model.spec.description import describe
from vestan.model.spec.kinds import priors_of
from vestan.model.spec.options import OPTIONS, Options
from vestan.model.spec.presets import PRESETS
from vestan.model.spec.signatures import with_options


@dataclass(frozen=True, kw_only=True, repr=False)
class Model(Options):
    """A model. Start from `Model.vax004()`, `.vax003()`, `.vax003_subtype()` or `.challenge()`.

    Each flag of `vestan fit --help` that shapes the model is an option here, as
    docs/reference/options.md explains. For example:

        Model.vax004(prevalence=0.06, frailty="gamma", formula="vaccine * sex", subset=False)
        Model.vax003(prevalence={"A": 0.1, "C": 0.15}, priors={"ve": "normal(0, 1)"})
    """

    @classmethod
    @with_options
    def vax004(cls, **options: Any) -> Self:
        """Sexual contacts, with or without a condom: overdispersed reports, log-normal rates."""
        return cls._from_preset("vax004", options)

    @classmethod
    @with_options
    def vax003(cls, **options: Any) -> Self:
        """Injections, of which only shared needles infect: Poisson reports, gamma rates."""
        return cls._from_preset("vax003", options)

    @classmethod
    @with_options
    def vax003_subtype(cls, **options: Any) -> Self:
        """As `vax003`, with a transmission probability and an efficacy for subtypes E and B."""
        return cls._from_preset("vax003_subtype", options)

    @classmethod
    @with_options
    def challenge(cls, **options: Any) -> Self:
        """Repeated challenges of animals: exact counts, all infectious, and p0 anywhere."""
        return cls._from_preset("challenge", options)

    @classmethod
    def from_config(cls, path: str | Path) -> Self:
        """The model that a TOML file describes, such as a saved fit's `config.toml`.

        Parameters
        ----------
        path : path
            Its keys are the options, and `model` names the preset.
        """
        given = config.read(path, OPTIONS).model
        return cls._from_preset(given.pop("preset", "vax004"), given)

    @classmethod
    def _from_preset(cls, preset: str, given: Mapping[str, Any]) -> Self:
        checks.choose("model", preset, tuple(PRESETS))
        _require_known(given)
        return cls(preset=preset, **{**PRESETS[preset].options, **_with_implied(given)})

    @with_options
    def replace(self, **options: Any) -> Self:
        """The same model with some options changed."""
        _require_known(options)
        return dataclasses.replace(self, **_with_implied(options))

    def __post_init__(self) -> None:
        checks.choose("model", self.preset, tuple(PRESETS))
        for name in OPTIONS:
            object.__setattr__(self, name, options.checked(name, getattr(self, name)))
        if self.strains and not isinstance(self.prevalence, Mapping | None):
            raise InputError(f"{self.preset} needs a prevalence per subtype, as in E=0.2,B=0.1.")
        options.refuse_exclusions(self)
        check_terms(self)
        priors_of(self)

    def __repr__(self) -> str:
        return describe(self)


def from_options(given: Mapping[str, Any]) -> Model:
    rest = {name: value for name, value in given.items() if name != "preset"}
    return Model._from_preset(given.get("preset", "vax004"), rest)


def _with_implied(given: Mapping[str, Any]) -> dict[str, Any]:
    return {"link": "cloglog", **given} if isinstance(given.get("dose"), str) else dict(given)


def _require_known(given: Mapping[str, Any]) -> None:
    if unknown := [name for name in given if name not in OPTIONS]:
        raise InputError(f"Unknown option {unknown[0]!r}. The options are: {', '.join(OPTIONS)}.")
