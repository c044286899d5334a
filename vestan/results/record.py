"""Everything that is known about a fit, and that a saved fit restores."""

import functools
import math
import platform
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import metadata

import numpy as np
import pandas as pd
import xarray as xr

from vestan.assumptions import verdicts
from vestan.assumptions.verdicts import Verdict
from vestan.disk import inputs
from vestan.disk.inputs import Input
from vestan.errors import InputError
from vestan.model.regression.regression import Regression
from vestan.model.spec.model import Model
from vestan.model.study import Study, prepare
from vestan.results import arviz_support, diagnostics
from vestan.results.cautions import cautions
from vestan.results.sample import Sample
from vestan.trial.sharing import RemovedTrial, as_used
from vestan.trial.trial import Trial

_PACKAGES = ("vestan", "numpy", "scipy", "pandas", "arviz", "cmdstanpy")


@dataclass(frozen=True, eq=False)
class Record:
    model: Model
    trial: Trial  # only the columns that the model uses, so that it is the same once saved
    regression: Regression | None  # None only for a fit of an early format without its data
    sample: Sample
    seed: int
    limits: Mapping[str, float | None]  # what was asked of the sampler, such as min_ess
    summary: pd.DataFrame
    failures: tuple[str, ...]
    warnings: tuple[str, ...]
    versions: Mapping[str, str]
    seconds: Mapping[str, float]
    saved_assumptions: tuple[Verdict, ...] | None = None
    inputs: tuple[Input, ...] = ()  # the files that it was made or opened from

    @functools.cached_property
    def study(self) -> Study:
        return prepare(self.model, self.trial, self.regression)

    @functools.cached_property
    def assumptions(self) -> tuple[Verdict, ...]:
        """Checked when first asked for, unless they were saved with the fit."""
        if self.saved_assumptions is not None:
            return self.saved_assumptions
        if isinstance(self.trial, RemovedTrial):  # formats 1 and 2 saved no checks
            return (
                Verdict("the model suits the data", np.nan, verdicts.CANNOT_TELL, self.trial.why),
            )
        if self.sample.program is not None:
            return verdicts.unknown(
                self.study, "The checks know only vestan's own model, unedited."
            )
        return verdicts.judge(self.study, self.sample.draws, self.seed)

    @property
    def doubts(self) -> tuple[str, ...]:
        """Each assumption that is in doubt, with its advice."""
        return tuple(
            f"It is in doubt that {each.check}. {each.advice}"
            for each in self.assumptions
            if each.verdict == verdicts.IN_DOUBT
        )

    def require_own_model(self, what: str) -> None:
        if self.sample.program is not None:
            raise InputError(
                f"{what} would come from vestan's own model, and this fit is of an edited program. "
                "Compute them in its generated quantities, as log_lik or as NAME_rep."
            )

    @property
    def estimates(self) -> pd.DataFrame:
        """The summary without the effects of single sites, which may be hundreds."""
        groups = self.regression.sites if self.regression else []
        own = [name for sites in groups for each in sites.effects for name in sites.names(each)]
        return self.summary.drop(own, errors="ignore")

    def summary_table(self) -> pd.DataFrame:
        return self._marked(self.estimates)

    def assumptions_table(self) -> pd.DataFrame:
        return self._marked(pd.DataFrame(self.assumptions, columns=list(Verdict._fields)))

    def _marked(self, table: pd.DataFrame) -> pd.DataFrame:
        """With one more column if the fit failed."""
        if self.failures:
            table["failed"] = " ".join(["This fit missed its diagnostics.", *self.failures])
        return table

    def draws_table(self) -> pd.DataFrame:
        chains, iterations = next(iter(self.sample.draws.values())).shape
        draw = pd.RangeIndex(chains * iterations)
        columns = {".chain": draw // iterations + 1, ".iteration": draw % iterations + 1}
        columns |= {".draw": draw + 1} | {k: v.ravel() for k, v in self.sample.draws.items()}
        return pd.DataFrame(columns | ({"failed__": 1} if self.failures else {}))

    def spaced_draws(self, count: int) -> list[dict[str, float]]:
        """Evenly through the chains, with repeats if there are fewer draws."""
        posterior = pd.DataFrame({name: each.ravel() for name, each in self.sample.draws.items()})
        rows = np.linspace(0, len(posterior) - 1, count).astype(int)
        return posterior.iloc[rows].to_dict("records")

    def every(self, step: int) -> dict[str, np.ndarray]:
        """Each `step`-th draw of each chain."""
        return {name: each[:, ::step] for name, each in self.sample.draws.items()}

    def step_for(self, most: int) -> int:
        """The least thinning that leaves about `most` draws or fewer."""
        return math.ceil(next(iter(self.sample.draws.values())).size / most)

    def medians(self) -> dict[str, float]:
        return self.summary["median"].to_dict()

    def groups(self) -> dict[str, xr.Dataset]:
        """The groups of ArviZ's data format."""
        attributes = {
            "inference_library": "vestan",
            "inference_library_version": self.versions["vestan"],
            "diagnostics": " ".join(["MISSED.", *self.failures]) if self.failures else "met",
            "warnings": " ".join(self.warnings + self.doubts) or "none",
            "simulated_data": int(self.trial.simulated),
        }
        groups = {
            "posterior": arviz_support.as_dataset(self.sample.draws, attributes),
            "sample_stats": arviz_support.as_dataset(self.sample.statistics, attributes),
        }
        for group in dict.fromkeys(map(group_of, self.sample.arrays)):
            own = {k: each for k, each in self.sample.arrays.items() if group_of(k) == group}
            groups[group] = arviz_support.arrays_as_dataset(own, attributes)
        return groups


def group_of(array: str) -> str:
    """Where ArviZ looks for a variable that an edit adds, by the names that Stan users give."""
    if array.startswith("log_lik"):
        return "log_likelihood"
    return "posterior_predictive" if array.endswith("_rep") else "predictions"


def assess(
    study: Study,
    sample: Sample,
    seed: int,
    limits: Mapping[str, float | None],
    seconds: Mapping[str, float],
) -> Record:
    summary = diagnostics.summarise(sample.draws)
    versions = {name: metadata.version(name) for name in _PACKAGES}
    return Record(
        model=study.model,
        trial=as_used(study.trial),
        regression=study.regression,
        sample=sample,
        seed=seed,
        limits=limits,
        summary=summary,
        failures=tuple(diagnostics.failures(summary, sample)),
        warnings=tuple(cautions(study, sample)),
        versions={**versions, "python": platform.python_version(), **sample.versions},
        seconds=seconds,
        inputs=(*inputs.current(), *inputs.behind(study.trial.source)),
    )
