"""An ordinary Stan program as a cmdstanpy model, on whichever CmdStan vestan uses."""

from typing import Any

import cmdstanpy

from vestan.engines.stan.compiling import Build, compile_program
from vestan.engines.stan.processes import temporary_environment
from vestan.engines.stan.toolchain import CmdStan, find_current_cmdstan
from vestan.progress import Progress


class _Model(cmdstanpy.CmdStanModel):
    def __init__(self, build: Build, cmdstan: CmdStan) -> None:
        super().__init__(exe_file=build.sampler)
        self._cmdstan = cmdstan

    def sample(self, *args: Any, **kwargs: Any) -> cmdstanpy.CmdStanMCMC:
        # Otherwise cmdstanpy looks for a CmdStan itself, and leaves what it finds in $CMDSTAN.
        with temporary_environment(CMDSTAN=str(self._cmdstan.folder)):
            return super().sample(*args, **kwargs)


def cmdstanpy_model(source: str, name: str, progress: Progress) -> cmdstanpy.CmdStanModel:
    """The model of a flattened program. Its executable is the sampler of our cached build."""
    cmdstan = find_current_cmdstan(progress)
    return _Model(compile_program(source, name, cmdstan, progress), cmdstan)
