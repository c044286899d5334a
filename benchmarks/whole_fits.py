"""Time, memory and accuracy of `vestan fit`, on the reference trials and on small ones.

Run `python -m benchmarks.whole_fits` on a quiet Linux machine, after `vestan setup`.
"""

import subprocess
import tempfile
import timeit
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import vestan
from benchmarks import measuring
from tests.support import POSTERIORS, RANGES, REFERENCE, misses, model_of


def reference_trials() -> Iterator[dict[str, object]]:
    for case in (*POSTERIORS.values(), RANGES):
        flags = ["--categories", "ranges"] if case is RANGES else []
        cost, fit = measuring.fit(REFERENCE / case["data"], model_of(case["model"]), *flags)
        worst = misses(fit.summary(), case["posterior"]).max()
        yield {
            "Simulated trial": f"`{' '.join([case['data'], *flags])}`",
            "Seconds": f"{cost.seconds:.0f}",
            "Peak GB": f"{cost.gigabytes:.2f}",
            "Least ESS": f"{measuring.least_ess(fit.summary()):.0f}",
            "Median off by (sd)": f"{worst['median']:.2f}",
            "Width off by": f"{worst['width']:.0%}",
            "ms per gradient": f"{1000 * measuring.gradient_seconds(fit):.1f}",
        }


def small_trials(file: Path) -> Iterator[dict[str, object]]:
    for model in map(model_of, ("vax004", "vax003_subtype")):
        seconds = []
        for seed in range(1, 6):
            vestan.simulate(model, subjects=200, seed=seed).to_csv(file)
            seconds.append(measuring.fit(file, model)[0].seconds)
        yield {
            "Five simulated trials of 200 subjects": f"`{model.preset}`",
            "Median seconds": f"{np.median(seconds):.0f}",
            "Range": f"{min(seconds):.0f} to {max(seconds):.0f}",
        }


def main() -> None:
    command = [*measuring.VESTAN, "--help"]
    seconds = timeit.repeat(lambda: subprocess.check_output(command), number=1, repeat=9)
    print(f"`vestan --help` takes {np.median(seconds):.2f} s.")
    measuring.print_table(reference_trials())
    with tempfile.TemporaryDirectory() as scratch:
        measuring.print_table(small_trials(Path(scratch, "trial.csv")))


if __name__ == "__main__":
    main()
