"""Time and memory against the size of a simulated VAX004. Run `python -m benchmarks.scale`."""

import dataclasses
import tempfile
import timeit
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import vestan
from benchmarks import measuring
from tests.support import model_of
from vestan.model import published, simulation

MODEL, USUAL = model_of("vax004"), published.COHORTS["vax004"]
COHORTS = {
    "1/10": dataclasses.replace(USUAL, subjects=USUAL.subjects // 10),
    "1": USUAL,
    "10": dataclasses.replace(USUAL, subjects=10 * USUAL.subjects),
    "1, four times the visits": dataclasses.replace(
        USUAL, intervals=4 * USUAL.intervals, days=USUAL.days / 4, dropout=USUAL.dropout / 4
    ),
}


def rows(file: Path) -> Iterator[dict[str, object]]:
    values = simulation.resolve_values(MODEL, {})
    for name, cohort in COHORTS.items():
        table = simulation.simulate_table(MODEL, cohort, values, np.random.default_rng(1))
        simulation.as_trial(MODEL, table).to_csv(file)
        reading = min(timeit.repeat(lambda: vestan.read_trial(file), number=1, repeat=3))
        cost, fit = measuring.fit(file, MODEL)
        yield {
            "Size": name,
            "Intervals": f"{len(table):,}",
            "Reading, seconds": f"{reading:.2f}",
            "Fit, seconds": f"{cost.seconds:.0f}",
            "Draws per chain": fit.draws()[".iteration"].max(),
            "Peak GB": f"{cost.gigabytes:.2f}",
            "ms per gradient": f"{1000 * measuring.gradient_seconds(fit):.1f}",
        }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        measuring.print_table(rows(Path(scratch, "trial.csv")))
