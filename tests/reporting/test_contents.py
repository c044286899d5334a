"""The numbers in tables and figures."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import vestan
from tests.support import challenge_trial, model_of
from vestan.analysis import predictive
from vestan.analysis.fit import record_of
from vestan.estimands import efficacy
from vestan.reporting import reproduction


def test_tables_hold_the_trial_and_the_summary(fit_600, subtype_fit):
    tables = vestan.tables({"sex": fit_600, "needles": subtype_fit})
    assert set(tables) >= {*(f"table{k}" for k in range(1, 6)), "correlations"}
    facts, rows = tables["table1"].set_index("characteristic"), fit_600.trial.table
    control = rows[rows["vaccine"] == 0]
    expected = f"{control['infected'].sum()} / {control['subject'].nunique()}"
    assert facts.loc["Infected / randomised, control"].iloc[0] == expected
    b = tables["table4"].set_index("subtype").loc["B"]
    assert b["infected"] == (subtype_fit.trial.table["subtype"] == "B").sum()
    assert b["ve_lower"] == subtype_fit.summary().loc["ve[B]", "lower"]
    others = tables["table3"].set_index("parameter")
    assert others.loc["phi", "upper"] == fit_600.summary().loc["phi", "upper"]


def test_correlations_by_lag_match_pandas_and_the_model(fit_600):
    rows = fit_600.trial.table
    rate = np.log((rows["contacts"] / rows["days"]).where(rows["contacts"] > 0))
    found = vestan.tables(fit_600)["correlations"].set_index("lag").loc[2]
    assert found["log_rate"] == pytest.approx(rate.corr(rate.groupby(rows["subject"]).shift(2)))
    assert found["log_rate_predicted"] == pytest.approx(found["log_rate"], abs=0.05)


def test_figure_2_takes_axes_and_states_the_moments(fit_600):
    given, contacts = pyplot.subplots(1, 2)[1], fit_600.trial.table["contacts"]
    axes = vestan.figures.predicted_counts(fit_600, given)
    assert list(axes.flat) == list(given)
    seen, predicted = (re.findall(r"[\d.]+", ax.texts[0].get_text()) for ax in given)
    assert seen[:2] == [f"{contacts.mean():.1f}", f"{contacts.std(ddof=0):.1f}"]
    assert float(predicted[0]) == pytest.approx(contacts.mean(), rel=0.2)
    with pytest.raises(vestan.InputError, match="needs 1 by 2 axes"):
        vestan.figures.predicted_counts(fit_600, pyplot.subplots(1, 3)[1])


def test_figure_2_is_one_panel_with_the_users_bins_label_and_style(fit_600):
    edges = [0, 5, 20, 100]
    with pyplot.rc_context({"axes.labelsize": 17}):
        ax = pyplot.subplots()[1]
        ax.set_xlabel("Mine")
        vestan.figures.predicted_counts(fit_600, ax, bins=edges)
    assert ax.get_xlabel() == "Mine" and ax.yaxis.label.get_fontsize() == 17
    shown, contacts = vestan.figures.numbers(ax), fit_600.trial.table["contacts"]
    counted = np.histogram(contacts, edges)[0]
    reported = shown.loc[shown["series"] == "Reported", "percent"]
    np.testing.assert_allclose(reported, 100 * counted / len(contacts))


@pytest.mark.parametrize(
    "name", ["reported_behaviour", "cumulative_incidence", "prior_and_posterior", "chains"]
)
def test_a_panel_alone_shows_what_it_does_among_the_others(name, fit_600):
    draw, ax = getattr(vestan.figures, name), pyplot.subplots()[1]
    among = np.ravel(draw(fit_600))[1]
    assert draw(fit_600, ax, panel="b") is ax and ax.has_data()
    pd.testing.assert_frame_equal(vestan.figures.numbers(ax), vestan.figures.numbers(among))


def test_predicted_infections_cover_those_of_a_true_model(fit_600):
    table = predictive.infections(record_of(fit_600))
    assert table["observed"].sum() == fit_600.trial.table["infected"].sum()
    assert table["observed"].between(table["lower"], table["upper"]).mean() >= 0.8
    assert table["predicted"].sum() == pytest.approx(table["observed"].sum(), rel=0.1)


def test_a_refit_at_the_tipping_point_just_reaches_no_effect():
    """The identity holds if rates may differ by arm, up to the priors."""
    model = model_of("vax004", subset=False, behaviour_by="vaccine", reports="poisson")
    values = {"p0": 0.03, "ve": 0.7, "rho": 0.6}
    trial = vestan.simulate(model, subjects=300, parameters=values, seed=1)
    points = efficacy.tipping_points(record_of(vestan.fit(model, trial, seed=1)))
    factor = points["protective_below"].item()
    refit = vestan.fit(model.replace(report_factor={"vaccine": factor}), trial, seed=1)
    assert factor > 1.5
    assert refit.summary().loc["ve_risk", "lower"] == pytest.approx(0, abs=0.1)


def test_the_waning_curve_follows_the_draws(challenge_fit):
    fit = vestan.fit(challenge_fit.model.replace(waning=[21]), challenge_trial(), seed=1)
    curve = efficacy.by_time(record_of(fit))
    for rows, name in ((curve["day"] < 21, "ve[0-21]"), (curve["day"] > 21, "ve[21+]")):
        np.testing.assert_allclose(curve.loc[rows, "upper"], fit.summary().loc[name, "upper"])


def test_reproduce_plans_every_analysis_of_the_paper():
    plans = {}
    for title in reproduction.PRESETS:
        trial = reproduction.simulated_trial(title, "risk", 1, 300)
        plans[title] = reproduction.plan(title, reproduction.base_model(title, {}), trial, "risk")
    assert not plans["VAX004"].skipped and not plans["VAX003"].skipped
    assert {"gamma rates", "beta prior on p0", "with monogamy"} < set(plans["VAX004"].changed)
    assert {"subtype E is 70%", "categories as values"} < set(plans["VAX003"].changed)
    assert [model.by for model in plans["VAX003"].main.values()] == [None, None, "risk", "risk"]


def test_reproduce_runs_on_a_users_file_and_resumes(run, tmp_path, monkeypatch):
    table = challenge_trial().assign(risk=lambda t: np.where(t["subject"] < 30, "low", "high"))
    table.to_csv(tmp_path / "t.csv", index=False)
    options = 'reports = "exact"\nsubset = false\nprevalence = 1\np0_range = [0, 1]'
    (tmp_path / "t.toml").write_text(options)
    words = ["reproduce", "--vax004", tmp_path / "t.csv", "--vax004-config", tmp_path / "t.toml"]
    assert run(*words, "--out", tmp_path / "out").exit_code == 0
    assert "monogamy was left out" in (tmp_path / "out" / "report.html").read_text()
    first = pd.read_csv(tmp_path / "out" / "table2.csv")
    assert first.query("source == 'published' and stratum == 'high'")["ve"].item() == 0.56
    monkeypatch.setattr("vestan.engines.dispatch.fit", None)
    monkeypatch.setattr("vestan.reporting.page.usual_drawings", lambda *_: {})
    assert run(*words, "--out", tmp_path / "out").exit_code == 0
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "out" / "table2.csv"), first)
