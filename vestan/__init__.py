"""Vaccine efficacy per infectious contact, adjusted for error in self-reported contacts.

    trial = vestan.read_trial("trial.csv")
    model = vestan.Model.vax004(prevalence=0.06)
    fit = vestan.fit(model, trial, seed=1)
    fit.summary()

The names in `__all__` are the public interface. Submodules are internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from vestan.errors import EngineError, FitWarning, InputError

if TYPE_CHECKING:
    from vestan.api import (
        Fit,
        Model,
        Trial,
        calibrate,
        check,
        crosscheck,
        demo,
        export,
        fit,
        latent,
        load_fit,
        loglik,
        read_trial,
        setup,
        simulate,
        stan_data,
    )

__all__ = [
    "EngineError",
    "Fit",
    "FitWarning",
    "InputError",
    "Model",
    "Trial",
    "calibrate",
    "check",
    "crosscheck",
    "demo",
    "export",
    "fit",
    "latent",
    "load_fit",
    "loglik",
    "read_trial",
    "setup",
    "simulate",
    "stan_data",
]


def __getattr__(name: str) -> Any:
    """Import NumPy and the rest on first use, so that `vestan --help` is quick."""
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("vestan")
    if name in __all__:
        return getattr(importlib.import_module("vestan.api"), name)
    raise AttributeError(f"module 'vestan' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
