"""A group term on one trial. Its levels are called sites here, whatever the column holds."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from vestan.errors import InputError
from vestan.model.regression.expressions import quoted
from vestan.model.regression.formula import VACCINE, GroupTerm
from vestan.model.regression.levels import Stated
from vestan.model.regression.variables import Variable, factor


@dataclass(frozen=True)
class Sites(GroupTerm):
    """The effect of the vaccine at a site adds half to its vaccinees, and takes half from its
    controls, so that no answer depends on which arm is the control."""

    levels: list[str]
    shares: list[float]  # of the subjects at entry
    vaccinated: float  # the share over all sites

    def position(self, table: pd.DataFrame) -> np.ndarray:
        return Variable(quoted(self.column), self.levels).read(table)

    def names(self, effect: str) -> list[str]:
        """Of the parameters of one of its `effects`."""
        return [f"r_{effect}[{level}]" for level in self.levels]


def sites_of(term: GroupTerm, table: pd.DataFrame, stated: Stated) -> Sites:
    variable, entry = factor(quoted(term.column), table, stated), table.drop_duplicates("subject")
    if (count := len(variable.levels)) == 1:
        raise InputError(f"{term.column} has one level, so it can have no group term.")
    if count > len(entry) / 2 and table.groupby(term.column)["subject"].nunique().max() == 1:
        raise InputError(
            f"No two subjects share a level of {term.column}. For an effect of each subject's own, "
            "use --frailty gamma."
        )
    shares = np.bincount(variable.read(entry), minlength=count) / len(entry)
    vaccinated = float((entry[VACCINE] > 0).mean())
    return Sites(term.column, term.by_arm, variable.levels, shares.tolist(), vaccinated)
