"""The worst parameter's bulk ESS per CPU-second, for four samplers of one posterior.

Run `python -m benchmarks.side_by_side [ROW ...]`. It needs JAGS: `apt-get install jags`, or
`brew install jags`. The slow samplers get a fixed number of draws, and so a rough ESS.
"""

import shutil
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import vestan
from benchmarks import measuring
from tests.support import REFERENCE, model_of
from vestan.analysis.posteriors import read_posterior
from vestan.engines.paper import chain
from vestan.model.study import prepare
from vestan.results.diagnostics import summarise

MODEL = model_of("vax004")
MONITORED = ("p0", "ve", "or_condom", "phi", "mu", "sigma2", "rho", "alpha", "beta", "gamma")
ROUGH_BELOW = 50
Measured = tuple[float, pd.DataFrame]  # CPU-seconds, and a summary


def by_vestan(data: Path, *flags: object) -> Measured:
    cost, fit = measuring.fit(data, MODEL, *flags, allowed=(0, 1))
    return cost.cpu_seconds, fit.summary()


def by_jags(data: Path, burn_in: int = 300, draws: int = 1200) -> Measured:
    """Two chains, from the moment estimates that vestan starts from."""
    table = pd.read_csv(data)
    subject = pd.factorize(table["subject"])[0] + 1
    known = {name: table[name] for name in ("days", "contacts", "subset", "infected")}
    known |= {"subject": subject, "arm": table["vaccine"] + 1, "prevalence": MODEL.prevalence}
    known |= {"subjects": subject.max(), "intervals": len(table), "zero": 0}
    rate = np.log((table["contacts"] + 0.5) / table["days"])
    start = {"log_rate": rate, "rate_effect": rate.groupby(subject).mean() - rate.mean()}
    start |= {"mu": rate.mean(), "log_sigma2": np.log(rate.var()), "log_phi": np.log(2)}
    start |= {"score": 2 * (table["subset"] + 0.1) / (table["contacts"] + 0.2) - 1}
    start |= {"log_alpha": -1, "log_beta": -1, "rho": 0.6, "gamma": 0.5, "p0": 0.02}
    script = ['model in "model.jags"', 'data in "data.R"', "compile, nchains(2)"]
    script += [f'parameters in "start{k}.R", chain({k})' for k in (1, 2)]
    script += ["initialize", f"adapt {burn_in}", *(f"monitor {name}" for name in MONITORED)]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        shutil.copy(Path(__file__).with_name("model.jags"), folder)
        (folder / "data.R").write_text(_as_r(known))
        for k in (1, 2):
            seed = f'".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- {k}\n'
            (folder / f"start{k}.R").write_text(_as_r(start) + seed)
        (folder / "script").write_text("\n".join([*script, f"update {draws}", "coda *", "exit\n"]))
        cost = measuring.run(["jags", "script"], cwd=folder)
        return cost.cpu_seconds, summarise(read_posterior(folder / "CODAindex.txt").draws)


def by_paper(data: Path, tuning: int = 1000, draws: int = 3000) -> Measured:
    """Two chains in this process, with a shorter burn-in than the paper's 5,000."""
    study, started, kept = prepare(MODEL, vestan.read_trial(data)), time.process_time(), []
    for rng in np.random.default_rng(1).spawn(2):
        state = chain.start(study, rng)
        for number in range(tuning // 100):
            state = chain.run(state, 100, 2.5 / (1 + number))[0]
        kept.append(chain.run(state, draws, 0)[1])
    named = {p.name: np.array(kept)[..., k] for k, p in enumerate(study.parameters)}
    return time.process_time() - started, summarise(named)


ROWS = {
    "integrated": ("vax004_600.csv", by_vestan),
    "latent": ("vax004_600.csv", lambda d: by_vestan(d, "--engine", "latent", "--max-draws", 500)),
    "JAGS": ("vax004_600.csv", by_jags),
    "integrated-full": ("vax004_trial.csv", by_vestan),
    "paper-full": ("vax004_trial.csv", by_paper),
}


def rows(names: list[str]) -> Iterator[dict[str, object]]:
    for name in names:
        data, sampler = ROWS[name]
        seconds, summary = sampler(REFERENCE / data)
        print(summary.round(3), file=sys.stderr)
        ess = summary.loc[list(MONITORED), "ess_bulk"]
        rough = ", too few to estimate well" if ess.min() < ROUGH_BELOW else ""
        yield {
            "Simulated trial": f"`{data}`",
            "Sampler": name.removesuffix("-full"),
            "CPU-seconds": f"{seconds:,.0f}",
            "Worst bulk ESS": f"{ess.min():.1f} ({ess.idxmin()}){rough}",
            "Per CPU-second": f"{ess.min() / seconds:.3g}",
        }


def _as_r(values: dict[str, object]) -> str:
    texts = {name: ", ".join(map(repr, np.ravel(each).tolist())) for name, each in values.items()}
    return "".join(f'"{name}" <- c({text})\n' for name, text in texts.items())


if __name__ == "__main__":
    warnings.simplefilter("ignore", vestan.FitWarning)
    measuring.print_table(rows(sys.argv[1:] or list(ROWS)))
