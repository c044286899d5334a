"""Each profile's likelihood as a sum of terms: the classes, risks and terms of general.stan.

An infection fell in one of the cells since the last negative test. Its chance is a sum over those
cells of escaping the earlier ones and being infected in that one, so no term is a small difference.
An untypeable infection may also be one strain in that cell, and then another in a later one.
"""

from typing import Any, NamedTuple

import numpy as np

from vestan.engines.general.grids.quadrature import Quadrature
from vestan.engines.general.inputs.cells import cells_of
from vestan.engines.general.inputs.classes import NO_PARTNER, classes_data, classes_of
from vestan.engines.general.inputs.markers import markers_data
from vestan.engines.general.inputs.profiles import Profiles, runs
from vestan.engines.general.inputs.risks import (
    ESCAPED,
    INFECTED,
    NOTHING,
    OTHER,
    SPARED,
    Entries,
    risks_data,
)
from vestan.model.components.reports import ABSENT
from vestan.model.components.transmission import TYPED, UNTYPED, is_steady
from vestan.model.regression.predictors import distinct_rows
from vestan.model.study import Study


class _Terms(NamedTuple):
    """A row for each term. Places count a profile's cells since its last negative test."""

    of_class: np.ndarray
    found: np.ndarray  # the outcome in the cell of the onset
    onset: np.ndarray  # a place
    second: np.ndarray  # the place where another strain came, or else -1


def terms_data(study: Study, profiles: Profiles, quadrature: Quadrature) -> dict[str, Any]:
    cells, classes = cells_of(study), classes_of(study, profiles, quadrature)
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
    role, parts = _timed(study, interval[cell], role, is_open[cell] & (found > 0))
    imputation, of_markers = markers_data(study, quadrature.imputations)
    entries = Entries(
        interval[cell],
        contact_type[cell],
        role,
        found,
        np.where(steady[cell, None], classes.partner[own], NO_PARTNER),
        np.maximum(classes.frailty[own], study.model.sums_over_frailty),
        imputation[classes.imputation[own]],
        quadrature.imputations.states[classes.imputation[own]],
        parts,
    )
    risk, risks = risks_data(study, entries)
    risk, no_risk, cell, role = risk[:-1], risk[-1], profiles.cell[cell[:-1]], role[:-1]

    exposure = _true_exposure(study)[cell]
    known = exposure[:, 1] != ABSENT
    counted = np.flatnonzero(known & (role != NOTHING))
    example, merged = distinct_rows(np.column_stack([term[counted], risk[counted]]))
    class_number, class_data = classes_data(study, profiles, classes, imputation)
    return {
        **class_data,
        **risks,
        **of_markers,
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


def _timed(
    study: Study, interval: np.ndarray, role: np.ndarray, has_onset: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each entry's role and `parts`. A dated infection follows an escape until the last day."""
    part, before = study.counted[interval], np.zeros(len(role))
    if study.model.timing == "event":
        before = has_onset * np.maximum(part - 1 / study.days[interval], 0)
        part = part - before
        only_escapes = role <= ESCAPED
        part = np.where(only_escapes, part * (role == ESCAPED) + before, part)
        role, before = np.where(only_escapes, ESCAPED, role), before * ~only_escapes
    return np.where(part > 0, role, NOTHING), np.column_stack([part, before])


def _true_exposure(study: Study) -> np.ndarray:
    """By cell: the true contacts outside the subset, those inside it or ABSENT, and the days.

    Doses stand for the contacts, and then each row has the background hazard of one challenge.
    """
    if study.model.dose:
        return np.column_stack(
            [study.contacts * study.dose, 0 * study.dose, np.ones(len(study.dose))]
        )
    contacts, subset = np.hstack(
        [each.true if study.has_rates else (each.contacts, each.subset) for each in study.by_type]
    )
    return np.column_stack([contacts - subset, subset, cells_of(study).days[0]])
