"""Calibrate the default engine: on each preset, on formulas, on combined options and on a planted
error.

Run `python -m benchmarks.calibration FOLDER [NAME ...]`. A run in FOLDER resumes. The verdicts go
to reports/calibration.
"""

import functools
import shutil
import sys
from pathlib import Path

import vestan
from benchmarks.measuring import print_table
from vestan import Model
from vestan.engines.cmdstan import sources

REPORTS, PLANTED = Path("reports", "calibration"), "planted-error"
PEOPLE = {"protection": "both", "immune": True, "partner": "steady", "background": True}
TYPES = {"types": ["a", "b"], "ve_by_type": True}
TIMING = {"recall": 30, "untested_visits": True, "rate_covariates": ["young"]}
_PUBLISHED = functools.partial(Model.vax004, as_published=True)
# Each model, and its number of trials.
CASES = {
    "vax004": (Model.vax004(), 100),
    "vax003": (Model.vax003(), 100),
    "vax003_subtype": (Model.vax003_subtype(), 300),
    "challenge": (Model.challenge(), 200),
    "people": (_PUBLISHED(subset=False, **PEOPLE, validation=True, second_report=True), 100),
    "reports": (_PUBLISHED(subset=False, reports="poisson", **TYPES, **TIMING), 100),
    "animals": (Model.challenge(frailty="gamma", protection="all-or-none"), 100),
    "formula": (Model.vax004(subset=False, formula="vaccine * age + factor(site)"), 100),
    "sites": (Model.vax004(subset=False, formula="(1 + vaccine | site)"), 100),
    PLANTED: (_PUBLISHED(), 20),
}


def misprinted(folder: Path) -> Path:
    """The general program with the appendix's misprint: a contact's risk lacks the prevalence."""
    right, file = sources.GENERAL.read_text(), folder / "no_prevalence.stan"
    wrong = right.replace("= risk_prevalence[:, s] .* p;", "= p;")
    assert wrong != right
    folder.mkdir(parents=True, exist_ok=True)
    file.write_text(wrong)
    return file


def row(name: str, folder: Path) -> dict[str, object]:
    (model, trials), program = CASES[name], misprinted(folder) if name == PLANTED else None
    result = vestan.calibrate(model, folder / name, replicates=trials, program=program)
    shutil.rmtree(REPORTS / name, ignore_errors=True)
    result.save(REPORTS / name)
    table, coverage = result.table, result.table["coverage"]
    return {
        "Model": f"`{name}`",
        "Trials": trials,
        "Failed": len(result.failures),
        "Parameters": len(table),
        "Not uniform": ", ".join(table.index[~table["uniform"]]) or "none",
        "Smallest p-value": f"{table['p_value'].min():.2g}",
        "Coverage of 95% intervals": f"{coverage.min():.0%} to {coverage.max():.0%}",
    }


if __name__ == "__main__":
    print_table(row(name, Path(sys.argv[1])) for name in sys.argv[2:] or CASES)
