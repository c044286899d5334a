"""Time, memory and accuracy of `vestan latent` on full-size simulated trials.

Run `python -m benchmarks.latent_counts` on a quiet Linux machine, after `vestan setup`.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import vestan
from benchmarks.whole_fits import run
from tests.support import model_of
from vestan.model.simulation import as_trial, resolve_values, simulate_table


def main() -> None:
    print(
        "| Simulated trial | Seconds | Peak GB | Count | Covered | RMSE of mean | RMSE of report |"
    )
    print("|---|---|---|---|---|---|---|")
    for preset in ("vax004", "vax003_subtype"):
        model = model_of(preset)
        truth = simulate_table(model, None, resolve_values(model, {}), np.random.default_rng(1))
        with tempfile.TemporaryDirectory() as out:
            vestan.fit(model, as_trial(model, truth), seed=1, progress=False).save(out)
            seconds, memory = run([sys.executable, "-m", "vestan", "latent", out, "--quiet"])
            found = pd.read_csv(Path(out, "latent.csv"))
        for count in ("contacts", "subset"):
            true = truth[f"true_{count}"]
            covered = true.between(
                found[f"true_{count}_lower"], found[f"true_{count}_upper"]
            ).mean()
            ours, reported = (
                np.sqrt(np.mean((guess - true) ** 2))
                for guess in (found[f"true_{count}_mean"], truth[count])
            )
            print(
                f"| `{preset}` | {seconds:.0f} | {memory:.2f} | {count} | {covered:.1%} "
                f"| {ours:.1f} | {reported:.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
