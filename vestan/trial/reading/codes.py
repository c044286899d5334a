"""A study's own codes, turned into the standard ones. What is not recognised is left as it is."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Sequence

import pandas as pd

from vestan.trial.columns import SUBTYPES, UNTYPEABLE

MISSING_WORDS = frozenset({"", "na", "n/a", "nan", "null", ".", "#n/a", "<na>", "nat", "#null!"})
NO = frozenset({"0", "no", "n", "false", "f", "negative", "uninfected", "not infected"})
YES = frozenset({"1", "yes", "y", "true", "t", "positive", "infected"})
# A cell that starts so holds the reason why it has no value. It is an error only if it is used.
UNUSABLE = "#unusable: "

_UNTYPEABLE = frozenset({"untypeable", "untypable", "untyped"})
_NO_ANSWER = re.compile(
    r"\b(refus\w+|declined?|missing|missed|unknown|unsure|skip(ped)?|indeterminate|inconclusive"
    r"|(do ?n[o']?t|does ?n[o']?t|did ?n[o']?t|can ?n?[o']?t) (know|remember|recall|say|answer)"
    r"|not (applicable|answered|asked|ascertained|available|collected|done|known|recorded"
    r"|reported|stated|sure|tested)|no (answer|response|data)|prefers? not|dk|nk|inapplicable)\b"
)


def normalised(text: str) -> str:
    """Without spaces at its ends, and with each accented letter as one character."""
    return unicodedata.normalize("NFC", text).strip()


def folded(text: str) -> str:
    """Without case, stray spaces and the variant forms of Unicode, and with 1.0 as 1."""
    text = " ".join(unicodedata.normalize("NFKC", text).split()).casefold()
    whole, point, rest = text.partition(".")
    return whole if point and whole.lstrip("-").isdigit() and not rest.strip("0") else text


def as_code(text: str) -> str:
    """Folded, and with 99,9 and 99.90 as 99.9. So is 99.900002, its single precision in print."""
    if not re.fullmatch(r"-?\d+(\.\d+|,(?!\d{3}$)\d+)", text):
        return folded(text)
    digits = 6 if len(text.strip("-0")) > 8 else 15
    return f"{float(text.replace(',', '.')):.{digits}g}"


def words(text: str) -> str:
    return folded(text.replace("_", " ").replace("\u2019", "'"))


def is_number(text: str) -> bool:
    return bool(re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)", text))


def is_no_answer(text: str) -> bool:
    """Such as "Refused" or "Don't know"."""
    return folded(text) in MISSING_WORDS or bool(_NO_ANSWER.search(words(text)))


def has_an_id(values: Iterable[str], subjects: Iterable[str]) -> bool:
    """A plain word or number does not count, being as likely a site or a code."""
    given = {folded(part) for value in values for part in value.split(",")}
    ids = given.intersection(map(folded, {*subjects}))
    return any(not (is_number(each) or each.isalpha()) for each in ids)


def unusable(reason: str) -> str:
    return UNUSABLE + reason


def recode(cells: pd.Series, change: Callable[[str], str]) -> pd.Series:
    return cells.map({cell: change(cell) for cell in cells.unique()}).astype(object)


def listing(items: Sequence[str], most: int = 8) -> str:
    return ", ".join([*items[:most], "..."] if len(items) > most else items)


def seen(cells: Iterable[str]) -> str:
    return listing([repr(value[:40]) for value in sorted(set(cells) - {""})])


def find_column(columns: Collection[str], name: str) -> str | None:
    alike = [column for column in columns if folded(column) == folded(name)]
    return name if name in columns else alike[0] if len(alike) == 1 else None


def merge_spellings(cells: pd.Series, key: Callable[[str], str] = folded) -> pd.Series:
    """Labels that differ only in case or spaces, or have one `key`, take the commonest spelling."""
    counts = cells.value_counts().sort_index().sort_values(kind="stable")
    commonest = {key(cell): cell for cell in counts.index}
    return recode(cells, lambda cell: commonest[key(cell)])


def yes_or_no(cell: str) -> str:
    return "0" if folded(cell) in NO else "1" if folded(cell) in YES else cell


def subtype(cell: str) -> str:
    if folded(cell) in _UNTYPEABLE:
        return UNTYPEABLE
    return cell.upper() if cell.upper() in (*SUBTYPES, UNTYPEABLE) else cell
