"""CPU time per effective draw, beside an earlier release on the same CmdStan.

Run `python -m benchmarks.beside_release CHECKOUT [FOLDER]`. CHECKOUT is a clone
at that release, and FOLDER holds the public data. The two fit each trial at the same time, on a
core each, so that a shared machine slows both alike.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks import measuring
from tests.support import REFERENCE
from vestan.engines.stan.toolchain import find_cmdstan
from vestan.progress import SILENT

HERE = Path(__file__).parents[1]


def environment(checkout: Path) -> dict[str, str]:
    own, cmdstan = {"PYTHONPATH": str(checkout)}, find_cmdstan(SILENT)
    if checkout != HERE:
        own["CMDSTAN"] = str(cmdstan.folder)
        if cmdstan.is_from_conda:
            own["LDFLAGS"] = f"-L{cmdstan.folder.parents[1] / 'lib'}"
    return os.environ | own


def per_effective_draw(checkouts: list[Path], words: list[object], seeds: range) -> list[float]:
    seconds, ess = [0.0] * len(checkouts), [0.0] * len(checkouts)
    for seed in seeds:
        with tempfile.TemporaryDirectory() as scratch:
            outs = [Path(scratch, str(k)) for k in range(len(checkouts))]
            started = [
                subprocess.Popen(
                    ["taskset", "--cpu-list", str(core), *measuring.VESTAN, "fit"]
                    + [str(each) for each in (*words, "--seed", seed, "--quiet", "--out", out)],
                    cwd=checkout,
                    env=environment(checkout),
                    stdout=subprocess.DEVNULL,
                )
                for checkout, core, out in zip(
                    checkouts, os.sched_getaffinity(0), outs, strict=False
                )
            ]
            for k, process in enumerate(started):
                seconds[k] += sum(os.wait4(process.pid, 0)[2][:2])
                ess[k] += measuring.least_ess(pd.read_csv(outs[k] / "summary.csv"))
            print(f"So far: {seconds} CPU-seconds, and an ESS of {ess}", file=sys.stderr)
    return [1000 * each / draws for each, draws in zip(seconds, ess, strict=True)]


def row(checkouts: list[Path], data: Path, flags: list[object], seeds: range) -> dict[str, object]:
    theirs, ours = per_effective_draw(checkouts, [data.resolve(), *flags], seeds)
    return {
        "Trial": f"`{data.name}`, {len(seeds)} seeds",
        "Release, ms": f"{theirs:.0f}",
        "Now, ms": f"{ours:.0f}",
        "Times as fast": f"{theirs / ours:.1f}",
    }


if __name__ == "__main__":
    both = [Path(sys.argv[1]).resolve(), HERE]
    first = [REFERENCE / "vax004_small.csv", "--prevalence", 0.06, "--max-draws", 20]
    per_effective_draw(both, first, range(1))  # so that compiling is not timed
    cases = [(REFERENCE / "vax004_trial.csv", ["--prevalence", 0.06], range(1, 3))]
    for folder in sys.argv[2:]:
        cases += [(Path(folder, "msm_contacts.csv"), ["--no-subset", "--no-outcome"], range(1, 4))]
    measuring.print_table(row(both, *case) for case in cases)
