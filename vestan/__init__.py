"""Vaccine efficacy per infectious contact, adjusted for error in self-reported contacts.

    trial = vestan.read_trial("trial.csv")
    model = vestan.Model.vax004(prevalence=0.06)
    fit = vestan.fit(model, trial, seed=1)
    fit.summary()

The names in `__all__` are the public interface. Other submodules are internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from vestan.errors import EngineError, FitWarning, InputError

if TYPE_CHECKING:
    from vestan import figures
    from vestan.analysis.fit import Fit
    from vestan.api.analysing import comparators, compare, sensitivity
    from vestan.api.fitting import fit, latent, load_fit, loglik, setup
    from vestan.api.planning import design, simulate
    from vestan.api.predicting import predict
    from vestan.api.publishing import demo, report, reproduce, tables
    from vestan.api.subgrouping import subgroups
    from vestan.api.trials import check, read_trial
    from vestan.api.validating import calibrate, crosscheck, crossvalidate, export, stan_data
    from vestan.model.spec.model import Model
    from vestan.trial.trial import Trial

_HOMES = {
    "api.analysing": ("comparators", "compare", "sensitivity"),
    "api.fitting": ("fit", "latent", "load_fit", "loglik", "setup"),
    "api.planning": ("design", "simulate"),
    "api.predicting": ("predict",),
    "api.publishing": ("demo", "report", "reproduce", "tables"),
    "api.subgrouping": ("subgroups",),
    "api.trials": ("check", "read_trial"),
    "api.validating": ("calibrate", "crosscheck", "crossvalidate", "export", "stan_data"),
    "model.spec.model": ("Model",),
    "analysis.fit": ("Fit",),
    "trial.trial": ("Trial",),
}

__all__ = [
    "EngineError", "Fit", "FitWarning", "InputError", "Model", "Trial", "calibrate", "check",
    "comparators", "compare", "crosscheck", "crossvalidate", "demo", "design", "export", "figures",
    "fit", "latent", "load_fit", "loglik", "predict", "read_trial", "report", "reproduce",
    "sensitivity", "setup", "simulate", "stan_data", "subgroups", "tables",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    """Import NumPy and the rest on first use, so that `vestan --help` is quick."""
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("vestan")
    if name == "figures":
        return importlib.import_module("vestan.figures")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"vestan.{home}"), name)
    raise AttributeError(f"module 'vestan' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
