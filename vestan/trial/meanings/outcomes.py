"""Columns of yes or no: above all, which code is an infection."""

import re
import shlex
from collections.abc import Iterable

from vestan.trial.meanings.coded import Codebook, Meanings
from vestan.trial.reading.codes import folded, is_no_answer, words, yes_or_no

_SOUNDS_NO = re.compile(
    r"\b(no|not|non|none|never|without|free|alive|healthy|neg|(sero)?negative|censor\w*"
    r"|(un|non)(infected|reactive|detected))\b|-$"
)
_SOUNDS_YES = re.compile(
    r"\b(yes|ever|pos|(sero)?positive|infect\w+|seroconver\w+|event|case|fail\w+|reactive"
    r"|detected|incarcerated)\b|\+$"
)
# The names of columns in which 1 may mean that there was no infection.
_REVERSED = re.compile(r"cnsr|censor|\bcens\b|uninfected|not infected|negative|\bfree\b|protected")
_LIKE_A_MISSING_CODE = re.compile(r"-\d+|9+|99[78]|9[78]|77+|88+")


def infections(book: Codebook) -> Meanings:
    if book.work.options.event:
        return _stated(book)
    plain = {folded(text) for text in book.texts().values()}
    reversible = all(re.fullmatch(r"\d+|y|n|yes|no|true|false|t|f", text) for text in plain)
    if _REVERSED.search(words(book.own_name)) and reversible:
        return book.refused(
            f"its name suggests that 0 is an infection. Its values are {book.quoted()}. Say "
            "which is: --event 0, as for ADaM's CNSR, or --event 1"
        )
    return _answers(book, f"Say which is an infection: {event_flag(book.texts().values())}")


def answers(book: Codebook) -> Meanings:
    return _answers(book, f"Say what each means, as in --recode {book.column}:CODE=1")


def event_flag(names: Iterable[str]) -> str:
    likely = [name for name in set(names) if _sound(name) == "1" and not name.isdigit()]
    return f"--event {shlex.quote(likely[0]) if len(likely) == 1 else 'CODE'}"


def untested_flag(code: str) -> str:
    emptied = shlex.quote(f"infected:{code[:40]}=")
    return (
        f"If {code[:40]!r} means that there was no test, add --recode {emptied} --untested-visits"
    )


def _sound(text: str) -> str | None:
    if (plain := yes_or_no(text)) in ("0", "1"):
        return plain
    return (
        "0" if _SOUNDS_NO.search(words(text)) else "1" if _SOUNDS_YES.search(words(text)) else None
    )


def _answers(book: Codebook, advice: str) -> Meanings:
    """Labels of yes and no decide. Other labels must not contradict codes of 0 and 1."""
    by_label = {cell: yes_or_no(text) for cell, text in book.texts().items()}
    by_code = {cell: folded(code) for cell, code in book.codes().items()}
    if not book.labelled or (
        len(book.labelled) == len(book.entries) and set(by_label.values()) <= {"0", "1"}
    ):
        return by_label
    sounds = {cell: _sound(each.label) for cell, each in book.labelled.items()}
    if set(by_code.values()) - {"0", "1"} or any(
        sound not in (None, by_code[cell]) for cell, sound in sounds.items()
    ):
        return book.refused(
            f"its codes and labels are {book.quoted()}, and not 0 for no and 1 for yes. {advice}"
        )
    if not any(sounds.values()):
        warning = f"{book.column} has {book.quoted()}, and 1 was read as yes. If not: {advice}."
        book.work.warnings[book.column] = warning
    return by_code


def _stated(book: Codebook) -> Meanings:
    """Every other code is no infection, but for those that look like no result."""
    stated = book.listed(book.work.options.event)
    events = [cell for value in stated for cell in book.require(value, "--event")]
    others = [cell for cell in book.entries if cell not in events]
    unknown = [
        cell
        for cell in others
        if is_no_answer(text := book.entries[cell].text) or _LIKE_A_MISSING_CODE.fullmatch(text)
    ]
    if unknown:
        return book.refused(
            f"{book.quoted(unknown)} may mean that the result is unknown. If it means no "
            f"infection, add --recode infected:{book.entries[unknown[0]].code}=no. "
            + untested_flag(book.entries[unknown[0]].code)
        )
    note = f"An infection is {book.quoted(events)} in column {book.own_name}"
    book.work.notes.append(note + (f", and {book.quoted(others)} is none." if others else "."))
    texts = [book.entries[cell].text for cell in others]
    several = len({folded(t) for t in texts if _sound(t) != "0" or t == "0"}) > 1
    if any(_sound(t) == "1" and not re.fullmatch(r"\d+|y|yes|true", folded(t)) for t in texts) or (
        several and not _REVERSED.search(words(book.own_name))
    ):
        warning = f"{book.quoted(others)} in column {book.own_name} was read as no infection."
        book.work.warnings[book.column] = warning
    return {cell: str(int(cell in events)) for cell in book.entries}
