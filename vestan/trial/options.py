"""What a user says about a file that vestan will not guess."""

import codecs
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from vestan.errors import InputError
from vestan.trial.columns import STAND_INS, STANDARD
from vestan.trial.dates import ORDERS


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """`vestan.read_trial` describes them."""

    columns: Mapping[str, str] = field(default_factory=dict)
    control: str | None = None
    missing: Sequence[str] = ()
    dates: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    drop_baseline: bool = False
    drop_after_infection: bool = False

    def __post_init__(self) -> None:
        missing = self.missing if isinstance(self.missing, list | tuple | set) else [self.missing]
        object.__setattr__(self, "missing", tuple(str(code) for code in missing))
        for name in ("control", "sheet", "encoding"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, str(getattr(self, name)))
        if not isinstance(self.columns, Mapping):
            raise InputError('columns must map names to your own, as in {"contacts": "NSEX"}.')
        object.__setattr__(self, "columns", {k: str(own) for k, own in self.columns.items()})
        if unknown := [name for name in self.columns if name not in (*STANDARD, *STAND_INS)]:
            raise InputError(
                f"{unknown[0]!r} is not a standard column. They are: "
                f"{', '.join((*STANDARD, *STAND_INS))}."
            )
        for name, choices in (
            ("dates", (None, *ORDERS)),
            ("decimal", (None, ".", ",")),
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


def for_standard_form(options: Mapping[str, Any]) -> dict[str, Any]:
    """Those that still apply once a trial is written as CSV, which keeps no order of levels."""
    order = {k: levels for k, levels in options.get("order", {}).items() if k != "interval"}
    return {"order": order} if order else {}
