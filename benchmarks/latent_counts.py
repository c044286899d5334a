"""Time, memory and accuracy of `vestan latent` on the demo's full-size simulated VAX004.

Run `vestan demo`, and then `python -m benchmarks.latent_counts` on a quiet Linux machine.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import vestan
from benchmarks.whole_fits import run
from vestan.model.published import COHORTS
from vestan.model.simulation import resolve_values, simulate_table


def main(folder: Path) -> None:
    fit = vestan.load_fit(folder)
    rng = np.random.default_rng(fit.seed)  # the demo simulates and fits with one seed
    truth = simulate_table(fit.model, COHORTS["vax004"], resolve_values(fit.model, {}), rng)
    assert truth["contacts"].tolist() == fit.trial.table["contacts"].tolist()
    seconds, memory = run([sys.executable, "-m", "vestan", "latent", str(folder), "--quiet"])
    found = pd.read_csv(folder / "latent.csv")
    print(f"{len(found):,} simulated intervals in {seconds:.0f} s and {memory:.2f} GB\n")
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
