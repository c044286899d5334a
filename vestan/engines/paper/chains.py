"""Several chains, run side by side."""

import time
from concurrent.futures import Executor

import numpy as np

from vestan.engines.paper import chain, joint_walks
from vestan.engines.request import Request
from vestan.estimands.derived import with_derived
from vestan.model.study import Study
from vestan.progress import Progress

CHAINS = 3
_SWEEPS_PER_TASK = 100
_FIRST_GAIN = 2.5


class Chains:
    """Their `draws` and `moves` are chains by iterations, by parameters or by `walks`."""

    def __init__(self, study: Study, request: Request, pool: Executor, progress: Progress) -> None:
        rngs = np.random.default_rng(request.seed).spawn(request.chains or CHAINS)
        self._states = [chain.start(study, rng) for rng in rngs]
        for state in self._states:
            state.extra_moves = not request.literal
        self._study, self._pool, self.progress = study, pool, progress
        self.walks = chain.walks(self._states[0])
        self.seconds_per_sweep = 0.0  # of all the chains, when they last ran
        self.draws = np.empty((len(rngs), 0, len(study.parameters)))
        self.moves = np.empty((len(rngs), 0, len(self.walks)))

    @property
    def n_draws(self) -> int:
        return self.draws.shape[1]

    def run(self, sweeps: int, message: str, *, tune: bool = False) -> None:
        draws, moves, seconds = [self.draws], [self.moves], []
        with self.progress.counting(message, sweeps) as report:
            for number, done in enumerate(range(0, sweeps, _SWEEPS_PER_TASK)):
                length, started = min(_SWEEPS_PER_TASK, sweeps - done), time.monotonic()
                gain = _FIRST_GAIN / (1 + number) if tune else 0
                count = len(self._states)
                results = self._pool.map(chain.run, self._states, [length] * count, [gain] * count)
                states, drawn, moved = zip(*results, strict=True)
                self._states = list(states)
                draws.append(np.array(drawn))
                moves.append(np.array(moved))
                seconds.append((time.monotonic() - started) / length)
                report(done + length)
        self.draws, self.moves = np.concatenate(draws, axis=1), np.concatenate(moves, axis=1)
        self.seconds_per_sweep = float(np.median(seconds[1:] or seconds))  # the first may import

    def sample_to(self, total: int) -> None:
        message = f"Sampling: {len(self._states)} chains to {total:,} draws each"
        self.run(total - self.n_draws, message)

    def keep_last(self, count: int) -> None:
        first = max(self.n_draws - count, 0)
        self.draws, self.moves = self.draws[:, first:], self.moves[:, first:]

    def learn_shapes(self) -> None:
        """Of the joint walks, from the draws of all chains together."""
        pooled = {name: draws.ravel() for name, draws in self._by_name().items()}
        shapes = {walk.name: walk.learnt(pooled) for walk in joint_walks.walks_of(self._study)}
        for state in self._states:
            state.shapes = shapes

    def named(self) -> dict[str, np.ndarray]:
        """The draws, with the derived quantities."""
        return with_derived(self._study, self._by_name())

    def _by_name(self) -> dict[str, np.ndarray]:
        return {p.name: self.draws[..., k] for k, p in enumerate(self._study.parameters)}
