"""Which plain program states a study's model, what it serves, and its names for the parameters."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from vestan.engines.cmdstan import sources
from vestan.errors import InputError
from vestan.model.spec.options import refuse_unserved
from vestan.model.study import Study


@dataclass(frozen=True)
class PlainProgram:
    name: str
    by_subtype: bool
    vectors: tuple[str, ...] = ()  # the parameters that have an entry per subtype or per group


_NEEDLES = PlainProgram(
    "vax003_subtype", True, ("p0", "theta_vaccine", "rate_shape", "rate_scale", "alpha", "beta")
)
_PROGRAMS = {
    "vax004": PlainProgram("vax004", False),
    "vax003": _NEEDLES,
    "vax003_subtype": _NEEDLES,
}
# These options only change the programs' data. Every other is refused.
_SERVED = {
    **dict.fromkeys(("prevalence", "p0_range", "category_values", "category_cuts"), True),
    "as_published": True,
    "timing": lambda timing: timing == "visit",
    "rate_formula": lambda terms: terms == "1",
    "double_infections": lambda modelled: not modelled,
    "categories": lambda read: read == "values",
}
_EFFECTS = {
    "ve": ("theta_vaccine", "1-exp"),
    "or_condom": ("theta_condom", "exp"),
    "or_incarceration": ("theta_incarceration", "exp"),
}


def is_plain(source: str) -> bool:
    """Whether a program, with its includes flattened, does without the general program's data."""
    return not re.search(r"\bn_rate_nodes\b", sources.without_comments(source))


def program_for(study: Study) -> PlainProgram:
    """Refuses a study that is not one of the paper's models."""
    if (program := _PROGRAMS.get(study.model.preset)) is None:
        raise _refusal(f"--model {study.model.preset}")
    refuse_unserved(study.model, "plain", _SERVED)
    for applies, what in (
        (study.of_kind("prevalence"), "an uncertain --prevalence"),
        (len(study.levels.arms) > 1, "several vaccine arms"),
        (study.model.strains and not program.by_subtype, "strains of sexual contacts"),
    ):
        if applies:
            raise _refusal(what)
    return program


def _refusal(what: str) -> InputError:
    return InputError(f"The plain engine cannot serve {what}. The default engine can.")


def source_of(study: Study, edited: Path | None = None) -> str:
    own = sources.STAN_FOLDER / f"{program_for(study).name}.stan"
    return sources.flatten(edited or own)


def key_of(study: Study) -> pd.DataFrame:
    """Each parameter's name in vestan and in Stan, and how the first follows from the second."""
    vectors, seen, rows = program_for(study).vectors, Counter[str](), []
    for parameter in study.parameters:
        variable, transform = _EFFECTS.get(parameter.kind, (parameter.kind, "none"))
        seen[variable] += 1
        column = f"{variable}[{seen[variable]}]" if variable in vectors else variable
        rows.append((parameter.name, column, transform))
    return pd.DataFrame(rows, columns=["parameter", "stan", "transform"])
