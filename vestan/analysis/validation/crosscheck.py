"""Comparing two posteriors parameter by parameter, with a verdict for each."""

import re
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from vestan.analysis.validation import agreement, program_names
from vestan.analysis.validation.posteriors import Posterior, standard_name
from vestan.analysis.validation.program_names import Draws
from vestan.disk import inputs
from vestan.errors import InputError
from vestan.machine import user_path
from vestan.model.spec.parameters import kind_of
from vestan.results.folders import adding_to
from vestan.trial.writing import write_csv

# Each of these states the efficacy in full.
_EFFICACIES = (("ve", "protected"), ("theta_vaccine", "protected_share"), ("ve_risk",))


@dataclass(frozen=True, eq=False, repr=False)
class Crosscheck:
    """What `vestan.crosscheck` returns. Print it for the verdicts; `table` has every number."""

    table: pd.DataFrame
    notes: tuple[str, ...]
    _a: Posterior
    _b: Posterior
    _inputs: tuple[inputs.Input, ...] = field(default_factory=inputs.current)

    @property
    def disagrees(self) -> bool:
        return bool((self.table["verdict"] == agreement.DISAGREE).any())

    @property
    def agrees(self) -> bool:
        """Whether every parameter agrees. Too few draws is neither this nor `disagrees`."""
        return bool((self.table["verdict"] == agreement.AGREE).all())

    def save(self, folder: str | Path) -> None:
        """Write crosscheck.csv, crosscheck.txt, densities.png and differences.png."""
        from vestan.display import validation_figures as figures

        caption = " ".join([self._heading(), *_own_notes(self._a, self._b)])
        with inputs.reading(self._inputs), adding_to(user_path(folder)) as to:
            write_csv(self.table.reset_index(), to / "crosscheck.csv")
            (to / "crosscheck.txt").write_text(f"{self}\n", encoding="utf-8")
            verdicts = self.table["verdict"]
            figures.densities(self._a.draws, self._b.draws, verdicts, caption).savefig(
                to / "densities.png"
            )
            figures.differences(self.table, agreement.COMPARISONS, caption).savefig(
                to / "differences.png"
            )

    def _heading(self) -> str:
        simulated = " SIMULATED data." if self._a.simulated or self._b.simulated else ""
        return f"A is {self._a.name}. B is {self._b.name}.{simulated}"

    def __repr__(self) -> str:
        table = self.table
        columns = {"median A": "median_a", "median B": "median_b"}
        shown = pd.DataFrame({title: table[c].map("{:.4g}".format) for title, c in columns.items()})
        for title, column, form in (
            ("ESS A", "ess_a", "{:.0f}"),
            ("ESS B", "ess_b", "{:.0f}"),
            ("shift", "shift", "{:+.2f}"),
            ("detectable", "detectable_shift", "{:.2f}"),
        ):
            shown[title] = table[column].map(form.format)
        beyond = table[list(agreement.COMPARISONS)].abs() > 1
        where = beyond.apply(lambda row: ", ".join(row.index[row]).replace("_", " "), axis=1)
        verdicts = ["verdict", *(table["verdict"] + where.map(lambda w: w and f" ({w})"))]
        rows = shown.rename_axis(None).to_string().splitlines()
        counts = ", ".join(
            f"{n} {verdict}" for verdict, n in table["verdict"].value_counts().items()
        )
        text = [
            "shift is B less A, and detectable the smallest shift that would be seen 9 times in "
            "10, both in posterior standard deviations. Means, spreads and the 5% and 95% tails "
            f"are compared, with at most {agreement.FALSE_ALARMS:.0%} false alarms in all.",
            *(f"Note: {note}" for note in self.notes),
            f"Result: {counts}.",
        ]
        lines = [f"{row}  {verdict}" for row, verdict in zip(rows, verdicts, strict=True)]
        wrapped = [textwrap.fill(each, 100, subsequent_indent="  ") for each in text]
        return "\n".join([self._heading(), "", *lines, "", *wrapped])


def compare(a: Posterior, b: Posterior, names: Mapping[str, str]) -> Crosscheck:
    first, second, pairings = _under_common_names(a, b, names)
    shared = [name for name in first if name in second and _same_indexing(name, first, second)]
    notes = _own_notes(a, b) + pairings
    for posterior, draws in ((a, first), (b, second)):
        if left := [name for name in draws if name not in shared]:
            notes.append(f"Not compared, from {posterior.name}: {_some(left)}. --name pairs them.")
        if bad := [name for name in shared if not np.isfinite(draws[name]).all()]:
            raise InputError(f"{posterior.name} has draws of {_some(bad)} that are not numbers.")
    shared = [name for name in shared if np.ptp(np.append(first[name], second[name]))]
    if not shared:
        raise InputError(
            f"No parameter is in both posteriors: pair them with --name. {_contents(a, b)}"
        )
    for side, other, draws in ((a, b, first), (b, a, second)):
        if left := _efficacies_left_out(draws, shared):
            raise _without_efficacy(left, side, other)
    rows = {name: _row(first[name], second[name], len(shared)) for name in shared}
    if a.by_default != b.by_default and any(row["verdict"] == "disagree" for row in rows.values()):
        notes.append(
            f"{'A' if a.by_default else 'B'} has vestan's default priors and contact rates. If the "
            "other side has the paper's, as the plain programs do, fit it with --as-published."
        )
    return Crosscheck(
        pd.DataFrame.from_dict(rows, "index").rename_axis("parameter"),
        tuple(notes),
        Posterior(a.name, first, a.notes, a.simulated),
        Posterior(b.name, second, b.notes, b.simulated),
    )


def _under_common_names(
    a: Posterior, b: Posterior, names: Mapping[str, str]
) -> tuple[Draws, Draws, list[str]]:
    """Each side's draws, and a note of what was paired without being asked."""
    names = {name: standard_name(own) for name, own in names.items()}
    owned = [{own for own in names.values() if _has(side.draws, own)} for side in (a, b)]
    if absent := [own for own in names.values() if own not in owned[0] | owned[1]]:
        raise InputError(f"Neither posterior has {_some(absent)}. {_contents(a, b)}")
    # The names describe one side. The other may use some of them with another meaning.
    given = [{} if owned[k] < owned[1 - k] else names for k in (0, 1)]
    draws, notes = [_renamed(a.draws, given[0]), _renamed(b.draws, given[1])], []
    for k, side in enumerate((a, b)):
        if not program_names.is_from_program(side.draws):
            continue
        own, settled = program_names.without_internals(draws[k]), set(map(kind_of, given[k]))
        pairs = program_names.paired_by_position(own, draws[1 - k], settled)
        draws[k] = _renamed(own, {name: column for column, name in pairs.items()})
        if pairs:
            listed = _some([f"{column} gives {name}" for column, name in pairs.items()])
            notes.append(f"{side.name} is read as one of vestan's Stan programs: {listed}.")
    return _as_scalars(draws[0], draws[1]), _as_scalars(draws[1], draws[0]), notes


def _efficacies_left_out(draws: Draws, shared: list[str]) -> list[str]:
    def is_compared(name: str) -> bool:  # with all-or-none protection, ve is `protected` again
        return any(np.array_equal(draws[name], draws[each]) for each in shared)

    forms = [[name for name in draws if kind_of(name) in kinds] for kinds in _EFFICACIES]
    left = [[name for name in form if not is_compared(name)] for form in forms if form]
    return left[0] if left and all(left) else []


def _without_efficacy(left: list[str], side: Posterior, other: Posterior) -> InputError:
    return InputError(
        f"The efficacy would be left out: {other.name} has nothing to compare with "
        f"{_some(left)} of {side.name}. If it has another name there, pair each entry, as in "
        f'--name "{left[0]}=YOUR_NAME". If not, save it with those draws. To compare contact '
        f"behaviour alone, fit with --no-outcome. {other.name} has {_some(list(other.draws))}."
    )


def _row(a: np.ndarray, b: np.ndarray, n_parameters: int) -> dict[str, object]:
    found = agreement.assess(a, b, n_parameters)
    row: dict[str, object] = {"verdict": found.verdict, "shift": found.shift}
    row |= {"detectable_shift": found.detectable, **found.relative}
    for side, draws, ess in zip("ab", (a, b), found.ess, strict=True):
        low, median, high = np.quantile(draws, [0.05, 0.5, 0.95])
        own = {
            "median": median,
            "mean": draws.mean(),
            "sd": draws.std(ddof=1),
            "q5": low,
            "q95": high,
        }
        row |= {f"{name}_{side}": value for name, value in (own | {"ess": ess}).items()}
    return row


def _own_notes(a: Posterior, b: Posterior) -> list[str]:
    return [f"{side} {note}" for side, own in (("A", a.notes), ("B", b.notes)) for note in own]


def _has(draws: Draws, name: str) -> bool:
    return any(name in (each, kind_of(each)) for each in draws)


def _renamed(draws: Draws, names: Mapping[str, str]) -> Draws:
    """A mapped name displaces an unmapped one. Mapping `alpha` also maps `alpha[1]`."""
    standard = {own: name for name, own in names.items()}
    kept, mapped = {}, {}
    for name, values in draws.items():
        kind = kind_of(name)
        if name in standard or kind in standard:
            new = standard.get(name) or standard[kind] + name[len(kind) :]
            mapped[new] = program_names.on_scale_of(new, name, values)
        else:
            kept[re.sub(r",\s+", ",", name)] = values
    return kept | mapped


def _as_scalars(draws: Draws, other: Draws) -> Draws:
    """A vector of one entry stands for the other side's scalar."""
    kinds = [kind_of(name) for name in draws]
    return {
        kind if kinds.count(kind) == 1 and kind in other else name: values
        for kind, (name, values) in zip(kinds, draws.items(), strict=True)
    }


def _same_indexing(name: str, first: Draws, second: Draws) -> bool:
    """vestan's alpha[1] is the second of [0] and [1], and Stan's is the first of [1] and [2]."""
    kind = kind_of(name)
    return not name[len(kind) + 1 : -1].isdigit() or (f"{kind}[0]" in first) == (
        f"{kind}[0]" in second
    )


def _some(names: list[str]) -> str:
    return ", ".join(names[:20]) + (f" and {len(names) - 20:,} more" if len(names) > 20 else "")


def _contents(a: Posterior, b: Posterior) -> str:
    return " ".join(f"{each.name} has {_some(list(each.draws))}." for each in (a, b))
