"""Sampling with Stan's own warm-up: for the latent form, and for programs with new parameters."""

from typing import Any, Protocol

import numpy as np

from vestan.engines.cmdstan import nuts
from vestan.engines.cmdstan.output import by_variable
from vestan.engines.cmdstan.program import Chain, Program, Warmup
from vestan.engines.general.grids import accuracy
from vestan.engines.general.grids.quadrature import MAX_LEVEL, without_grids
from vestan.engines.general.inputs.data import TABLE_NODES
from vestan.engines.general.inputs.layout import Layout
from vestan.engines.general.target import Target
from vestan.model.guess import rough_point
from vestan.model.study import Study
from vestan.results.sample import ERROR_LIMIT, Accuracy, Sample

WARMUP = 300
_TABLE_SIZES = (TABLE_NODES, 2 * TABLE_NODES, 4 * TABLE_NODES, 8 * TABLE_NODES)


class Numerics(Protocol):
    """The approximation inside a form's log density. `points` are draws of the parameters."""

    form: str
    checked_by: str
    data: dict[str, Any]
    sizes: dict[str, int]

    def better_data(self, points: np.ndarray) -> dict[str, Any]: ...

    def refine(self, points: np.ndarray) -> str | None:
        """Improve `data` and say how, or return None if that is no longer possible."""


class Quantiles:
    """The latent form's tables of quantiles, and its rules for any frailty."""

    form, checked_by = "latent", "with exact inversion"

    def __init__(self, target: Target, points: np.ndarray) -> None:
        self._target, self._level = target, -1
        self.refine(points)

    def _data(self, points: np.ndarray, level: int) -> dict[str, Any]:
        served = accuracy.envelope(self._target, points)
        return self._target.data(without_grids(self._target.study, served, level), latent=True)

    def better_data(self, points: np.ndarray) -> dict[str, Any]:
        finer = self._data(points, self._level + accuracy.LEVELS_FINER)
        return finer | {"n_table_nodes": _TABLE_SIZES[self._level], "exact_quantiles": 1}

    def refine(self, points: np.ndarray) -> str | None:
        if self._level + 1 == len(_TABLE_SIZES):
            return None
        self._level += 1
        nodes = _TABLE_SIZES[self._level]
        self.data: dict[str, Any] = self._data(points, self._level) | {"n_table_nodes": nodes}
        self.sizes = {"table_nodes": nodes}
        return f"the quantile tables were given {nodes} nodes"


class Grids:
    form, checked_by = "integrated", "on finer, wider grids"

    def __init__(self, target: Target, points: np.ndarray, level: int) -> None:
        self._target, self._level = target, level - 1
        self.refine(points)

    def better_data(self, points: np.ndarray) -> dict[str, Any]:
        served = accuracy.envelope(self._target, points)
        return self._target.data(self._target.grids(served, self._level + accuracy.LEVELS_FINER))

    def refine(self, points: np.ndarray) -> str | None:
        if self._level == MAX_LEVEL:
            return None
        self._level += 1
        quadrature = self._target.grids(accuracy.envelope(self._target, points), self._level)
        self.data: dict[str, Any] = self._target.data(quadrature)
        self.sizes = {"level": self._level, **quadrature.sizes()}
        return "the grids were refined"


def around_guess(study: Study) -> np.ndarray:
    """Points far enough on either side of a rough guess to stand for an unknown posterior."""
    layout = Layout(study)
    free = layout.unconstrain(rough_point(study))
    return layout.constrain(free + np.array([[-1.0], [0], [1.5]]))


def n_scores(study: Study) -> int:
    """The length of `rate_latent`."""
    effects = 0 if study.model.markov else study.n_subjects
    return len(study.by_type) * (len(study.days) + effects)


def latent_starts(
    study: Study, layout: Layout, rng: np.random.Generator, count: int = nuts.CHAINS
) -> list[Chain]:
    free = layout.unconstrain(rough_point(study))
    present = {"rate_latent": study.has_rates, "share_latent": study.has_shares}
    names = [name for name in present if present[name]]
    spread = np.full(len(free), 0.5)
    if study.model.link == "log":  # no effect may start by taking a probability past one
        spread *= [not parameter.is_effect for parameter in study.parameters]
    chains = []
    for _ in range(count):
        values = layout.initial_values(
            layout.constrain(free + spread * rng.uniform(-1, 1, len(free)))
        )
        values |= {name: rng.normal(0, 0.5, n_scores(study)) for name in names}
        chains.append(Chain(values, 0.1, None))
    return chains


def sample_adaptively(
    target: Target,
    numerics: Numerics,
    chains: list[Chain],
    rng: np.random.Generator,
    steps: list[str],
) -> Sample:
    """What was done is appended to `steps`."""
    run = nuts.Run(target, target.program(numerics.data), chains, rng)
    run.advance(1, "Warming up", Warmup(WARMUP, run.target_acceptance, adapt_metric=True))
    while True:
        run.batches = []
        run.sample(
            steps,
            lambda: run.advance(1, "Tuning the step size", Warmup(150, run.target_acceptance)),
        )
        better = target.program(numerics.better_data(run.pooled_points()))
        checked = check(run, better, numerics.checked_by, numerics.sizes)
        if checked.error <= ERROR_LIMIT or not (change := numerics.refine(run.pooled_points())):
            return run.as_sample(numerics.form, checked)
        steps.append(f"The numerical error was {checked.error:.2g}, so {change}.")
        target.progress.say(steps[-1])
        run.program = target.program(numerics.data)


def check(run: nuts.Run, better: Program, checked_by: str, sizes: dict[str, int]) -> Accuracy:
    """Evaluates some whole draws again, on a program with better numerics."""
    run.target.progress.say("Checking the numerical error")
    outputs = [output for batch in run.batches for output in batch]
    rows = nuts.spaced(np.vstack([each.whole_rows for each in outputs]), accuracy.CHECKED_DRAWS)
    with run.program.evaluator() as evaluator:
        free = np.array([evaluator.unconstrain(by_variable(outputs[0].header, r)) for r in rows])
    error = accuracy.error_between(run.program, better, free)
    return Accuracy(f"{len(rows)} draws evaluated again {checked_by}", error, sizes)
