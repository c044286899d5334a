"""A plain program's posterior: Stan's own warm-up, and then draws until the diagnostics are met."""

import time
from typing import Any

import cmdstanpy
import numpy as np

from vestan.engines.plain import naming
from vestan.engines.plain.inputs import data_of, initial_values
from vestan.engines.plain.programs import program_for, source_of
from vestan.engines.plain.running import Runner
from vestan.engines.request import Request
from vestan.engines.stan.nuts import CHAINS, MAX_DRAWS, STATISTICS
from vestan.engines.stan.program import workspace
from vestan.engines.stan.through_cmdstanpy import cmdstanpy_model
from vestan.engines.stan.toolchain import find_cmdstan
from vestan.errors import EngineError
from vestan.model import naive
from vestan.model.study import Study
from vestan.progress import SILENT, Progress
from vestan.results import diagnostics
from vestan.results.sample import ERROR_LIMIT, Accuracy, Sample

WARMUP = 300
ADAPT_DELTA = 0.8
_BATCHES = (100, 1000)  # the least and the most draws that a chain adds at a time
_REFINEMENTS = 2


def sample(study: Study, request: Request, progress: Progress) -> Sample:
    source, started, steps = source_of(study, request.program), time.monotonic(), []
    naive.refuse_conflict_with_bounds(study)
    if request.program is not None:
        steps.append(f"An edited program, {request.program.name}, made these draws.")
    with workspace() as folder, cmdstanpy.disable_logging():
        runner = Runner(cmdstanpy_model(source, program_for(study).name, progress), folder)
        seconds = {"compiling": time.monotonic() - started}
        chains = _Chains(study, request, runner, progress)
        for refinement in range(_REFINEMENTS + 1):
            chains.draw_until_met()
            accuracy = chains.accuracy()
            if accuracy.error <= ERROR_LIMIT or refinement == _REFINEMENTS:
                break
            chains.data["n_nodes"] *= 2
            steps.append(
                f"The numerical error was {accuracy.error:.2g}, so the splines were given "
                f"{chains.data['n_nodes']} nodes."
            )
            progress.say(steps[-1])
    statistics = chains.statistics()
    if statistics["diverging"].mean() > diagnostics.MAX_DIVERGENT:
        steps.append(f"An --adapt-delta above {chains.adapt_delta} may end the divergences.")
    settings = {
        "algorithm": "NUTS",
        "warmup": WARMUP,
        "target_acceptance": chains.adapt_delta,
        "step_sizes": statistics["step_size"][:, -1].tolist(),
    }
    return Sample(
        "plain",
        chains.draws(),
        statistics,
        accuracy,
        settings,
        tuple(steps),
        seconds,
        program=source if request.program else None,
        versions={"cmdstan": find_cmdstan(progress).version},
    )


class _Chains:
    def __init__(self, study: Study, request: Request, runner: Runner, progress: Progress) -> None:
        self._study, self._request, self._runner, self._progress = study, request, runner, progress
        self._rng = np.random.default_rng(request.seed)
        self.data = data_of(study) | dict(request.extra_data)
        self.adapt_delta = request.adapt_delta or ADAPT_DELTA
        self._inits = [initial_values(study, self._rng) for _ in range(request.chains or CHAINS)]
        if request.program is not None and not all(map(self._can_start, self._inits)):
            self._inits = [self._usable(values) for values in self._inits]
        self._tuning: dict[str, Any] = {"iter_warmup": WARMUP, "adapt_delta": self.adapt_delta}
        self._columns: dict[str, np.ndarray] = {}  # chains by draws
        self._last: Any = None  # cmdstanpy's latest run

    def _can_start(self, values: dict[str, Any]) -> bool:
        one_step = {
            "iter_warmup": 0,
            "iter_sampling": 1,
            "adapt_engaged": False,
            "max_treedepth": 1,
        }
        try:
            self._runner.sample(
                SILENT, "", data=self.data, chains=1, inits=values, seed=1, **one_step
            )
        except EngineError:
            return False
        return True

    def _usable(self, values: dict[str, Any]) -> dict[str, Any]:
        """An edit may have changed a parameter's size or bounds. Stan then chooses its start."""
        kept: dict[str, Any] = {}
        for name, value in values.items():
            kept |= {name: value} if self._can_start(kept | {name: value}) else {}
        return kept

    def draw_until_met(self) -> None:
        """Discards any earlier draws."""
        cap, min_ess = (
            self._request.max_draws or MAX_DRAWS,
            self._request.min_ess or diagnostics.MIN_ESS,
        )
        self._columns, done, wanted = {}, 0, 2.0 * min_ess / len(self._inits)
        while done < cap:
            more = min(int(np.clip(wanted - done, *_BATCHES)), cap - done)
            done += more
            self._draw(more, f"Sampling: {len(self._inits)} chains to {done:,} draws each")
            if (shortfall := diagnostics.shortfall(self.draws(), min_ess)) <= 1:
                return
            wanted = done * min(shortfall, 2)

    def _draw(self, count: int, message: str) -> None:
        chains, seed = len(self._inits), int(self._rng.integers(2**31))
        warming = self._tuning["iter_warmup"] > 0
        run = self._last = self._runner.sample(
            self._progress,
            f"{message}, after warming up" if warming else message,
            data=self.data,
            chains=chains,
            inits=self._inits,
            seed=seed,
            iter_sampling=count,
            **self._tuning,
        )
        for name in [*STATISTICS.values(), *naming.summarised(self._study, run.column_names)]:
            new = run.draws()[:, :, run.column_names.index(name)].T
            self._columns[name] = np.hstack([self._columns.get(name, new[:, :0]), new])
        ends = {name: draws[count - 1 :: count] for name, draws in run.stan_variables().items()}
        self._inits = [{name: end[k] for name, end in ends.items()} for k in range(chains)]
        if warming:
            assert run.step_size is not None and run.inv_metric is not None
            self._tuning = {"iter_warmup": 0, "adapt_engaged": False}
            self._tuning |= {"step_size": list(run.step_size), "inv_metric": list(run.inv_metric)}

    def draws(self) -> dict[str, np.ndarray]:
        return naming.named(self._study, {k: v for k, v in self._columns.items() if k[-2:] != "__"})

    def statistics(self) -> dict[str, np.ndarray]:
        found = {name: self._columns[column] for name, column in STATISTICS.items()}
        whole = {name: found[name].astype(int) for name in ("tree_depth", "n_steps")}
        return {**found, **whole, "diverging": found["diverging"] > 0}

    def accuracy(self) -> Accuracy:
        """One chain's latest draws, evaluated again on splines that are finer and reach further."""
        self._progress.say("Checking the numerical error")
        files = getattr(self._last, "runset", self._last)  # cmdstanpy 1 has a runset, and 2 has not
        nodes, draws = self.data["n_nodes"], files.csv_files[0]
        try:
            finer = self._runner.model.log_prob(
                draws, self.data | {"n_nodes": 4 * nodes}, sig_figs=12
            )
            error = float(np.std(finer["lp__"] - self._last.method_variables()["lp__"][:, 0]))
        except RuntimeError as failure:
            raise EngineError(f"The numerical error could not be checked: {failure}.") from failure
        method = f"{self._last.num_draws_sampling} draws evaluated again with four times the nodes"
        return Accuracy(method, error, {"spline_nodes": nodes})
