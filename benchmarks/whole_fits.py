"""Time, memory and accuracy of `vestan fit` on the simulated reference trials.

Run `python -m benchmarks.whole_fits` on a quiet Linux machine, after `vestan setup`.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
import psutil

from tests.support import POSTERIORS, REFERENCE, misses


def run(command: list[str]) -> tuple[float, float]:
    """Seconds, and the peak resident memory in GB of the command and all its children."""
    started, peak = time.monotonic(), 0
    process = psutil.Popen(command, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        try:
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        except psutil.NoSuchProcess:
            continue
        time.sleep(0.1)
    if process.returncode:
        sys.exit(f"{' '.join(command)} exited with {process.returncode}")
    return time.monotonic() - started, peak / 1e9


def main() -> None:
    print("| Simulated trial | Seconds | Peak GB | Least ESS | Largest R-hat | Numerical error "
          "| Median off by (sd) | Width off by |\n|---|---|---|---|---|---|---|---|")  # fmt: skip
    for name, case in POSTERIORS.items():
        prevalence = case["prevalence"]
        if isinstance(prevalence, dict):
            prevalence = ",".join(f"{subtype}={value}" for subtype, value in prevalence.items())
        with tempfile.TemporaryDirectory() as out:
            command = [sys.executable, "-m", "vestan", "fit", str(REFERENCE / name), "--quiet"]
            command += ["--model", case["model"], "--prevalence", str(prevalence)]
            seconds, memory = run([*command, "--seed", "1", "--out", out])
            summary = pd.read_csv(Path(out, "summary.csv"), index_col="parameter")
            error = json.loads(Path(out, "fit.json").read_text())["accuracy"]["error"]
        worst = misses(summary, case["posterior"]).max()
        print(
            f"| `{name}` | {seconds:.0f} | {memory:.2f} "
            f"| {summary[['ess_bulk', 'ess_tail']].min(axis=None):.0f} "
            f"| {summary['r_hat'].max():.3f} | {error:.1g} "
            f"| {worst['median']:.2f} | {worst['width']:.0%} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
