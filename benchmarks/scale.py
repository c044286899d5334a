"""Time and memory against the size of a simulated VAX004. Run `python -m benchmarks.scale`.

Every fit stops at 50 draws a chain, as the number that the diagnostics ask for varies by chance.
"""

import dataclasses
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import vestan
from benchmarks import measuring
from tests.support import model_of
from vestan.model import published, simulation

USUAL = published.COHORTS["vax004"]
TENFOLD = dataclasses.replace(USUAL, subjects=10 * USUAL.subjects)
FREQUENT = dataclasses.replace(
    USUAL, intervals=4 * USUAL.intervals, days=USUAL.days / 4, dropout=USUAL.dropout / 4
)
# Each cohort, and its frailty.
CASES = {
    "1": (USUAL, None),
    "10": (TENFOLD, None),
    "1, four times the visits": (FREQUENT, None),
    "1, `--frailty gamma`": (USUAL, "gamma"),
    "10, `--frailty gamma`": (TENFOLD, "gamma"),
}


def rows(file: Path) -> Iterator[dict[str, object]]:
    for name, (cohort, frailty) in CASES.items():
        model = model_of("vax004", frailty=frailty)
        values = simulation.resolve_values(model, {})
        table = simulation.simulate_table(model, cohort, values, np.random.default_rng(1))
        simulation.as_trial(model, table).to_csv(file)
        flags = ["--max-draws", 50, *(["--frailty", frailty] if frailty else [])]
        cost, fit = measuring.fit(file, model, *flags, allowed=(0, 1))
        yield {
            "Size": name,
            "Intervals": f"{len(table):,}",
            "CPU-seconds": f"{cost.cpu_seconds:,.0f}",
            "Least ESS": f"{measuring.least_ess(fit.summary()):.0f}",
            "Peak GB": f"{cost.gigabytes:.2f}",
            "ms per gradient": f"{1000 * measuring.gradient_seconds(fit):.1f}",
        }


if __name__ == "__main__":
    warnings.simplefilter("ignore", vestan.FitWarning)
    with tempfile.TemporaryDirectory() as scratch:
        measuring.print_table(rows(Path(scratch, "trial.csv")))
