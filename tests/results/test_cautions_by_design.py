"""The cautions about doses, sites, event times and a single interval."""

import shlex

import numpy as np
import pandas as pd
import pytest

import vestan
from tests.assumptions.known import DOSED, EXACT, NOISY, ONE_ROW, study_of
from tests.results.test_advice import NOISE, warned
from vestan.model.study import prepare
from vestan.results.influence import dominant_subjects


@pytest.mark.parametrize(("doses", "is_informed"), [((1, 10, 100), True), ((0, 10), False)])
def test_several_doses_inform_a_frailty(doses, is_informed):
    study, _ = study_of(DOSED.replace(frailty="gamma"), {}, {"doses": doses, "intervals": 1}, 40)
    said = " ".join(warned(study, {"frailty": np.exp(0.1 * NOISE)}))
    assert ("cannot inform frailty" in said) == ("Only one dose" in said) == (not is_informed)


def test_one_interval_a_subject_is_said_once_and_moves_no_bound():
    study, _ = study_of(NOISY.replace(timing="event"), {}, ONE_ROW, 100)
    (said,) = warned(study, {"phi": 1000 * np.exp(-np.abs(NOISE)), "rho": np.abs(NOISE) % 1})
    assert "rho" in said and "phi" in said and "--prior" not in said


@pytest.mark.parametrize("sites", [3, 200])
def test_sites_have_cautions_only_about_their_distribution(sites):
    model = EXACT.replace(formula="(1 + vaccine | site)")
    study, values = study_of(model, {"p0": 0.05}, {"sites": sites, "intervals": 1}, 800)
    draws = {name: 3 * NOISE for name in values if name.startswith("r_")}
    draws |= {"sd_site": np.abs(NOISE), "cor_site": np.tanh(2 * NOISE)}
    said = [each for each in warned(study, draws) if "site" in each]
    if sites == 3:
        (text,) = said
        name, prior = shlex.split(text.split("--prior")[1].removesuffix("."))[0].split("=")
        changed = prepare(model.replace(priors={name: prior}), study.trial).of_kind(name)[0].prior
        assert "only 3 levels" in text and (changed.second, changed.low) == (0.5, 0)
    else:
        assert len(said) == 2 and "little about sd_site" in said[0] and "is usual" in said[1]


def test_an_escape_from_a_huge_dose_is_named():
    table = pd.DataFrame({"subject": range(21), "vaccine": 0, "dose": [1] * 20 + [1e9]})
    table = table.assign(interval=1, infected=np.arange(21) % 2)
    (said,) = dominant_subjects(prepare(DOSED, vestan.check(DOSED, table)))
    assert "doses come to 1e+09" in said and "--frailty gamma" in said
    assert not dominant_subjects(prepare(DOSED, vestan.check(DOSED, table.assign(dose=1))))


def test_an_escape_before_the_day_does_not_count():
    first = pd.DataFrame({"subject": range(41), "contacts": [5] * 40 + [5000], "infected": 0})
    second = first.assign(contacts=5, infected=np.arange(41) % 2)
    table = pd.concat([first.assign(interval=1), second.assign(interval=2)])
    trial = vestan.check(EXACT, table.assign(days=100, vaccine=0))
    assert dominant_subjects(prepare(EXACT, trial))
    assert not dominant_subjects(prepare(EXACT.replace(from_day=100), trial))
