"""Each profile's likelihood as a sum of terms: the classes, risks and terms of general.stan.

An infection fell in one of the cells since the last negative test. Its chance is a sum over those
cells of escaping the earlier ones and being infected in that one, so no term is a small difference.
An untypeable infection may also be one strain in that cell, and then another in a later one.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np

from vestan.engines.general.grids.frailty_rules import Rules
from vestan.engines.general.inputs.cells import cells_of
from vestan.engines.general.inputs.profiles import Profiles, runs
from vestan.model.components import people
from vestan.model.components.reports import ABSENT
from vestan.model.components.transmission import TYPED, UNTYPED, is_steady, strain_shares
from vestan.model.regression.predictors import distinct_rows
from vestan.model.study import Study

# What a term asks of a cell. SPARED is escaping every strain but the one that was found, and
# OTHER is failing to.
NOTHING, ESCAPED, SPARED, INFECTED, OTHER = range(5)
_NO_PARTNER = -1


class _Classes(NamedTuple):
    """A row for each class of each profile."""

    profile: np.ndarray
    susceptible: np.ndarray
    partner: np.ndarray  # the steady one's status for each strain
    at_risk: np.ndarray
    frailty: np.ndarray  # a node, from 1, or else 0


class _Terms(NamedTuple):
    """A row for each term. Places count a profile's cells since its last negative test."""

    of_class: np.ndarray
    found: np.ndarray  # the outcome in the cell of the onset
    onset: np.ndarray  # a place
    second: np.ndarray  # the place where another strain came, or else -1


def terms_data(study: Study, profiles: Profiles, rules: Rules) -> dict[str, Any]:
    cells, classes = cells_of(study), _classes(study, profiles, rules)
    interval, contact_type = cells.interval[profiles.cell], cells.type[profiles.cell]
    n_cells, starts = np.diff(profiles.first_cell), profiles.first_cell[:-1]
    outcome = study.outcome[study.first_interval[profiles.subject + 1] - 1]
    steady = np.array([is_steady(study, each) for each in study.levels.types])[contact_type]
    is_open = study.since_negative()[interval]
    before = np.cumsum(is_open) - is_open
    place = before - np.repeat(before[starts], n_cells)

    # Leave out the terms that ask a strain of a steady partner who does not carry it.
    terms = _terms(
        study, outcome[classes.profile], np.add.reduceat(is_open, starts)[classes.profile]
    )
    profile, carried = classes.profile[terms.of_class], classes.partner[terms.of_class] > 0
    is_found = np.arange(carried.shape[1]) == terms.found[:, None] - TYPED
    needs_partner = steady & ~(study.model.background & (contact_type == 0))

    def can_infect(places: np.ndarray, strains: np.ndarray) -> np.ndarray:
        source = np.r_[np.flatnonzero(is_open), 0][before[starts][profile] + places]
        return ~needs_partner[source] | (carried & strains).any(axis=1)

    possible = can_infect(terms.onset, is_found | (terms.found == UNTYPED)[:, None])
    possible &= (terms.second < 0) | can_infect(terms.second, ~is_found)
    possible = (terms.found == 0) | (possible & classes.at_risk[terms.of_class])
    terms, profile = _Terms(*(each[possible] for each in terms)), profile[possible]

    # An entry for each term and cell.
    term, step = runs(n_cells[profile])
    cell = starts[profile][term] + step
    own, found, onset, second = (each[term] for each in terms)
    role = np.select(
        [
            ~classes.at_risk[own],
            ~is_open[cell],
            found == 0,
            place[cell] < onset,
            place[cell] == onset,
            place[cell] == second,
            (found >= TYPED) & ((second < 0) | (place[cell] < second)),
        ],
        [NOTHING, ESCAPED, NOTHING, ESCAPED, INFECTED, OTHER, SPARED],
        NOTHING,
    )
    # The last one asks nothing, for the cells whose outcome follows from their true counts.
    cell, own, role, found = (np.r_[each, 0] for each in (cell, own, role, found))
    risk, risks = _risks(
        study,
        interval[cell],
        contact_type[cell],
        role,
        found,
        np.where(steady[cell, None], classes.partner[own], _NO_PARTNER),
        np.maximum(classes.frailty[own], bool(study.model.frailty)),
    )
    risk, no_risk, cell, role = risk[:-1], risk[-1], profiles.cell[cell[:-1]], role[:-1]

    exposure = _true_exposure(study)[cell]
    known = exposure[:, 1] != ABSENT
    counted = np.flatnonzero(known & (role != NOTHING))
    example, merged = distinct_rows(np.column_stack([term[counted], risk[counted]]))
    class_number, class_data = _distinct_classes(study, profiles, classes)
    return {
        **class_data,
        **risks,
        "first_term": 1 + np.searchsorted(profile, np.arange(len(starts) + 1)),
        "n_terms": len(profile),
        "term_class": 1 + class_number[terms.of_class],
        "n_entries": len(risk) * study.has_rates,
        "entry_risk": 1 + np.where(known, no_risk, risk) if study.has_rates else [],
        "n_counted": len(example),
        "counted_term": 1 + term[counted][example],
        "counted_risk": 1 + risk[counted][example],
        "counted_exposure": np.transpose(
            [np.bincount(merged, each) for each in exposure[counted].T]
        ),
    }


def _terms(study: Study, outcome: np.ndarray, n_places: np.ndarray) -> _Terms:
    """From the outcome and the number of places of each class."""
    of_class, onset = runs(np.where(outcome > 0, n_places, 1))
    terms = _Terms(of_class, outcome[of_class], onset, np.full(len(onset), -1))
    untyped = (terms.found == UNTYPED) & study.model.models_typing
    first, gap = runs(np.where(untyped, n_places[of_class] - onset - 1, 0))
    doubles = [
        _Terms(
            of_class[first], np.full(len(first), TYPED + s), onset[first], onset[first] + 1 + gap
        )
        for s in range(len(study.model.strains))
    ]
    joined = np.hstack([terms, *doubles])
    return _Terms(*joined[:, np.argsort(joined[0], kind="stable")])


def _true_exposure(study: Study) -> np.ndarray:
    """By cell: the true contacts outside the subset, those inside it or ABSENT, and the days."""
    contacts, subset = np.hstack(
        [each.true if study.has_rates else (each.contacts, each.subset) for each in study.by_type]
    )
    return np.column_stack([contacts - subset, subset, cells_of(study).days[0]])


def _classes(study: Study, profiles: Profiles, rules: Rules) -> _Classes:
    model, n_strains = study.model, study.prevalence.shape[1]
    # Every status of a steady partner for the susceptible, and last those who are not.
    statuses = list(
        itertools.product((1, 0) if model.partner else (_NO_PARTNER,), repeat=n_strains)
    )
    partner = np.array([*statuses, [_NO_PARTNER] * n_strains])
    susceptible = np.arange(len(partner)) < len(statuses)
    elsewhere = model.background or not all(is_steady(study, each) for each in study.levels.types)
    at_risk = susceptible & ((partner > 0).any(axis=1) | elsewhere) & model.outcome

    nodes = np.ones((len(profiles.subject), len(partner)), dtype=int)
    nodes[:, -1] = model.immune | (people.protection(study)[profiles.subject] > 0)
    prevalence = study.prevalence[study.first_interval[profiles.subject]]
    if not study.of_kind("prevalence"):  # where it is 1, the partner is infectious for sure
        nodes *= ~((partner == 0) & (prevalence[:, None] == 1)).any(axis=2)
    first_node = np.zeros_like(nodes)
    if model.frailty:
        rule = rules.of_subject[profiles.subject, None]
        nodes *= np.where(at_risk, rules.size[rule], 1)
        first_node = at_risk * (1 + np.cumsum(rules.size) - rules.size)[rule]
    cell, node = runs(nodes.ravel())
    profile, state = np.divmod(cell, len(partner))
    frailty = first_node.ravel()[cell] + node
    return _Classes(profile, susceptible[state], partner[state], at_risk[state], frailty)


def _distinct_classes(
    study: Study, profiles: Profiles, classes: _Classes
) -> tuple[np.ndarray, dict[str, Any]]:
    subject = profiles.subject[classes.profile]
    used = slice(None if study.model.outcome else 0)
    columns = {
        "class_susceptible": classes.susceptible.astype(int),
        "class_protection": people.protection(study)[subject],
        "class_frailty": classes.frailty,
        "class_partner": classes.partner[:, used],
        "class_prevalence": (
            study.prevalence[study.first_interval[subject]] * (classes.partner >= 0)
        )[:, used],
    }
    example, number = distinct_rows(np.column_stack(list(columns.values())))
    return number, {"n_classes": len(example)} | {k: each[example] for k, each in columns.items()}


def _risks(
    study: Study,
    interval: np.ndarray,
    contact_type: np.ndarray,
    role: np.ndarray,
    found: np.ndarray,
    partner: np.ndarray,
    frailty: np.ndarray,
) -> tuple[np.ndarray, dict[str, Any]]:
    """Which of the distinct risks each entry has, and their data, in the kernel's order of use."""
    model, levels = study.model, study.levels
    pattern = distinct_rows(
        np.column_stack([study.stratum, study.vaccine, study.covariates, study.prevalence])
    )[1]
    found = found * (role >= SPARED)
    keys = np.column_stack([role, found, pattern[interval], contact_type, partner, frailty])
    example, number = distinct_rows(keys * (role != NOTHING)[:, None], sort=False)
    interval, contact_type, partner = interval[example], contact_type[example], partner[example]

    n_strains = study.prevalence.shape[1] if model.outcome else 0
    blocks = (
        np.eye(len(levels.types))[contact_type] if model.ve_by_type else np.ones((len(example), 1))
    )
    vaccine = (blocks[:, :, None] * study.vaccine[interval, None]).reshape(len(example), -1)
    background = (
        strain_shares(study)[interval] * (contact_type == 0)[:, None] if model.outcome else partner
    )
    outcomes, which = np.unique([role[example], found[example]], axis=1, return_inverse=True)
    escapes = [_escapes(a, b, n_strains, model.models_typing) for a, b in outcomes.T]
    lengths, which = np.array([len(each) for each in escapes]), which.ravel()
    risk, position = runs(lengths[which])
    table, row = np.vstack(escapes), (np.cumsum(lengths) - lengths)[which[risk]] + position
    has_subset = np.array([each in levels.with_subset for each in levels.types], dtype=int)
    return number, {
        "n_risks": len(example),
        "n_strains": n_strains,
        "n_efficacies": vaccine.shape[1],
        "risk_p0": 1 + contact_type * len(levels.strata) + study.stratum[interval],
        "risk_frailty": frailty[example],
        "risk_subset": 1 + has_subset[contact_type],
        "risk_columns": np.hstack([vaccine, study.covariates[interval]]),
        "risk_casual": (partner[:, 0] == _NO_PARTNER).astype(float),
        "risk_prevalence": np.where(partner == _NO_PARTNER, study.prevalence[interval], partner)[
            :, :n_strains
        ],
        "risk_background": background[:, :n_strains],
        "n_escapes": len(risk),
        "first_escape": 1 + np.r_[0, np.cumsum(lengths[which])],
        "escape_row": 1 + (1 + risk) * table[row, 2:].T.astype(int),
        "escape_weight": 1 + row,
        "n_weights": len(table),
        "weights": table[:, :2],
    }


def _escapes(role: int, found: int, n_strains: int, models_typing: bool) -> list[list[float]]:
    """Equation 6 as a sum of escapes. Each is [a, b, *strains], with the weight a + b * typed."""
    none, every = [0.0] * n_strains, [1.0] * n_strains
    all_but = (1 - np.eye(n_strains)).tolist()
    if role == NOTHING:
        return [[1, 0, *none]]
    if role == ESCAPED:
        return [[1, 0, *every]]
    if role == SPARED:
        return [[1, 0, *all_but[found - TYPED]]]
    if role == OTHER:
        return [[1, 0, *none], [-1, 0, *all_but[found - TYPED]]]
    if found >= TYPED:
        return [[0, 1, *all_but[found - TYPED]], [0, -1, *every]]
    # Untypeable. If outcomes sum to one, that is any infection but the typed single ones.
    typed = [[0, -1, *each] for each in all_but if models_typing]
    return [[1, 0, *none], *typed, [-1, len(typed), *every]]
