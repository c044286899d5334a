"""The data that a user's program declares, which tell whether this release can run it."""

import json
import re
from collections.abc import Collection
from pathlib import Path

from vestan.engines.cmdstan import sources
from vestan.engines.cmdstan.processes import Job, run_jobs
from vestan.engines.cmdstan.program import workspace
from vestan.engines.cmdstan.toolchain import CmdStan
from vestan.errors import EngineError, InputError

_STANC_ERROR = re.compile(
    r"(?P<kind>\w+ error) in '[^']*', line (?P<line>\d+).*^ *-{20,}$(?P<reason>.*)",
    re.DOTALL | re.MULTILINE,
)


def require_general_data(program: Path, extra: Collection[str], cmdstan: CmdStan) -> None:
    """An edit of the general program declares all that it does, and then only the `extra` data."""
    usual, own = _declared(sources.GENERAL, cmdstan), _declared(program, cmdstan)
    if changed := [name for name in usual if own.get(name) != usual[name]]:
        raise InputError(
            f"{program} does not declare {_some(changed)} as vestan's program does, and an edit "
            f"must keep those data. {sources.EXPORT_AGAIN}"
        )
    require_supplied(program, {*usual, *extra}, cmdstan)


def require_supplied(program: Path, supplied: Collection[str], cmdstan: CmdStan) -> None:
    if unknown := [name for name in _declared(program, cmdstan) if name not in supplied]:
        raise InputError(
            f"{program} asks for data that vestan does not supply: {_some(unknown)}. Give the data "
            f"that you added as `extra_data`. {sources.EXPORT_AGAIN}"
        )


def _declared(program: Path, cmdstan: CmdStan) -> dict[str, object]:
    """Each variable of the data block, with its type and its number of dimensions."""
    with workspace() as folder:
        (folder / "model.stan").write_text(sources.flatten(program), encoding="utf-8")
        stanc = [str(cmdstan.stanc), "--info", "--allow-undefined", "model.stan"]
        job = Job(stanc, folder / "log", folder, output=folder / "info.json")
        try:
            run_jobs([job], f"Translating {program.name}")
        except EngineError as error:  # an old program may include today's functions
            reason = _at_users_line(job.log.read_text(errors="replace"), program) or error
            raise EngineError(f"{reason}\n{sources.EXPORT_AGAIN}") from None
        return json.loads((folder / "info.json").read_text("utf-8"))["inputs"]


def _at_users_line(log: str, program: Path) -> str | None:
    """stanc saw the flattened text, so its file, line and excerpt are not the user's."""
    if not (found := _STANC_ERROR.search(log)):
        return None
    lines = sources.lines_of(program)
    line = lines[min(int(found["line"]), len(lines)) - 1]
    return (
        f"{found['kind']} in {line.file}, line {line.number}:\n\n    {line.text.strip()}\n\n"
        f"{found['reason'].strip()}"
    )


def _some(names: list[str]) -> str:
    return ", ".join(names[:4]) + (f" and {len(names) - 4} more" if len(names) > 4 else "")
