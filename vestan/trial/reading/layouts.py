"""Standard columns from a study's own: lengths from visits, and the subset from a share."""

import numpy as np
import pandas as pd

from vestan.errors import InputError
from vestan.privacy import AboutSubjects
from vestan.trial.checking.cells import as_numbers
from vestan.trial.columns import COUNTS, SHARES, of_type
from vestan.trial.reading import dates, dropping
from vestan.trial.reading.codes import seen
from vestan.trial.reading.work import Work


def arrange_visits(work: Work) -> None:
    """Work out `days` and `interval` if they are absent, and drop the visits that were asked."""
    table = work.table
    timing = next((column for column in ("date", "day") if column in table), None)
    if "subject" not in table or not (timing or "interval" in table) or table.empty:
        return  # validation names what is missing
    begins = None
    if timing and not {"days", "interval"} <= set(table):
        order, baseline, begins = _time_visits(work, timing)
    else:
        order = as_numbers(work.column("interval"))
        order = order[dropping.forget_other_records(work, order, None)].reset_index(drop=True)
        baseline = (order == order.min()) & work.options.drop_baseline
    if baseline.any():
        _check_baselines(work, baseline)
    dropping.drop_visits(work, order, baseline, begins)


def _check_baselines(work: Work, baseline: pd.Series) -> None:
    """A slip in a baseline's subject would make the next visit the baseline, and lose it."""
    subject, problems = work.column("subject"), work.problems()
    problems.rows(subject == "", "subject", "must not be empty")
    problems.raise_if_any()
    if len(alone := subject[baseline & ~subject.duplicated(keep=False)]):
        counted = f"Subjects with only a baseline visit were left out ({len(alone):,})"
        advice = "Check that none is a slip for another subject."
        named = f"{counted}: {seen(alone)}. {advice}"
        work.warn("subject", AboutSubjects(f"{counted}. {advice}", named))


def _read_times(work: Work, timing: str) -> tuple[pd.Series, pd.Series]:
    """The time of each visit, and the start that goes with it."""
    problems, n = work.problems(), len(work.table)
    if timing == "day":
        time, start = as_numbers(work.column("day")), pd.Series(0.0, range(n))
        rule = "must be a number. For dates, use --column date=NAME"
    else:
        names = [name for name in ("date", "start") if name in work.table]
        for name in names:
            if reason := dates.half_converted(work.column(name)):
                problems.column(name, reason)
        problems.raise_if_any()
        both = pd.concat(map(work.column, names), ignore_index=True)
        days, notes = dates.as_days(both, work.options.dates, work.options.time_unit, work.source)
        time, start = days[:n], days[n:].reset_index(drop=True).reindex(range(n))
        work.notes += notes
        rule = "must be a date"
    kept = work.is_kept()
    problems.rows(~np.isfinite(time) & kept, timing, rule)
    visits = pd.DataFrame({"subject": work.column("subject"), "time": time})[kept].dropna()
    problems.rows(visits.duplicated(), timing, "must not be a duplicate within a subject")
    problems.raise_if_any()
    return time, start


def _time_visits(work: Work, timing: str) -> tuple[pd.Series, pd.Series, pd.Series | None]:
    """Each visit's time, whether it is a baseline to drop, and when its interval began."""
    time, start = _read_times(work, timing)
    visits = dropping.forget_other_records(work, time, start)
    time, start = (each[visits].reset_index(drop=True) for each in (time, start))
    subject, problems, kept = work.column("subject"), work.problems(), work.is_kept()
    rank, begins = time.groupby(subject).rank(), None
    baseline = (rank == 1) & work.options.drop_baseline
    if "interval" in work.table:
        stated = as_numbers(work.column("interval"))[kept].groupby(subject).rank()
        wrong = stated.notna() & (stated != time[kept].groupby(subject).rank())
        problems.rows(wrong, timing, "must follow the order of interval")
    else:
        work.set("interval", rank - work.options.drop_baseline)
    if "days" not in work.table:
        previous = time.sort_values().groupby(subject).shift().sort_index()
        # `start` is the subject's enrolment, or else the beginning of each interval.
        varies = start.groupby(subject).transform("nunique") > 1
        begins = start.where(varies, previous.fillna(start))
        length = time - begins
        unfollowed = (length == 0) & ~subject.duplicated(keep=False)  # who are dropped later
        unknown = ~(length > 0) & ~unfollowed
        if timing == "day":
            unknown |= _day_one_is_enrolment(time, subject, length)
        if "start" in work.table:
            problems.unusable("start")
        problems.rows(
            (rank == 1) & ~baseline & unknown & kept,
            timing,
            "nothing precedes a subject's first visit. If it is the baseline, use --drop-baseline. "
            "If it reports on time in the trial, give the date of enrolment in a column start, or "
            "the length of every interval, as in --constant days=1 for a diary",
        )
        begins = begins.mask((rank == 1) & unknown)
        work.set("days", length)
        work.notes.append(f"days is the time since the previous visit, from column {timing}.")
    problems.raise_if_any()
    return time, baseline, begins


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
    share = np.maximum(share, share.round(6))  # Stata prints its 0.35 as .34999999
    work.set(subset, np.floor(share * contacts + 0.5 + 1e-9).mask(contacts == 0, 0))
    work.notes.append(f"{subset} is {column} times {count}, rounded with halves up.")
