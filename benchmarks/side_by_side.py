"""The worst parameter's bulk ESS per CPU-second, for five samplers of one small simulated trial.

Run `python -m benchmarks.side_by_side [SAMPLER ...]`. It needs JAGS: `apt-get install jags`, or
`brew install jags`. The slow samplers run until that ESS is 50. Every time includes the warm-up.
"""

import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

import vestan
from benchmarks import measuring
from tests.support import model_of
from vestan.analysis.validation.posteriors import read_posterior
from vestan.engines.paper import chain
from vestan.model.study import prepare
from vestan.results.diagnostics import summarise

MODEL, SUBJECTS, ENOUGH = model_of("vax004", as_published=True), 30, 50
MONITORED = ["p0", "ve", "or_condom", "phi", "mu", "sigma2", "rho", "alpha", "beta", "gamma"]
BURN_IN, BLOCK = 1000, 2000  # iterations of each of two chains
_NAMES = [f"block{k}" for k in range(100)]  # of the files of JAGS
# A sampler gives its CPU-seconds so far and a summary, after each block.
Blocks = Iterator[tuple[float, pd.DataFrame]]


def by_vestan(data: Path, engine: str) -> Blocks:
    cost, fit = measuring.fit(data, MODEL, "--as-published", "--engine", engine, allowed=(0, 1))
    yield cost.cpu_seconds, fit.summary()


def by_jags(data: Path) -> Blocks:
    """From the moment estimates that vestan starts from."""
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
    script += ["initialize", f"adapt {BURN_IN}", *(f"monitor {name}" for name in MONITORED)]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        shutil.copy(Path(__file__).with_name("model.jags"), folder)
        (folder / "data.R").write_text(_as_r(known))
        for k in (1, 2):
            seed = f'".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- {k}\n'
            (folder / f"start{k}.R").write_text(_as_r(start) + seed)
        script += [f"update {BLOCK}\ncoda *, stem({k}_)\ndata to {k}_done" for k in _NAMES]
        (folder / "script").write_text("\n".join([*script, "exit\n"]))
        jags = psutil.Popen(["jags", "script"], cwd=folder, stdout=subprocess.DEVNULL)
        try:
            for k in _NAMES:
                while not (folder / f"{k}_done").exists():
                    assert jags.poll() is None, "JAGS stopped"
                    time.sleep(0.1)
                seconds = sum(jags.cpu_times()[:2])
                yield seconds, summarise(read_posterior(folder / f"{k}_index.txt").draws)
        finally:
            jags.kill()


def by_literal(data: Path) -> Blocks:
    study, started = prepare(MODEL, vestan.read_trial(data)), time.process_time()
    states = [chain.start(study, rng) for rng in np.random.default_rng(1).spawn(2)]
    for state in states:
        for number in range(BURN_IN // 100):
            chain.run(state, 100, 2.5 / (1 + number))
    blocks, seconds = [], 0.0
    while True:
        blocks.append([chain.run(state, BLOCK, 0)[1] for state in states])
        seconds += time.process_time() - started
        kept = np.hstack(blocks)
        yield seconds, summarise({p.name: kept[..., k] for k, p in enumerate(study.parameters)})
        started = time.process_time()


SAMPLERS = {
    "integrated": partial(by_vestan, engine="integrated"),
    "latent": partial(by_vestan, engine="latent"),
    "paper": partial(by_vestan, engine="paper"),
    "JAGS": by_jags,
    "literal": by_literal,
}


def row(data: Path, name: str) -> dict[str, object]:
    for seconds, summary in SAMPLERS[name](data):
        ess = summary.loc[MONITORED, "ess_bulk"]
        print(f"{name}: an ESS of {ess.min():.0f} in {seconds:.0f} s", file=sys.stderr)
        if ess.min() >= ENOUGH:
            break
    print(summary.round(3), file=sys.stderr)
    return {
        f"Sampler, on {SUBJECTS} simulated subjects": name,
        "CPU-seconds": f"{seconds:,.0f}",
        "Worst bulk ESS": f"{ess.min():.0f} ({ess.idxmin()})",
        "Per CPU-second": f"{ess.min() / seconds:.3g}",
    }


def _as_r(values: dict[str, object]) -> str:
    texts = {name: ", ".join(map(repr, np.ravel(each).tolist())) for name, each in values.items()}
    return "".join(f'"{name}" <- c({text})\n' for name, text in texts.items())


if __name__ == "__main__":
    warnings.simplefilter("ignore", vestan.FitWarning)
    with tempfile.TemporaryDirectory() as scratch:
        trial = Path(scratch, "trial.csv")
        vestan.simulate(MODEL, subjects=SUBJECTS, seed=1).to_csv(trial)
        measuring.print_table(row(trial, name) for name in sys.argv[1:] or SAMPLERS)
