"""From the columns of a plain program, which an edit may have changed, to the rows of a summary."""

from collections.abc import Mapping

import numpy as np

from vestan.engines.plain.programs import key_of
from vestan.errors import InputError
from vestan.estimands.derived import with_derived
from vestan.model.spec.parameters import kind_of
from vestan.model.study import Study


def named(study: Study, columns: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Variables that kept their name and size get vestan's names. Constants are left out."""
    key = list(key_of(study)["stan"])
    edited = set(map(kind_of, set(key) ^ set(columns)))
    # What is absent is not a number, and so is all that follows from it.
    values = {
        parameter.name: np.nan if kind_of(column) in edited else parameter.reported(columns[column])
        for parameter, column in zip(study.parameters, key, strict=True)
    }
    found = {k: v for k, v in with_derived(study, values).items() if kind_of(k) not in edited}
    found |= {column: draws for column, draws in columns.items() if kind_of(column) in edited}
    if not (varying := {name: draws for name, draws in found.items() if np.ptp(draws) > 0}):
        raise InputError("The program has no parameter to summarise, but for latent variables.")
    return varying
