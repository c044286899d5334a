"""CPU time per effective draw, beside an earlier release on the same CmdStan.

Run `python -m benchmarks.beside_release CHECKOUT`. CHECKOUT is a clone at f9ee55c, whose defaults
are today's `--as-published`. The two fit each trial at the same time, on a core each, so that a
shared machine slows both alike. A fit is stopped after 15 minutes. It is then credited with the
other's ESS, which flatters it.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks import measuring
from tests.support import RANGES, REFERENCE
from vestan.engines.cmdstan.toolchain import find_cmdstan
from vestan.progress import SILENT

HERE, SEEDS, PATIENCE = Path(__file__).parents[1], (1, 2), 900
_TIMED_OUT = 124  # the exit status of `timeout`


def environment(checkout: Path) -> dict[str, str]:
    own, cmdstan = {"PYTHONPATH": str(checkout)}, find_cmdstan(SILENT)
    if checkout != HERE:
        own["CMDSTAN"] = str(cmdstan.folder)
        if cmdstan.is_from_conda:
            own["LDFLAGS"] = f"-L{cmdstan.folder.parents[1] / 'lib'}"
    return os.environ | own


def start(checkout: Path, core: int, words: list[object], limit: int) -> subprocess.Popen[bytes]:
    command = ["timeout", limit, "taskset", "--cpu-list", core, *measuring.VESTAN, "fit", *words]
    return subprocess.Popen(
        list(map(str, command)), cwd=checkout, env=environment(checkout), stdout=subprocess.DEVNULL
    )


def both_fit(checkouts: list[Path], words: list[object], limit: int = PATIENCE) -> pd.DataFrame:
    """The CPU-seconds and the least ESS of each. One that was stopped has no ESS."""
    with tempfile.TemporaryDirectory() as scratch:
        outs = [Path(scratch, name) for name in ("release", "now")]
        started = [
            start(checkout, core, [*words, *own, "--quiet", "--out", out], limit)
            for checkout, core, out, own in zip(
                checkouts, os.sched_getaffinity(0), outs, ([], ["--as-published"]), strict=False
            )
        ]
        found = pd.DataFrame(index=["release", "now"], columns=["seconds", "ess"], dtype=float)
        for process, out in zip(started, outs, strict=True):
            _, status, used = os.wait4(process.pid, 0)
            found.loc[out.name, "seconds"] = used.ru_utime + used.ru_stime
            if not out.exists() and os.waitstatus_to_exitcode(status) != _TIMED_OUT:
                sys.exit(f"{process.args} failed")
            if out.exists():
                found.loc[out.name, "ess"] = measuring.least_ess(pd.read_csv(out / "summary.csv"))
    print(found, file=sys.stderr)
    return found


def row(checkouts: list[Path], data: Path, flags: list[object]) -> dict[str, object]:
    fits = [both_fit(checkouts, [data, *flags, "--seed", seed]) for seed in SEEDS]
    total = sum(each.bfill() for each in fits)
    cost = 1000 * total["seconds"] / total["ess"]
    return {
        "Trial": f"`{data.name}`",
        "Release, ms": f"{cost['release']:.0f}",
        "Its fits stopped": sum(pd.isna(each.loc["release", "ess"]) for each in fits),
        "Now, ms": f"{cost['now']:.0f}",
        "Times as fast": f"{cost['release'] / cost['now']:.1f}",
    }


if __name__ == "__main__":
    both = [Path(sys.argv[1]).resolve(), HERE]
    first = [REFERENCE / "vax004_small.csv", "--prevalence", 0.06, "--max-draws", 20]
    both_fit(both, first, 3600)  # so that compiling is not timed
    cases = [(REFERENCE / "vax004_trial.csv", ["--prevalence", 0.06])]
    ranges = ["--model", "vax003_subtype", "--categories", "ranges"]
    ranges += ["--prevalence", "E=0.225,B=0.075"]
    cases += [(REFERENCE / RANGES["data"], ranges)]
    measuring.print_table(row(both, *case) for case in cases)
