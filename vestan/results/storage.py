"""The saved fit, in format version 3. docs/output.md describes the files.

Version 1 lacks `config.toml`, the record of how the trial was read, and the model's later
options, and version 2 lacks later ones still, whose defaults are what each fitted. Neither says
whether the user chose the range of p0, or has the checks of assumptions, which are then made anew.
So one reader serves all three.
"""

import dataclasses
import hashlib
import json
import math
from pathlib import Path
from typing import Any

import pandas as pd

from vestan.assumptions.verdicts import Verdict
from vestan.errors import InputError
from vestan.model import config
from vestan.model.description import prior_texts
from vestan.model.model import Model
from vestan.model.needs import needs_of
from vestan.model.options import changed_options
from vestan.results import arviz_support, diagnostics, folders
from vestan.results.record import Record
from vestan.results.sample import ERROR_LIMIT, Accuracy, Sample
from vestan.results.table import render
from vestan.trial.options import ReadOptions
from vestan.trial.trial import Origin, Trial, checksum, options_to_repeat, origin_of
from vestan.trial.writing import read_back, write_csv

FORMAT_VERSION = 3
MARKER = "fit.json"

# Loading reads these and fit.json. The other files are for people and other programs.
_LOADED = ("trial.csv", "posterior.nc")


def save(record: Record, folder: Path, *, overwrite: bool) -> None:
    with folders.replacing(folder, MARKER, overwrite=overwrite) as new:
        write_csv(record.summary_table().reset_index(), new / "summary.csv")
        write_csv(record.draws_table(), new / "draws.csv")
        write_csv(record.assumptions_table(), new / "assumptions.csv")
        record.trial.to_csv(new / "trial.csv")
        arviz_support.write_netcdf(record.groups(), new / "posterior.nc")
        (new / "summary.txt").write_text(render(record) + "\n", encoding="utf-8")
        (new / "config.toml").write_text(config_text(record), encoding="utf-8")
        if record.sample.program:
            (new / "program.stan").write_text(record.sample.program, encoding="utf-8")
        described = _describe(record) | {"files": {name: _digest(new / name) for name in _LOADED}}
        (new / MARKER).write_text(json.dumps(_finite(described), indent=2) + "\n", encoding="utf-8")


def load(folder: Path) -> Record:
    if not (folder / MARKER).is_file():
        raise InputError(f"{folder} is not a saved fit: it has no {MARKER}.")
    try:
        saved = json.loads((folder / MARKER).read_text(encoding="utf-8"))
        if saved["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{folder} is in format version {saved['format_version']}, and this vestan reads "
                f"up to {FORMAT_VERSION}. Upgrade vestan."
            )
        for name in _LOADED:
            if _digest(folder / name) != saved["files"][name]:
                raise InputError(f"{folder / name} is damaged, or was changed after it was saved.")
        return _restore(saved, folder)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {error.filename or folder}: {error.strerror}.") from error
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{folder / MARKER} is damaged: {error!r}.") from error


def config_text(record: Record) -> str:
    """The options that repeat a fit, on the original file or on the fit's copy of it."""
    options = {"model": record.model.preset, **changed_options(record.model)}
    options |= options_to_repeat(record.trial)
    options |= {"engine": record.sample.settings.get("requested", record.sample.engine)}
    options |= {"seed": record.seed, **record.limits}
    options |= {"program": "program.stan" if record.sample.program else None}
    return "# Repeat with: vestan fit trial.csv --config config.toml --out DIR\n" + config.as_toml(
        options
    )


def _describe(record: Record) -> dict[str, Any]:
    sample, summary, origin = record.sample, record.summary, origin_of(record.trial)
    chains, draws = next(iter(sample.draws.values())).shape
    return {
        "format_version": FORMAT_VERSION,
        "model": dataclasses.asdict(record.model),
        "p0_range_chosen": "p0_range" in changed_options(record.model),
        "priors": prior_texts(record.model),
        "seed": record.seed,
        "engine": sample.engine,
        "edited_program": sample.program is not None,
        "data": {
            "source": Path(record.trial.source).name,
            "checksum": checksum(record.trial),
            "subjects": record.trial.n_subjects,
            "intervals": len(record.trial),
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
        },
        "versions": dict(record.versions),
        "timings": dict(record.seconds),
        "summary": summary.to_dict("index"),
    }


def _restore(saved: dict[str, Any], folder: Path) -> Record:
    options = dict(saved["model"])
    if not saved.get("p0_range_chosen") and tuple(options["p0_range"]) == Model.p0_range:
        options["p0_range"] = Model.p0_range
    model = Model(**options)
    data = saved["data"]
    origin = Origin(
        ReadOptions(**data.get("options", {})),
        tuple(data.get("notes", ())),
        data.get("dropped_rows", {}),
        {column: tuple(levels) for column, levels in data.get("levels", {}).items()},
        dropped_subjects=data.get("dropped_subjects", {}),
    )
    draws = arviz_support.read_netcdf(folder / "posterior.nc", "posterior")
    summary = pd.DataFrame.from_dict(saved["summary"], "index", dtype=float)
    accuracy, sampler = saved["accuracy"], saved["sampler"]
    error = math.inf if accuracy["error"] is None else accuracy["error"]
    return Record(
        model=model,
        trial=Trial(read_back(folder / "trial.csv"), data["source"], needs_of(model), origin),
        sample=Sample(
            engine=saved["engine"],
            draws={name: draws[name] for name in summary.index},
            statistics=arviz_support.read_netcdf(folder / "posterior.nc", "sample_stats"),
            accuracy=Accuracy(accuracy["method"], error, accuracy["grids"]),
            settings=sampler["settings"],
            steps=tuple(sampler["steps"]),
            program=(folder / "program.stan").read_text("utf-8")
            if saved["edited_program"]
            else None,
        ),
        seed=saved["seed"],
        limits=sampler["limits"],
        summary=summary.rename_axis("parameter"),
        failures=tuple(saved["diagnostics"]["failures"]),
        warnings=tuple(saved["diagnostics"]["warnings"]),
        versions=saved["versions"],
        seconds=saved["timings"],
        saved_assumptions=_verdicts(saved["assumptions"]) if "assumptions" in saved else None,
    )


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
