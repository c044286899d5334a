"""Sampling the integrated form: pilot, warm-up, NUTS, and the check of its own accuracy."""

import numpy as np

from vestan.engines.stan import accuracy, nuts, pilot
from vestan.engines.stan.program import MAX_DEPTH, Chain, Warmup
from vestan.engines.stan.quadrature import NotIntegrable, Quadrature, design
from vestan.engines.stan.target import Target
from vestan.results.sample import ERROR_LIMIT, Accuracy, Sample

_REFITS = 2
_WARM_UPS = 4
_GROSS_ERROR = 1.0
_NORMAL_STEP_SIZE = 0.42  # with its own covariance as the metric, a normal allows 0.5 to 0.8


def sample_integrated(target: Target, rng: np.random.Generator, steps: list[str]) -> Sample:
    """Raises NotIntegrable if no grids will do. What was done is appended to `steps`."""
    run, rung, level = warm_up(target, rng)
    for refit in range(1 + _REFITS):
        quadrature, level = grids_for(run, level)
        run.program = target.integrated(quadrature)
        if refit:  # the chains may stand where only the old grids put mass
            run.advance(1, "Warming up", Warmup(80, nuts.ACCEPTANCE_LADDER[rung]))
            _share_step_size(run)
        run.batches = []
        rung = _sample(run, rung, level, steps)
        if not target.study.has_rates:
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


def grids_for(run: nuts.Run, lowest_level: int) -> tuple[Quadrature, int]:
    """Grids that are accurate for the run's draws, and their level."""
    points = run.pooled_points()
    served = accuracy.envelope(run.target, points)
    return accuracy.adequate_grids(run.target, served, nuts.spaced(points, 12), lowest_level)


def warm_up(target: Target, rng: np.random.Generator) -> tuple[nuts.Run, int, int]:
    """A run with some posterior draws, its rung of the acceptance ladder, and its grids' level."""
    target.progress.say("Finding the posterior mode")
    laplace, layout = pilot.approximate(target), target.layout
    served = layout.constrain(np.vstack([laplace.mode, laplace.draw(20, rng, inflate=1.2)]))
    for _ in range(_WARM_UPS):
        run = _first_draws(target, design(target.study, served, laplace.level), laplace, rng)
        if _looks_normal(run, laplace):
            # Three steps make a quarter turn of a normal, which gives an independent draw. NUTS
            # would go on to seven, for a mirrored draw that tells no more about the tails.
            run.set_chains(max_depth=2)
            return run, 0, laplace.level
        run.advance(150, "Learning the shape of the posterior")
        if not _has_strayed(run, laplace.level):
            _retune(run, 1)
            return run, 1, laplace.level
        served = np.vstack([served, accuracy.envelope(target, run.pooled_points())])
    raise NotIntegrable("the chains kept leaving the region that the grids serve")


def _has_strayed(run: nuts.Run, level: int) -> bool:
    """Beyond what the grids serve, their error can make a false mode that traps a chain."""
    if not run.target.study.has_rates:
        return False
    latest = np.concatenate(run.points()[:, [run.n_draws // 2, -1]])
    return accuracy.integration_error(run.target, run.program, level, latest) > _GROSS_ERROR


def _first_draws(
    target: Target, quadrature: Quadrature, laplace: pilot.Laplace, rng: np.random.Generator
) -> nuts.Run:
    program, layout = target.integrated(quadrature), target.layout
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
    return run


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
    run.set_chains(metric=metric, max_depth=MAX_DEPTH)
    drawn = run.batches
    run.advance(1, "Tuning the step size", Warmup(80, nuts.ACCEPTANCE_LADDER[rung]))
    run.batches = drawn  # they still show the region that the grids must serve
    _share_step_size(run)


def _share_step_size(run: nuts.Run) -> None:
    """A short warm-up leaves each chain's step size noisy, and their median less so."""
    run.set_chains(step_size=float(np.median([chain.step_size for chain in run.chains])))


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
