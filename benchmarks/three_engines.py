"""Fit two simulated trials with all three engines, and write the cross-checks to reports/.

Run `python -m benchmarks.three_engines [FOLDER]`. Fits that are in FOLDER are not made again.
"""

import sys
import tempfile
import warnings
from itertools import combinations
from pathlib import Path

import vestan
from vestan.model.published import PREVALENCE

REPORTS = Path("reports", "crosscheck")
# The paper's sampler is far too slow for the usual 400. A verdict needs 100.
MIN_ESS = {"integrated": 400, "latent": 400, "paper": 110}
# The paper's sampler all but stops where rho or a share nears 1, as both do in a small trial at
# VAX004's published estimates. These values keep them clear of that.
PARAMETERS = {
    "vax003_subtype": {},
    "vax004": {"rho": 0.6, "phi": 0.8, "mu": -3.2, "p0": 0.02, "alpha": 3, "beta": 3},
}


def main(folder: Path) -> None:
    warnings.simplefilter("ignore", vestan.FitWarning)  # each cross-check repeats it
    for preset, values in PARAMETERS.items():
        model = getattr(vestan.Model, preset)(prevalence=PREVALENCE[preset])
        trial, fits = vestan.simulate(model, subjects=200, parameters=values, seed=1), {}
        for engine, min_ess in MIN_ESS.items():
            saved = folder / f"{preset}-{engine}"
            if not saved.exists():
                how = {"min_ess": min_ess, "max_draws": 1_000_000 if engine == "paper" else None}
                vestan.fit(model, trial, engine=engine, seed=1, **how).save(saved)
            fits[engine] = vestan.load_fit(saved)
        for first, second in combinations(fits, 2):
            result = vestan.crosscheck(fits[first], fits[second])
            result.save(REPORTS / f"{preset}-{first}-{second}")
            print(result, flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if sys.argv[1:] else scratch))
