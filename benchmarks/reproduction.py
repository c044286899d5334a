"""Run `vestan reproduce` at full size, and copy all but its fits to reports/reproduction.

Run `python -m benchmarks.reproduction [FOLDER]`. A run in FOLDER resumes.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import vestan

REPORTS = Path("reports", "reproduction")

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        made = vestan.reproduce(sys.argv[1] if sys.argv[1:] else scratch).parent
        shutil.rmtree(REPORTS, ignore_errors=True)
        shutil.copytree(made, REPORTS, ignore=shutil.ignore_patterns("fits"))
