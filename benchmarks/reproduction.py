"""Run `vestan reproduce` at full size, and copy its main results to reports/reproduction.

Run `python -m benchmarks.reproduction [FOLDER]`. A run in FOLDER resumes.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import vestan

REPORTS = Path("reports", "reproduction")
KEPT = ("table*.md", "sensitivity-*.md", "loo-*.md", "figure*.png")

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        made = vestan.reproduce(sys.argv[1] if sys.argv[1:] else scratch).parent
        shutil.rmtree(REPORTS, ignore_errors=True)
        REPORTS.mkdir(parents=True)
        for pattern in KEPT:
            for file in made.glob(pattern):
                shutil.copy(file, REPORTS)
