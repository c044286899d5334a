"""A plain program as a folder for cmdstanr or CmdStan."""

import string
from importlib import resources
from pathlib import Path

import cmdstanpy
import numpy as np

from vestan.engines.plain.engine import WARMUP
from vestan.engines.plain.inputs import data_of, initial_values
from vestan.engines.plain.programs import key_of, source_of
from vestan.engines.stan.export import KEY_FILE
from vestan.engines.stan.nuts import CHAINS
from vestan.model.study import Study
from vestan.trial.writing import write_csv


def write(study: Study, seed: int, folder: Path) -> None:
    (folder / "model.stan").write_text(source_of(study), encoding="utf-8")
    cmdstanpy.write_stan_json(f"{folder}/data.json", data_of(study))
    rng = np.random.default_rng(seed)
    for chain in range(1, CHAINS + 1):
        cmdstanpy.write_stan_json(f"{folder}/init-{chain}.json", initial_values(study, rng))
    write_csv(key_of(study), folder / KEY_FILE)
    script = string.Template(resources.files(__package__).joinpath("run.R").read_text())
    about = study.model.preset + (", SIMULATED data" if study.trial.simulated else "")
    (folder / "run.R").write_text(script.safe_substitute(ABOUT=about, SEED=seed, WARMUP=WARMUP))
