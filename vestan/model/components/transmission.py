"""The component of transmission: the chance of escaping infection. Equations 1 to 6."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from vestan.model.components.people import People
from vestan.model.regression.levels import DAYS_PER_YEAR, Index, all_strains
from vestan.model.regression.links import linked
from vestan.model.regression.predictors import Predictors, Values
from vestan.model.spec.options import prevalences
from vestan.model.spec.parameters import label

# An interval's outcome. An infection that was typed as strain s is TYPED + s.
ESCAPED, UNTYPED, TYPED = range(3)


class Risk(NamedTuple):
    """Per interval: the chance per contact outside and inside the subset, and the hazard a day."""

    outside: np.ndarray
    inside: np.ndarray
    background: np.ndarray

    def log_escape(self, contacts: np.ndarray, subset: np.ndarray, days: np.ndarray) -> np.ndarray:
        """Equation 3, given the true counts."""
        outside = special.xlog1py(contacts - subset, -self.outside)
        return outside + special.xlog1py(subset, -self.inside) - self.background * days

    def log_escape_thinned(
        self, rate: np.ndarray, share: np.ndarray, days: np.ndarray
    ) -> np.ndarray:
        """The same with the true counts summed out."""
        return -days * (
            rate * (self.outside + share * (self.inside - self.outside)) + self.background
        )


def is_steady(predictors: Predictors, contact_type: Index) -> bool:
    return predictors.model.partner in ("steady", "=".join(("steady", *contact_type)))


def baseline(predictors: Predictors, values: Values, strain: Index, contact_type: Index) -> Any:
    """Each interval's p0, or the one that all have. With doses, the hazard per unit instead."""
    strata, model = predictors.levels.strata, predictors.model
    own = np.hstack([values[label(model.baseline, strain + contact_type + s)] for s in strata])
    if model.dose and model.baseline == "p0":
        own = -np.log1p(-own)
    return own if len(strata) == 1 else own[..., predictors.stratum]


def by_strain(
    predictors: Predictors, values: Values, contact_type: Index = (), people: People | None = None
) -> list[Risk]:
    """Without `people`, for a subject of average frailty who is susceptible and has new partners.

    The background goes with the first type, and the strains share it by their prevalence.
    """
    model, levels, subject = predictors.model, predictors.levels, predictors.subject
    frailty, susceptible, partner = people or People()
    z = 1 if frailty is None or model.frailty == "beta" else frailty[subject]
    exposed = 1 if susceptible is None else susceptible[subject]
    condom = np.log(values.get("or_condom", 1)) if contact_type in levels.with_subset else 0

    found = []
    for s, strain in enumerate(all_strains(model)):
        infectious = predictors.prevalence[:, s] * values.get(label("prevalence", strain), 1)
        if partner is not None and is_steady(predictors, contact_type):
            infectious = partner[subject, s]
        p0 = baseline(predictors, values, strain, contact_type)
        if frailty is not None and model.frailty == "beta":
            p0 = frailty[subject]
        vaccine, others = predictors.effects(values, strain, contact_type)
        if model.dose:
            outside = inside = exposed * -np.expm1(
                -p0 * predictors.dose * z * np.exp(vaccine + others)
            )
        else:
            chances = (linked(model.link, p0, vaccine + others + e) for e in (0, condom))
            outside, inside = (
                _while_counted(predictors, exposed * infectious * with_frailty(p, z))
                for p in chances
            )
        unreported = np.zeros(outside.shape)
        if "background" in values and contact_type == levels.types[0]:
            daily = values["background"] / (predictors.days if model.dose else DAYS_PER_YEAR)
            share = strain_shares(predictors)[:, s] * predictors.counted
            unreported = daily * share * exposed * z * np.exp(vaccine)
        found.append(
            Risk(0 * outside if model.traits.only_subset_infects else outside, inside, unreported)
        )
    return found


def with_frailty(p: Any, z: Any) -> Any:
    return p if np.ndim(z) == 0 and z == 1 else -np.expm1(z * np.log1p(-p))


def _while_counted(predictors: Predictors, chance: np.ndarray) -> np.ndarray:
    """Contacts are spread evenly over an interval, of which only a part may count."""
    if not predictors.model.from_day:
        return chance
    if predictors.model.reports == "exact":
        return with_frailty(chance, predictors.counted)
    return chance * predictors.counted


def strain_shares(predictors: Predictors) -> np.ndarray:
    """Of the background, per interval. An uncertain prevalence counts at its prior mean."""
    known = predictors.prevalence * [
        each.mean if each.prior else 1 for each in prevalences(predictors.model)
    ]
    return known / known.sum(axis=1, keepdims=True)


def joined(risks: Sequence[Risk], but: np.ndarray | int = -1) -> Risk:
    """Of any strain but the one numbered `but`. A contact transmits each independently."""
    total = Risk(*np.zeros((3, len(risks[0].inside))))
    for s, risk in enumerate(risks):
        outside, inside, background = (part * (but != s) for part in risk)
        total = Risk(
            total.outside + outside * (1 - total.outside),
            total.inside + inside * (1 - total.inside),
            total.background + background,
        )
    return total


def spared(risks: Sequence[Risk], outcome: np.ndarray) -> Risk:
    """The strains that typing ruled out. An infection has the chance Q(spared) - Q(all)."""
    return Risk(*(part * (outcome >= TYPED) for part in joined(risks, outcome - TYPED)))


def log_infection(log_spared: np.ndarray, log_escape: np.ndarray) -> np.ndarray:
    """Equations 4 and 6, from the log chances of escaping the spared strains and all."""
    return log_spared + np.log(1e-300 - np.expm1(log_escape - log_spared))
