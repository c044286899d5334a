"""A study by `vestan design` of when the method pays, into reports/design.

Run `python -m benchmarks.when_it_pays [FOLDER]`. A run in FOLDER resumes.
"""

import sys
import tempfile
from pathlib import Path

import vestan
from vestan import Model

REPORTS = Path("reports", "design")
SEX = {"subjects": 1200, "efficacy": [0.3, 0.6], "checked": 1}
NEEDLES = {"subjects": 1000, "efficacy": 0.5, "checked": 1}
STUDIES = {
    "no-change": (Model.vax004(), SEX),
    "risk-compensation": (Model.vax004(behaviour_by="vaccine"), SEX | {"rate_ratio": 1.5}),
    "counts": (Model.vax003(), NEEDLES),
    "categories-as-values": (Model.vax003(categories="values"), NEEDLES),
    "categories-as-ranges": (Model.vax003(categories="ranges"), NEEDLES),
}


def main(folder: Path) -> None:
    for name, (model, how) in STUDIES.items():
        result = vestan.design(model, folder / name, replicates=100, **how)
        result.save(REPORTS / name)
        print(result, flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if sys.argv[1:] else scratch))
