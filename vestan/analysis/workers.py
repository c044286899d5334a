"""Telling a machine's fault, which must stop a run, from the failure of one replicate."""

import platform
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from vestan.engines.general import engine as stan
from vestan.engines.general.target import build_of
from vestan.engines.request import Request
from vestan.errors import EngineError, InputError
from vestan.machine import one_core
from vestan.model.simulation import simulation
from vestan.model.spec import published
from vestan.model.spec.model import Model
from vestan.model.study import prepare
from vestan.progress import SILENT


def require_build(program: Path | None) -> None:
    """Of an edited program, or else of vestan's own."""
    with _blaming_the_machine():
        build_of(program, SILENT)


def require_sampling() -> None:
    """Call this after a failure. If an easy trial fails too, the replicate was not at fault."""
    model = Model.challenge()
    values, rng = simulation.resolve_values(model, {}), np.random.default_rng(0)
    table = simulation.simulate_table(model, published.COHORTS[model.preset], values, rng)
    study = prepare(model, simulation.as_trial(model, table))
    with _blaming_the_machine(), one_core():
        stan.sample(study, Request("integrated", seed=0, max_draws=20, min_ess=1), SILENT)


@contextmanager
def _blaming_the_machine() -> Iterator[None]:
    try:
        yield
    except (EngineError, InputError) as error:
        raise EngineError(
            f"Stan cannot run on the worker {platform.node()}: {error}\nNo replicate is counted "
            "as failed for this. Mend it, and run the same command again to resume."
        ) from None
