"""The gain of one gradient from a second thread. Run `python -m benchmarks.threads` on Linux.

Two virtual cores may share a physical one, and that changes by the second. So each round also
times two separate processes, whose gain is the most that the machine offers just then.
"""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pandas as pd

import vestan
from benchmarks import measuring
from tests.support import POSTERIORS, REFERENCE, model_of
from vestan.model.study import prepare

CASE, ROUNDS = POSTERIORS["vax004_trial.csv"], 20


def rounds() -> Iterator[dict[str, float]]:
    study = prepare(model_of("vax004"), vestan.read_trial(REFERENCE / CASE["data"]))
    medians, cores = pd.DataFrame(CASE["posterior"]).loc["median"], sorted(os.sched_getaffinity(0))
    with ExitStack() as stack, ThreadPoolExecutor(2) as pool:
        first, second, both = (
            stack.enter_context(measuring.gradient_timer(study, medians, own))
            for own in (cores[:1], cores[1:2], cores[:2])
        )
        for _ in range(ROUNDS):
            alone, threaded = first(), both()
            together = sum(alone / each for each in pool.map(lambda f: f(), (first, second)))
            yield {"two threads": alone / threaded, "two processes": together}


if __name__ == "__main__":
    gains = pd.DataFrame(rounds())
    measuring.print_table(
        {
            "Gain from": name,
            f"Median of {ROUNDS} rounds": f"{gain.median():.2f}",
            "Quartiles": f"{gain.quantile(0.25):.2f} to {gain.quantile(0.75):.2f}",
        }
        for name, gain in gains.items()
    )
