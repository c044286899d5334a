"""Cross-check the default engine, the plain program and the paper's sampler, on 200 simulated
subjects at the published estimates. The verdicts go to reports/crosscheck.

Run `python -m benchmarks.three_engines FOLDER [PRESET ...]`. Fits in FOLDER are not made again.
"""

import os
import sys
import warnings
from itertools import combinations
from pathlib import Path

import vestan
from tests.support import model_of
from vestan.engines.plain.engine import build_for
from vestan.engines.plain.programs import source_of
from vestan.model.study import prepare
from vestan.progress import SILENT

REPORTS = Path("reports", "crosscheck")
ENGINES = ("integrated", "plain", "paper")


def fitted(preset: str, engine: str, folder: Path) -> vestan.Fit:
    if not (saved := folder / f"{preset}-{engine}").exists():
        model = model_of(preset, as_published=True)
        trial = vestan.simulate(model, subjects=200, seed=1)
        if engine == "plain":  # so that compiling is not timed
            study = prepare(model, trial)
            build_for(study, source_of(study), SILENT)
        started = sum(os.times()[:4])
        fit = vestan.fit(model, trial, engine=engine, seed=1)
        print(f"{fit}\nIt took {sum(os.times()[:4]) - started:.0f} CPU-seconds.", flush=True)
        fit.save(saved)
    return vestan.load_fit(saved)


def main(folder: Path, presets: list[str]) -> None:
    warnings.simplefilter("ignore", vestan.FitWarning)  # each cross-check repeats it
    REPORTS.mkdir(exist_ok=True)
    for preset in presets:
        fits = {engine: fitted(preset, engine, folder) for engine in ENGINES}
        for first, second in combinations(fits, 2):
            print(result := vestan.crosscheck(fits[first], fits[second]), flush=True)
            (REPORTS / f"{preset}-{first}-{second}.txt").write_text(f"{result}\n", "utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:] or ["vax004"])
