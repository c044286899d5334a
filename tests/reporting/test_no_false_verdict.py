"""What a report must not claim, and whom it must not name."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from scipy import optimize, stats
from statsmodels.duration.survfunc import SurvfuncRight
from statsmodels.stats.proportion import confint_proportions_2indep, proportion_confint

import vestan
from tests.reporting.made_up import made_up, predict_roughly, record_at, simulated
from tests.support import model_of
from vestan.analysis.comparators import randomised
from vestan.analysis.fit import Fit, record_of
from vestan.display import style
from vestan.estimands import incidence
from vestan.model.simulation.simulation import as_trial
from vestan.model.spec.description import NO_VERDICT
from vestan.model.study import prepare
from vestan.reporting import findings, page

INPUTS = Path(__file__).parents[1] / "inputs"
EXACT = vestan.Model.vax004(prevalence=0.06, subset=False, reports="exact")


@pytest.fixture(autouse=True)
def quickly(monkeypatch):
    predict_roughly(monkeypatch, draws=10)


def text_of(axes):
    figure = np.ravel(np.asarray(axes, dtype=object))[0].figure
    return " ".join(" ".join(each.get_text().split()) for each in figure.findobj(Text))


@pytest.mark.parametrize("protection", ["all-or-none", "both"])
def test_a_harmful_vaccine_is_not_said_to_protect(protection):
    model = vestan.Model.challenge(protection=protection)
    fit = vestan.fit(model, INPUTS / "harmful.csv", seed=1, progress=False)
    opening, *rest = findings.paragraphs(record_of(fit), 0.3)
    assert opening.startswith("As randomised, 12 of 12 in the vaccine arm and 10 of 12 controls")
    assert "p = 0.02." in opening and "direction of harm" in opening
    assert NO_VERDICT in rest[-1] and not re.search("shows|chance", " ".join(rest))
    assert vestan.tables(fit)["table2"]["log_rank_direction"].item() == "harm"


@pytest.mark.parametrize("protection", ["all-or-none", "both"])
def test_no_table_or_figure_takes_a_verdict_from_a_protected_share(protection):
    record = made_up(protection=protection, truth={"p0": 0.08, "protected": 0.6})
    contents = page.usual_contents({"": record})
    assert not {"margin", "tipping"} & set(contents.tables)
    assert "tipping-point" not in contents.drawings
    assert contents.tables["cumulative"].rows.filter(regex="chance|nnv").isna().all(axis=None)
    for name in ("table2", "cumulative"):
        assert NO_VERDICT in " ".join(contents.tables[name].notes)
    for name in ("efficacy", "incidence"):
        assert "leans towards benefit" in text_of(contents.drawings[name][1]())
    assert not re.search("shows|chance|prevented", " ".join(findings.paragraphs(record, 0.3)[1:]))


def test_a_vaccine_that_is_offset_by_behaviour_prevents_nothing():
    fit = vestan.fit(EXACT, INPUTS / "compensation.csv", seed=1, progress=False)
    opening, *rest = findings.paragraphs(record_of(fit), 0.3)
    assert opening.startswith("As randomised, 62 of 500 in the vaccine arm and 76 of 500 controls")
    assert "an efficacy of 18%" in opening and opening.endswith("includes no effect.")
    assert "prevented" not in " ".join([opening, *rest]) and "may be wrong" not in rest[0]
    assert "contacts and covariates held fixed" in rest[-1]
    assert "not the effect of vaccinating" in rest[-1]
    tables = vestan.tables(fit)
    assert (
        tables["cumulative"]["nnv"].isna().all()
        and tables["randomised"]["nnv_upper"].iloc[-1] == np.inf
    )


@pytest.mark.parametrize(
    ("options", "ratio"),
    [
        ({"rate_covariates": ["vaccine"]}, 1),
        ({"rate_covariates": ["vaccine"]}, 2),
        ({"rate_covariates": ["vaccine"], "categories": "ranges"}, 2),
        ({"as_published": True}, 1),
        ({"as_published": True}, 2),
    ],
)
def test_noisy_reports_that_differ_by_arm_are_noticed_whatever_the_model(options, ratio):
    truth = model_of("vax004", rate_covariates=["vaccine"], categories=options.get("categories"))
    table, values = simulated(truth, 400, {"p0": 0.05, "rate_ratio_vaccine[vaccine]": ratio})
    model = model_of("vax004", **options)
    record = record_at(model, as_trial(model, table), values, 0.02)
    text = " ".join(findings.paragraphs(record, 0.3))
    assert ("not the effect of vaccinating" in text) == (ratio != 1) and "nan" not in text


def one_visit(infected, sizes):
    outcomes = [np.arange(size) < count for count, size in zip(infected, sizes, strict=True)]
    table = pd.DataFrame({"vaccine": np.repeat([0, 1], sizes), "infected": 1 * np.r_[*outcomes]})
    table = table.assign(subject=range(len(table)), interval=1, days=364, contacts=5)
    return prepare(EXACT, vestan.check(EXACT, table))


@pytest.mark.parametrize("infected", [(62, 76), (40, 9), (12, 0), (200, 30)])
def test_without_censoring_the_intervals_are_newcombes(infected):
    sizes = (200, 300)
    found = randomised.contrasts(one_visit(infected, sizes)).iloc[-1]
    ends = confint_proportions_2indep(infected[0], 200, infected[1], 300, "newcomb")
    assert list(found[["risk_difference_lower", "risk_difference_upper"]]) == pytest.approx(ends)
    (control, vaccine) = np.divide(infected, sizes)
    low, high = proportion_confint(np.array(infected), np.array(sizes), method="wilson")

    def upper_limit(ratio):
        return vaccine - ratio * control + np.hypot(high[1] - vaccine, ratio * (control - low[0]))

    assert found["efficacy_lower"] == pytest.approx(1 - optimize.brentq(upper_limit, 0, 50))
    assert found["efficacy_lower"] < found["efficacy"] <= found["efficacy_upper"] <= 1


def test_with_censoring_the_interval_has_greenwoods_width():
    model = model_of("vax004", subset=False)
    table, _ = simulated(model, 3000, {"p0": 0.08, "ve": 0.5}, dropout=0.15)
    study = prepare(model, as_trial(model, table))
    found, ends = randomised.contrasts(study).iloc[-1], []
    for _, own in incidence.follow_up(study).groupby("arm"):
        curve = SurvfuncRight(own["time"], own["infected"])
        last = np.searchsorted(curve.surv_times, found["day"], "right") - 1
        ends.append((curve.surv_prob[last], curve.surv_prob_se[last]))
    (control, vaccine), errors = np.transpose(ends)
    expected = vaccine - control + stats.norm.ppf([0.5, 0.025, 0.975]) * np.hypot(*errors)
    assert list(found.filter(like="risk_difference")) == pytest.approx(expected, abs=0.001)


@pytest.mark.parametrize(
    ("infected", "said"),
    [((40, 10), "for every 7 people"), ((0, 0), "no effect"), ((0, 20), "shows harm")],
)
def test_the_opening_follows_the_counts(infected, said):
    study = one_visit(infected, (200, 200))
    record = record_at(EXACT, study.trial, {"p0": 0.05, "ve": 0.5}, 0.02)
    opening = findings.paragraphs(record, 0.3)[0]
    assert said in opening and not re.search(r"nan|\binf\b", opening)


def test_unequal_doses_give_neither_a_test_nor_an_early_escape():
    model = vestan.Model.challenge()
    trial = vestan.read_trial(INPUTS / "logrank_unequal_doses.csv", model=model)
    record = record_at(model, trial, {"p0": 0.5, "ve": 0.01}, 0.02)
    assert "no log-rank test" in findings.paragraphs(record, 0.3)[0]
    risks = vestan.tables(Fit(record))["incidence"].set_index(["arm", "challenge"])["kaplan_meier"]
    assert np.isnan(risks["vaccine", 1]) and risks["vaccine", 2] == pytest.approx(0.75)


def test_no_table_figure_or_page_holds_a_subjects_id(tmp_path, monkeypatch):
    model = model_of("vax004", subset=False, missing_reports=True, untested_visits=True, by="risk")
    table, values = simulated(model, 80, {"p0": 0.08}, dropout=0.1)
    table = as_trial(model, table).table
    table = table.assign(subject="SECRET" + table["subject"].astype(str), name="Ada SECRET")
    table.loc[0, "contacts"] = 90_000
    record = record_at(model, vestan.check(model, table), values, 0.02)
    drawn, save = [], style.save
    monkeypatch.setattr(style, "save", lambda *a: (save(*a), drawn.append(text_of(a[0])))[0])
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    monkeypatch.setattr(page, "_embedded", lambda _: "")
    vestan.report(Fit(record), tmp_path, progress=False)
    written = [file.read_text() for file in tmp_path.iterdir() if file.is_file()]
    assert len(drawn) >= 8 and len(written) > 30
    assert not [text for text in drawn + written if "SECRET" in text]
