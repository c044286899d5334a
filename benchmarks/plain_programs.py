"""Fit simulated trials of 200 subjects with the plain programs, and cross-check each in reports/.

Run `python -m benchmarks.plain_programs [FOLDER]`. Fits that are in FOLDER are not made again.
"""

import resource
import sys
import tempfile
import time
from pathlib import Path

import vestan
from vestan.engines.plain.programs import program_for, source_of
from vestan.engines.stan.through_cmdstanpy import cmdstanpy_model
from vestan.model.published import PREVALENCE
from vestan.model.study import prepare
from vestan.progress import SILENT

REPORTS = Path("reports", "crosscheck")


def cpu_seconds() -> float:
    return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def fitted(preset: str, engine: str, folder: Path) -> vestan.Fit:
    if not (saved := folder / f"{preset}-{engine}").exists():
        model = getattr(vestan.Model, preset)(prevalence=PREVALENCE[preset])
        trial = vestan.simulate(model, subjects=200, seed=1)
        if engine == "plain":  # so that compiling is not timed
            study = prepare(model, trial)
            cmdstanpy_model(source_of(study), program_for(study).name, SILENT)
        started = cpu_seconds()
        fit = vestan.fit(model, trial, engine=engine, seed=1)
        print(f"{fit}\nIt took {cpu_seconds() - started:.0f} CPU-seconds.", flush=True)
        fit.save(saved)
    return vestan.load_fit(saved)


def main(folder: Path) -> None:
    for preset in ("vax004", "vax003_subtype"):
        result = vestan.crosscheck(*(fitted(preset, e, folder) for e in ("integrated", "plain")))
        result.save(REPORTS / f"{preset}-integrated-plain")
        print(result, flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if sys.argv[1:] else scratch))
