"""Three chains of the paper's sampler, run to the paper's stopping rule."""

from concurrent.futures import Executor

import numpy as np

from vestan.engines.paper import chain
from vestan.engines.request import Request
from vestan.errors import InputError
from vestan.estimands.derived import with_derived
from vestan.machine import available_cores, process_pool
from vestan.model import naive
from vestan.model.spec.options import refuse_unserved
from vestan.model.study import Study
from vestan.progress import Progress
from vestan.results import diagnostics
from vestan.results.sample import Accuracy, Sample

CHAINS = 3
BLOCK = 5000  # the paper's burn-in, and how often it applies its stopping rule
SCALE_REDUCTION_LIMIT = 1.2
MAX_DRAWS = 200_000
_TUNING_SHARE = 0.6  # of a block
_SWEEPS_PER_TASK = 250
SERVED = dict.fromkeys(
    (
        *("prevalence", "subset", "outcome", "by", "covariates", "link", "waning", "reports"),
        *("independent", "behaviour_by", "category_values", "category_cuts", "p0_range", "priors"),
        "formula",
    ),
    True,
) | {
    "rate": lambda rate: rate in ("lognormal", "gamma"),
    "as_published": True,
    "timing": lambda timing: timing == "visit",
    "rate_formula": lambda terms: terms == "1",
    "double_infections": lambda modelled: not modelled,
    "categories": lambda read: read == "values",
}
_PRIORS_SERVED = {"mu": ("flat", "normal"), "sigma2": ("jeffreys",)}


def sample(study: Study, request: Request, progress: Progress) -> Sample:
    _refuse_what_is_not_served(study, request)
    naive.refuse_conflict_with_bounds(study)
    cap = request.max_draws or MAX_DRAWS
    block = min(BLOCK, cap)
    with process_pool(CHAINS if available_cores() > 1 else 1) as pool:
        chains = _Chains(study, request, pool, progress)
        chains.run(round(_TUNING_SHARE * block), "Tuning the random walks", tune=True)
        chains.run(block, "Burning in")
        blocks: list[np.ndarray] = []
        moves: list[np.ndarray] = []
        done, stopped_at = 0, None
        while done < cap:
            length = min(block, cap - done)
            done += length
            draws, moved = chains.run(length, f"Sampling: {CHAINS} chains to {done:,} draws each")
            blocks.append(draws)
            moves.append(moved)
            kept = np.concatenate(blocks, axis=1)
            if (
                stopped_at is None
                and scale_reduction(kept[:, -block:]).max() < SCALE_REDUCTION_LIMIT
            ):
                stopped_at = done
            kept = kept if request.min_ess else kept[:, -block:]
            named = {p.name: kept[..., k] for k, p in enumerate(study.parameters)}
            named = with_derived(study, named)
            if stopped_at and not (
                request.min_ess and diagnostics.shortfall(named, request.min_ess) > 1
            ):
                break
    rates = np.concatenate(moves, axis=1).mean(axis=(0, 1)).round(3).tolist()
    settings = {
        "algorithm": "the paper's, with extra moves" if request.extra_moves else "the paper's",
        "stopping_rule_met_at": stopped_at,
        "acceptance": dict(zip(chains.walks, rates, strict=True)),
    }
    exact = Accuracy("none needed: nothing is integrated numerically", 0)
    statistics = {
        "acceptance_rate": np.concatenate(moves, axis=1)[:, -kept.shape[1] :].mean(axis=2)
    }
    return Sample("paper", named, statistics, exact, settings, (_verdict(named, stopped_at, done),))


def scale_reduction(draws: np.ndarray) -> np.ndarray:
    """The appendix's square root of R-hat, from chains by iterations by parameters."""
    length = draws.shape[1]
    between = length * draws.mean(axis=1).var(axis=0, ddof=1)
    within = draws.var(axis=1, ddof=1).mean(axis=0)
    with np.errstate(all="ignore"):
        return np.sqrt((length - 1 + between / within) / length)


class _Chains:
    def __init__(self, study: Study, request: Request, pool: Executor, progress: Progress) -> None:
        self._states = [
            chain.start(study, rng) for rng in np.random.default_rng(request.seed).spawn(CHAINS)
        ]
        for state in self._states:  # exact reports leave no latent values
            state.extra_moves = request.extra_moves and study.has_rates
        self.walks = chain.walks(self._states[0])
        self._pool, self._progress = pool, progress

    def run(
        self, sweeps: int, message: str, *, tune: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draws as chains by iterations by parameters, and whether each walk moved."""
        parts, moves = [], []
        with self._progress.counting(message, sweeps) as report:
            for number, done in enumerate(range(0, sweeps, _SWEEPS_PER_TASK)):
                length, gain = min(_SWEEPS_PER_TASK, sweeps - done), tune * 2.5 / (1 + number)
                tasks = [self._pool.submit(chain.run, s, length, gain) for s in self._states]
                states, draws, moved = zip(*(task.result() for task in tasks), strict=True)
                self._states = list(states)
                parts.append(np.array(draws))
                moves.append(np.array(moved))
                report(done + length)
        return np.concatenate(parts, axis=1), np.concatenate(moves, axis=1)


def _verdict(draws: dict[str, np.ndarray], stopped_at: int | None, done: int) -> str:
    rule = f"The paper's stopping rule (scale reduction below {SCALE_REDUCTION_LIMIT})"
    if stopped_at is None:
        return f"{rule} was not met in {done:,} iterations."
    met = f"{rule} was met after {stopped_at:,} iterations"
    if diagnostics.shortfall(draws) <= 1 and done == stopped_at:
        return f"{met}."
    advice = "" if done > stopped_at else f" Use --min-ess {diagnostics.MIN_ESS} to run on."
    return f"{met}, which is too early by today's diagnostics.{advice}"


def _refuse_what_is_not_served(study: Study, request: Request) -> None:
    if request.program is not None:
        raise InputError("The paper engine runs no Stan program, so it cannot serve --program.")
    refuse_unserved(study.model, "paper", SERVED)
    for applies, what in (
        (study.of_kind("prevalence"), "an uncertain --prevalence"),
        (study.regression.sites, "a group term"),
        (study.regression.markers, "mi()"),
        (
            study.model.strains and not study.model.traits.only_subset_infects,
            "strains of sexual contacts",
        ),
    ):
        if applies:
            raise InputError(f"The paper engine cannot serve {what}. The default engine can.")
    for parameter in study.parameters:
        if parameter.prior.family not in _PRIORS_SERVED.get(
            parameter.kind, (parameter.prior.family,)
        ):
            raise InputError(
                f"The paper engine cannot serve the prior {parameter.prior} of {parameter.name}."
            )
