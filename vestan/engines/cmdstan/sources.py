"""The text of the Stan programs and the C++ header, with their includes flattened."""

import io
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from vestan.errors import InputError

_PACKAGE = Path(__file__).parents[2]
# A wheel holds the sources inside the package, and a checkout beside it.
STAN_FOLDER = _PACKAGE / "_stan" if (_PACKAGE / "_stan").is_dir() else _PACKAGE.parent / "stan"
GENERAL = STAN_FOLDER / "general.stan"
KERNEL, TWIN = "integrated_log_lik_cpp", "integrated_log_lik"
EXPORT_AGAIN = (
    "If it came from an earlier release of vestan, export the program again and repeat your edit."
)

# The data that turn on a branch of general.stan that most fits do not take.
RARER_FORMS = (
    *("latent", "markov", "doses", "n_rules", "n_markers", "n_timed"),
    *("n_background", "n_prevalence", "n_mixture_weight"),
)

_RARER_BRANCH = re.compile(rf"\bif \(({'|'.join(RARER_FORMS)})\) {{")
_INCLUDE = re.compile(r'^[ \t]*#include[ \t]+"?([\w./-]+\.(?:stan|hpp))"?[ \t]*\n', re.MULTILINE)


class Line(NamedTuple):
    text: str
    file: Path
    number: int


def flatten(program: Path) -> str:
    """A program as one text. An include is looked for beside it, and then among vestan's own."""
    return "".join(line.text for line in lines_of(program))


def lines_of(program: Path) -> list[Line]:
    """Each line of the flattened program, with where it was written."""

    def of(file: Path, within: tuple[Path, ...]) -> Iterator[Line]:
        for number, text in enumerate(io.StringIO(_read(file)), 1):
            if not (match := _INCLUDE.fullmatch(text)):
                text = text if text.endswith("\n") or not within else f"{text}\n"
                yield Line(textwrap.indent(text, "  " * len(within)), file, number)
                continue
            places = [folder / match[1] for folder in (program.parent, STAN_FOLDER)]
            if (found := next(filter(Path.is_file, places), None)) is None:
                raise InputError(
                    f"{file}, line {number}, includes {match[1]}, which cannot be found. "
                    f"{EXPORT_AGAIN}"
                )
            if found in (*within, file):
                raise InputError(f"{file}, line {number}: {match[1]} includes itself.")
            yield from of(found, (*within, file))

    return list(of(program, ()))


def with_log_lik(source: str) -> str:
    """The general program with its likelihood moved to where generated quantities can read it."""
    before, _, rest = source.partition("}\nmodel {\n")
    likelihood, total, priors = rest.partition("  target += sum(log_lik[")
    return (
        f"{before}  vector[n_profiles] profile_log_lik;\n  {{\n{textwrap.indent(likelihood, '  ')}"
        "    profile_log_lik = log_lik;\n  }\n}\n"
        f"model {{\n  vector[n_profiles] log_lik = profile_log_lik;\n{total}{priors}"
        "generated quantities {\n"
        "  vector[n_subjects] log_lik = (profile_log_lik + log_constant)[subject_profile];\n}\n"
    )


def general(*, cpp: bool = True) -> str:
    """vestan's own program, calling the C++ kernel or its twin in Stan."""
    source = flatten(GENERAL)
    return source if cpp else source.replace(f"log_lik = {KERNEL}(", f"log_lik = {TWIN}(")


def without_rarer_forms(source: str) -> str:
    """With the branches that only RARER_FORMS lead to switched off, so that they do not compile."""
    return _RARER_BRANCH.sub("if (0) {", source)


def is_basic(source: str) -> bool:
    """Whether those branches are off, and the kernel does the rest."""
    return not _RARER_BRANCH.search(source) and calls_kernel(source)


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
