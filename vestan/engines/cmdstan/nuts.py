"""Running NUTS until its diagnostics are met, for either form and for the plain programs."""

import bisect
import dataclasses
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from vestan.engines.cmdstan.output import Output, by_variable
from vestan.engines.cmdstan.program import MAX_DEPTH, Chain, Program, Warmup
from vestan.engines.general.target import Target
from vestan.engines.request import Request
from vestan.estimands.derived import with_derived
from vestan.model.spec.parameters import bracketed
from vestan.results import diagnostics
from vestan.results.sample import Accuracy, Sample

CHAINS = 4
MAX_DRAWS = 10_000
# Each time too many transitions diverge, the run starts again at the next of these that is higher.
_ACCEPTANCE_LADDER = (0.8, 0.9, 0.97, 0.995)
_TOLERATED_DIVERGENCES = 0.003
_FIRST_DRAWS_PER_ESS = 0.55
_PATIENCE = 2.5  # draws per chain and per unit of ESS, beyond which mixing counts as slow
_FAR_SHORT = 3
_LONGEST_BATCH = 2000
STATISTICS = {
    "lp": "lp__",
    "acceptance_rate": "accept_stat__",
    "step_size": "stepsize__",
    "tree_depth": "treedepth__",
    "n_steps": "n_leapfrog__",
    "diverging": "divergent__",
    "energy": "energy__",
}


def n_chains(request: Request) -> int:
    return request.chains or CHAINS


@dataclass(eq=False)
class Run:
    """Chains on one program, and what they have drawn since they were last tuned."""

    target: Target
    program: Program
    chains: list[Chain]
    rng: np.random.Generator
    batches: list[list[Output]] = dataclasses.field(default_factory=list)
    rung: int = 0  # of the acceptance ladder
    unkept: ClassVar[tuple[str, ...]] = ("rate_latent", "share_latent", "profile_log_lik")

    @property
    def target_acceptance(self) -> float:
        """A requested `adapt_delta` takes the place of the lowest rung, and of any below it."""
        first = self.target.request.adapt_delta or _ACCEPTANCE_LADDER[0]
        return max(first, _ACCEPTANCE_LADDER[self.rung]) if self.rung else first

    def advance(self, draws: int, message: str, warmup: Warmup | None = None) -> None:
        """Draw more. A warm-up changes the sampler, so it discards the earlier draws."""
        outputs = self.program.sample(
            self.chains,
            draws,
            warmup or Warmup(),
            self.rng,
            self.target.progress,
            message,
            self.kept,
        )
        self.batches = [outputs] if warmup else [*self.batches, outputs]
        adapted = warmup is not None and warmup.adapt_metric
        self.chains = [
            dataclasses.replace(
                chain,
                values=by_variable(output.header, output.whole_rows[-1]),
                step_size=float(output.columns["stepsize__"][-1]),
                metric=self.program.adapted_metric(k) if adapted else chain.metric,
            )
            for k, (chain, output) in enumerate(zip(self.chains, outputs, strict=True))
        ]

    def kept(self, header: list[str]) -> list[str]:
        """The columns to hold for every draw."""
        return [name for name in header if name.partition(".")[0] not in self.unkept]

    def array_columns(self) -> list[str]:
        """Those of an edit's variables with an entry or more for each subject."""
        columns, known = self.batches[0][0].columns, self.known_columns()
        sizes = Counter(name.partition(".")[0] for name in columns if name not in known)
        least = max(self.target.study.n_subjects, 2)
        return [name for name in columns if sizes[name.partition(".")[0]] >= least]

    def known_columns(self) -> set[str]:
        return {*self.target.layout.columns, *self.target.layout.declared}

    def summarised_columns(self) -> list[str]:
        arrays = set(self.array_columns())
        return [k for k in self.batches[0][0].columns if not (k in arrays or k.endswith("__"))]

    def arrays(self) -> dict[str, np.ndarray]:
        if not (columns := self.array_columns()):
            return {}
        return by_variable(columns, np.stack([self.column(name) for name in columns], axis=-1))

    def set_chains(self, **settings: Any) -> None:
        self.chains = [dataclasses.replace(chain, **settings) for chain in self.chains]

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
        draws = with_derived(self.target.study, layout.reported(self.points()))
        known = self.known_columns()
        for column in self.summarised_columns():  # whatever an edited program adds
            if column not in known and np.ptp(self.column(column)):
                draws.setdefault(bracketed(column), self.column(column))
        return draws

    def statistics(self) -> dict[str, np.ndarray]:
        statistics = {name: self.column(column) for name, column in STATISTICS.items()}
        whole = {name: statistics[name].astype(int) for name in ("tree_depth", "n_steps")}
        return {**statistics, **whole, "diverging": statistics["diverging"] > 0}

    def diverges(self) -> bool:
        return bool(self.column("divergent__").mean() > _TOLERATED_DIVERGENCES)

    @property
    def _max_draws(self) -> int:
        return self.target.request.max_draws or MAX_DRAWS

    @property
    def _min_ess(self) -> int:
        return self.target.request.min_ess or diagnostics.MIN_ESS

    @property
    def _first_batch(self) -> int:
        return max(int(_FIRST_DRAWS_PER_ESS * self._min_ess * CHAINS / len(self.chains)), 100)

    def _draw(self, more: int) -> None:
        total = self.n_draws + more
        self.advance(more, f"Sampling: {len(self.chains)} chains to {total:,} draws each")

    def starts_badly(self) -> bool:
        """Draw a first batch, and say whether it is far short of what good mixing would give."""
        draws = min(self._first_batch, _LONGEST_BATCH)
        if draws >= self._max_draws:
            return False
        self._draw(draws)
        return diagnostics.shortfall(self.draws(), min(self._min_ess, 2 * draws)) > _FAR_SHORT

    def sample(
        self,
        steps: list[str],
        retune: Callable[[], None],
        hopeless: Callable[[], bool] = lambda: False,
    ) -> None:
        """Draw until the diagnostics are met, with smaller steps whenever too many diverge.

        `hopeless` is asked whether to give up. Each new start is appended to `steps`.
        """
        while True:
            can_climb = self.target_acceptance < _ACCEPTANCE_LADDER[-1]
            self.extend(can_climb, hopeless)
            if not (can_climb and self.diverges()) or hopeless():
                return
            self.rung = max(bisect.bisect(_ACCEPTANCE_LADDER, self.target_acceptance), 1)
            steps.append(
                f"{self.column('divergent__').mean():.1%} of transitions diverged, so sampling "
                f"started again with a target acceptance of {self.target_acceptance}."
            )
            self.target.progress.say(steps[-1])
            retune()
            self.batches = []

    def extend(
        self, stop_if_diverging: bool = False, hopeless: Callable[[], bool] = lambda: False
    ) -> None:
        """Draw until the diagnostics are met, with the sampler as it is."""
        max_draws, min_ess, wanted = self._max_draws, self._min_ess, self._first_batch
        while True:
            if (more := min(wanted, max_draws, self.n_draws + _LONGEST_BATCH) - self.n_draws) > 0:
                self._draw(more)
            if self.n_draws >= max_draws or (stop_if_diverging and self.diverges()):
                return
            shortfall = diagnostics.shortfall(self.draws(), min_ess)
            if shortfall <= 1 or (shortfall > _FAR_SHORT and hopeless()):
                return
            if self.n_draws >= _PATIENCE * min_ess:
                self.set_chains(max_depth=MAX_DEPTH)
            # R-hat often misses by chance and by little, so a short run grows in small steps.
            most = 2 if self.n_draws >= _PATIENCE * min_ess else 1.3
            wanted = 10 * int(np.ceil(self.n_draws * np.clip(shortfall**0.5, 1.12, most) / 10))

    def as_sample(self, form: str, accuracy: Accuracy) -> Sample:
        settings = {
            "algorithm": "NUTS",
            "target_acceptance": self.target_acceptance,
            "max_depth": self.chains[0].max_depth,
            "step_sizes": [chain.step_size for chain in self.chains],
        }
        return Sample(
            form, self.draws(), self.statistics(), accuracy, settings, arrays=self.arrays()
        )


def spaced(rows: np.ndarray | Sequence[np.ndarray], n: int) -> np.ndarray:
    """Up to n rows, evenly spaced."""
    return np.asarray(rows)[np.unique(np.linspace(0, len(rows) - 1, n).astype(int))]
