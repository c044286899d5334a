"""A plain program as a folder for cmdstanr or CmdStan."""

from pathlib import Path

import numpy as np

from vestan.engines.cmdstan.nuts import CHAINS
from vestan.engines.cmdstan.program import Chain
from vestan.engines.general.export import Inputs, write_files
from vestan.engines.plain.engine import WARMUP
from vestan.engines.plain.inputs import data_of, initial_values
from vestan.engines.plain.programs import key_of, source_of
from vestan.model.study import Study


def write(study: Study, seed: int, folder: Path) -> None:
    rng = np.random.default_rng(seed)
    chains = [Chain(initial_values(study, rng), 1.0, None) for _ in range(CHAINS)]
    tuning = f"iter_warmup = {WARMUP}"
    script = {"FORM": "plain program", "SEED": seed, "DRAWS": 1000, "TUNING": tuning}
    made = Inputs(data_of(study), chains)
    write_files(study, source_of(study), made, key_of(study), script, folder)
