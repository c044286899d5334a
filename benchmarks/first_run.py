"""`make demo` from a fresh clone and an empty cache, at each of some commits.

Run `python -m benchmarks.first_run FOLDER COMMIT ...` on a quiet Linux machine. FOLDER is new.
"""

import os
import subprocess
import sys
from pathlib import Path

from benchmarks import measuring

HERE = Path(__file__).parents[1]


def row(folder: Path, commit: str) -> dict[str, object]:
    clone = folder / commit
    subprocess.run(["git", "clone", "--quiet", HERE, clone], check=True)
    subprocess.run(["git", "checkout", "--quiet", commit], cwd=clone, check=True)
    empty = {"VESTAN_CACHE": str(folder / f"{commit}-cache"), "PIP_NO_CACHE_DIR": "1"}
    others = {k: v for k, v in os.environ.items() if k not in ("CMDSTAN", "PYTHONPATH")}
    cost = measuring.run(["make", "demo"], cwd=clone, env=others | empty)
    return {
        "Commit": commit,
        "Seconds": f"{cost.seconds:.0f}",
        "CPU-seconds": f"{cost.cpu_seconds:.0f}",
        "Peak GB": f"{cost.gigabytes:.1f}",
    }


if __name__ == "__main__":
    measuring.print_table(row(Path(sys.argv[1]).resolve(), commit) for commit in sys.argv[2:])
