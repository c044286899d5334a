"""The text of the Stan programs and the C++ header, with their includes flattened."""

import re
import textwrap
from pathlib import Path

from vestan.engines.stan import stan_text
from vestan.errors import InputError

_PACKAGE = Path(__file__).parents[2]
# A wheel holds the sources inside the package, and a checkout beside it.
STAN_FOLDER = _PACKAGE / "_stan" if (_PACKAGE / "_stan").is_dir() else _PACKAGE.parent / "stan"
GENERAL = STAN_FOLDER / "general.stan"
LEGACY = STAN_FOLDER / "legacy"

_INCLUDE = re.compile(r'^[ \t]*#include[ \t]+"?([\w./-]+\.(?:stan|hpp))"?[ \t]*\n', re.MULTILINE)
_KERNEL, _LEGACY_KERNEL = "integrated_log_lik", "subject_log_lik"


def flatten(program: Path) -> str:
    """A program as one text. An include is looked for beside it, and then among vestan's own."""

    def included(match: re.Match[str]) -> str:
        name = match[1]
        places = [folder / name for folder in (program.parent, STAN_FOLDER, LEGACY)]
        places.append(STAN_FOLDER / name.replace("functions/", "lib/"))
        if (file := next(filter(Path.is_file, places), None)) is None:
            raise InputError(f"{program} includes {name}, which cannot be found.")
        return textwrap.indent(_INCLUDE.sub(included, _read(file)), "  ")

    return _INCLUDE.sub(included, _read(program))


def functions_in(*files: Path) -> dict[str, stan_text.Function]:
    """Of files that hold nothing else."""
    return stan_text.functions("functions {\n" + "".join(map(_read, files)) + "}")


def with_kernel(source: str) -> str:
    """The program with its integrated likelihood left to the C++, unless that was edited."""
    own, general = stan_text.functions(source), flatten(GENERAL)
    usual = stan_text.functions(general)
    declaration = general[usual[_KERNEL].start : usual[_KERNEL].body] + ";"
    for name, original, replacement in (
        (_KERNEL, usual, declaration),
        (
            _LEGACY_KERNEL,
            functions_in(LEGACY / "functions" / "subject_loop.stan"),
            f"{declaration}\n{_read(LEGACY / 'adapter.stan')}",
        ),
    ):
        unedited = all(
            each in own and own[each].words == original[each].words
            for each in stan_text.reached([name], original)
        )
        if unedited or (name in own and own[name].words[-1] == ";"):
            return source[: own[name].start] + replacement + source[own[name].end :]
    return source


def needs_header(source: str) -> bool:
    kernel = stan_text.functions(source).get(_KERNEL)
    return kernel is not None and kernel.words[-1] == ";"


def cpp_file(name: str) -> str:
    text = (STAN_FOLDER / "kernel" / name).read_text(encoding="utf-8")
    return _INCLUDE.sub(lambda match: cpp_file(match[1]), text)


def _read(file: Path) -> str:
    try:
        return file.read_text(encoding="utf-8-sig")
    except (OSError, UnicodeDecodeError) as error:
        raise InputError(f"Cannot read the Stan program {file}: {error}.") from error
