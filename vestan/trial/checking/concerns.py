"""What a valid trial should still be warned of: it says little, or a count looks like a code."""

import pandas as pd
from scipy import special

from vestan.trial import advice
from vestan.trial.checking import counts, patterns
from vestan.trial.columns import (
    ARM,
    COUNTS,
    DAYS_IN,
    OTHER_COUNTS,
    SINCE_ENTRY,
    Needs,
    count_columns,
    of_type,
)

_CODES = (777, 888, 997, 998, 999, 7777, 8888, 9997, 9998, 9999, 99999, 999999)
_CODES_IF_HEAPED = (77, 88, 97, 98, 99)
_SHOWN = 5


def little_information(table: pd.DataFrame, needs: Needs) -> list[str]:
    """A fit says these itself, by naming the parameters that the data cannot inform."""
    found = []
    if table["subject"].is_unique and not needs.exact:
        found.append("Each subject has one interval, which says nothing about rho or gamma.")
    if (table["contacts"] == 0).all():
        found.append("No contact is reported, so no contact rate can be estimated.")
    if "infected" in table and not table["infected"].any():
        found.append("Nobody was infected, so the trial says nothing about efficacy.")
    if "vaccine" in table and arm_names(table).nunique() == 1:
        found.append(f"All subjects are in the {arm_names(table).iloc[0]} arm.")
    return found


def concerns(table: pd.DataFrame, needs: Needs, *, simulated: bool) -> list[str]:
    counted = counted_types(table, needs)
    found = [] if simulated or not counted else _codes(table, counted)
    for contact_type in [] if needs.challenges else counted:  # doses are round by design
        found += _pattern(table, of_type("contacts", contact_type), needs)
    found += _window(table, needs) + _unused_options(table, needs)
    found += _skipped_time(table, needs) if "infected" in table else []
    if len(counted) < len(needs.each_type) and needs.categories != "ranges":
        flag = advice.ranges(needs)
        found.append(
            "Categories were read as assigned values. That can bias p0 and the odds ratios well "
            "beyond their intervals."
            + (f" To read them as ranges of counts, use {flag}." if flag else "")
        )
    if "infected" not in table or not table["infected"].any():
        return found
    if "vaccine" in table:
        empty = _without_infections(table, arm_names(table))
        found += [f"Nobody in the {name} arm was infected." for name in empty]
    for column in needs.labels:
        if empty := _without_infections(table, table[column]):
            found.append(f"Nobody was infected where {column} is {' or '.join(empty)}.")
    return found


def counted_types(table: pd.DataFrame, needs: Needs) -> list[str]:
    """Those whose reports are counts, and not categories."""
    return [each for each in needs.each_type if of_type("frequency", each) not in table]


def arm_names(table: pd.DataFrame) -> pd.Series:
    return table[ARM] if ARM in table else table["vaccine"].map({0: "control", 1: "vaccine"})


def extreme_reports(table: pd.DataFrame, recall: float | str | None = None) -> list[str]:
    """The paper advises verifying reports in the thousands: over 5 a day, as in its Figure 1."""
    table = table.assign(days=counts.recall_days(table, recall))
    rate = table["contacts"] / table["days"]
    extreme = rate[(rate > 5) & (table["contacts"] >= 100)].sort_values(ascending=False)
    if extreme.empty:
        return []
    lines = [f"Reports of over 5 contacts a day, which are worth verifying: {len(extreme):,}"]
    for k in extreme.index[: 2 * _SHOWN]:
        row = table.loc[k]
        lines.append(
            f"  subject {row['subject'][:40]}, interval {row['interval']:g}: "
            f"{row['contacts']:,.0f} contacts in {row['days']:g} days"
        )
    if len(extreme) > 2 * _SHOWN:
        lines.append(f"  and {len(extreme) - 2 * _SHOWN:,} more")
    return lines


def _without_infections(table: pd.DataFrame, by: pd.Series) -> list[str]:
    infections = table["infected"].groupby(by).sum()
    return [str(level) for level in infections.index[infections == 0]]


def recall_flag(table: pd.DataFrame, days: float) -> str:
    """The flag for a window of so many days, in the file's unit of time."""
    return f"--recall {days / DAYS_IN[counts.recall_units(table, None).iloc[0]]:.4g}"


def _pattern(table: pd.DataFrame, column: str, needs: Needs) -> list[str]:
    if found := patterns.multiplied(table, column):
        flag = advice.for_noisy_reports(recall_flag(table, found.window), needs)
        remedy = (
            "--recall needs them as they were reported: divide them back."
            if needs.recall
            else f"Give them as they were reported, with {flag}."
        )
        days = "day" if found.window == 1 else "days"
        return [
            f"The counts in {column} look multiplied up from a window of {found.window:g} {days}: "
            f"nearly all are a whole number times {found.by}. That overstates what is known of "
            f"each interval, and can make a fit take hours. {remedy}"
        ]
    if share := patterns.heaped(table, column):
        warning = (
            f"The counts in {column} look heaped: {share:.0%} of those from {patterns.HEAPS_FROM} "
            "up are multiples of 5, where 20% would be expected."
        )
        if flag := advice.ranges(needs):
            warning += (
                " To allow for the rounding, write them as ranges, such as 18-22 for 20, and use "
                f"{flag}."
            )
        return [warning]
    return []


def _window(table: pd.DataFrame, needs: Needs) -> list[str]:
    longer = (counts.recall_days(table, needs.recall) > table["days"] * (1 + 1e-9)).mean()
    if longer <= 0.5:
        return []
    unit = counts.recall_units(table, needs.recall).iloc[0]
    return [
        f"The recall window is longer than {longer:.0%} of the intervals. Check that both are in "
        f"{unit}. Reports that overlap are still taken as independent, given the rate."
    ]


def _unused_options(table: pd.DataFrame, needs: Needs) -> list[str]:
    """Options for which the trial has nothing."""
    found = [
        f"Column {column} is empty, so {OTHER_COUNTS[other]} learns nothing from it."
        for other in needs.other_counts
        for column in (of_type(f"{other}_contacts", each) for each in needs.each_type)
        if table[column].isna().all()
    ]
    if needs.untested_visits and table["infected"].notna().all():
        found.append(
            "--untested-visits changes nothing, as every row has a result. Leave infected empty "
            "where there was no test."
        )
    return found


def _codes(table: pd.DataFrame, types: list[str]) -> list[str]:
    found = []
    names = [name for each in types for name, like in count_columns(each).items() if like in COUNTS]
    for column in [name for name in (*names, "days") if name in table]:
        rows = table[column].value_counts()
        if "subset" in column and (total := column.replace("subset", "contacts", 1)) in table:
            # A subset of 777 among 778 contacts is a count, however rare its size.
            unknown = table[total].isna() | table[total].isin(_CODES)
            rows = rows.drop(set(_CODES) - set(table[column][unknown]), errors="ignore")
        for code in (*_CODES_IF_HEAPED, *_CODES):
            nearby = rows.reindex(range(code - 8, code + 9), fill_value=0).drop(code).median()
            least = 5 * nearby + (4 if code in _CODES_IF_HEAPED else 1)
            heaped = (count := rows.get(code, 0)) >= least
            if heaped and (
                _stands_out(table[column], code) if code in _CODES else column != "days"
            ):
                found.append(
                    f"{column} is {code} in {count:,} of the rows, which looks like a code for a "
                    f"missing value. It was read as a number. If it is a code, add "
                    f"--missing {code}."
                )
    return found[:_SHOWN]


def _stands_out(values: pd.Series, code: int) -> bool:
    """Whether it ends the scale in nines, or is too common for the counts of about its size."""
    if values.max() == code and set(str(code)) == {"9"}:
        return True
    alike = (values.between(code / 2, 2 * code) & ~values.isin(_CODES)).sum()
    expected = alike / (1.5 * code)
    return bool(special.pdtrc((values == code).sum() - 1, expected) < 1e-3)


def _skipped_time(table: pd.DataFrame, needs: Needs) -> list[str]:
    """Where all intervals are as long, the one after a gap cannot be covering it."""
    numbers = table["interval"].rank(method="dense").groupby(table["subject"])
    skipped = int((numbers.max() - numbers.min() + 1 - numbers.size()).sum())
    if (
        not skipped
        or SINCE_ENTRY in table
        or table["days"].nunique() > 1
        or table["interval"].nunique() > numbers.size().max()
    ):
        return []
    warning = (
        f"{skipped:,} intervals between a subject's first and last have no row, so their time at "
        "risk is left out."
    )
    if flag := advice.for_noisy_reports("--missing-reports", needs):
        warning += f" To count it, add rows with empty reports, and use {flag}."
    return [warning]
