"""A table with its title and notes, as a DataFrame, text, CSV, Markdown or LaTeX."""

import math
import re
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from vestan.errors import FitWarning
from vestan.machine import warn_caller
from vestan.results.record import Record
from vestan.results.table import WIDTH, rounded, significant
from vestan.trial.writing import write_csv

_LATEX = {c: f"\\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "\u221e": r"$\infty$",
}
_HEADINGS = {
    "median": "median (95% interval)",
    "estimate": "estimate (95% interval)",
    "cox_ve": "Cox ve",
    "ve_risk": "ve_risk",
    "kaplan_meier": "Kaplan-Meier",
    "log_rank_p": "log-rank p",
    "log_rank_direction": "in the direction of",
    "p_value": "p-value",
    "nnv": "number needed to vaccinate",
}
# The columns that are not rounded by the size of their values.
_FORMS: dict[str, Callable[[float], str]] = {
    **dict.fromkeys(("p_value", "log_rank_p"), lambda p: "<0.0001" if p < 1e-4 else f"{p:.2g}"),
    **dict.fromkeys(("chance_above_zero", "chance_above_margin"), lambda p: chance(p)),
    **dict.fromkeys(("truth", "naive", "as_fitted", "weaker", "stronger"), "{:.3g}".format),
    **dict.fromkeys(("kaplan_meier", "risk", "control_risk", "sensitivity"), "{:.3f}".format),
    **dict.fromkeys(("proportion", "expected"), "{:.2f}".format),
    "dose": lambda dose: significant(dose, 6),
    "nnv": lambda count: f"{count:,.0f}".replace("inf", "\u221e"),
}


def chance(share: float) -> str:
    """A share of posterior draws, which never shows certainty."""
    return "under 1%" if share < 0.01 else "over 99%" if share > 0.99 else f"{share:.0%}"


def failures_of(records: Mapping[str, Record]) -> tuple[str, ...]:
    return tuple(name for name, record in records.items() if record.failures)


def warning_about(simulated: bool, failed: tuple[str, ...]) -> str:
    missed = f"DO NOT USE: {'; '.join(failed)} missed the diagnostics." if failed else ""
    return f"SIMULATED data. {missed}".strip() if simulated else missed


def warn_about(failed: tuple[str, ...]) -> None:
    if failed:
        warn_caller(warning_about(False, failed), FitWarning)


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """`lower` and `upper`, X_lower and X_upper, or X_mcse are shown with the column before them."""

    title: str
    rows: pd.DataFrame
    notes: tuple[str, ...] = ()
    simulated: bool = False
    failed: tuple[str, ...] = ()  # the fits behind it that missed their diagnostics

    @property
    def warning(self) -> str:
        return warning_about(self.simulated, self.failed)

    @property
    def caption(self) -> str:
        return f"{self.title}. {self.warning}".strip()

    def as_frame(self) -> pd.DataFrame:
        frame = self.rows.copy()
        if self.simulated:
            frame["simulated"] = 1
        if self.failed:
            frame["failed"] = warning_about(False, self.failed)
        frame.attrs.update(title=self.caption, notes=self.notes)
        return frame

    def shown(self) -> pd.DataFrame:
        """As text, rounded, and without empty columns."""
        rows, columns, names = self.rows, {}, list(self.rows.columns)
        for k, name in enumerate(names):
            if name.endswith(("lower", "upper", "_mcse")) and pd.api.types.is_float_dtype(
                rows[name]
            ):
                continue
            if names[k + 1 : k + 2] in (["lower"], [f"{name}_lower"]):
                cells = [_interval(name, *each) for each in rows.iloc[:, k : k + 3].to_numpy(float)]
            elif f"{name}_mcse" in names:
                cells = [
                    _with_error(*each) for each in rows[[name, f"{name}_mcse"]].to_numpy(float)
                ]
            else:
                cells = _cells(rows[name])
            if any(cells):
                columns[_HEADINGS.get(name, name.replace("_", " ") if name.islower() else name)] = (
                    cells
                )
        return pd.DataFrame(columns, dtype=object)

    def write(self, folder: Path, name: str) -> None:
        write_csv(self.as_frame(), folder / f"{name}.csv")
        (folder / f"{name}.md").write_text(self._markdown(), encoding="utf-8")
        (folder / f"{name}.tex").write_text(self._latex(), encoding="utf-8")

    def __repr__(self) -> str:
        lines = self._lines()
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        body = [
            "  ".join(c.ljust(w) for c, w in zip(line, widths, strict=True)).rstrip()
            for line in lines
        ]
        notes = [textwrap.fill(note, WIDTH, subsequent_indent="  ") for note in self.notes]
        return "\n".join([textwrap.fill(self.caption, WIDTH), "", *body, "", *notes]).rstrip()

    def _lines(self) -> list[list[str]]:
        shown = self.shown()
        return [list(shown.columns), *shown.to_numpy().tolist()]

    def _markdown(self) -> str:
        def escaped(text: str) -> str:
            return re.sub(r"([\\`*_<>\[\]|&$~])", r"\\\1", " ".join(text.split()))

        lines = [f"| {' | '.join(map(escaped, line))} |" for line in self._lines()]
        lines.insert(1, "|" + "---|" * len(self._lines()[0]))
        return (
            "\n\n".join(
                [f"**{escaped(self.caption)}**", "\n".join(lines), *map(escaped, self.notes)]
            )
            + "\n"
        )

    def _latex(self) -> str:
        def escaped(text: str) -> str:
            text = "".join(_LATEX.get(c, c) for c in " ".join(text.split()))
            return re.sub(r"(?<![\w.])-(?=\d)", "$-$", text)

        head, *body = [" & ".join(map(escaped, line)) + r" \\" for line in self._lines()]
        lines = [r"% Needs \usepackage{booktabs}.", r"\begin{table}", r"\centering\small"]
        lines += [
            rf"\caption{{{escaped(self.caption)}}}",
            rf"\begin{{tabular}}{{{'l' * len(self._lines()[0])}}}",
        ]
        lines += [r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"]
        lines += [rf"\par\footnotesize {escaped(note)}" for note in self.notes]
        return "\n".join([*lines, r"\end{table}", ""])


def _interval(column: str, middle: float, lower: float, upper: float) -> str:
    if math.isnan(lower):
        return "" if math.isnan(middle) else f"{middle:.2g}"
    if column in _FORMS:
        return "{} ({}, {})".format(*map(_FORMS[column], (middle, lower, upper)))
    for places in (2, 3, 4) if upper < 1e6 else ():  # published figures must gain no digits
        if all(round(float(each), places) == each for each in (middle, lower, upper)):
            return f"{middle:.{places}f} ({lower:.{places}f}, {upper:.{places}f})"
    return "{} ({}, {})".format(*rounded(middle, lower, upper)).replace("inf", "\u221e")


def _with_error(value: float, error: float) -> str:
    if math.isnan(value):
        return ""
    places = max(2, -math.floor(math.log10(error))) if 1e-9 < error < math.inf else 2
    return f"{value:.{places}f} ({error:.{places}f})"


def _cells(column: pd.Series) -> list[str]:
    if not pd.api.types.is_numeric_dtype(column):
        return ["" if pd.isna(cell) else str(cell) for cell in column]
    if written := _FORMS.get(column.name):
        return ["" if pd.isna(cell) else written(cell) for cell in column]
    largest = column.abs().max()
    whole = (column.dropna() % 1 == 0).all()
    form = ",.0f" if whole else ",.1f" if largest >= 10 else ".2f" if largest > 0.1 else ".2g"
    return ["" if pd.isna(cell) else f"{cell:{form}}" for cell in column]
