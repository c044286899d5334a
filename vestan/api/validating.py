"""Checking a sampler: cross-checks, plain Stan programs, and calibration."""

from collections.abc import Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from vestan.analysis.validation import calibration
from vestan.analysis.validation.calibration_result import Calibration
from vestan.analysis.validation.crosscheck import Crosscheck, compare
from vestan.analysis.validation.posteriors import Source, read_posterior
from vestan.api.sources import as_private_as, reading
from vestan.api.trials import Data, check, chosen_seed
from vestan.arguments import checked
from vestan.engines.cmdstan.nuts import CHAINS
from vestan.engines.dispatch import for_engine
from vestan.engines.general import export as stan_export
from vestan.engines.plain import export as plain_export
from vestan.engines.plain.inputs import data_of
from vestan.machine import terminate_as_interrupt, user_path
from vestan.model.spec.checks import choose, whole_number
from vestan.model.spec.choices import CALIBRATED, EXPORTED
from vestan.model.spec.model import Model
from vestan.model.study import prepare_to_sample
from vestan.progress import Progress
from vestan.results import folders


@checked
def crosscheck(a: Source, b: Source, *, names: Mapping[str, str] | None = None) -> Crosscheck:
    """Compare two posteriors, parameter by parameter.

    Each is a Fit, a DataFrame of draws, or a path: to a saved fit, CSV files from R or CmdStan,
    CODA files, or ArviZ netCDF. `names` maps vestan's names to yours, as in ``{"ve": "VE"}``.
    """
    with reading(a, b):
        return compare(read_posterior(a), read_posterior(b), names or {})


@checked
def export(
    model: Model,
    trial: Data,
    out: str | Path,
    *,
    engine: str = "integrated",
    seed: int = 1,
    overwrite: bool = False,
    progress: bool = True,
) -> None:
    """Write a folder for plain CmdStan or cmdstanr: a program with no C++, data and a script."""
    choose("engine", engine, EXPORTED)
    model = for_engine(model, engine, Progress(progress))
    study = prepare_to_sample(model, check(model, trial))
    names = exported_files(engine)
    with (
        reading(study.trial),
        folders.claim(
            user_path(out), folders.EXPORT, names, overwrite=overwrite
        ).writing() as folder,
    ):
        if engine == "plain":
            plain_export.write(study, chosen_seed(seed), folder)
        else:
            stan_export.write(study, engine, chosen_seed(seed), folder, Progress(progress))


def exported_files(engine: str) -> list[str]:
    names = ["model.stan", "data.json", "run.R", stan_export.KEY_FILE]
    names += [f"init-{chain}.json" for chain in range(1, CHAINS + 1)]
    return [*names, "metric.json"] if engine == "integrated" else names


@checked
def stan_data(
    model: Model, trial: Data, *, engine: str = "integrated", seed: int = 1, progress: bool = True
) -> dict[str, Any]:
    """The data dictionary of the Stan program, as `export` writes it."""
    choose("engine", engine, EXPORTED)
    model = for_engine(model, engine)
    study = prepare_to_sample(model, check(model, trial))
    if engine == "plain":
        return data_of(study)
    return stan_export.inputs(study, engine, chosen_seed(seed), Progress(progress)).data


@checked
def calibrate(
    model: Model,
    out: str | Path,
    *,
    engine: str = "integrated",
    replicates: int = 100,
    subjects: int = 30,
    seed: int = 1,
    program: str | Path | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = True,
) -> Calibration:
    """Simulation-based calibration. Calling it again with the same `out` resumes it.

    Replicates run in `workers` local processes, one per core by default, or on any `executor`,
    such as a Dask client's. The result does not depend on which.
    """
    choose("engine", engine, CALIBRATED)
    for name, number in (("replicates", replicates), ("subjects", subjects)):
        whole_number(name, number, 10)
    if workers is not None:
        whole_number("workers", workers, 1)
    edited = None if program is None else user_path(program).absolute()
    plan = calibration.make_experiment(model, engine, subjects, chosen_seed(seed), edited)
    with terminate_as_interrupt(), reading(program), as_private_as(out):
        return calibration.run(
            plan, replicates, user_path(out), workers, executor, Progress(progress)
        )
