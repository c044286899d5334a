"""Time and accuracy of `vestan latent` on a simulated VAX004 of full size.

Run `python -m benchmarks.latent_counts` on a quiet Linux machine.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import vestan
from benchmarks import measuring


def main(folder: Path) -> None:
    model = vestan.Model.vax004(prevalence=0.06)
    trial = vestan.simulate(model, seed=2008, true_counts=True)
    trial.to_csv(folder / "trial.csv")
    vestan.fit(model, trial, seed=2008).save(folder / "fit")
    cost = measuring.run([*measuring.VESTAN, "latent", folder / "fit", "--quiet"])
    truth, found = pd.read_csv(folder / "trial.csv"), pd.read_csv(folder / "fit" / "latent.csv")
    print(f"{len(found):,} simulated intervals in {cost.cpu_seconds:.0f} CPU-seconds\n")
    print("| Count | Covered | RMSE of the mean | RMSE of the report |\n|---|---|---|---|")
    for count in ("contacts", "subset"):
        true = truth[f"true_{count}"]
        covered = true.between(found[f"true_{count}_lower"], found[f"true_{count}_upper"]).mean()
        ours, reported = (
            np.sqrt(np.mean((found[guess] - true) ** 2))
            for guess in (f"true_{count}_mean", f"reported_{count}")
        )
        print(f"| {count} | {covered:.1%} | {ours:.1f} | {reported:.1f} |")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
