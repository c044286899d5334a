"""Sampling the integrated form: pilot, warm-up, NUTS, and the check of its own accuracy."""

from dataclasses import dataclass

import numpy as np

from vestan.engines.cmdstan import nuts
from vestan.engines.cmdstan.program import Chain, Warmup
from vestan.engines.general.grids import accuracy
from vestan.engines.general.grids.quadrature import NotIntegrable, Quadrature, is_approximate
from vestan.engines.general.sampling import bounds, pilot, ridge
from vestan.engines.general.target import Target
from vestan.results.sample import ERROR_LIMIT, Accuracy, Sample

_REFITS = 2
_WARM_UPS = 4
_GROSS_ERROR = 1.0
# The spread of the log posterior around its normal approximation, per root of the dimension.
_NEARLY_NORMAL = 0.3
_FEW = 20  # parameters
_BURN_IN = 8  # from starts that are already nearly posterior draws
_QUARTER_TURN = 1.4  # of a normal's orbit, in step size times steps: it gives an independent draw


@dataclass(eq=False)
class Gridded:
    """Chains, on grids that are accurate where they will go."""

    run: nuts.Run
    quadrature: Quadrature
    level: int

    def regrid(self) -> None:
        """Move to grids that are accurate for the draws so far."""
        target, points = self.run.target, self.run.pooled_points()
        self.quadrature, self.level = accuracy.adequate_grids(
            target, accuracy.envelope(target, points), nuts.spaced(points, 12), self.level
        )
        self.run.program = target.integrated(self.quadrature)

    def learn(self) -> None:
        """Take the grids and the metric from the draws, and go on with more care."""
        self.run.rung = 1
        self.regrid()
        _retune(self.run)


def sample_integrated(target: Target, rng: np.random.Generator, steps: list[str]) -> Sample:
    """Raises NotIntegrable if no grids will do. What was done is appended to `steps`."""
    ready = warm_up(target, rng)
    run = ready.run
    run.batches = []
    if run.starts_badly():  # a long tail, which the warm-up did not reach
        target.progress.say("The first draws mixed badly, so sampling starts again more slowly.")
        ready.learn()
        run.set_chains(max_depth=run.chains[0].max_depth + 1)
        run.batches = []
    for refit in range(1 + _REFITS):
        if refit:  # the chains may stand where only the old grids put mass
            ready.level += 1
            ready.regrid()
            _tune(run, 80)
            run.batches = []
        run.sample(steps, lambda: _retune(run), lambda: _has_strayed(run, ready.level))
        if not is_approximate(target.study):
            exact = Accuracy("none needed: the likelihood is in closed form", 0)
            return run.as_sample("integrated", exact)
        target.progress.say("Checking the integration error")
        checked = nuts.spaced(run.pooled_points(), accuracy.CHECKED_DRAWS)
        error = accuracy.integration_error(target, run.program, ready.level, checked)
        if error <= ERROR_LIMIT:
            method = f"{len(checked)} draws evaluated again on finer, wider grids"
            sizes = {"level": ready.level, **ready.quadrature.sizes()}
            return run.as_sample("integrated", Accuracy(method, error, sizes))
        steps.append(f"The integration error was {error:.2g}, so the grids were refined.")
        target.progress.say(steps[-1])
    raise NotIntegrable(f"the integration error stayed at {error:.2g}")


def warm_up(target: Target, rng: np.random.Generator) -> Gridded:
    target.progress.say("Finding the posterior mode")
    laplace = ridge.straightened(target, bounds.checked_mode(target))
    spread = np.vstack([laplace.mode, laplace.draw(20, rng, 1.2), ridge.ends(target, laplace)])
    served = target.layout.constrain(spread)
    for attempt in range(_WARM_UPS):
        quadrature = target.grids(served, laplace.level)
        run, misfit = _start(target, quadrature, laplace, rng)
        # An acceptance rate that was asked for needs a step size that is tuned to it.
        untuned = not attempt and misfit < _NEARLY_NORMAL and not target.request.adapt_delta
        if untuned and (ready := _as_normal(run, laplace, served)):
            return ready
        _tune(run, 40)
        run.set_chains(max_depth=run.chains[0].max_depth + 1)
        run.advance(120, "Learning the shape of the posterior")
        if not _has_strayed(run, laplace.level):
            ready = Gridded(run, quadrature, laplace.level)
            ready.learn()
            return ready
        served = np.vstack([served, accuracy.envelope(target, run.pooled_points())])
    raise NotIntegrable("the chains kept leaving the region that the grids serve")


def _as_normal(run: nuts.Run, laplace: pilot.Laplace, served: np.ndarray) -> Gridded | None:
    """A normal posterior needs no tuning: its best step size follows from its dimension."""
    target = run.target
    quadrature, level = accuracy.adequate_grids(target, served, served[1:9], laplace.level)
    run.program = target.integrated(quadrature)
    # With many sites the steps are short, and a lower acceptance rate is then worth longer ones.
    size = len(laplace.mode)
    step_size = min(1.05, 1.15 * min(size, _FEW) ** -0.17, 1.85 * size**-0.25)
    run.set_chains(step_size=step_size, max_depth=2 if 3 * step_size > _QUARTER_TURN else 3)
    run.advance(_BURN_IN, "Warming up")
    least = 0.7 if size <= _FEW else 0.6
    fine = run.column("accept_stat__").mean() > least and not run.diverges()
    return Gridded(run, quadrature, level) if fine else None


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
    count = nuts.n_chains(target.request)
    drawn = laplace.draw(max(24, count), rng)
    with program.evaluator() as evaluator, np.errstate(invalid="ignore"):
        misfit = np.std(evaluator.log_densities(drawn) - laplace.log_densities(drawn))
        floor = evaluator.log_density(laplace.mode) - 20 - 2 * len(laplace.mode)
        for start in drawn[:count]:  # a curved posterior can leave one far from any mass
            for _ in range(10):
                if evaluator.log_density(start) > floor:
                    break
                start[:] = (start + laplace.mode) / 2
    chains = [
        Chain(layout.initial_values(layout.constrain(start)), 0.5, laplace.covariance)
        for start in drawn[:count]
    ]
    return nuts.Run(target, program, chains, rng), float(misfit / np.sqrt(len(laplace.mode)))


def _tune(run: nuts.Run, iterations: int) -> None:
    """Set the step size, and a depth of tree that reaches a quarter turn.

    NUTS would go on to a half turn, for a mirrored draw that tells no more about the tails. A
    short warm-up leaves each chain's step size noisy, and their median less so.
    """
    run.set_chains(max_depth=2 + run.rung // 2)
    run.advance(1, "Tuning the step size", Warmup(iterations, run.target_acceptance))
    step_size = float(np.median([chain.step_size for chain in run.chains]))
    depth = int(np.clip(np.ceil(np.log2(_QUARTER_TURN / step_size + 1)), 2, 9))
    run.set_chains(step_size=step_size, max_depth=depth + (depth > 3))


def _retune(run: nuts.Run) -> None:
    """Take the metric from the draws of all chains together, and tune the step size to it."""
    free = run.target.layout.unconstrain(run.pooled_points())
    earlier = run.chains[0].metric
    assert earlier is not None
    # Sites are too many to learn of, so they keep their distribution given the rest.
    shared = ~run.target.layout.is_local
    usual, free = earlier[np.ix_(shared, shared)], free[:, shared]
    slopes, weight = (
        np.linalg.solve(usual, earlier[shared]),
        len(free) / (len(free) + 5 * len(usual)),
    )
    metric = earlier + slopes.T @ (weight * (np.atleast_2d(np.cov(free.T)) - usual)) @ slopes
    run.set_chains(metric=(metric + metric.T) / 2)
    drawn = run.batches
    _tune(run, 60)
    run.batches = drawn  # they still show the region that the grids must serve
