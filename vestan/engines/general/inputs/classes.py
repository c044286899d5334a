"""The classes that each profile's subjects may be in."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from vestan.engines.general.grids.quadrature import Quadrature
from vestan.engines.general.inputs.profiles import Profiles, runs
from vestan.model.components import people
from vestan.model.components.transmission import is_steady
from vestan.model.regression.predictors import distinct_rows
from vestan.model.study import Study

NO_PARTNER = -1


class Classes(NamedTuple):
    """A row for each class of each profile."""

    profile: np.ndarray
    susceptible: np.ndarray
    partner: np.ndarray  # the steady one's status for each strain
    at_risk: np.ndarray
    frailty: np.ndarray  # a node, from 1, or else 0
    imputation: np.ndarray  # among all of the quadrature's


def classes_of(study: Study, profiles: Profiles, quadrature: Quadrature) -> Classes:
    model, n_strains, rules = study.model, study.prevalence.shape[1], quadrature.rules
    # Every status of a steady partner for the susceptible, and last those who are not.
    statuses = list(itertools.product((1, 0) if model.partner else (NO_PARTNER,), repeat=n_strains))
    partner = np.array([*statuses, [NO_PARTNER] * n_strains])
    susceptible = np.arange(len(partner)) < len(statuses)
    elsewhere = model.background or not all(is_steady(study, each) for each in study.levels.types)
    at_risk = susceptible & ((partner > 0).any(axis=1) | elsewhere) & model.outcome

    nodes = np.ones((len(profiles.subject), len(partner)), dtype=int)
    nodes[:, -1] = model.immune | (people.protection(study)[profiles.subject] > 0)
    prevalence = study.prevalence[study.first_interval[profiles.subject]]
    if not study.of_kind("prevalence"):  # where it is 1, the partner is infectious for sure
        nodes *= ~((partner == 0) & (prevalence[:, None] == 1)).any(axis=2)
    first_node = np.zeros_like(nodes)
    if model.sums_over_frailty:
        rule = rules.of_subject[profiles.subject, None]
        nodes *= np.where(at_risk, rules.size[rule], 1)
        first_node = at_risk * (1 + np.cumsum(rules.size) - rules.size)[rule]
    cell, node = runs(nodes.ravel())
    first = np.searchsorted(quadrature.imputations.row, np.arange(study.n_subjects + 1))
    subject = profiles.subject[cell // len(partner)]
    own, step = runs(np.diff(first)[subject])
    profile, state = np.divmod(cell[own], len(partner))
    frailty, imputation = (first_node.ravel()[cell] + node)[own], first[subject[own]] + step
    return Classes(profile, susceptible[state], partner[state], at_risk[state], frailty, imputation)


def classes_data(
    study: Study, profiles: Profiles, classes: Classes, imputation: np.ndarray
) -> tuple[np.ndarray, dict[str, Any]]:
    """Which of the distinct classes each is, and their data. `imputation` is as in markers_data."""
    subject = profiles.subject[classes.profile]
    used = slice(None if study.model.outcome else 0)
    columns = {
        "class_susceptible": classes.susceptible.astype(int),
        "class_protection": people.protection(study)[subject],
        "class_frailty": classes.frailty,
        "class_imputation": imputation[classes.imputation],
        "class_partner": classes.partner[:, used],
        "class_prevalence": (
            study.prevalence[study.first_interval[subject]] * (classes.partner >= 0)
        )[:, used],
    }
    example, number = distinct_rows(np.column_stack(list(columns.values())))
    return number, {"n_classes": len(example)} | {k: each[example] for k, each in columns.items()}
