"""Every layout of one trial gives the same table, whatever was skipped."""

import numpy as np
import pandas as pd
import pytest

import vestan
from tests.support import model_of
from tests.trial.forms import assert_same, refusal, small

MODEL = model_of("vax004", missing_reports=True)


def drawn(rng, *, equal_days):
    """Subjects leave early, are infected, and skip any questionnaire but their last."""
    rows = []
    for subject in range(rng.integers(2, 9)):
        visits, infected, vaccine = rng.integers(1, 6), rng.integers(2), rng.integers(2)
        for visit in range(1, visits + 1):
            contacts = rng.integers(30) if visit == visits or rng.random() > 0.35 else np.nan
            subset = rng.integers(contacts + 1) if contacts >= 0 else np.nan
            days = 90 if equal_days else rng.integers(2, 200)
            rows.append(
                (subject, visit, days, vaccine, contacts, subset, infected * (visit == visits))
            )
    columns = ["subject", "interval", "days", "vaccine", "contacts", "subset", "infected"]
    return pd.DataFrame(rows, columns=columns)


def widened(long, varying, rng):
    name = rng.choice(["{}_{}", "{}{}", "{}.{}", "{}_v{}"])
    wide = long.pivot(index="subject", columns="interval", values=varying)
    wide.columns = [name.format(*column) for column in wide.columns]
    once = long.drop(columns=["interval", *varying]).groupby("subject").last()
    unused = {name.format("weight", visit): 70 for visit in range(8)}
    wide = once.join(wide).reset_index().assign(**unused)
    return wide.iloc[rng.permutation(len(wide)), rng.permutation(wide.shape[1])]


@pytest.mark.parametrize("seed", range(12))
def test_long_and_wide_forms_with_gaps(tmp_path, seed):
    rng, equal_days = np.random.default_rng(seed), seed % 2
    long = drawn(rng, equal_days=equal_days)
    expected = vestan.check(MODEL, long)
    assert len(expected) == len(long)
    by_day = long.assign(day=long.groupby("subject")["days"].cumsum()).drop(columns="days")
    reports = ["contacts", "subset"]
    forms = [
        (by_day.drop(columns="interval").sample(frac=1, random_state=seed), {}),
        (widened(long, [*reports, "days", "infected"], rng), {}),
        (widened(long, [*reports, "days"], rng), {}),
        (widened(by_day, [*reports, "day"], rng), {}),
    ]
    if equal_days:
        forms += [
            (widened(long, reports, rng), {}),
            (widened(long.drop(columns="days"), reports, rng), {"constants": {"days": 90}}),
        ]
    for form, options in forms:
        form.to_csv(tmp_path / "t.csv", index=False)
        assert_same(tmp_path / "t.csv" if seed % 3 else form, expected, model=MODEL, **options)


def test_a_missed_test_is_negative_only_if_a_later_one_is():
    wide = pd.DataFrame({"subject": [1], "vaccine": 0, "days": 9, "subset": 0})
    wide = wide.assign(contacts_1=None, contacts_2=4, infected_1=None)
    assert vestan.check(MODEL, wide.assign(infected_2=0)).table["infected"].tolist() == [0, 0]
    assert "column infected" in refusal(wide.assign(infected_2=1), model=MODEL)


def test_an_infection_is_never_dropped_with_a_subjects_empty_visits():
    wide = pd.DataFrame({"days": 9, "contacts_1": [1, None], "contacts_2": [1, None]})
    assert vestan.read_trial(wide.assign(infected=[1, 0])).n_subjects == 1
    assert "must have a visit recorded" in refusal(wide.assign(infected=[0, 1]))


def test_a_row_left_out_of_a_long_table_is_warned_of():
    third = small(interval=3, infected=0).drop_duplicates("subject")
    table = pd.concat([small(infected=0), third], ignore_index=True)
    for rows, warned in ((table, False), (table.drop(index=1), True)):
        assert any("time at risk" in each for each in vestan.read_trial(rows).warnings) == warned
