"""Small made-up files, each of a kind that is easy to misread or to refuse wrongly."""

import pytest

import vestan
from tests.support import model_of
from tests.trial.forms import FILES, refusal
from vestan.trial.trial import stated_levels


@pytest.mark.parametrize("name", ["labelled_arms.dta", "labelled_arms.rds"])
def test_arms_whose_labels_contradict_their_codes(name):
    message = refusal(FILES / name)
    assert "0 = 'AIDSVAX B/B', 1 = 'Saline placebo'" in message
    assert message.endswith("--control 'Saline placebo'")
    for control in ("Saline placebo", 1):
        text = str(vestan.read_trial(FILES / name, control=control))
        assert "control arm            2 infected of 4" in text
        assert "vaccine arm            1 infected of 4" in text


def test_codes_labelled_with_ranges(by_flags):
    assert "--categories ranges" in refusal(FILES / "labelled_ranges.sav")
    text = str(by_flags(FILES / "labelled_ranges.sav", "--categories", "ranges"))
    assert "none in 25% of intervals" in text and "as a range    18 intervals" in text


def test_codes_labelled_with_counts():
    assert vestan.read_trial(FILES / "encoded_counts.dta").table["contacts"].sum() == 1188


def test_a_skipped_questionnaire_is_time_at_risk(by_flags):
    assert "--missing-reports" in refusal(FILES / "wide_gap.csv")
    table = by_flags(FILES / "wide_gap.csv", "--no-subset", "--missing-reports").table
    assert (len(table), table["contacts"].isna().sum(), table["days"].sum()) == (18, 2, 18 * 180)


def test_monthly_dates():
    table = vestan.read_trial(FILES / "monthly_dates.dta", drop_baseline=True).table
    assert table["days"].tolist() == [184, 181] * 8


@pytest.mark.parametrize(
    "name",
    [
        "labelled_with_na.rds",
        "variable_label.rds",
        "scaled_column.rds",
        "surv_column.rds",
        "workspace.RData",
        "far_date.sav",
    ],
)
def test_unused_columns_and_objects(name):
    trial = vestan.read_trial(FILES / name)
    assert (trial.n_subjects, len(trial), trial.table["contacts"].sum()) == (8, 24, 396)


def test_an_odd_column_matters_only_once_it_is_used():
    assert "is an R Surv" in refusal(FILES / "surv_column.rds", model=model_of("vax004", by="y"))
    scaled = vestan.check(model_of("vax004", covariates=["z"]), FILES / "scaled_column.rds")
    assert scaled.table["z"].std() == pytest.approx(1)


def test_a_diary():
    assert vestan.read_trial(FILES / "diary.csv").table["days"].tolist() == [1] * 24


def test_a_transport_library():
    assert "'DATASET', 'TWO'. Choose one with --sheet" in refusal(FILES / "two_members.xpt")
    for name in ("DATASET", "two"):
        assert len(vestan.read_trial(FILES / "two_members.xpt", sheet=name)) == 24


def test_an_extended_missing_value_is_no_range(by_flags):
    text = str(by_flags(FILES / "extended_missing.dta", "--missing-reports"))
    assert "contacts missing       1 " in text and "range" not in text


def test_a_factor_keeps_its_order():
    trial = vestan.read_trial(FILES / "factor_order.rds")
    assert stated_levels(trial) == {"site": ("urban", "rural")}
