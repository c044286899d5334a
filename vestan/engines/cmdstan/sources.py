"""The text of the Stan programs and the C++ header, with their includes flattened."""

import re
import textwrap
from pathlib import Path

from vestan.errors import InputError

_PACKAGE = Path(__file__).parents[2]
# A wheel holds the sources inside the package, and a checkout beside it.
STAN_FOLDER = _PACKAGE / "_stan" if (_PACKAGE / "_stan").is_dir() else _PACKAGE.parent / "stan"
GENERAL = STAN_FOLDER / "general.stan"
KERNEL, TWIN = "integrated_log_lik_cpp", "integrated_log_lik"
EXPORT_AGAIN = (
    "If it came from an earlier release of vestan, export the program again and repeat your edit."
)

_INCLUDE = re.compile(r'^[ \t]*#include[ \t]+"?([\w./-]+\.(?:stan|hpp))"?[ \t]*\n', re.MULTILINE)


def flatten(program: Path) -> str:
    """A program as one text. An include is looked for beside it, and then among vestan's own."""

    def included(match: re.Match[str]) -> str:
        places = [folder / match[1] for folder in (program.parent, STAN_FOLDER)]
        if (file := next(filter(Path.is_file, places), None)) is None:
            raise InputError(
                f"{program} includes {match[1]}, which cannot be found. {EXPORT_AGAIN}"
            )
        return textwrap.indent(_INCLUDE.sub(included, _read(file)), "  ")

    return _INCLUDE.sub(included, _read(program))


def general(*, cpp: bool = True) -> str:
    """vestan's own program, calling the C++ kernel or its twin in Stan."""
    source = flatten(GENERAL)
    return source if cpp else source.replace(f"log_lik = {KERNEL}(", f"log_lik = {TWIN}(")


def without_comments(source: str) -> str:
    return re.sub(r"//[^\n]*|/\*.*?\*/", "", source, flags=re.DOTALL)


def calls_kernel(source: str) -> bool:
    """Its name stands before a bracket once where it is defined, and once in each call."""
    return len(re.findall(rf"\b{KERNEL}\s*\(", without_comments(source))) > 1


def cpp_file(name: str) -> str:
    text = (STAN_FOLDER / "kernel" / name).read_text(encoding="utf-8")
    return _INCLUDE.sub(lambda match: cpp_file(match[1]), text)


def _read(file: Path) -> str:
    try:
        return file.read_text(encoding="utf-8-sig")
    except (OSError, UnicodeDecodeError) as error:
        raise InputError(f"Cannot read the Stan program {file}: {error}.") from error
