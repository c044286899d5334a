"""Which arm is the control."""

import re
import shlex

from vestan.errors import InputError
from vestan.trial.checking import spellings
from vestan.trial.columns import CONTROL
from vestan.trial.meanings.coded import Codebook, Meanings
from vestan.trial.reading.codes import NO, YES, folded, merge_spellings, words

_CONTROLS = frozenset({"control", "placebo", "controls", "unvaccinated"})
_VACCINES = frozenset({"vaccine", "vaccinated"})
_LIKE_A_CONTROL = re.compile(
    r"\b(placebo|pbo|controls?|saline|sham|mock|comparator|unvaccinated|untreated|naive"
    r"|(no|not|non)[ -]vaccin\w+)\b"
)
_COMBINED = re.compile(r"\+|\b(and|plus|with|then|positive|active)\b")  # "Vaccine + placebo"


def read(book: Codebook) -> Meanings:
    """0 and 1 for two arms. Several keep their names, but for the control's.

    Names that do not show the control are left for validation to refuse.
    """
    stated, texts = book.work.options.control, book.texts()
    names = {folded(text) for text in texts.values()}
    labels = book.work.column(book.column).map(texts).dropna()
    if doubt := spellings.doubt(merge_spellings(labels), book.column, book.work.options):
        return book.refused(doubt)
    if stated is not None:
        controls = {folded(texts[cell]) for cell in book.matching(stated)}
        _check_stated(book, stated, controls, names)
    elif {folded(each.code) for each in book.entries.values()} <= {"0", "1"} and (
        doubt := _doubt_about_codes(book)
    ):
        return book.refused(doubt)
    elif names <= NO | YES | _VACCINES | {"placebo"} or names <= _CONTROLS | _VACCINES:
        sides = {c: str(int(folded(t) in YES | _VACCINES)) for c, t in texts.items()}
        merged = book.labelled and len(set(sides.values())) < len(names)
        return book.refused(_doubt(book)) if merged else _noted(book, sides)
    else:
        controls = names & _CONTROLS or {folded(texts[cell]) for cell in _agreeing_zero(book)}
    if len(controls) != 1:
        return texts
    if len(names) <= 2:
        return _noted(book, {c: str(int(folded(t) not in controls)) for c, t in texts.items()})
    cells = book.work.column(book.column)
    spelled = merge_spellings(labels).groupby(cells).first()
    return _noted(book, {c: CONTROL if folded(t) in controls else t for c, t in spelled.items()})


def control_flag(names: set[str]) -> str:
    """The flag to suggest. It names an arm only if that one alone sounds like a control."""
    likely = [name for name in names if _like_a_control(name)]
    return f"--control {shlex.quote(likely[0]) if len(likely) == 1 else 'NAME'}"


def _like_a_control(name: str) -> bool:
    rest = _LIKE_A_CONTROL.sub("", words(name))
    return rest != words(name) and not (_COMBINED.search(rest) or "vaccin" in rest)


def _check_stated(book: Codebook, stated: str, controls: set[str], names: set[str]) -> None:
    if not controls or CONTROL in names - controls:
        raise InputError(
            f"--control is {stated!r}, but the arms in {book.work.source} are {book.quoted()}."
            + (f" Rename one with --recode {book.column}:control=NAME." if controls else "")
        )
    if not any(map(_like_a_control, controls)) and any(map(_like_a_control, names)):
        warning = f"--control is {stated!r}, but another arm sounds like it: {book.quoted()}."
        book.work.warnings[book.column] = warning


def _agreeing_zero(book: Codebook) -> list[str]:
    """The cell coded 0, if its label alone sounds like a control."""
    likely = [cell for cell, each in book.labelled.items() if _like_a_control(each.label)]
    return likely if len(likely) == 1 and book.entries[likely[0]].code == "0" else []


def _doubt_about_codes(book: Codebook) -> str:
    """Why 0 and 1 cannot be taken as control and vaccine, nor their labels at their word."""
    names = {folded(text) for text in book.texts().values()}
    sides = [names & (NO | _CONTROLS), names & (YES | _VACCINES)]
    plain = len(names) == len(book.entries) and all(len(side) == 1 for side in sides)
    if not book.labelled or all(each.text == each.code for each in book.entries.values()):
        if _like_a_control(book.own_name) and not _COMBINED.search(words(book.own_name)):
            return "its name suggests that 1 is the control. Add --control 1 or --control 0"
        return ""
    if plain or len(names & _CONTROLS) == 1 or _agreeing_zero(book):
        return ""
    if len(names) == 1 and any(sides):
        return ""
    return _doubt(book)


def _doubt(book: Codebook) -> str:
    return (
        f"its codes and labels are {book.quoted()}, which do not agree on a control. "
        f"Say which is: {control_flag(set(book.texts().values()))}"
    )


def _noted(book: Codebook, arms: Meanings) -> Meanings:
    controls = [cell for cell, arm in arms.items() if arm in ("0", CONTROL)]
    if any(book.entries[cell].text != "0" for cell in controls):
        book.work.notes.append(f"The control arm is {book.quoted(controls)}.")
    return arms
