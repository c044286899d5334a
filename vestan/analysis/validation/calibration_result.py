"""The verdict of a calibration run, and its table, text and figure."""

import textwrap
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from vestan.analysis.replicates import Result
from vestan.analysis.validation import uniformity
from vestan.errors import EngineError
from vestan.machine import user_path
from vestan.model.spec.parameters import Parameter
from vestan.results.folders import adding_to
from vestan.trial.writing import write_csv

N_RANKS = 100
LEVEL = 0.01  # over all parameters together
_TOLERATED_FAILURES = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """What `vestan.calibrate` returns. Print it for the verdict.

    `table` has a row per parameter, `ranks` a row per replicate that gave draws, and `failures`
    maps the number of each failed replicate to the reason.
    """

    table: pd.DataFrame
    ranks: pd.DataFrame
    failures: dict[int, str]
    _heading: str
    _count: int

    @property
    def passed(self) -> bool:
        """Whether all ranks are uniform, and no more than 5% of the replicates failed."""
        few_failed = len(self.failures) <= _TOLERATED_FAILURES * self._count
        return bool(self.table["uniform"].all()) and few_failed

    def save(self, folder: str | Path) -> None:
        """Write calibration.csv, calibration.txt, ranks.csv and ranks.png."""
        from vestan.display import validation_figures as figures

        band = uniformity.band(len(self.ranks), N_RANKS, LEVEL / len(self.table))
        counts = {k: uniformity.counts_below(v.to_numpy(), N_RANKS) for k, v in self.ranks.items()}
        caption = f"{self._heading} {len(self.failures)} failed."
        with adding_to(user_path(folder)) as to:
            write_csv(self.table.reset_index(), to / "calibration.csv")
            write_csv(self.ranks.reset_index(), to / "ranks.csv")
            (to / "calibration.txt").write_text(f"{self}\n", encoding="utf-8")
            figure = figures.rank_ecdfs(counts, len(self.ranks), band, self.table, caption)
            figure.savefig(to / "ranks.png")

    def __repr__(self) -> str:
        shown = self.table.assign(uniform=self.table["uniform"].map({True: "yes", False: "NO"}))
        forms = {"p_value": "{:.2g}".format, "coverage": "{:.0%}".format, "learnt": "{:.2f}".format}
        error = np.sqrt(0.95 * 0.05 / len(self.ranks))
        text = [
            "The priors of ve and of ratios are on the logarithm, for centred and scaled columns. "
            f"{_of_doses(self.table)}"
            "Ranks are uniform if "
            f"p_value is above {LEVEL / len(shown):.2g}, which is {LEVEL:.0%} over all parameters. "
            f"coverage is of the 95% intervals, give or take {error:.1%}. learnt is the rank "
            "correlation of the truth with the posterior median: a sampler that ignored the data "
            "would have uniform ranks, but learn nothing.",
            f"Failed replicates: {len(self.failures):,} of {self._count:,}. Those that gave draws "
            "are ranked all the same.",
            *(
                f"- {n:,} with {reason}"
                for reason, n in Counter(self.failures.values()).most_common(5)
            ),
            f"Result: {'calibrated' if self.passed else 'NOT CALIBRATED'}.",
        ]
        table = shown.rename_axis(None).to_string(formatters=forms)
        wrapped = [
            textwrap.fill(each, 100, subsequent_indent="  ") for each in (self._heading, *text)
        ]
        return "\n".join([wrapped[0], "", table, "", *wrapped[1:]])


def _of_doses(table: pd.DataFrame) -> str:
    has_doses = table.index.str.startswith("dose_hazard").any()
    return "That of dose_hazard is on the dose that infects half. " if has_doses else ""


def tabulate(heading: str, parameters: Sequence[Parameter], results: list[Result]) -> Calibration:
    failures = {number: each["failure"] for number, each in enumerate(results) if each["failure"]}
    ranked = {
        number: each["parameters"] for number, each in enumerate(results) if "parameters" in each
    }
    if not ranked:
        raise EngineError(f"Every replicate failed. The first: {failures[0]}")
    rows, ranks = {}, {}
    for parameter in parameters:
        found = pd.DataFrame.from_dict(
            {k: each[parameter.name] for k, each in ranked.items()}, "index"
        )
        ranks[parameter.name] = found["rank"]
        p_value = uniformity.p_value(found["rank"].to_numpy(), N_RANKS)
        rows[parameter.name] = {
            "prior": str(parameter.prior),
            "p_value": p_value,
            "uniform": p_value > LEVEL / len(parameters),
            "coverage": found["covered"].mean(),
            "learnt": found["truth"].corr(found["median"], method="spearman"),
        }
    table = pd.DataFrame.from_dict(rows, "index").rename_axis("parameter")
    return Calibration(
        table, pd.DataFrame(ranks).rename_axis("replicate"), failures, heading, len(results)
    )
