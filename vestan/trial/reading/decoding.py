"""Rewriting a table's cells in the standard codes. meanings/ reads each kind of column."""

from collections.abc import Callable

from vestan.errors import InputError
from vestan.trial.columns import REPORTS, SHARES, SIMULATED, SINCE_ENTRY, STAND_INS, STANDARD
from vestan.trial.meanings import arms, assays, outcomes, quantities, visits
from vestan.trial.meanings.coded import Codebook, Coded, Meanings
from vestan.trial.options import WITHHELD
from vestan.trial.reading import codes, subjects
from vestan.trial.reading.work import Work

_NO_STRAIN = codes.NO | {"none", "no infection", "not applicable"}
_TIMES = ("interval", "challenge", "day", SINCE_ENTRY)  # there 99 or -9 is a time like any other


def decode(work: Work) -> None:
    options = work.options
    recodes = {work.require(name, "--recode"): each for name, each in options.recode.items()}
    orders = {work.require(name, "--order"): each for name, each in options.order.items()}
    for flag, column, given in (
        ("--control", "vaccine", options.control),
        ("--event", "infected", options.event),
    ):
        if given and column not in work.table:
            work.hints.append(f"{flag} needs the column {column}.")
    for column in work.table:
        stored = work.stored_in(column)
        said = stored.labels or stored.levels or column in (*recodes, *orders)
        if said or (column != "subject" and (work.kind(column) in _READERS or options.missing)):
            _decode(Codebook.of(work, column), recodes.get(column, {}), orders.get(column, ()))
        if stored.unread and column not in recodes:
            warning = f"{work.own_names[column]} was read by its codes. {stored.unread}"
            work.warnings.setdefault(column, warning)
    for name, values in options.genuine.items():
        work.require(name, "--genuine")
        if WITHHELD in values:
            raise InputError(f"--genuine names {WITHHELD!r} for column {name} of {work.source}.")
    if WITHHELD in options.missing:
        raise InputError(f"--missing names {WITHHELD!r} for {work.source}.")
    if "subject" in work.table:
        subjects.merge(work)


def _decode(book: Codebook, recodes: dict[str, str], order: tuple[str, ...]) -> None:
    work, column = book.work, book.column
    book = book.holding({c: e for c, e in book.entries.items() if not c.startswith(codes.UNUSABLE)})
    if not book.entries:
        return
    changes = {c: new for old, new in recodes.items() for c in book.require(old, "--recode")}
    labelled = bool(book.labelled)
    recoded = {cell: Coded(new, new if labelled else "") for cell, new in changes.items()}
    book = book.holding(book.entries | recoded)
    meanings = {} if column == "subject" else dict.fromkeys(_missing(book), "")
    book = book.holding({c: e for c, e in book.entries.items() if c not in meanings})
    ranked = [] if column in ("subject", "interval", "challenge") else _ranked(book, order)
    if book.entries:
        meanings |= _READERS.get(work.kind(column), _names)(book)
    if any(cell != meaning for cell, meaning in meanings.items()):
        work.put(column, codes.recode(work.table[column], lambda cell: meanings.get(cell, cell)))
    if ranked:
        work.levels[column] = tuple(dict.fromkeys(filter(None, map(meanings.get, ranked))))


def _ranked(book: Codebook, order: tuple[str, ...]) -> list[str]:
    """The cells in their stated order: the user's, then a factor's or that of labelled codes."""
    by_text = {text: [cell] for cell, text in book.texts().items()}
    stated = [
        cell
        for value in order
        for name in ([value] if value in by_text else book.listed([value]))
        for cell in by_text.get(name) or book.require(name, "--order")
    ]
    stored = book.work.stored_in(book.column)
    coded = list(book.entries) if len(book.labelled) == len(book.entries) else []
    by_code = sorted(coded, key=float) if all(map(codes.is_number, coded)) else coded
    return [*stated, *map(codes.normalised, stored.levels), *by_code]


def _missing(book: Codebook) -> list[str]:
    """The cells that mean a missing value."""
    work, column = book.work, book.column
    declared = set() if column in _TIMES else set(map(codes.as_code, work.options.missing))
    is_standard = work.kind(column) in (*STANDARD, *STAND_INS)
    # Among names, "Unknown" is one more. Among numbers, it is none.
    answers = [e for c, e in book.entries.items() if c and not codes.is_no_answer(e.text)]
    among_numbers = any(not e.label or codes.is_number(e.label) for e in answers)
    empty, stated, unanswered = [], [], []
    for cell, each in book.entries.items():
        if not each.text or (is_standard and codes.folded(each.text) in codes.MISSING_WORDS):
            empty.append(cell)
        elif {codes.as_code(each.code), codes.as_code(each.text)} & declared:
            stated.append(cell)
        elif column != "subtype" and codes.is_no_answer(each.text):
            worded = work.kind(column) in (*REPORTS, *SHARES)
            if worded or (each.label and (is_standard or among_numbers)):
                unanswered.append(cell)
    for cells, what in ((stated, "are declared missing"), (unanswered, "are missing")):
        if cells:
            count = work.table[column].isin(cells).sum()
            is_private = codes.has_an_id(cells, work.table.get("subject", ()))
            which = "" if is_private else f": {book.quoted(cells)}"
            work.notes.append(f"{count:,} cells of {column} {what}{which}.")
            work.hints.append(work.notes[-1])
    return empty + stated + unanswered


def _names(book: Codebook) -> Meanings:
    """Labels, if every code has one. Two subjects or strata must not merge under one label."""
    pairs = set(book.entries.values())
    distinct = len({codes.folded(each.label) for each in pairs if each.label != each.code})
    whole = all(e.label for e in pairs) and distinct == sum(e.label != e.code for e in pairs)
    if whole:
        return book.texts()
    if codes.find_column(book.work.markers, book.column):
        return assays.among_numbers(book)
    if any(assays.side(each.label) for each in pairs):
        book.work.unread_limits.add(book.column)
    return book.codes() if book.column == "subject" else quantities.numbers(book)


def _each(change: Callable[[str], str]) -> Callable[[Codebook], Meanings]:
    return lambda book: {cell: change(text) for cell, text in book.texts().items()}


_READERS: dict[str, Callable[[Codebook], Meanings]] = {
    "vaccine": arms.read,
    "infected": outcomes.infections,
    "subtype": _each(lambda text: "" if codes.folded(text) in _NO_STRAIN else codes.subtype(text)),
    "frequency": _each(lambda text: "".join(text.split()).lower()),
    "sharing": _each(str.lower),
    **dict.fromkeys(("incarcerated", SIMULATED), outcomes.answers),
    **dict.fromkeys(("interval", "challenge"), visits.read),
    **dict.fromkeys(("contacts", "subset", "challenges"), quantities.counts),
    **dict.fromkeys(("share", "percent"), quantities.shares),
    **dict.fromkeys(("days", "day", "date", "start"), quantities.times),
}
