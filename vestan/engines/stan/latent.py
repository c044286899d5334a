"""Sampling the latent form, and checking its quantile tables against exact inversion."""

import numpy as np

from vestan.engines.stan import accuracy, nuts
from vestan.engines.stan.data import TABLE_NODES, latent_data
from vestan.engines.stan.guess import rough_point
from vestan.engines.stan.output import LATENT_SCORES
from vestan.engines.stan.program import Chain, Warmup
from vestan.engines.stan.target import Target
from vestan.results.sample import ERROR_LIMIT, Accuracy, Sample

_WARMUP = 300
_TABLE_SIZES = (TABLE_NODES, 2 * TABLE_NODES, 4 * TABLE_NODES, 8 * TABLE_NODES)


def sample_latent(
    target: Target, rng: np.random.Generator, max_draws: int, steps: list[str]
) -> Sample:
    """What was done is appended to `steps`."""
    sizes = list(_TABLE_SIZES)
    nodes, rung = sizes.pop(0), 0
    chains = [_start(target, rng) for _ in range(nuts.CHAINS)]
    run = nuts.Run(target, target.program(latent_data(target.study, nodes)), chains, rng)
    run.advance(1, "Warming up", Warmup(_WARMUP, nuts.ACCEPTANCE_LADDER[rung], adapt_metric=True))
    while True:
        can_climb = rung + 1 < len(nuts.ACCEPTANCE_LADDER)
        run.batches = []
        run.extend_until_met(max_draws, stop_if_diverging=can_climb)
        if can_climb and run.diverges():
            rung += 1
            steps.append(nuts.restart_note(run, rung))
            run.advance(1, "Tuning the step size", Warmup(150, nuts.ACCEPTANCE_LADDER[rung]))
            continue
        target.progress.say("Checking the quantile tables")
        points = _whole_points(run)
        error = table_error(target, nodes, points)
        if error <= ERROR_LIMIT or not sizes:
            method = f"{len(points)} draws evaluated again with exact inversion"
            return run.as_sample("latent", rung, Accuracy(method, error, {"table_nodes": nodes}))
        nodes = sizes.pop(0)
        steps.append(f"The tables' error was {error:.2g}, so they were given {nodes} nodes.")
        target.progress.say(steps[-1])
        run.program = target.program(latent_data(target.study, nodes))


def table_error(target: Target, nodes: int, points: np.ndarray) -> float:
    """The standard deviation of the error in the log posterior, over unconstrained `points`."""
    data = latent_data(target.study, nodes)
    with (
        target.program(data).evaluator() as tabled,
        target.program({**data, "exact_quantiles": 1}).evaluator() as exact,
        np.errstate(invalid="ignore"),
    ):
        return accuracy.spread_of(tabled.log_densities(points) - exact.log_densities(points))


def _start(target: Target, rng: np.random.Generator) -> Chain:
    layout = target.layout
    free = layout.unconstrain(rough_point(target.study))
    point = layout.constrain(free + rng.uniform(-0.5, 0.5, len(free)))
    size = len(target.study.days) + target.study.n_subjects
    names = ["rate_latent", "share_latent"][: 1 + target.study.has_shares]
    scores = {name: rng.normal(0, 0.5, size) for name in names}
    return Chain({**layout.initial_values(point), **scores}, 0.1, None)


def _whole_points(run: nuts.Run) -> np.ndarray:
    """Some draws with their latent scores, on the unconstrained scale."""
    outputs = [output for batch in run.batches for output in batch]
    rows = nuts.spaced(np.vstack([each.whole_rows for each in outputs]), accuracy.CHECKED_DRAWS)
    header, layout = outputs[0].header, run.target.layout
    named = rows[:, [header.index(column) for column in layout.columns]]
    scores = rows[:, [name.startswith(LATENT_SCORES) for name in header]]
    return np.hstack([layout.unconstrain(named), scores])
