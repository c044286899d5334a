"""The likelihood on public studies, beside published values. docs/validation.md lists the files.

Run `python -m benchmarks.public_data FOLDER`.
"""

import sys
from pathlib import Path

import pandas as pd

import vestan
from benchmarks.measuring import print_table

# Each published fit of a control arm: its options, and the columns of its parameters.
CONTROL_ARMS = {
    "equal": ({}, {"p0": "equal_p0"}),
    "beta": ({"frailty": "beta"}, {"p0": "beta_p0", "p0_icc": "beta_p0_icc"}),
    "immune": ({"immune": True}, {"p0": "immune_p0", "immune": "immune"}),
}
HPV = vestan.Model.vax004(
    reports="exact", subset=False, prevalence=1, link="cloglog", p0_range=(0, 1)
)
HPV_MAXIMA = {
    "equal risk": (HPV, {"p0": 0.02367, "ve": 0.676}, -497.622),
    "gamma frailty": (
        HPV.replace(frailty="gamma"),
        {"p0": 0.04946, "ve": 0.78, "frailty": 5.58},
        -480.104,
    ),
}


def macaques(folder: Path, name: str) -> dict[str, object]:
    (options, columns), misses = CONTROL_ARMS[name], []
    animals = (
        pd.read_csv(folder / "macaque_studies.csv").query("vaccine == 'Control'").assign(vaccine=0)
    )
    for _, fit in pd.read_csv(folder / "macaque_studies_published.csv").iterrows():
        values = {"ve": 0} | {parameter: fit[column] for parameter, column in columns.items()}
        own = animals[animals["study"] == fit["study"]]
        found = vestan.loglik(vestan.Model.challenge(**options), own, values)
        misses.append(abs(found - fit[f"{name}_loglik"]))
    return {
        "Data and model": f"{len(misses)} macaque arms, {name}",
        "Largest miss": f"{max(misses):.1g}",
    }


def hpv(folder: Path, name: str) -> dict[str, object]:
    model, values, expected = HPV_MAXIMA[name]
    miss = abs(vestan.loglik(model, folder / "hpv_partners.csv", values) - expected)
    return {"Data and model": f"HPV, {name}", "Largest miss": f"{miss:.1g}"}


if __name__ == "__main__":
    given = Path(sys.argv[1])
    print_table([*(macaques(given, k) for k in CONTROL_ARMS), *(hpv(given, k) for k in HPV_MAXIMA)])
