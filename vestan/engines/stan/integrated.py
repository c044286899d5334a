"""Sampling the integrated form: pilot, warm-up, NUTS, and the check of its own accuracy."""

import dataclasses

import numpy as np

from vestan.engines.stan import accuracy, nuts, pilot
from vestan.engines.stan.program import Chain, Warmup
from vestan.engines.stan.quadrature import NotIntegrable, design
from vestan.engines.stan.target import Target
from vestan.results.sample import ERROR_LIMIT, Accuracy, Sample

_REFITS = 2
_NORMAL_STEP_SIZE = 0.42  # with its own covariance as the metric, a normal allows 0.5 to 0.8


def sample_integrated(
    target: Target, rng: np.random.Generator, max_draws: int, steps: list[str]
) -> Sample:
    """Raises NotIntegrable if no grids will do. What was done is appended to `steps`."""
    target.progress.say("Finding the posterior mode")
    laplace = pilot.approximate(target)
    run, rung = _warm_up(target, laplace, rng)
    level, error = laplace.level, 0.0
    for _ in range(1 + _REFITS):
        points = run.pooled_points()
        quadrature, level = accuracy.adequate_grids(
            target, _envelope(target, points), nuts.spaced(points, 12), level
        )
        run.program, run.batches = target.integrated(quadrature), []
        rung = _sample(run, rung, max_draws, steps)
        if not target.study.has_rates:
            return run.as_sample(
                "integrated", rung, Accuracy("none needed: the likelihood is in closed form", 0)
            )
        target.progress.say("Checking the integration error")
        checked = nuts.spaced(run.pooled_points(), accuracy.CHECKED_DRAWS)
        error = accuracy.integration_error(target, quadrature, level, checked)
        if error <= ERROR_LIMIT:
            method = f"{len(checked)} draws evaluated again on finer, wider grids"
            return run.as_sample(
                "integrated", rung, Accuracy(method, error, {"level": level, **quadrature.sizes()})
            )
        steps.append(f"The integration error was {error:.2g}, so the grids were refined.")
        target.progress.say(steps[-1])
        level += 1
    raise NotIntegrable(f"the integration error stayed at {error:.2g}")


def _warm_up(
    target: Target, laplace: pilot.Laplace, rng: np.random.Generator
) -> tuple[nuts.Run, int]:
    """A run with some draws from the posterior, and its rung of the acceptance ladder."""
    layout = target.layout
    served = layout.constrain(np.vstack([laplace.mode, laplace.draw(20, rng, inflate=1.2)]))
    program = target.integrated(design(target.study, served, laplace.level))
    with program.evaluator() as evaluator:
        starts = laplace.draw(nuts.CHAINS, rng)
        floor = evaluator.log_density(laplace.mode) - 20 - 2 * len(laplace.mode)
        for start in starts:  # a curved posterior can leave a normal draw far from any mass
            for _ in range(10):
                if not evaluator.log_density(start) > floor:
                    start[:] = (start + laplace.mode) / 2
    chains = [
        Chain(layout.initial_values(layout.constrain(start)), 0.5, laplace.covariance)
        for start in starts
    ]
    run = nuts.Run(target, program, chains, rng)
    run.advance(25, "Warming up", Warmup(50, nuts.ACCEPTANCE_LADDER[0]))
    _share_step_size(run)
    if _looks_normal(run, laplace):
        return run, 0
    run.advance(150, "Learning the shape of the posterior")
    _retune(run, 1)
    return run, 1


def _looks_normal(run: nuts.Run, laplace: pilot.Laplace) -> bool:
    """Whether the normal approximation predicts the log density at the draws."""
    offsets = run.target.layout.unconstrain(run.pooled_points()) - laplace.mode
    predicted = -0.5 * np.sum(offsets * np.linalg.solve(laplace.covariance, offsets.T).T, axis=1)
    miss = np.std(run.column("lp__").ravel() - predicted)
    return bool(miss < 1 and run.chains[0].step_size > _NORMAL_STEP_SIZE and not run.diverges())


def _retune(run: nuts.Run, rung: int) -> None:
    """Take the metric from the draws of all chains together, and tune the step size to it."""
    free = run.target.layout.unconstrain(run.pooled_points())
    earlier = run.chains[0].metric
    assert earlier is not None
    weight = len(free) / (len(free) + 5 * free.shape[1])
    metric = weight * np.cov(free.T) + (1 - weight) * earlier
    run.chains = [dataclasses.replace(chain, metric=metric) for chain in run.chains]
    drawn = run.batches
    run.advance(1, "Tuning the step size", Warmup(80, nuts.ACCEPTANCE_LADDER[rung]))
    run.batches = drawn  # they still show the region that the grids must serve
    _share_step_size(run)


def _share_step_size(run: nuts.Run) -> None:
    """A short warm-up leaves each chain's step size noisy, and their median less so."""
    step_size = float(np.median([chain.step_size for chain in run.chains]))
    run.chains = [dataclasses.replace(chain, step_size=step_size) for chain in run.chains]


def _sample(run: nuts.Run, rung: int, max_draws: int, steps: list[str]) -> int:
    while True:
        can_climb = rung + 1 < len(nuts.ACCEPTANCE_LADDER)
        run.extend_until_met(max_draws, stop_if_diverging=can_climb)
        if not (can_climb and run.diverges()):
            return rung
        rung += 1
        steps.append(nuts.restart_note(run, rung))
        _retune(run, rung)
        run.batches = []


def _envelope(target: Target, points: np.ndarray) -> np.ndarray:
    """The most extreme draws and some typical ones, pushed out to allow for unseen tails."""
    free = target.layout.unconstrain(points)
    extremes = free[np.unique([free.argmin(axis=0), free.argmax(axis=0)])]
    middle = np.median(free, axis=0)
    chosen = np.vstack([extremes, nuts.spaced(free, 8)])
    return target.layout.constrain(middle + 1.1 * (chosen - middle))
