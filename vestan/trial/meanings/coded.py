"""The different cells of a column, each with its value label."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from vestan.errors import InputError
from vestan.trial.reading.codes import MISSING_WORDS, UNUSABLE, as_code, folded, unusable, yes_or_no
from vestan.trial.reading.work import Work

Meanings = dict[str, str]  # by cell


class Coded(NamedTuple):
    code: str
    label: str = ""

    @property
    def text(self) -> str:
        return self.label or self.code

    def __str__(self) -> str:
        if self.label in ("", self.code):
            return repr(self.code[:40])
        return f"{self.code[:40]} = {self.label[:40]!r}"


@dataclass(frozen=True)
class Codebook:
    """`entries` holds the cells whose meaning is open, as --recode has left them."""

    work: Work
    column: str
    entries: dict[str, Coded]

    @classmethod
    def of(cls, work: Work, column: str) -> "Codebook":
        labels = work.stored_in(column).labels
        cells = sorted(work.table[column].unique())
        return cls(work, column, {c: Coded(c, labels.get(c, "") if c else "") for c in cells})

    def holding(self, entries: dict[str, Coded]) -> "Codebook":
        return Codebook(self.work, self.column, entries)

    @property
    def own_name(self) -> str:
        return self.work.own_names.get(self.column, self.column)

    @property
    def labelled(self) -> dict[str, Coded]:
        return {cell: each for cell, each in self.entries.items() if each.label}

    def texts(self) -> Meanings:
        return {cell: each.text for cell, each in self.entries.items()}

    def codes(self) -> Meanings:
        return {cell: each.code for cell, each in self.entries.items()}

    def quoted(self, cells: Iterable[str] | None = None) -> str:
        shown = list(dict.fromkeys(str(self.entries[c]) for c in cells or self.entries))
        return ", ".join(shown[:8]) + (" and others" if len(shown) > 8 else "")

    def refused(self, reason: str) -> Meanings:
        return dict.fromkeys(self.entries, unusable(reason))

    @cached_property
    def _cells(self) -> dict[tuple[str, str], list[str]]:
        """By each way to name them, and the name. A column may have thousands, as ids do."""
        found = defaultdict(list)
        is_subject = self.column == self.work.find("subject")  # where 1.1 and 1.10 differ
        for cell, each in self.entries.items():
            found["code", folded(each.code)].append(cell)
            found["label", folded(each.label)].append(cell)
            found["both", folded("=".join(each))].append(cell)
            if not is_subject:
                found["number", as_code(each.code)].append(cell)
        return dict(found)

    @cached_property
    def _most_parts(self) -> int:
        """Between the commas of one value. A number may be typed with a decimal comma."""
        return max([2, *(name.count(",") + 1 for _, name in self._cells)])

    def matching(self, value: str) -> list[str]:
        """The cells that a user means by a code, a label, or both as CODE=LABEL."""
        wanted, entries = folded(value), self.entries.items()
        if not wanted:
            return [cell for cell, each in entries if folded(each.code) in MISSING_WORDS]
        by_code, by_label, by_both = (
            self._cells.get((way, wanted), []) for way in ("code", "label", "both")
        )
        if by_code and by_label and not set(by_code) & set(by_label):
            both = " or ".join("=".join(self.entries[cells[0]]) for cells in (by_code, by_label))
            raise InputError(
                f"{self.work.source}, column {self.own_name}: {value!r} is both a code and another "
                f"code's label. Write {both}."
            )
        if wanted in ("true", "false") and not (by_code or by_label):  # which were read as 1 and 0
            return [cell for cell, each in entries if each.text == yes_or_no(wanted)]
        found = list(dict.fromkeys(by_label + by_code + by_both))
        return found or self._cells.get(("number", as_code(value)), [])

    def require(self, value: str, flag: str) -> list[str]:
        if found := self.matching(value):
            return found
        reason = next((cell for cell in self.entries if cell.startswith(UNUSABLE)), "")
        has = (
            f": {reason.removeprefix(UNUSABLE)}" if reason else f" has {self.quoted() or 'no rows'}"
        )
        raise InputError(
            f"{flag} names {value!r}, but column {self.own_name} of {self.work.source}{has}."
        )

    def listed(self, values: Sequence[str]) -> list[str]:
        """Commas separate values, unless they are part of one that the column holds."""
        found = []
        for value in values:
            parts = value.split(",")
            while parts:
                lengths = range(min(len(parts), self._most_parts), 1, -1)
                length = next((n for n in lengths if self.matching(",".join(parts[:n]))), 1)
                found.append(",".join(parts[:length]).strip())
                parts = parts[length:]
        return found
