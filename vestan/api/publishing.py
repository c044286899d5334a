"""Tables, reports, and the paper's analyses from start to end."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from vestan.analysis.fit import Fit, record_of
from vestan.api.fitting import fit
from vestan.api.planning import simulate
from vestan.api.sources import as_private_as, reading
from vestan.api.trials import Data, chosen_seed, read_trial
from vestan.arguments import checked
from vestan.disk import drafts, inputs
from vestan.display.table import failures_of, warn_about
from vestan.engines.request import Request
from vestan.errors import InputError
from vestan.machine import user_path
from vestan.model.simulation import demo as demo_trial
from vestan.model.spec import config as config_file
from vestan.model.spec.choices import MARGIN
from vestan.model.spec.options import OPTIONS
from vestan.progress import Progress
from vestan.reporting import page, reproduction, truth
from vestan.reporting.answers import checked_margin
from vestan.reporting.fits import Fits, named
from vestan.reporting.tables import all_tables
from vestan.results import folders, rescue, storage
from vestan.trial.trial import Trial


@checked
def tables(fits: Fits, *, margin: float = MARGIN) -> dict[str, pd.DataFrame]:
    """Give the report's tables.

    Parameters
    ----------
    fits : Fit or path, or a list or dict of them
        A path is a saved fit's folder. A dict names the fits.
    margin : float
        The posterior probability that efficacy exceeds this is reported.

    Returns
    -------
    dict of DataFrame
        The keys are "table1", then "table2" and "table3" for sexual contacts or "table4" and
        "table5" for needles, and the others of docs/guides/analyses.md that apply. `attrs` holds
        each table's title and notes.
    """
    margin, records = checked_margin(margin), named(fits)
    warn_about(failures_of(records))
    return {name: table.as_frame() for name, table in all_tables(records, margin).items()}


@checked
def report(
    fits: Fits, out: str | Path | None = None, *, margin: float = MARGIN, progress: bool = True
) -> Path:
    """Write `report.html`, with each table and figure as files too.

    Parameters
    ----------
    fits : Fit or path, or a list or dict of them
        A path is a saved fit's folder. A dict names the fits.
    out : path, optional
        The folder to write in: the first fit's by default.
    margin : float
        The posterior probability that efficacy exceeds this is reported.
    progress : bool
        Show each stage on standard error.

    Returns
    -------
    Path
        The page.
    """
    if not isinstance(fits, Mapping):
        fits = [fits] if isinstance(fits, Fit | str | Path) else list(fits)
    with reading(fits):
        margin, records = checked_margin(margin), named(fits)
        first = next(iter(fits.values() if isinstance(fits, Mapping) else fits))
        if out is None and isinstance(first, Fit):
            raise InputError(
                "Name the folder to write the report in, as in report(fit, 'results')."
            )
        warn_about(failures_of(records))
        folder = user_path(str(first) if out is None else out)
        drafts.check_writable(folder)
        return _write_page(page.usual_contents(records, margin), folder, progress)


def _write_page(contents: page.Contents, folder: Path, progress: bool) -> Path:
    """A report in a fit's folder counts as made from that fit, and goes when it is replaced."""
    with inputs.reading(inputs.noted(folder / storage.MARKER)):
        page.write(contents, folder, Progress(progress))
        return folders.latest(folder, page.PAGE)


@checked
def reproduce(
    out: str | Path,
    *,
    vax004: Data | None = None,
    vax003: Data | None = None,
    vax004_config: str | Path | None = None,
    vax003_config: str | Path | None = None,
    by: str = "risk",
    quick: bool = False,
    seed: int = 2008,
    progress: bool = True,
) -> Path:
    """Run every analysis of the paper, and write a report.

    Without `vax004` or `vax003`, both trials are simulated at the published estimates. The
    prevalences are the paper's, unless a trial's config file gives others.

    Parameters
    ----------
    out : path
        The folder of results. Calling again with the same one resumes.
    vax004 : Trial, DataFrame or path, optional
        A trial of sexual contacts.
    vax003 : Trial, DataFrame or path, optional
        A trial of injections.
    vax004_config : path, optional
        A TOML file of model and reading options for `vax004`.
    vax003_config : path, optional
        The same for `vax003`.
    by : str
        The column of baseline risk levels.
    quick : bool
        Simulate 300 subjects a trial.
    seed : int
        The same seed gives the same result.
    progress : bool
        Show each stage on standard error.

    Returns
    -------
    Path
        The report.
    """
    given = {"VAX004": (vax004, vax004_config), "VAX003": (vax003, vax003_config)}
    own = vax004 is not None or vax003 is not None
    if own and quick:
        raise InputError("--quick sets the size of simulated trials, so it cannot take your own.")
    plans, seed = {}, chosen_seed(seed)
    for title, (data, config) in given.items():
        model = reproduction.base_model(
            title, config_file.read(config, OPTIONS).model if config else {}
        )
        if not own:
            data = reproduction.simulated_trial(
                title, by, seed, reproduction.QUICK_SUBJECTS if quick else None
            )
        if data is not None:
            trial = (
                data if isinstance(data, Trial) else read_trial(data, model=model, config=config)
            )
            plans[title] = reproduction.plan(title, model, trial, by)
    folders.check_resumable(user_path(out), "fits")
    with reading(*given.values()), as_private_as(out):
        request = Request("integrated", seed)
        warn_about(reproduction.run(plans, request, user_path(out), Progress(progress)))
    return folders.latest(user_path(out), page.PAGE)


@checked
def demo(out: str | Path | None = None, *, seed: int = 2008, progress: bool = True) -> Fit:
    """Simulate a trial with much measurement error and a vaccine that works, and fit it.

    Parameters
    ----------
    out : path, optional
        Where to save the fit and write its report, which sets the truth beside the estimates. It
        replaces only an earlier simulated fit.
    seed : int
        Of the simulation and the fit.
    progress : bool
        Show each stage on standard error.

    Returns
    -------
    Fit
    """
    claimed = None if out is None else _claim_for_demo(user_path(out))
    model = demo_trial.model()
    Progress(progress).say(f"Simulating a trial of {demo_trial.SUBJECTS:,} subjects")
    trial = simulate(model, subjects=demo_trial.SUBJECTS, parameters=demo_trial.TRUTH, seed=seed)
    result = fit(model, trial, seed=seed, progress=progress)
    if claimed is not None:
        record = record_of(result)
        with rescue.on_failure(record):
            storage.write(record, claimed)
        contents = page.usual_contents({"The demo": record})
        contents = dataclasses.replace(
            contents,
            tables={**contents.tables, "truth": truth.beside_estimates(record, demo_trial.TRUTH)},
            truth=truth.sentences(record, demo_trial.TRUTH),
        )
        _write_page(contents, claimed.folder, progress)
    return result


def _claim_for_demo(folder: Path) -> folders.Claim:
    if (folder / storage.MARKER).exists() and not storage.is_simulated(folder):
        raise InputError(
            f"{folder} holds a fit of data that were not simulated. Name another folder."
        )
    return storage.claim(folder, overwrite=True, edited=False)
