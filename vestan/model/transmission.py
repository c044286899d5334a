"""The chance that one contact infects, in NumPy. The Stan programs have their own."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from vestan.model.design import Design, efficacies
from vestan.model.model import needle_sharing
from vestan.model.parameters import all_subtypes, label
from vestan.model.study import SUBTYPE_B, SUBTYPE_E, UNTYPED, Study


class Chances(NamedTuple):
    """Per interval and contact, outside and inside the subset.

    An escape has probability Q(outside, inside). An infection has Q(spared) - Q(outside, inside),
    where `spared` is the chance, inside the subset, of the subtype that typing ruled out.
    """

    outside: np.ndarray
    inside: np.ndarray
    spared: np.ndarray


def linked(link: str, p0: Any, effect: Any) -> np.ndarray:
    """Equation 1. Not a number where the log link passes one."""
    if link == "logit":
        return special.expit(special.logit(p0) + effect)
    if link == "cloglog":
        return -np.expm1(np.log1p(-p0) * np.exp(effect))
    p = p0 * np.exp(effect)
    return np.where(p < 1, p, np.nan)


def by_subtype(design: Design, values: Mapping[str, float]) -> list[tuple[np.ndarray, np.ndarray]]:
    """Equations 3 and 5: each subtype's chance outside and inside the subset."""
    model, levels, found = design.model, design.levels, []
    others = design.covariates @ [np.log(values[label(k, i)]) for k, i, _ in levels.covariates]
    for column, subtype in enumerate(all_subtypes(model)):
        p0 = np.array([values[label("p0", subtype + each)] for each in levels.strata])
        p0 = p0 if len(p0) == 1 else p0[design.stratum]
        ratios = [(kind, values[label(kind, subtype + i)]) for kind, i in efficacies(model, levels)]
        effect = others + design.vaccine @ [
            np.log1p(-v) if k == "ve" else np.log(v) for k, v in ratios
        ]
        prevalence = design.prevalence[:, column] * values.get(label("prevalence", subtype), 1)
        plain = prevalence * linked(model.link, p0, effect)
        if needle_sharing(model):
            found.append((np.zeros_like(plain), plain))
        else:
            effect += np.log(values.get("or_condom", 1))
            found.append((plain, prevalence * linked(model.link, p0, effect)))
    return found


def chances(study: Study, values: Mapping[str, float]) -> Chances:
    """Equation 6, at parameter values on the reported scale."""
    none = np.zeros(len(study.days))
    if not study.model.outcome:
        return Chances(none, none, none)
    each = by_subtype(study, values)
    if len(each) == 1:
        return Chances(*each[0], none)
    e, b = each[0][1], each[1][1]
    spared = (study.outcome == SUBTYPE_E) * b + (study.outcome == SUBTYPE_B) * e
    return Chances(none, e + b - e * b, spared)


def log_outcome(
    chance: Chances, infected: np.ndarray, expected: np.ndarray, share: np.ndarray
) -> np.ndarray:
    """Equations 4 and 6 with the true counts summed out. `infected` holds positions."""
    log_escape = -expected * (chance.outside + share * (chance.inside - chance.outside))
    spared = -(expected[infected] * share[infected]) * chance.spared[infected]
    log_escape[infected] = spared + np.log(1e-300 - np.expm1(log_escape[infected] - spared))
    return log_escape


class Untyped(NamedTuple):
    """The untypeable infections, when double ones are modelled."""

    rows: np.ndarray
    typed: float  # the chance that typing a single infection succeeds
    only: np.ndarray  # of the contacts that transmit, the shares with E alone and with B alone

    def given_mean(self, transmissions: np.ndarray) -> np.ndarray:
        """The chance of being untypeable, if their number is Poisson but at least one."""
        mean = np.maximum(transmissions, 1e-300)
        single = np.exp(mean * (self.only - 1)) * np.expm1(-mean * self.only) / np.expm1(-mean)
        return 1 - self.typed * single.sum(axis=0)

    def given_count(self, transmissions: np.ndarray) -> np.ndarray:
        """The same for each row and each of these numbers."""
        return 1 - self.typed * (self.only[..., None] ** transmissions).sum(axis=0)


def untyped_infections(study: Study, values: Mapping[str, float]) -> Untyped | None:
    if not study.model.double_infections:
        return None
    rows = np.flatnonzero(study.outcome == UNTYPED)
    e, b = (inside[rows] for _, inside in by_subtype(study, values))
    return Untyped(rows, 1 - values["untyped"], np.array([e - e * b, b - e * b]) / (e + b - e * b))
