"""The text of the Stan programs and the C++ header, with their includes flattened."""

import re
import textwrap
from pathlib import Path

from vestan.errors import InputError

PROGRAMS = ("vax004", "vax003_subtype")

_PACKAGE = Path(__file__).parents[2]
# A wheel holds the sources inside the package, and a checkout beside it.
STAN_FOLDER = _PACKAGE / "_stan" if (_PACKAGE / "_stan").is_dir() else _PACKAGE.parent / "stan"

_INCLUDE = re.compile(r'^[ \t]*#include[ \t]+"?([\w./-]+\.(?:stan|hpp))"?[ \t]*\n', re.MULTILINE)
_TWIN = "functions/subject_loop.stan"
_SIGNATURE = re.compile(r"^vector subject_log_lik\([^)]*\)", re.MULTILINE)


def program_file(name: str) -> Path:
    return STAN_FOLDER / f"{name}.stan"


def flatten(program: Path, *, cpp: bool) -> str:
    """A program as one text. With `cpp`, the subject loop is left to the C++ header.

    An include is looked for beside the program, and then among vestan's own files.
    """

    def included(match: re.Match[str]) -> str:
        name = match[1]
        file = next((f for f in (program.parent / name, STAN_FOLDER / name) if f.is_file()), None)
        if file is None:
            raise InputError(f"{program} includes {name}, which cannot be found.")
        return textwrap.indent(_INCLUDE.sub(included, _read(file)), "  ")

    source = _INCLUDE.sub(included, _read(program))
    if not cpp:
        return source
    # An edited subject loop has no twin in C++, so it is not found here and stays in Stan.
    twin = _read(STAN_FOLDER / _TWIN)
    return source.replace(textwrap.indent(twin, "  "), _SIGNATURE.findall(twin)[0] + ";\n")


def _read(file: Path) -> str:
    try:
        return file.read_text(encoding="utf-8-sig")
    except (OSError, UnicodeDecodeError) as error:
        raise InputError(f"Cannot read the Stan program {file}: {error}.") from error


def cpp_file(name: str) -> str:
    text = (STAN_FOLDER / "cpp" / name).read_text(encoding="utf-8")
    return _INCLUDE.sub(lambda match: cpp_file(match[1]), text)


def needs_header(source: str) -> bool:
    return re.search(r"vector subject_log_lik\([^)]*\);", source) is not None
