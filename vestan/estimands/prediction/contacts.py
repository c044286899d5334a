"""The risk of a group after some infectious contacts."""

import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from vestan.estimands.doses import susceptible_of
from vestan.estimands.first_contact import FRAILTIES, hazard_of, repeated, risk_after
from vestan.estimands.population import History, Population
from vestan.estimands.prediction import columns
from vestan.estimands.prediction.cohort import Cohort, InArm
from vestan.estimands.prediction.columns import Setting
from vestan.estimands.prediction.groups import Group
from vestan.estimands.standardising import crossed, over_draws
from vestan.model.components import people
from vestan.model.components.transmission import baseline, is_steady
from vestan.model.regression.expressions import TIME
from vestan.model.regression.levels import Index, all_strains, periods
from vestan.model.regression.links import linked
from vestan.model.regression.predictors import Predictors, Values
from vestan.model.spec.model import Model
from vestan.model.spec.parameters import label

ANY = ("any",)  # strain


class Risks(NamedTuple):
    labels: dict[
        str, str
    ]  # of the strain, the type of contact and the period, if there are several
    draws: np.ndarray  # settings by arms by draws


def outcomes(model: Model) -> list[Index]:
    return [*all_strains(model), ANY] if model.strains else [()]


def after_contacts(
    cohort: Cohort,
    group: Group,
    settings: Sequence[Setting],
    draws: Mapping[str, np.ndarray],
    contacts: float,
) -> Iterator[Risks]:
    """As for `ve_risk`, each period of --waning has its own, unless follow-up is set."""
    model, levels = cohort.rows.model, cohort.rows.levels
    starts: dict[Index, float | None] = {(): None}
    if isinstance(model.waning, tuple) and TIME not in settings[0]:
        starts = dict(zip(periods(model), (0, *model.waning), strict=True))
    cells = list(itertools.product(outcomes(model), levels.types))
    for period, day in starts.items():
        by_arm = [
            _in_arm(cohort, group, settings, draws, arm, day, cells, contacts)
            for arm in range(len(levels.all_arms))
        ]
        for k, (strain, contact_type) in enumerate(cells):
            named = {"strain": strain, "type": contact_type, "period": period}
            own = np.array(by_arm)[:, :, k].swapaxes(0, 1)
            yield Risks({name: index[0] for name, index in named.items() if index}, own)


def _in_arm(
    cohort: Cohort,
    group: Group,
    settings: Sequence[Setting],
    draws: Mapping[str, np.ndarray],
    arm: int,
    day: float | None,
    cells: list[tuple[Index, Index]],
    contacts: float,
) -> list[np.ndarray]:
    """Settings by cells by draws."""
    source, model = cohort.rows, cohort.rows.model
    rows = crossed(source, group.rows, arm)
    weight = np.repeat(group.weight, len(rows) // len(group.rows))
    own = InArm(cohort, source.taken(rows), arm, day, source.row[group.rows])
    history, unused = History.of(source, rows, draws), () if arm else columns.of_vaccinees(source)
    nodes = len(FRAILTIES) if model.frailty == "beta" or (model.frailty and model.strains) else 1

    @functools.cache  # a titre does not change the controls' risk
    def risks(setting: tuple[tuple[str, object], ...]) -> np.ndarray:
        changed = own.at(dict(setting))
        everyone = Population(
            changed, history, changed.prevalence if model.strains else None, weight
        )

        def means(values: Values) -> np.ndarray:
            rows, found = everyone.rows, []
            for strain, contact_type in cells:
                if strain == ANY:
                    risk = _any_strain(rows, values, contact_type, contacts)
                else:
                    risk = risk_after(rows, values, strain, contact_type, contacts)
                if model.immune or model.protection != "leaky":
                    risk = risk * susceptible_of(rows, values)
                found.append(everyone.mean(risk, values))
            return np.array(found)

        return over_draws(means, draws, len(everyone) * nodes)

    return [
        risks(tuple(item for item in {**each, **group.setting}.items() if item[0] not in unused))
        for each in settings
    ]


def _any_strain(
    rows: Predictors, draws: Values, contact_type: Index, contacts: float
) -> np.ndarray:
    """An infectious partner has each strain by its prevalence, given that they have at least one.

    A steady partner has the same strains at every contact. The frailties are on the last axis.
    """
    model, frailty, chances = rows.model, np.ones(1), np.ones(1)
    if model.frailty:
        frailty, chances = people.frailty_grid(model, people.spread(model, draws), 0, FRAILTIES)
    with_one, partners = (contacts, 1) if is_steady(rows, contact_type) else (1, contacts)
    infected = infectious = np.zeros(1)
    for known, strain in zip(rows.prevalence.T, all_strains(model), strict=True):
        prevalence = (known * draws.get(label("prevalence", strain), 1))[..., None]
        effect = np.add(*rows.effects(draws, strain, contact_type))
        hazard = hazard_of(linked(model.link, baseline(rows, draws, strain, contact_type), effect))
        own = -prevalence * np.expm1(-with_one * frailty * hazard[..., None])
        infected = infected + own * (1 - infected)
        infectious = infectious + prevalence * (1 - infectious)
    return (chances * repeated(infected / infectious, partners)).sum(axis=-1)
