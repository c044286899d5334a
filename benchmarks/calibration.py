"""Calibrate the default engine on two presets and on a planted error, into reports/.

Run `python -m benchmarks.calibration [FOLDER]`. A run in FOLDER resumes.
"""

import sys
import tempfile
from pathlib import Path

import vestan
from vestan.engines.stan import sources

REPORTS = Path("reports", "calibration")


def main(folder: Path) -> None:
    # The planted error is the appendix's misprint: a contact's risk without the prevalence.
    misprinted = folder / "no_prevalence.stan"
    folder.mkdir(parents=True, exist_ok=True)
    misprinted.write_text(sources.GENERAL.read_text().replace("= infectious .* p;", "= p;"))
    for name, model, how in (
        ("vax004", vestan.Model.vax004(), {}),
        ("vax003_subtype", vestan.Model.vax003_subtype(), {}),
        ("planted-error", vestan.Model.vax004(), {"program": misprinted, "replicates": 20}),
    ):
        result = vestan.calibrate(model, folder / name, **how)
        result.save(REPORTS / name)
        print(result, flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if sys.argv[1:] else scratch))
