"""Checking a sampler: cross-checks, plain Stan programs, and calibration."""

import contextlib
from collections.abc import Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from vestan.analysis.fit import Fit
from vestan.analysis.validation import calibration, two_samplers
from vestan.analysis.validation.calibration_result import Calibration
from vestan.analysis.validation.crosscheck import Crosscheck, compare
from vestan.analysis.validation.posteriors import Source, read_posterior
from vestan.api.sources import as_private_as, reading
from vestan.api.trials import Data, check, chosen_seed
from vestan.arguments import checked
from vestan.display.table import failures_of, warn_about
from vestan.engines.cmdstan.nuts import CHAINS
from vestan.engines.dispatch import for_engine
from vestan.engines.general import export as stan_export
from vestan.engines.plain import export as plain_export
from vestan.engines.plain.inputs import data_of
from vestan.engines.plain.programs import program_for
from vestan.engines.request import Request
from vestan.errors import InputError
from vestan.interrupts import terminate_as_interrupt
from vestan.machine import user_path
from vestan.model.spec.checks import choose, whole_number
from vestan.model.spec.choices import CALIBRATED, EXPORTED
from vestan.model.spec.model import Model
from vestan.model.study import Study, prepare_to_sample
from vestan.progress import Progress
from vestan.results import folders

_EXPORTED = {
    "plain": "Exporting the plain program. It states the paper's model, and so implies "
    "--as-published. --engine integrated gives the general program, with vestan's own defaults.",
    "integrated": "Exporting the general program, in its integrated form.",
    "latent": "Exporting the general program, in its latent form.",
}


@checked
def crosscheck(a: Source, b: Source, *, names: Mapping[str, str] | None = None) -> Crosscheck:
    """Compare two posteriors, parameter by parameter.

    Parameters
    ----------
    a, b : Fit, DataFrame or path
        Draws, or the path of a saved fit, CSV files from R or CmdStan, CODA files, or ArviZ netCDF.
    names : mapping, optional
        vestan's names to yours, as in ``{"ve": "VE"}``.

    Returns
    -------
    Crosscheck
        The verdicts, with `table`, `agrees`, `disagrees` and `save`.
    """
    with reading(a, b):
        return compare(read_posterior(a), read_posterior(b), names or {})


@checked
def crossvalidate(
    model: Model,
    trial: Data,
    out: str | Path | None = None,
    *,
    seed: int = 1,
    min_ess: int | None = None,
    max_draws: int | None = None,
    literal: bool = False,
    progress: bool = True,
) -> Crosscheck:
    """Fit a trial by Stan and by the paper's sampler, and compare the two posteriors.

    Parameters
    ----------
    model : Model
        The model, which both fit with `as_published`.
    trial : Trial, DataFrame or path
        The data. The paper's sampler is slow on more than a few hundred subjects.
    out : path, optional
        A folder for the verdicts and figures, and for the fits, in `fits/stan` and `fits/paper`.
        Calling again with the same folder does not repeat a fit that was finished.
    seed : int
        The same seed gives the same draws.
    min_ess : int, optional
        Both sample until every bulk and tail ESS reaches this: by default 400. More finds smaller
        differences.
    max_draws : int, optional
        The cap on each chain of the paper's sampler.
    literal : bool
        Run the paper's sampler as printed, as in `fit`.
    progress : bool
        Whether to report progress on standard error.

    Returns
    -------
    Crosscheck
        As from `crosscheck`, with Stan as A. A fit that missed its diagnostics gives a FitWarning.
    """
    for name, number in (("min_ess", min_ess), ("max_draws", max_draws)):
        if number is not None:
            whole_number(name, number, 10)
    request = Request("paper", chosen_seed(seed), max_draws, min_ess, literal=bool(literal))
    model = for_engine(model, "paper", Progress(progress))
    trial = check(model, trial)
    if out is not None:
        folders.check_resumable(user_path(out), "fits")
    saved = None if out is None else user_path(out) / "fits"
    with reading(trial), as_private_as(out):
        records = two_samplers.fit_both(model, trial, request, saved, Progress(progress))
        by_stan, by_paper = map(Fit, records.values())
        result = crosscheck(by_stan, by_paper)
        if out is not None:
            result.save(out)
    warn_about(failures_of(records))
    return result


@checked
def export(
    model: Model,
    trial: Data,
    out: str | Path,
    *,
    engine: str | None = None,
    log_lik: bool = False,
    seed: int = 1,
    overwrite: bool = False,
    progress: bool = True,
) -> str:
    """Write a folder for CmdStan or cmdstanr: a program with no C++, its data and an R script.

    Parameters
    ----------
    model, trial
        As for `fit`.
    out
        The folder.
    engine
        "plain", "integrated" or "latent". By default it is the short plain program wherever that
        serves the model, which implies `as_published`, and otherwise "integrated".
    log_lik
        Export the general program with each subject's log likelihood in its generated quantities.
    seed
        For the initial values and the script.
    overwrite
        Replace an earlier export that has not been edited.
    progress
        Whether to say on standard error which program it is.

    Returns
    -------
    str
        The engine whose program was written.
    """
    if log_lik and engine == "plain":
        raise InputError(
            "--log-lik is for the general program. In the plain one, add generated quantities "
            "that use `hazard`."
        )
    engine, study = _for_export(model, trial, engine or ("integrated" if log_lik else None))
    Progress(progress).say(_EXPORTED[engine])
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
            stan_export.write(
                study, engine, chosen_seed(seed), folder, Progress(progress), log_lik=log_lik
            )
    return engine


def _for_export(model: Model, trial: Data, engine: str | None) -> tuple[str, Study]:
    if engine is None:
        own = _for_export(model, trial, "integrated")
        # Assigned values would bias what the user's model reads as ranges.
        if not any(each.inexact.any() for each in own[1].by_type):
            with contextlib.suppress(InputError):
                return _for_export(model, trial, "plain")
        return ("latent", own[1]) if model.markov else own
    choose("engine", engine, EXPORTED)
    model = for_engine(model, engine)
    study = prepare_to_sample(model, check(model, trial))
    if engine == "plain":
        program_for(study)
    return engine, study


def exported_files(engine: str) -> list[str]:
    names = ["model.stan", "data.json", "run.R", stan_export.KEY_FILE]
    names += [f"init-{chain}.json" for chain in range(1, CHAINS + 1)]
    return [*names, "metric.json"] if engine == "integrated" else names


@checked
def stan_data(
    model: Model, trial: Data, *, engine: str | None = None, seed: int = 1, progress: bool = True
) -> dict[str, Any]:
    """The data of the Stan program, as `export` writes them.

    Parameters
    ----------
    model, trial, engine, seed, progress
        As for `export`.

    Returns
    -------
    dict
        Each variable of the program's data block.
    """
    engine, study = _for_export(model, trial, engine)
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
    """Run simulation-based calibration: draw from the prior, simulate, fit, and rank the truth.

    Parameters
    ----------
    model : Model
        The model.
    out : path
        The folder of results. Calling again with the same one resumes.
    engine : str
        The sampler to test, as in `fit`.
    replicates : int
        The number of simulated trials.
    subjects : int
        The size of each.
    seed : int
        The same seed gives the same result.
    program : path, optional
        An edited Stan program to test.
    workers : int, optional
        The number of local processes: one per core by default.
    executor : Executor, optional
        Run on this instead, such as a Dask client's. The result is the same.
    progress : bool
        Show each stage on standard error.

    Returns
    -------
    Calibration
        Print it for each parameter's test of uniform ranks, and the count of failed fits.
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
