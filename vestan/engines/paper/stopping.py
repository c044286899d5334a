"""How long the chains run: to today's diagnostics, or by the paper's own rule."""

import math
from typing import NamedTuple

import numpy as np

from vestan.engines.paper.chains import Chains
from vestan.engines.request import Request
from vestan.progress import duration
from vestan.results import diagnostics

BLOCK = 5000  # the paper's burn-in, and how often it applies its stopping rule
SCALE_REDUCTION_LIMIT = 1.2
MAX_DRAWS, MAX_LITERAL_DRAWS = 50_000, 200_000
_TUNING_SHARE = 0.6  # of a block

_LEARNING = (150, 250)  # sweeps, after each of which the joint walks take the shape of the draws
_TUNING, _BURN_IN = 200, 100
_FIRST_DRAWS_PER_ESS, _USUAL_DRAWS_PER_ESS = 6, 20  # of all chains together
_LONG = 1800  # seconds
_FAR_SHORT = 10


class Outcome(NamedTuple):
    steps: tuple[str, ...]
    settings: dict[str, int | None]


def by_diagnostics(chains: Chains, request: Request) -> Outcome:
    """Every draw after the burn-in is kept, and nothing is tuned while they are made."""
    cap, min_ess = request.max_draws or MAX_DRAWS, request.min_ess or diagnostics.MIN_ESS
    ess_each = min_ess / len(chains.draws)
    _warm_up(chains, cap, min(round(_USUAL_DRAWS_PER_ESS * ess_each), cap))
    wanted = _rounded(_FIRST_DRAWS_PER_ESS * ess_each)
    while True:
        chains.sample_to(min(wanted, cap))
        shortfall = diagnostics.shortfall(chains.named(), min_ess)
        if shortfall <= 1:
            return Outcome((), {})
        if chains.n_draws >= cap:
            return Outcome((_advice_at_cap(cap, shortfall),), {})
        # R-hat is noisy, and so is the shortfall. So a run grows by at most a half at a time.
        wanted = _rounded(chains.n_draws * np.clip(shortfall, 1.15, 1.5))
        left = min(max(wanted, chains.n_draws * shortfall), cap) - chains.n_draws
        chains.progress.say(
            "The diagnostics are not met yet. At this rate they need "
            f"{duration(left * chains.seconds_per_sweep)} more."
        )


def _warm_up(chains: Chains, cap: int, usual_draws: int) -> None:
    """No stage is longer than the cap on draws, so that a short trial run is short."""
    for number, length in enumerate(min(each, cap) for each in _LEARNING):
        chains.run(length, "Learning the shape of the posterior", tune=True)
        chains.keep_last(length * 2 // 3)
        chains.learn_shapes()
        if number == 0:
            left = sum(min(each, cap) for each in (*_LEARNING[1:], _TUNING, _BURN_IN))
            _say_how_long(chains, left + usual_draws, "will take")
    chains.run(min(_TUNING, cap), "Tuning the random walks", tune=True)
    chains.run(min(_BURN_IN, cap), "Burning in")
    chains.keep_last(0)


def by_papers_rule(chains: Chains, request: Request) -> Outcome:
    """The last block is kept. With `min_ess` the chains run on, and every block is."""
    cap = request.max_draws or MAX_LITERAL_DRAWS
    block = min(BLOCK, cap)
    chains.run(round(_TUNING_SHARE * block), "Tuning the random walks", tune=True)
    _say_how_long(chains, 2 * block, "will take, at the least,")
    chains.run(block, "Burning in")
    chains.keep_last(0)
    stopped_at = None
    while (done := chains.n_draws) < cap:
        if stopped_at and not (
            request.min_ess and diagnostics.shortfall(chains.named(), request.min_ess) > 1
        ):
            break
        chains.sample_to(min(done + block, cap))
        if scale_reduction(chains.draws[:, -block:]).max() < SCALE_REDUCTION_LIMIT:
            stopped_at = stopped_at or chains.n_draws
    if not request.min_ess:
        chains.keep_last(block)
    verdict = _verdict(chains.named(), stopped_at, done)
    return Outcome((verdict,), {"stopping_rule_met_at": stopped_at})


def scale_reduction(draws: np.ndarray) -> np.ndarray:
    """The appendix's square root of R-hat, from chains by iterations by parameters."""
    length = draws.shape[1]
    between = length * draws.mean(axis=1).var(axis=0, ddof=1)
    within = draws.var(axis=1, ddof=1).mean(axis=0)
    with np.errstate(all="ignore"):
        return np.sqrt((length - 1 + between / within) / length)


def _rounded(draws: float) -> int:
    return 100 * math.ceil(draws / 100)


def _say_how_long(chains: Chains, sweeps: int, verb: str) -> None:
    seconds = sweeps * chains.seconds_per_sweep
    chains.progress.say(f"The paper's sampler {verb} {duration(seconds)}.")
    if seconds > _LONG:
        chains.progress.say(
            "The default engine gives the same posterior far sooner, with --as-published. To "
            "compare the two samplers, 100 subjects will do."
        )


def _advice_at_cap(cap: int, shortfall: float) -> str:
    stopped = f"Sampling stopped at the cap of {cap:,} draws a chain."
    if shortfall > _FAR_SHORT and cap >= MAX_DRAWS:
        return (
            f"{stopped} These chains mix too slowly for a longer run to be worth it: use --engine "
            "integrated --as-published."
        )
    more = f"Give --max-draws {10 * cap}" if cap >= MAX_DRAWS else "Leave out --max-draws"
    return f"{stopped} {more} to run until the diagnostics are met."


def _verdict(draws: dict[str, np.ndarray], stopped_at: int | None, done: int) -> str:
    rule = f"The paper's stopping rule (scale reduction below {SCALE_REDUCTION_LIMIT})"
    advice = (
        "Without --literal, the sampler mixes far faster and runs until the diagnostics are met."
    )
    if stopped_at is None:
        return f"{rule} was not met in {done:,} iterations. {advice}"
    met = f"{rule} was met after {stopped_at:,} iterations"
    if diagnostics.shortfall(draws) > 1:
        return f"{met}, which is too early by today's diagnostics. {advice}"
    return f"{met}." if done == stopped_at else f"{met}, and the chains ran on to {done:,}."
