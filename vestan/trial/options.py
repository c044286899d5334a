"""What a user says about a file that vestan will not guess."""

import codecs
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pandas.api.types import is_list_like

from vestan.errors import InputError
from vestan.trial.columns import DAYS_IN, DOSE, NO_ARMS, STAND_INS, STANDARD, type_of
from vestan.trial.formats.raw import cell_text
from vestan.trial.reading.codes import as_code, folded, normalised
from vestan.trial.reading.dates import ORDERS

# It takes the place of the ids in a saved option. Repeating the fit on the original file is then
# refused until the ids are put back, and never reads other rows.
WITHHELD = "(ids withheld: put them back in config.toml)"
_EVERY_VALUE = "(every value)"


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """`vestan.read_trial` describes them. Codes may be given as numbers, and are held as text."""

    columns: Mapping[str, str] = field(default_factory=dict)
    constants: Mapping[str, str] = field(default_factory=dict)
    where: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    order: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    recode: Mapping[str, dict[str, str]] = field(default_factory=dict)
    genuine: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    total: str | None = None
    control: str | None = None
    event: Sequence[str] = ()
    missing: Sequence[str] = ()
    time_unit: str | None = None
    dates: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    catalog: str | None = None
    drop_baseline: bool = False
    drop_after_infection: bool = False
    drop_missing: Sequence[str] = ()

    def __post_init__(self) -> None:
        for name, convert in _AS_TEXT.items():
            if (given := getattr(self, name)) is not None:
                object.__setattr__(self, name, convert(given))
        others = [name for name in self.columns if name not in (*STANDARD, *STAND_INS, DOSE)]
        if unknown := [name for name in others if type_of(name) is None]:
            raise InputError(
                f"{unknown[0]!r} is not a standard column. They are: "
                f"{', '.join((*STANDARD, *STAND_INS, DOSE))}. Counts may also be named as in "
                "contacts_TYPE, true_contacts and second_contacts."
            )
        if self.total and self.event:
            raise InputError("With --total, infected is a count and not a code. Leave out --event.")
        for name, value in self.constants.items():
            if folded(name) == "vaccine" and folded(value) not in (NO_ARMS, "0"):
                raise InputError(f"For a cohort with no arms, use --constant vaccine={NO_ARMS}.")
        for name, choices in (
            ("dates", (None, *ORDERS)),
            ("decimal", (None, ".", ",")),
            ("time_unit", (None, *DAYS_IN)),
            ("drop_baseline", (True, False)),
            ("drop_after_infection", (True, False)),
        ):
            if getattr(self, name) not in choices:
                listed = " or ".join(repr(choice) for choice in choices if choice is not None)
                raise InputError(f"{name} is {getattr(self, name)!r}; it must be {listed}.")
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise InputError(f"{self.encoding!r} is not an encoding. Try cp1250.") from None

    def is_genuine(self, column: str, value: str) -> bool:
        """Whether the user said that a value which looks like a code or a slip is neither."""
        names = {folded(column), folded(self.columns.get(column, column))}
        stated = [v for name, each in self.genuine.items() if folded(name) in names for v in each]
        listed = [part for each in stated for part in (each, *each.split(","))]
        return _EVERY_VALUE in listed or as_code(value) in map(as_code, listed)


def _text(value: object) -> str:
    return normalised(cell_text(value))


def _texts(values: Any) -> tuple[str, ...]:
    return tuple(map(_text, values if is_list_like(values) else [values]))


def _table(convert: Callable[[Any], Any], example: str) -> Callable[[Any], dict[str, Any]]:
    def converted(given: Any) -> dict[str, Any]:
        if not isinstance(given, Mapping):
            raise InputError(f"{example}, not {given!r}.")
        return {_text(name): convert(value) for name, value in given.items()}

    return converted


_RECODE = 'recode must map columns to their changes, as in {"contacts": {88: 0}}'
_AS_TEXT: dict[str, Callable[[Any], Any]] = {
    "columns": _table(str, 'columns must map names to your own, as in {"contacts": "NSEX"}'),
    "constants": _table(_text, 'constants must map columns to values, as in {"days": 30}'),
    "where": _table(_texts, 'where must map columns to values, as in {"PARAMCD": "TTINF"}'),
    "order": _table(_texts, 'order must map columns to lists, as in {"site": ["urban", "rural"]}'),
    "recode": _table(_table(_text, _RECODE), _RECODE),
    "genuine": _table(_texts, 'genuine must map columns to values, as in {"income": 999}'),
    **dict.fromkeys(("total", "control"), _text),
    **dict.fromkeys(("event", "missing", "drop_missing"), _texts),
    **dict.fromkeys(("sheet", "encoding", "catalog"), str),
}


def for_standard_form(options: Mapping[str, Any]) -> dict[str, Any]:
    """Those that still apply once a trial is written as CSV, which keeps no order of levels."""
    read = ReadOptions(**{name: options.get(name, {}) for name in ("columns", "order", "genuine")})
    visits = {"interval", "challenge", folded(read.columns.get("interval", ""))}
    kept = {name: levels for name, levels in read.order.items() if folded(name) not in visits}
    standard = {folded(own): name for name, own in read.columns.items()}
    genuine: dict[str, list[str]] = {}
    for name, values in read.genuine.items():
        # The subjects that were one have been joined, so any that are still alike do differ.
        settled = [_EVERY_VALUE] if WITHHELD in values else values
        genuine.setdefault(standard.get(folded(name), name), []).extend(settled)
    return {name: value for name, value in (("order", kept), ("genuine", genuine)) if value}
