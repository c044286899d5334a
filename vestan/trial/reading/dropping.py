"""Dropping visits, so that their time is not at risk but still counts as time since entry."""

import numpy as np
import pandas as pd

from vestan.trial.checking.cells import as_numbers
from vestan.trial.columns import SINCE_ENTRY
from vestan.trial.reading.codes import MISSING_WORDS
from vestan.trial.reading.work import Work


def forget_other_records(work: Work, time: pd.Series, start: pd.Series | None) -> pd.Series:
    """Remove the passed-over rows that prove to end no interval. Returns the rows that stay.

    `time` is a date or a day, with its `start`, or else the interval's number.
    """
    subject, kept = work.column("subject"), work.is_kept()
    if work.passed_over is None:
        return kept
    leading = ~kept & (time < time.where(kept).groupby(subject).transform("min"))
    visits = pd.DataFrame({"subject": subject, "time": time, "dropped": ~kept})
    repeats = visits.sort_values("dropped", kind="stable").duplicated(["subject", "time"])
    other = repeats.sort_index() & time.notna()
    at_entry = pd.Series(False, kept.index)
    if start is not None:
        at_entry = (time - start).between(0, 1)
        first = time == time.groupby(subject).transform("min")
        enrolment = at_entry | (first & start.isna() & (not work.options.drop_baseline))
        other |= time.isna() | (time < start) | (~enrolment & work.unattended)
    # These may be screenings or baselines, unless one is at the subject's entry.
    early = leading & ~other & ~(at_entry & leading).groupby(subject).transform("any")
    if work.options.drop_baseline and subject[early].nunique() > subject.nunique() / 2:
        other |= early
        work.warn(
            "subject",
            "--where drops the first visit of most subjects, so the next was taken as the "
            "baseline. If the first was the baseline, leave out --drop-baseline.",
        )
    stay = kept | ~other
    work.table, work.passed_over = work.table[stay.to_numpy()], (~kept[stay]).to_numpy()
    return stay


def drop_visits(
    work: Work, order: pd.Series, baseline: pd.Series, begins: pd.Series | None
) -> None:
    """`begins` is when each interval began, if its length came from the times of visits."""
    subject, options, kept = work.column("subject"), work.options, work.is_kept()
    infected = work.column("infected") == "1" if "infected" in work.table else order < order
    later = order > order.where(infected).groupby(subject).transform("min")
    reasons = {
        "rows of subjects infected at baseline": (
            (infected & baseline).groupby(subject).transform("any")
        ),
        "baseline visits": baseline,
        "visits after infection": later & options.drop_after_infection,
    }
    for name in options.drop_missing:
        cells = work.column(work.require(name, "--drop-missing"))
        reasons[f"rows where {name} is missing"] = cells.str.lower().isin(MISSING_WORDS)
    stays = kept & ~np.any(list(reasons.values()), axis=0)
    _check_lost_infections(work, infected & ~stays & ~baseline, later & stays, stays)
    since = _since_entry(work, order, baseline, begins)
    if since is not None and SINCE_ENTRY not in work.table:
        running = _since_entry(work, order, ~stays, None)
        if (abs(since - running)[stays] > 1e-6).any():
            work.set(SINCE_ENTRY, since)
    if (~kept & ~baseline).any():
        work.notes.append(
            f"The time up to a visit that --where dropped ({(~kept & ~baseline).sum():,}) is not "
            "at risk, but counts as time since entry."
        )
    work.table, work.passed_over = work.table[kept.to_numpy()], None
    for what, rows in reasons.items():
        work.drop(rows[kept], what)
        kept &= ~rows


def drop_unfollowed(work: Work) -> None:
    """Subjects whose only row has no time at risk, as when they leave on the day of entry."""
    if not {"subject", "days"} <= set(work.table):
        return
    alone = ~work.column("subject").duplicated(keep=False)
    unfollowed = alone & (as_numbers(work.column("days")) == 0)
    if unfollowed.all():
        return  # validation says what is wrong with the column
    infected = unfollowed & (work.column("infected") == "1" if "infected" in work.table else False)
    work.drop(unfollowed & ~infected, "subjects with no follow-up")
    work.drop(infected[~unfollowed | infected], "subjects infected on day 0")


def _check_lost_infections(work: Work, lost: pd.Series, later: pd.Series, stays: pd.Series) -> None:
    """Validation will not see the infections in `lost`."""
    subject, problems = work.column("subject"), work.problems()
    rule = "no row may come after a subject's infection. To drop such rows, use"
    problems.rows(
        later & lost.groupby(subject).transform("any"),
        "infected",
        f"{rule} --drop-after-infection",
        lambda _: "infected at an earlier visit, which was dropped",
    )
    problems.raise_if_any()
    found = (work.column("infected") == "1") & stays if lost.any() else lost
    if count := len({*subject[lost]} & {*subject[stays]} - {*subject[found]}):
        work.warn(
            "infected",
            f"Subjects who count as uninfected because the visit that found their infection was "
            f"dropped: {count:,}.",
        )


def _since_entry(
    work: Work, order: pd.Series, uncounted: pd.Series, begins: pd.Series | None
) -> pd.Series | None:
    """Days from a subject's entry to the start of each row, leaving out the rows `uncounted`."""
    subject = work.column("subject")
    if begins is not None:
        return begins - begins.mask(uncounted).groupby(subject).transform("min")
    if "days" not in work.table:
        return None
    days = as_numbers(work.column("days")).mask(uncounted).fillna(0)
    # A dropped visit whose name has no place in the order follows the row above it.
    place = order.groupby(subject).ffill().fillna(-np.inf).sort_values(kind="stable")
    return (days[place.index].groupby(subject).cumsum().sort_index() - days).clip(lower=0)
