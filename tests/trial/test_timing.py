"""Whether a file dates its infections, who has no follow-up, and what --from-day leaves."""

import json

import numpy as np
import pandas as pd
import pytest

import vestan
from tests.reporting.made_up import record_at
from tests.support import values_of
from tests.trial.forms import INPUTS, refusal
from vestan.model.study import from_day_counts, prepare, settled
from vestan.results import storage
from vestan.trial import timing
from vestan.trial.formats.raw import as_text

MODEL = vestan.Model.vax004(prevalence=0.1, subset=False, reports="exact")
X = "--prevalence 0.1 --no-subset --reports exact"


def adam(model=MODEL):
    return vestan.read_trial(INPUTS / "adtte.csv", model=model, config=INPUTS / "adtte.toml")


def followed(rng, lengths, *, dated):
    """`lengths` has a row of planned intervals per subject. The hazard is 0.2 a year."""
    n, visits = lengths.shape
    ends, onset = lengths.cumsum(axis=1), rng.exponential(365 / 0.2, (n, 1))
    days = np.ceil(np.minimum(ends, onset) - ends + lengths) if dated else lengths
    subject, interval = np.divmod(np.arange(n * visits), visits)
    table = pd.DataFrame({"subject": subject, "interval": interval, "days": days.ravel()})
    table = table.assign(vaccine=subject % 2, contacts=9, infected=(onset <= ends).ravel() * 1)
    return table[(onset > ends - lengths).ravel()]


def test_an_adam_table_dates_its_infections():
    assert settled(MODEL, adam())[0].timing == "event"
    assert settled(MODEL.replace(timing="visit"), adam())[0].timing == "visit"
    assert settled(vestan.Model.vax004(subset=False, outcome=False), adam())[0].timing is None
    assert "ends on the day of infection" in str(adam()) and not adam().warnings


@pytest.mark.ci
def test_a_saved_fit_keeps_the_timing_that_made_it(tmp_path):
    study = prepare(MODEL, adam())
    record = record_at(study.model, study.trial, values_of(study), 0.01)
    storage.save(record, tmp_path, overwrite=False)
    assert vestan.Model.from_config(tmp_path / "config.toml").timing == "event"
    assert storage.load(tmp_path).study.model.timing == "event"
    earlier = json.loads((tmp_path / "fit.json").read_text())
    del earlier["model"]["timing"]
    (tmp_path / "fit.json").write_text(json.dumps(earlier))
    assert storage.load(tmp_path).study.model.timing is None


@pytest.mark.parametrize("visits", [1, 4])
def test_intervals_that_are_cut_short_need_a_timing(check, visits):
    table = followed(np.random.default_rng(1), np.full((200, visits), 182), dated=True)
    status, said = check(table, X)
    assert status == 2 and "--timing event" in said and "--timing visit" in said
    assert [check(table, f"{X} --timing {each}")[0] for each in ("event", "visit")] == [0, 0]


@pytest.mark.parametrize("shape", [(30, 1), (600, 1), (200, 3)])
@pytest.mark.one_in(3)
def test_the_rule_tells_visits_from_events(shape):
    rng, found = np.random.default_rng(2), {True: 0, False: 0}
    for dated in [True, False] * 10:
        table = as_text(followed(rng, rng.integers(180, 730, shape), dated=dated))
        found[dated] += timing.cut_short(table) is not None
    assert found[False] == 0 and (found[True] == 10 or shape[0] == 30)


@pytest.mark.parametrize(
    "times",
    [
        {"days": [0, 0, 0, 90, 90]},
        {"day": [0, 0, 0, 90, 90]},
        {"start": "2001-01-01", "date": ["2001-01-01"] * 3 + ["2001-04-01"] * 2},
    ],
)
def test_subjects_with_no_follow_up_are_counted(times):
    rows = {"subject": range(5), "vaccine": [0, 1, 0, 1, 0], "infected": [0, 0, 1, 1, 0]}
    table = pd.DataFrame(rows | {"contacts": ["", 0, 0, 4, 5]} | times)
    trial = vestan.read_trial(table, model=MODEL)
    assert trial.table["subject"].tolist() == ["3", "4"]
    assert "Dropped: subjects with no follow-up (2), subjects infected on day 0 (1)" in str(trial)
    assert refusal(table[:3], model=MODEL)


@pytest.mark.parametrize(
    ("dated_by", "control", "vaccine"),
    [("visit", [3, 1, 1, 1, 1], [2, 1, 0, 0, 0]), ("event", [3, 2, 2, 1, 0], [2, 2, 0, 0, 0])],
)
def test_what_from_day_leaves(dated_by, control, vaccine):
    rows = {"subject": list("abbcccddeee"), "interval": [1, 1, 2, 1, 2, 3, 1, 2, 1, 2, 3]}
    rows |= {"vaccine": [0] * 6 + [1] * 5, "infected": [1, 0, 1, 0, 0, 1, 0, 0, 0, 0, 0]}
    model = MODEL.replace(timing=dated_by, from_day=150)
    trial = vestan.read_trial(pd.DataFrame(rows | {"days": 100, "contacts": 5}), model=model)
    counts = from_day_counts(prepare(model, trial))
    assert list(counts) == ["subjects", "at_risk", "infections", "before", "undated"]
    assert counts.T.to_dict("list") == {"control": control, "vaccine": vaccine}
    assert f"{control[2]} infected of {control[1]} at risk" in str(trial)
