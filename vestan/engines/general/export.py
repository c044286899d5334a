"""A study as plain Stan: one program with no C++, its data, and what is needed to run it."""

import string
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vestan.engines.cmdstan import sources
from vestan.engines.cmdstan.output import to_json
from vestan.engines.cmdstan.program import Chain
from vestan.engines.general.grids.quadrature import NotIntegrable, without_grids
from vestan.engines.general.inputs.data import general_data
from vestan.engines.general.inputs.layout import Layout
from vestan.engines.general.sampling import adaptive, integrated
from vestan.engines.general.target import open_target
from vestan.errors import EngineError, InputError
from vestan.model.spec.kinds import EFFICACY, RATIO
from vestan.model.study import Study
from vestan.progress import Progress
from vestan.trial.writing import write_csv

KEY_FILE = "parameters.csv"
_TWIN_BYTES_PER_INTERVAL = 550e3  # of Stan's autodiff tape, by benchmarks/without_cpp.py


@dataclass(frozen=True, eq=False)
class Inputs:
    data: dict[str, Any]
    chains: list[Chain]


def inputs(study: Study, form: str, seed: int, progress: Progress) -> Inputs:
    """The integrated form's grids must suit the posterior, so they take a short run of NUTS."""
    rng = np.random.default_rng(seed)
    if form == "latent":
        rules = without_grids(study, adaptive.around_guess(study), 1)
        data = general_data(study, rules, latent=study.has_rates)
        return Inputs(data, adaptive.latent_starts(study, Layout(study), rng))
    if study.model.markov:
        raise InputError(
            "--correlation ar1 is sampled in the latent form alone: use --engine latent."
        )
    with open_target(study, progress) as target:
        try:
            ready = integrated.warm_up(target, rng)
        except NotIntegrable as reason:
            raise EngineError(f"Use the latent form for this trial, as {reason}.") from None
    return Inputs(target.data(ready.quadrature), ready.run.chains)


def write(
    study: Study, form: str, seed: int, folder: Path, progress: Progress, *, log_lik: bool
) -> None:
    made = inputs(study, form, seed, progress)
    # Only then is the integrated likelihood called. Other exports need no change to run in C++.
    needs_twin = form == "integrated" and study.has_rates
    if needs_twin:
        progress.say(_cost_without_cpp(study))
    tuning = f"iter_warmup = {adaptive.WARMUP}"
    if form == "integrated":
        (folder / "metric.json").write_text(to_json({"inv_metric": made.chains[0].metric}))
        tuning = (
            'metric = "dense_e", metric_file = "metric.json", adapt_delta = 0.9,\n'
            "  iter_warmup = 100, init_buffer = 0, term_buffer = 0, window = 0  # keeps the metric"
        )
    script = {"FORM": f"{form} form", "SEED": seed, "DRAWS": 500, "TUNING": tuning}
    source = sources.general(cpp=not needs_twin)
    write_files(
        study,
        sources.with_log_lik(source) if log_lik else source,
        made,
        _names(study),
        script,
        folder,
    )


def write_files(
    study: Study,
    source: str,
    made: Inputs,
    names: pd.DataFrame,
    script: Mapping[str, object],
    folder: Path,
) -> None:
    """What every exported folder holds. `script` fills the blanks of run.R."""
    (folder / "model.stan").write_text(source, encoding="utf-8")
    (folder / "data.json").write_text(to_json(made.data))
    for number, chain in enumerate(made.chains, 1):
        (folder / f"init-{number}.json").write_text(to_json(chain.values))
    write_csv(names, folder / KEY_FILE)
    about = study.model.preset + (", SIMULATED data" if study.trial.simulated else "")
    template = string.Template(resources.files(__package__).joinpath("run.R").read_text())
    (folder / "run.R").write_text(template.safe_substitute(script, ABOUT=about))


def _cost_without_cpp(study: Study) -> str:
    gigabytes = study.has_shares * len(study.days) * _TWIN_BYTES_PER_INTERVAL / 1e9
    memory = f" Here each chain needs about {gigabytes:.0f} GB." if gigabytes > 1 else ""
    return (
        "Warning: without vestan's C++ this program is about 200 times slower for 80 subjects, "
        f"and 500 times for 1,000.{memory} For R, use --engine latent. "
        f"For `vestan fit --program`, change `log_lik = {sources.TWIN}(` to "
        f"`log_lik = {sources.KERNEL}(`."
    )


def _names(study: Study) -> pd.DataFrame:
    """Each parameter's name in vestan and in Stan, and how the first follows from the second."""
    rows = []
    for parameter, column in zip(study.parameters, Layout(study).columns, strict=True):
        variable, *index = column.split(".")
        transform = {EFFICACY: "1-exp", RATIO: "exp"}.get(parameter.row.support, "none")
        rows.append((parameter.name, f"{variable}[{','.join(index)}]", transform))
    return pd.DataFrame(rows, columns=["parameter", "stan", "transform"])
