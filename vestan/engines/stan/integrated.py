"""Sampling the integrated form: pilot, warm-up, NUTS, and the check of its own accuracy."""

from dataclasses import dataclass

import numpy as np

from vestan.engines.stan import accuracy, bounds, nuts, pilot
from vestan.engines.stan.program import Chain, Warmup
from vestan.engines.stan.quadrature import NotIntegrable, Quadrature, is_approximate
from vestan.engines.stan.target import Target
from vestan.results.sample import ERROR_LIMIT, Accuracy, Sample

_REFITS = 2
_WARM_UPS = 4
_GROSS_ERROR = 1.0
_NEARLY_NORMAL = 0.6  # the spread of the log posterior around its normal approximation
_BURN_IN = 8  # from starts that are already nearly posterior draws
_QUARTER_TURN = 1.4  # of a normal's orbit, in step size times steps: it gives an independent draw


@dataclass(frozen=True, eq=False)
class Ready:
    """Chains that can start sampling, on grids that are accurate where they will go."""

    run: nuts.Run
    rung: int  # of the acceptance ladder
    quadrature: Quadrature
    level: int


def sample_integrated(target: Target, rng: np.random.Generator, steps: list[str]) -> Sample:
    """Raises NotIntegrable if no grids will do. What was done is appended to `steps`."""
    ready = warm_up(target, rng)
    run, rung, quadrature, level = ready.run, ready.rung, ready.quadrature, ready.level
    for refit in range(1 + _REFITS):
        if refit:  # the chains may stand where only the old grids put mass
            quadrature, level = _regrid(run, level)
            _tune(run, rung, 80)
        run.batches = []
        if not refit and run.starts_badly():  # a long tail, which the warm-up did not reach
            quadrature, level = _regrid(run, level)
            _retune(run, rung := 1)
            run.set_chains(max_depth=run.chains[0].max_depth + 1)
            run.batches = []
        rung = _sample(run, rung, level, steps)
        if not is_approximate(target.study):
            return run.as_sample(
                "integrated", rung, Accuracy("none needed: the likelihood is in closed form", 0)
            )
        target.progress.say("Checking the integration error")
        checked = nuts.spaced(run.pooled_points(), accuracy.CHECKED_DRAWS)
        error = accuracy.integration_error(target, run.program, level, checked)
        if error <= ERROR_LIMIT:
            method = f"{len(checked)} draws evaluated again on finer, wider grids"
            return run.as_sample(
                "integrated", rung, Accuracy(method, error, {"level": level, **quadrature.sizes()})
            )
        steps.append(f"The integration error was {error:.2g}, so the grids were refined.")
        target.progress.say(steps[-1])
        level += 1
    raise NotIntegrable(f"the integration error stayed at {error:.2g}")


def warm_up(target: Target, rng: np.random.Generator) -> Ready:
    target.progress.say("Finding the posterior mode")
    laplace, layout = bounds.checked_mode(target), target.layout
    served = layout.constrain(np.vstack([laplace.mode, laplace.draw(20, rng, inflate=1.2)]))
    for attempt in range(_WARM_UPS):
        quadrature = target.grids(served, laplace.level)
        run, misfit = _start(target, quadrature, laplace, rng)
        if not attempt and misfit < _NEARLY_NORMAL and (ready := _as_normal(run, laplace, served)):
            return ready
        _tune(run, 0, 40)
        run.set_chains(max_depth=run.chains[0].max_depth + 1)
        run.advance(120, "Learning the shape of the posterior")
        if not _has_strayed(run, laplace.level):
            _retune(run, 1)
            return Ready(run, 1, *_regrid(run, laplace.level))
        served = np.vstack([served, accuracy.envelope(target, run.pooled_points())])
    raise NotIntegrable("the chains kept leaving the region that the grids serve")


def _as_normal(run: nuts.Run, laplace: pilot.Laplace, served: np.ndarray) -> Ready | None:
    """A normal posterior needs no tuning: its best step size follows from its dimension."""
    target = run.target
    quadrature, level = accuracy.adequate_grids(target, served, served[1:9], laplace.level)
    run.program = target.integrated(quadrature)
    run.set_chains(step_size=min(1.05, 1.15 * len(laplace.mode) ** -0.17), max_depth=2)
    run.advance(_BURN_IN, "Warming up")
    fine = run.column("accept_stat__").mean() > 0.7 and not run.diverges()
    return Ready(run, 0, quadrature, level) if fine else None


def _regrid(run: nuts.Run, lowest_level: int) -> tuple[Quadrature, int]:
    """Move the run to grids that are accurate for its draws."""
    points = run.pooled_points()
    served = accuracy.envelope(run.target, points)
    found = accuracy.adequate_grids(run.target, served, nuts.spaced(points, 12), lowest_level)
    run.program = run.target.integrated(found[0])
    return found


def _has_strayed(run: nuts.Run, level: int) -> bool:
    """Beyond what the grids serve, their error can make a false mode that traps a chain."""
    if not is_approximate(run.target.study):
        return False
    latest = np.concatenate(run.points()[:, [run.n_draws // 2, -1]])
    return accuracy.integration_error(run.target, run.program, level, latest) > _GROSS_ERROR


def _start(
    target: Target, quadrature: Quadrature, laplace: pilot.Laplace, rng: np.random.Generator
) -> tuple[nuts.Run, float]:
    """Chains at draws of the normal approximation, and how far off it is at such draws."""
    program, layout = target.integrated(quadrature), target.layout
    drawn = laplace.draw(24, rng)
    with program.evaluator() as evaluator, np.errstate(invalid="ignore"):
        misfit = np.std(evaluator.log_densities(drawn) - laplace.log_densities(drawn))
        floor = evaluator.log_density(laplace.mode) - 20 - 2 * len(laplace.mode)
        for start in drawn[: nuts.CHAINS]:  # a curved posterior can leave one far from any mass
            for _ in range(10):
                if evaluator.log_density(start) > floor:
                    break
                start[:] = (start + laplace.mode) / 2
    chains = [
        Chain(layout.initial_values(layout.constrain(start)), 0.5, laplace.covariance)
        for start in drawn[: nuts.CHAINS]
    ]
    return nuts.Run(target, program, chains, rng), float(misfit)


def _tune(run: nuts.Run, rung: int, iterations: int) -> None:
    """Set the step size, and a depth of tree that reaches a quarter turn.

    NUTS would go on to a half turn, for a mirrored draw that tells no more about the tails. A
    short warm-up leaves each chain's step size noisy, and their median less so.
    """
    run.set_chains(max_depth=2 + rung // 2)
    run.advance(1, "Tuning the step size", Warmup(iterations, nuts.ACCEPTANCE_LADDER[rung]))
    step_size = float(np.median([chain.step_size for chain in run.chains]))
    depth = int(np.clip(np.ceil(np.log2(_QUARTER_TURN / step_size + 1)), 2, 9))
    run.set_chains(step_size=step_size, max_depth=depth + (depth > 3))


def _retune(run: nuts.Run, rung: int) -> None:
    """Take the metric from the draws of all chains together, and tune the step size to it."""
    free = run.target.layout.unconstrain(run.pooled_points())
    earlier = run.chains[0].metric
    assert earlier is not None
    weight = len(free) / (len(free) + 5 * free.shape[1])
    run.set_chains(metric=weight * np.cov(free.T) + (1 - weight) * earlier)
    drawn = run.batches
    _tune(run, rung, 60)
    run.batches = drawn  # they still show the region that the grids must serve


def _sample(run: nuts.Run, rung: int, level: int, steps: list[str]) -> int:
    while True:
        can_climb = rung + 1 < len(nuts.ACCEPTANCE_LADDER)
        run.extend_until_met(stop_if_diverging=can_climb, hopeless=lambda: _has_strayed(run, level))
        if not (can_climb and run.diverges()) or _has_strayed(run, level):
            return rung
        rung += 1
        steps.append(nuts.restart_note(run, rung))
        _retune(run, rung)
        run.batches = []
