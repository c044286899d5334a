"""Time, memory and accuracy of `vestan latent` on the demo's full-size simulated VAX004.

Run `vestan demo`, and then `python -m benchmarks.latent_counts` on a quiet Linux machine.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import vestan
from benchmarks import measuring
from vestan.model.simulation.simulation import resolve_values, simulate_table
from vestan.model.spec.published import COHORTS


def main(folder: Path) -> None:
    fit = vestan.load_fit(folder)
    rng = np.random.default_rng(fit.seed)  # the demo simulates and fits with one seed
    truth = simulate_table(fit.model, COHORTS["vax004"], resolve_values(fit.model, {}), rng)
    assert truth["contacts"].tolist() == fit.trial.table["contacts"].tolist()
    cost = measuring.run([*measuring.VESTAN, "latent", folder, "--quiet"])
    found = pd.read_csv(folder / "latent.csv")
    print(f"{len(found):,} simulated intervals in {cost.cpu_seconds:.0f} CPU-seconds\n")
    print("| Count | Covered | RMSE of the mean | RMSE of the report |\n|---|---|---|---|")
    for count in ("contacts", "subset"):
        true = truth[f"true_{count}"]
        covered = true.between(found[f"true_{count}_lower"], found[f"true_{count}_upper"]).mean()
        ours, reported = (
            np.sqrt(np.mean((guess - true) ** 2))
            for guess in (found[f"true_{count}_mean"], truth[count])
        )
        print(f"| {count} | {covered:.1%} | {ours:.1f} | {reported:.1f} |")


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "vestan-demo"))
