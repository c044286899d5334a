"""The saved fit. docs/reference/output.md has its files, and earlier_formats.py their past."""

import dataclasses
import hashlib
import io
import json
import math
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import pandas as pd
import xarray as xr

from vestan.assumptions.verdicts import Verdict
from vestan.disk import inputs
from vestan.errors import InputError
from vestan.model.regression.regression import restored
from vestan.model.spec import config
from vestan.model.spec.description import prior_texts
from vestan.model.spec.model import Model
from vestan.model.spec.needs import needs_of
from vestan.model.spec.options import changed_options
from vestan.results import arviz_support, diagnostics, earlier_formats, folders
from vestan.results.record import Record, group_of
from vestan.results.sample import ERROR_LIMIT, Accuracy, Sample
from vestan.results.table import outcomes, render
from vestan.trial.options import ReadOptions
from vestan.trial.sharing import RemovedTrial, as_used, without_names
from vestan.trial.trial import Origin, Trial, checksum, meeting, options_to_repeat, origin_of
from vestan.trial.writing import read_back, write_csv

FORMAT_VERSION = 4
MARKER = folders.FIT_FILE

_TRIAL, _DRAWS, _PROGRAM = "trial.csv", "posterior.nc", "program.stan"
_ALWAYS = (
    _TRIAL,
    _DRAWS,
    "summary.txt",
    "summary.csv",
    "draws.csv",
    "assumptions.csv",
    "config.toml",
)
_SINCE_VERSION = {"config.toml": 2, "assumptions.csv": 3}
_UNREADABLE = (OSError, KeyError, TypeError, ValueError, AttributeError)
_SECONDS_TO_COPY = 5  # a file of an old fit that is newer than its fit.json by more was edited


def claim(folder: Path, *, overwrite: bool, edited: bool) -> folders.Claim:
    """Fail now if a fit could not be saved there. `edited` means that it has its own program."""
    names = [*_ALWAYS, MARKER, _PROGRAM] if edited else [*_ALWAYS, MARKER]
    return folders.claim(folder, folders.FIT, names, overwrite=overwrite, recognise=_recognised)


def save(record: Record, folder: Path, *, overwrite: bool) -> None:
    with inputs.reading(record.inputs):
        write(record, claim(folder, overwrite=overwrite, edited=bool(record.sample.program)))


def write(record: Record, claimed: folders.Claim) -> None:
    with inputs.reading(record.inputs), claimed.writing() as new:
        record = _for_saving(record)
        write_csv(record.summary_table().reset_index(), new / "summary.csv")
        write_csv(record.draws_table(), new / "draws.csv")
        write_csv(record.assumptions_table(), new / "assumptions.csv")
        record.trial.to_csv(new / _TRIAL)
        (new / _DRAWS).write_bytes(_as_netcdf(record.groups()))
        (new / "summary.txt").write_text(render(record) + "\n", encoding="utf-8")
        (new / "config.toml").write_text(config_text(record), encoding="utf-8")
        if record.sample.program:
            (new / _PROGRAM).write_text(record.sample.program, encoding="utf-8")
        files = {file.name: _digest(file) for file in sorted(new.iterdir())}
        described = _describe(record) | {"files": files}
        (new / MARKER).write_text(json.dumps(_finite(described), indent=2) + "\n", encoding="utf-8")


def files_read(folder: Path) -> tuple[inputs.Input, ...]:
    """Those that opening a fit reads. The other files are for people and other programs."""
    return inputs.noted(*(folder / name for name in (MARKER, _TRIAL, _DRAWS, _PROGRAM)))


def is_simulated(folder: Path) -> bool:
    with suppress(*_UNREADABLE):
        return json.loads((folder / MARKER).read_bytes())["data"]["simulated"] is True
    return False


def load(folder: Path) -> Record:
    if not (folder / MARKER).is_file():
        within = [str(each.parent) for each in sorted(folder.glob(f"fits/*/{MARKER}"))]
        advice = f" Name one of the fits in it: {', '.join(within)}." if within else ""
        raise InputError(f"{folder} is not a saved fit: it has no {MARKER}.{advice}")
    try:
        saved = json.loads((folder / MARKER).read_text(encoding="utf-8"))
        if saved["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{folder} is in format version {saved['format_version']}, and this vestan reads "
                f"up to {FORMAT_VERSION}. Upgrade vestan."
            )
        for name in (_TRIAL, _DRAWS) if (folder / _TRIAL).exists() else (_DRAWS,):
            if _digest(folder / name) != saved["files"][name]:
                raise InputError(f"{folder / name} is damaged, or was changed after it was saved.")
        return _restore(saved, folder)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {error.filename or folder}: {error.strerror}.") from error
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{folder / MARKER} is damaged: {error!r}.") from error


def _for_saving(record: Record) -> Record:
    trial = as_used(meeting(record.trial, needs_of(record.model)))
    return dataclasses.replace(record, trial=trial, saved_assumptions=record.assumptions)


def _as_netcdf(groups: Mapping[str, xr.Dataset]) -> bytes:
    """Made in memory, because HDF5 crashes the process when a write to its file fails."""
    content = io.BytesIO()
    with h5netcdf.File(content, "w") as file:
        for name, dataset in groups.items():
            dataset.dump_to_store(xr.backends.H5NetCDFStore(file, group=name, mode="w"))
    return content.getvalue()


def _recognised(folder: Path) -> dict[str, bool]:
    """The files of a fit that has no manifest, being old or copied, by what its fit.json says.

    A file that is known to have been changed is left out, and so is refused as the user's.
    """
    with suppress(*_UNREADABLE):
        saved = json.loads((folder / MARKER).read_bytes())
        names = [n for n in _ALWAYS if _SINCE_VERSION.get(n, 1) <= saved["format_version"]]
        if saved["edited_program"]:
            names.append(_PROGRAM)
        found, saved_at = {MARKER: False}, (folder / MARKER).stat().st_mtime
        for file in filter(Path.is_file, (folder / name for name in names)):
            if file.name not in saved["files"]:
                if file.stat().st_mtime < saved_at + _SECONDS_TO_COPY:
                    found[file.name] = False
            elif _digest(file) == saved["files"][file.name]:
                found[file.name] = True
        return found
    return {}


def config_text(record: Record) -> str:
    """The options that repeat a fit, on the original file or on the fit's copy of it."""
    options = {"model": record.model.preset, **changed_options(record.model)}
    options |= options_to_repeat(record.trial)
    options |= {"engine": record.sample.settings.get("requested", record.sample.engine)}
    options |= {"seed": record.seed, **record.limits}
    options |= {"program": _PROGRAM if record.sample.program else None}
    return "# Repeat with: vestan fit trial.csv --config config.toml --out DIR\n" + config.as_toml(
        options
    )


def _describe(record: Record) -> dict[str, Any]:
    sample, summary, origin = record.sample, record.summary, origin_of(record.trial)
    chains, draws = next(iter(sample.draws.values())).shape
    infections, log_rank = outcomes(record)
    return {
        "format_version": FORMAT_VERSION,
        "model": dataclasses.asdict(record.model),
        "regression": record.regression and dataclasses.asdict(record.regression),
        "priors": prior_texts(record.model, record.regression),
        "seed": record.seed,
        "engine": sample.engine,
        "edited_program": sample.program is not None,
        "data": {
            "source": Path(record.trial.source).name,
            "checksum": checksum(record.trial),
            "subjects": record.trial.n_subjects,
            "intervals": len(record.trial),
            "infections": infections,
            "log_rank": log_rank,
            "simulated": record.trial.simulated,
            "options": dataclasses.asdict(origin.options),
            "notes": origin.notes,
            "dropped_rows": dict(origin.dropped),
            "dropped_subjects": dict(origin.dropped_subjects),
            "levels": dict(origin.levels),
        },
        "diagnostics": {
            "passed": not record.failures,
            "failures": record.failures,
            "warnings": record.warnings,
            "max_r_hat": summary["r_hat"].max(skipna=False),
            "min_ess_bulk": summary["ess_bulk"].min(skipna=False),
            "min_ess_tail": summary["ess_tail"].min(skipna=False),
            "divergences": diagnostics.divergences(sample)[0],
        },
        "assumptions": {each.check: each._asdict() for each in record.assumptions},
        "accuracy": dataclasses.asdict(sample.accuracy)
        | {"limit": ERROR_LIMIT, "passed": sample.accuracy.passed},
        "sampler": {
            "chains": chains,
            "draws_per_chain": draws,
            "limits": dict(record.limits),
            "settings": dict(sample.settings),
            "steps": sample.steps,
            "arrays": list(sample.arrays),
        },
        "versions": dict(record.versions),
        "timings": dict(record.seconds),
        "summary": summary.to_dict("index"),
    }


def _restore(saved: dict[str, Any], folder: Path) -> Record:
    is_earlier = saved["format_version"] < 4
    model = Model(**(earlier_formats.options_of(saved) if is_earlier else saved["model"]))
    trial, warnings = _restore_trial(saved["data"], folder, model), saved["diagnostics"]["warnings"]
    if is_earlier:
        regression = earlier_formats.regression_on(model, trial)
        warnings = map(earlier_formats.counted, warnings)
    else:
        regression = restored(saved["regression"])
    draws = arviz_support.read_netcdf(folder / _DRAWS, "posterior")
    summary = pd.DataFrame.from_dict(saved["summary"], "index", dtype=float)
    accuracy, sampler = saved["accuracy"], saved["sampler"]
    error = math.inf if accuracy["error"] is None else accuracy["error"]
    return Record(
        model=model,
        trial=trial,
        regression=regression,
        sample=Sample(
            engine=saved["engine"],
            draws={name: draws[name] for name in summary.index},
            statistics=arviz_support.read_netcdf(folder / _DRAWS, "sample_stats"),
            accuracy=Accuracy(accuracy["method"], error, accuracy["grids"]),
            settings=sampler["settings"],
            steps=tuple(sampler["steps"]),
            program=(folder / _PROGRAM).read_text("utf-8") if saved["edited_program"] else None,
            arrays={k: _read_array(folder, k) for k in sampler.get("arrays", ())},
        ),
        seed=saved["seed"],
        limits=sampler["limits"],
        summary=summary.rename_axis("parameter"),
        failures=tuple(saved["diagnostics"]["failures"]),
        warnings=tuple(warnings),
        versions=saved["versions"],
        seconds=saved["timings"],
        saved_assumptions=_verdicts(saved["assumptions"]) if "assumptions" in saved else None,
        inputs=files_read(folder),
    )


def _read_array(folder: Path, name: str) -> np.ndarray:
    return xr.load_dataset(folder / _DRAWS, group=group_of(name), engine="h5netcdf")[name].values


def _restore_trial(data: dict[str, Any], folder: Path, model: Model) -> Trial:
    origin = Origin(
        ReadOptions(**data.get("options", {})),
        tuple(data.get("notes", ())),
        data.get("dropped_rows", {}),
        {column: tuple(levels) for column, levels in data.get("levels", {}).items()},
        dropped_subjects=data.get("dropped_subjects", {}),
    )
    if not (folder / _TRIAL).exists():
        return RemovedTrial(data, folder / _TRIAL, origin)
    source = inputs.Source(data["source"], files_read(folder))
    return without_names(Trial(read_back(folder / _TRIAL), source, needs_of(model), origin))


def _verdicts(saved: dict[str, Any]) -> tuple[Verdict, ...]:
    found = [Verdict(**each) for each in saved.values()]
    return tuple(v._replace(p_value=math.nan) if v.p_value is None else v for v in found)


def _digest(path: Path) -> str:
    content = path.read_bytes()
    if path.suffix == ".csv":  # git and file transfers change line endings
        content = content.replace(b"\r\n", b"\n")
    return hashlib.sha256(content).hexdigest()


def _finite(value: Any) -> Any:
    """JSON has no infinity and no NaN, so they become null."""
    if isinstance(value, dict):
        return {key: _finite(each) for key, each in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value
