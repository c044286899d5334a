"""A TOML file of options: for the model, for reading the trial, and for the sampler."""

import dataclasses
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from vestan.errors import InputError
from vestan.machine import user_path
from vestan.trial.options import ReadOptions, for_standard_form

READING = tuple(each.name for each in dataclasses.fields(ReadOptions))
SAMPLING = (
    "engine",
    "seed",
    "min_ess",
    "max_draws",
    "program",
    "chains",
    "adapt_delta",
    "extra_moves",
)


@dataclass(frozen=True)
class Config:
    model: dict[str, Any] = field(default_factory=dict)  # with "preset", if the file names one
    reading: dict[str, Any] = field(default_factory=dict)
    sampling: dict[str, Any] = field(default_factory=dict)
    changes: dict[str, dict[str, Any]] = field(default_factory=dict)  # for a sensitivity analysis


def read(path: str | Path, model_options: Sequence[str]) -> Config:
    path = user_path(path)
    try:
        found = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from error
    found = {key.replace("-", "_"): value for key, value in found.items()}
    valid = ("model", *model_options, *READING, *SAMPLING, "changes")
    if unknown := [key for key in found if key not in valid]:
        raise InputError(f"{path}: unknown option {unknown[0]!r}. They are: {', '.join(valid)}.")

    def part(keys: Sequence[str]) -> dict[str, Any]:
        return {key: found[key] for key in keys if key in found}

    if "program" in found:
        found["program"] = path.parent / user_path(str(found["program"]))
    preset = {"preset": found["model"]} if "model" in found else {}
    return Config(
        preset | part(model_options), part(READING), part(SAMPLING), found.get("changes", {})
    )


def reading_options(config: Config, source: object) -> dict[str, Any]:
    """The copy of the data in a saved fit is in the standard form already, and needs few."""
    is_copy = isinstance(source, str | Path) and Path(source).name == "trial.csv"
    if is_copy and user_path(str(source)).with_name("fit.json").is_file():
        return for_standard_form(config.reading)
    return config.reading


def overlaid(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Tables such as `priors` and `columns` are changed entry by entry. None removes one."""
    changes = {name: value for name, value in changes.items() if value != {}}
    merged = {name: value for name, value in {**base, **changes}.items() if value is not None}
    for name in set(base) & set(changes):
        if isinstance(base[name], Mapping) and isinstance(changes[name], Mapping):
            merged[name] = overlaid(base[name], changes[name])
    return merged


def as_toml(options: Mapping[str, Any]) -> str:
    import tomli_w

    return tomli_w.dumps({key: value for key, value in options.items() if value is not None})
