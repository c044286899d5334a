"""Time and memory against the size of a simulated VAX004. Run `python -m benchmarks.scale`.

A larger trial is fitted on one core while the usual one is fitted again and again on another, so
that a shared machine slows both alike. Every fit stops at 50 draws a chain, as the number that the
diagnostics ask for varies by chance.
"""

import dataclasses
import os
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import vestan
from benchmarks import measuring
from tests.support import model_of
from vestan.model.simulation import simulation
from vestan.model.spec import published

USUAL = published.COHORTS["vax004"]
TENFOLD = dataclasses.replace(USUAL, subjects=10 * USUAL.subjects)
FREQUENT = dataclasses.replace(
    USUAL, intervals=4 * USUAL.intervals, days=USUAL.days / 4, dropout=USUAL.dropout / 4
)
# Each larger cohort, and its frailty.
CASES = {
    "Ten times the subjects, `--frailty gamma`": (TENFOLD, "gamma"),
    "Ten times the subjects": (TENFOLD, None),
    "Four times the visits": (FREQUENT, None),
}


def cost_on(core: int, cohort: published.Cohort, frailty: str | None) -> measuring.Cost:
    os.sched_setaffinity(0, [core])
    model = model_of("vax004", frailty=frailty)
    values = simulation.resolve_values(model, {})
    table = simulation.simulate_table(model, cohort, values, np.random.default_rng(1))
    flags = ["--max-draws", 50, *(["--frailty", frailty] if frailty else [])]
    with tempfile.TemporaryDirectory() as scratch:
        simulation.as_trial(model, table).to_csv(file := Path(scratch, "trial.csv"))
        return measuring.fit(file, model, *flags, allowed=(0, 1))[0]


def row(name: str, cores: list[int]) -> dict[str, object]:
    (cohort, frailty), beside = CASES[name], []
    with ProcessPoolExecutor(1) as pool:
        running = pool.submit(cost_on, cores[0], cohort, frailty)
        while not running.done():
            beside.append(cost_on(cores[1], USUAL, frailty))
    larger, usual = running.result(), measuring.Cost(*np.mean(beside, axis=0))
    return {
        "Trial": name,
        "CPU-seconds": f"{larger.cpu_seconds:,.0f}",
        "At the usual size": f"{usual.cpu_seconds:.0f}",
        "Times as long": f"{larger.cpu_seconds / usual.cpu_seconds:.1f}",
        "Peak GB": f"{larger.gigabytes:.2f}",
        "Times the memory": f"{larger.gigabytes / usual.gigabytes:.1f}",
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", vestan.FitWarning)
    available = sorted(os.sched_getaffinity(0))
    measuring.print_table(row(name, available) for name in CASES)
