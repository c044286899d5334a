"""Running NUTS until its diagnostics are met, for either form."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vestan.engines.stan.output import Output, as_initial_values
from vestan.engines.stan.program import Chain, Program, Warmup
from vestan.engines.stan.target import Target
from vestan.model.parameters import with_derived
from vestan.results import diagnostics
from vestan.results.sample import Accuracy, Sample

CHAINS = 4
# Each time too many transitions diverge, the run starts again at the next of these.
ACCEPTANCE_LADDER = (0.8, 0.9, 0.97, 0.995)
_TOLERATED_DIVERGENCES = 0.003
_FIRST_DRAWS = 300
_LONGEST_BATCH = 2000
_STATISTICS = {
    "lp": "lp__",
    "acceptance_rate": "accept_stat__",
    "step_size": "stepsize__",
    "tree_depth": "treedepth__",
    "n_steps": "n_leapfrog__",
    "diverging": "divergent__",
    "energy": "energy__",
}


@dataclass(eq=False)
class Run:
    """Chains on one program, and what they have drawn since they were last tuned."""

    target: Target
    program: Program
    chains: list[Chain]
    rng: np.random.Generator
    batches: list[list[Output]] = dataclasses.field(default_factory=list)

    def advance(self, draws: int, message: str, warmup: Warmup | None = None) -> None:
        """Draw more. A warm-up changes the sampler, so it discards the earlier draws."""
        outputs = self.program.sample(
            self.chains, draws, warmup or Warmup(), self.rng, self.target.progress, message
        )
        self.batches = [outputs] if warmup else [*self.batches, outputs]
        self.chains = [
            Chain(
                as_initial_values(output.header, output.whole_rows[-1]),
                float(output.columns["stepsize__"][-1]),
                output.metric if warmup and warmup.adapt_metric else chain.metric,
            )
            for chain, output in zip(self.chains, outputs, strict=True)
        ]

    def column(self, name: str) -> np.ndarray:
        """Chains by draws."""
        return np.hstack([[output.columns[name] for output in batch] for batch in self.batches])

    @property
    def n_draws(self) -> int:
        return self.column("lp__").shape[1] if self.batches else 0

    def points(self) -> np.ndarray:
        """Chains by draws by parameters."""
        return np.stack([self.column(name) for name in self.target.layout.columns], axis=-1)

    def pooled_points(self) -> np.ndarray:
        return np.concatenate(self.points())

    def draws(self) -> dict[str, np.ndarray]:
        layout = self.target.layout
        return with_derived(layout.parameters, layout.reported(self.points()))

    def statistics(self) -> dict[str, np.ndarray]:
        statistics = {name: self.column(column) for name, column in _STATISTICS.items()}
        whole = {name: statistics[name].astype(int) for name in ("tree_depth", "n_steps")}
        return {**statistics, **whole, "diverging": statistics["diverging"] > 0}

    def diverges(self) -> bool:
        return bool(self.column("divergent__").mean() > _TOLERATED_DIVERGENCES)

    def extend_until_met(self, max_draws: int, *, stop_if_diverging: bool) -> None:
        wanted = _FIRST_DRAWS
        while True:
            if (more := min(wanted, max_draws, self.n_draws + _LONGEST_BATCH) - self.n_draws) > 0:
                self.advance(
                    more, f"Sampling: {CHAINS} chains to {self.n_draws + more:,} draws each"
                )
            if self.n_draws >= max_draws or (stop_if_diverging and self.diverges()):
                return
            shortfall = diagnostics.shortfall(self.draws())
            if shortfall <= 1:
                return
            wanted = 10 * int(np.ceil(self.n_draws * np.clip(1.1 * shortfall, 1.25, 2) / 10))

    def as_sample(self, form: str, rung: int, accuracy: Accuracy) -> Sample:
        settings = {
            "algorithm": "NUTS",
            "target_acceptance": ACCEPTANCE_LADDER[rung],
            "step_sizes": [chain.step_size for chain in self.chains],
        }
        return Sample(form, self.draws(), self.statistics(), accuracy, settings)


def restart_note(run: Run, rung: int) -> str:
    note = (
        f"{run.column('divergent__').mean():.1%} of transitions diverged, so sampling started "
        f"again with a target acceptance of {ACCEPTANCE_LADDER[rung]}."
    )
    run.target.progress.say(note)
    return note


def spaced(rows: np.ndarray | Sequence[np.ndarray], n: int) -> np.ndarray:
    """Up to n rows, evenly spaced."""
    return np.asarray(rows)[np.unique(np.linspace(0, len(rows) - 1, n).astype(int))]
