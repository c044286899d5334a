"""Risks: the distinct outcomes that terms ask of cells, with all that sets their chances."""

from typing import Any, NamedTuple

import numpy as np

from vestan.engines.general.inputs.classes import NO_PARTNER
from vestan.engines.general.inputs.markers import with_levels
from vestan.engines.general.inputs.profiles import runs
from vestan.engines.general.inputs.sites import risk_sites
from vestan.model.components.transmission import TYPED, strain_shares
from vestan.model.regression.predictors import distinct_rows
from vestan.model.study import Study

# What a term asks of a cell. SPARED is escaping every strain but the one that was found, and
# OTHER is failing to.
NOTHING, ESCAPED, SPARED, INFECTED, OTHER = range(5)


class Entries(NamedTuple):
    """A row for each term and cell."""

    interval: np.ndarray
    contact_type: np.ndarray
    role: np.ndarray
    found: np.ndarray
    partner: np.ndarray
    frailty: np.ndarray
    imputation: np.ndarray  # as the program numbers them
    states: np.ndarray
    parts: np.ndarray  # of the interval: that with this role, and that escaped before it


def risks_data(study: Study, entries: Entries) -> tuple[np.ndarray, dict[str, Any]]:
    """Which of the distinct risks each entry has, and their data, in the kernel's order of use."""
    model, levels = study.model, study.levels
    entries = entries._replace(found=entries.found * (entries.role >= SPARED))
    pattern = distinct_rows(np.column_stack([study.risk_inputs, study.prevalence]))[1]
    cell = [pattern[entries.interval], entries.contact_type, entries.parts]
    person = [entries.partner, entries.frailty, entries.imputation]
    keys = np.column_stack([entries.role, entries.found, *cell, *person])
    example, number = distinct_rows(keys * (entries.role != NOTHING)[:, None], sort=False)
    risks = Entries(*(each[example] for each in entries))
    interval, contact_type, partner = risks.interval, risks.contact_type, risks.partner

    n_strains, n = study.prevalence.shape[1] if model.outcome else 0, study.vaccine.shape[1]
    blocks = (
        np.eye(len(levels.types))[contact_type] if model.ve_by_type else np.ones((len(example), 1))
    )
    columns, marker = with_levels(study, interval, risks.states)
    vaccine = (blocks[:, :, None] * columns[:, None, :n]).reshape(len(example), -1)
    background = (
        strain_shares(study)[interval] * (contact_type == 0)[:, None] if model.outcome else partner
    )
    has_subset = np.array([each in levels.with_subset for each in levels.types], dtype=int)
    return number, _outcomes(risks, n_strains, model.models_typing) | {
        "n_risks": len(example),
        "n_strains": n_strains,
        "n_efficacies": vaccine.shape[1],
        "risk_p0": 1 + contact_type * len(levels.strata) + study.stratum[interval],
        "risk_frailty": risks.frailty,
        "risk_imputation": risks.imputation,
        "risk_subset": 1 + has_subset[contact_type],
        "risk_columns": np.hstack([vaccine, columns[:, n:]]),
        "column_marker": np.r_[np.tile(marker[:n], blocks.shape[1]), marker[n:]],
        "risk_site": risk_sites(study, interval),
        "risk_arm": (study.arm[interval] > 0) - 0.5,
        "risk_casual": (partner[:, 0] == NO_PARTNER).astype(float),
        "risk_prevalence": np.where(partner == NO_PARTNER, study.prevalence[interval], partner)[
            :, :n_strains
        ],
        "risk_background": background[:, :n_strains],
    }


def _outcomes(risks: Entries, n_strains: int, models_typing: bool) -> dict[str, Any]:
    kinds = [risks.role, risks.found, risks.parts[:, 1] > 0]
    outcomes, which = np.unique(kinds, axis=1, return_inverse=True)
    escapes = [_escapes(role, found, n_strains, models_typing) for role, found, _ in outcomes.T]
    for own, is_late in zip(escapes, outcomes[2], strict=True):
        if is_late and not all(own[-1][2:]):  # timed() needs a last row that escapes every strain
            own.append([0, 0, *[1.0] * n_strains])
    lengths, which = np.array([len(each) for each in escapes]), which.ravel()
    risk, position = runs(lengths[which])
    table, row = np.vstack(escapes), (np.cumsum(lengths) - lengths)[which[risk]] + position
    ends = np.cumsum(lengths[which])
    timed = np.flatnonzero(((risks.parts[:, 0] < 1) & (risks.role != NOTHING))[risk])
    return {
        "n_escapes": len(risk),
        "first_escape": 1 + np.r_[0, ends],
        "escape_row": 1 + (1 + risk) * table[row, 2:].T.astype(int),
        "escape_weight": 1 + row,
        "n_weights": len(table),
        "weights": table[:, :2],
        "n_timed": len(timed),
        "timed_escape": [1 + timed, ends[risk[timed]]],
        "timed_parts": risks.parts[risk[timed]],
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
