"""Standard columns from a study's own: lengths from visits, and the subset from a share."""

import numpy as np
import pandas as pd

from vestan.errors import InputError
from vestan.trial import dates
from vestan.trial.cells import as_numbers
from vestan.trial.codes import seen
from vestan.trial.columns import COUNTS, SHARES, of_type
from vestan.trial.work import Work


def arrange_visits(work: Work) -> None:
    """Work out `days` and `interval` if they are absent, and drop the visits that were asked."""
    table, options = work.table, work.options
    timing = next((column for column in ("date", "day") if column in table), None)
    if "subject" not in table or not (timing or "interval" in table) or table.empty:
        return  # validation names what is missing
    subject = work.column("subject")
    if timing and not {"days", "interval"} <= set(table):
        order, baseline = _time_visits(work, timing)
    else:
        order = as_numbers(work.column("interval"))
        baseline = (order == order.min()) & options.drop_baseline
    if baseline.any():
        _check_baselines(work, subject, baseline)
    infected = work.column("infected") == "1" if "infected" in table else order < order
    never_at_risk = (infected & baseline).groupby(subject).transform("any")
    later = order > order.where(infected).groupby(subject).transform("min")
    kept = pd.Series(True, subject.index)
    for rows, what in (
        (never_at_risk, "rows of subjects infected at baseline"),
        (baseline, "baseline visits"),
        (later & options.drop_after_infection, "visits after infection"),
    ):
        work.drop(rows[kept], what)
        kept &= ~rows


def _check_baselines(work: Work, subject: pd.Series, baseline: pd.Series) -> None:
    """A slip in a baseline's subject would make the next visit the baseline, and lose it."""
    problems = work.problems()
    problems.rows(subject == "", "subject", "must not be empty")
    problems.raise_if_any()
    if len(alone := subject[baseline & ~subject.duplicated(keep=False)]):
        work.warnings["subject"] = (
            f"Subjects with only a baseline visit were left out ({len(alone):,}): {seen(alone)}. "
            "Check that none is a slip for another subject."
        )


def _time_visits(work: Work, timing: str) -> tuple[pd.Series, pd.Series]:
    """Each visit's time, and whether it is a baseline visit to drop."""
    subject, problems, n = work.column("subject"), work.problems(), len(work.table)
    start = pd.Series(0.0, subject.index)
    if timing == "day":
        time = as_numbers(work.column("day"))
    else:
        names = [name for name in ("date", "start") if name in work.table]
        both = pd.concat(map(work.column, names), ignore_index=True)
        days, notes = dates.as_days(both, work.options.dates, work.options.time_unit, work.source)
        time, start = days[:n], days[n:].reset_index(drop=True).reindex(subject.index)
        work.notes += notes
    rule = (
        "must be a date"
        if timing == "date"
        else "must be a number. For dates, use --column date=NAME"
    )
    problems.rows(~np.isfinite(time), timing, rule)
    repeated = pd.DataFrame({"subject": subject, "time": time}).duplicated() & time.notna()
    problems.rows(repeated, timing, "must not be a duplicate within a subject")
    problems.raise_if_any()

    rank = time.groupby(subject).rank()
    baseline = (rank == 1) & work.options.drop_baseline
    if "interval" in work.table:
        stated = as_numbers(work.column("interval")).groupby(subject).rank()
        problems.rows(
            stated.notna() & (stated != rank), timing, "must follow the order of interval"
        )
    else:
        work.set("interval", rank - work.options.drop_baseline)
    if "days" not in work.table:
        previous = time.sort_values().groupby(subject).shift().sort_index()
        # `start` is the subject's enrolment, or else the beginning of each interval.
        varies = start.groupby(subject).transform("nunique") > 1
        length = time - start.where(varies, previous.fillna(start))
        unknown = ~(length > 0)
        if timing == "day":
            unknown |= _day_one_is_enrolment(time, subject, length)
        if "start" in work.table:
            problems.unusable("start")
        problems.rows(
            (rank == 1) & ~baseline & unknown,
            timing,
            "nothing precedes a subject's first visit. If it is the baseline, use --drop-baseline. "
            "If it reports on time in the trial, give the date of enrolment in a column start, or "
            "the length of every interval, as in --constant days=1 for a diary",
        )
        work.set("days", length)
        work.notes.append(f"days is the time since the previous visit, from column {timing}.")
    problems.raise_if_any()
    return time, baseline


def _day_one_is_enrolment(day: pd.Series, subject: pd.Series, length: pd.Series) -> pd.Series:
    """Many studies enrol on day 1. In a diary, where day 2 follows, it is a day like the rest."""
    on_day_one = (day == 1) & (day.groupby(subject).transform("size") > 1)
    later = length[on_day_one.groupby(subject).transform("any") & (day > 1)]
    return on_day_one & (later.median() > 3 or not (later == 1).any())


def subset_from_share(work: Work, contact_type: str) -> None:
    count, subset, fraction, percent = (of_type(name, contact_type) for name in (*COUNTS, *SHARES))
    column = next((name for name in (fraction, percent) if name in work.table), None)
    if column is None or subset in work.table or count not in work.table:
        return
    cells, contacts = work.column(column), as_numbers(work.column(count))
    signed, number = cells.str.endswith("%"), as_numbers(cells.str.removesuffix("%"))
    own = work.options.columns.get(column, column)
    if column == percent and not signed.any() and 0 < number.max() <= 1:
        raise InputError(
            f"{work.source}: no value in column {percent} is above 1. If they are shares, use "
            f"--column {fraction}={own}; if not, write them with %."
        )
    share = number / np.where(signed | (column == percent), 100, 1)
    rule = "must be from 0 to 100"
    if column == fraction:
        rule = f"must be from 0 to 1. If it is a percentage, use --column {percent}={own}"
    problems = work.problems()
    problems.rows((cells != "") & ~share.between(0, 1), column, rule)
    problems.raise_if_any()
    work.set(subset, np.floor(share * contacts + 0.5 + 1e-9).mask(contacts == 0, 0))
    work.notes.append(f"{subset} is {column} times {count}, rounded with halves up.")
