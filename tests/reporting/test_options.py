"""Every option in the tables, the figures and the words of the report."""

import copy
import dataclasses
import re
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import vestan
from tests.reporting.made_up import made_up, predict_roughly, record_at, simulated
from tests.support import model_of, papers_log_prior
from vestan.analysis import predictive
from vestan.analysis.fit import Fit, record_of
from vestan.analysis.sensitivity import prior_sensitivity
from vestan.engines.general.inputs.layout import Layout
from vestan.estimands import efficacy, incidence
from vestan.model.simulation.simulation import as_trial
from vestan.model.spec import choices
from vestan.model.spec.options import OPTIONS
from vestan.model.study import prepare
from vestan.reporting import findings, methods, page, truth
from vestan.results.log_rank import log_rank
from vestan.results.record import Record

SAVED = Path(__file__).parents[1] / "saved"
TYPES = {"types": ["oral", "anal"]}
# Between them they use every option.
CASES = {
    "strains": {"prevalence": {"A": 0.1, "C": 0.15, "D": 0.05}, "double_infections": False},
    "types": TYPES | {"ve_by_type": True, "waning": "trend", "recall": "window", "by": "risk"},
    "people": TYPES | {"frailty": "gamma", "partner": "steady=oral", "background": True},
    "all-or-none": {"protection": "all-or-none", "immune": True, "untested_visits": True},
    "both": {"protection": "both", "waning": [365], "frailty": "beta", "link": "cloglog"},
    "validated": {"validation": True, "bias_by_arm": True, "second_report": True, "recall": 30},
    "behaviour": {"correlation": "ar1", "rate_covariates": ["age"], "rate": choices.RATES[-1]},
    "ranges": TYPES | {"categories": "ranges", "missing_reports": True, "independent": True},
    "values": {
        "preset": "vax003",
        "as_published": True,
        "categories": "values",
        "category_values": {"sharing": {"none": 0.05}},
        "category_cuts": {"sharing": (0.3, 0.7)},
        "report_factor": 0.8,
        "behaviour_by": "vaccine",
    },
    "exact": {
        "reports": "exact",
        "subset": False,
        "covariates": ["age"],
        "p0_range": (0, 0.5),
        "priors": {"ve": "normal(0, 1)"},
    },
    "formula": {
        "formula": "vaccine * age + factor(site) + vaccine:follow_up",
        "rate_formula": "age",
    },
    "per protocol": {"timing": "event", "from_day": 200, "reports": "exact", "subset": False},
    "sites and a marker": {
        "formula": "vaccine + vaccine:mi(titre) + (1 + vaccine | site)",
        "reports": "exact",
        "truth": {"p0": 0.3},
        "cohort": {"sites": 4, "subcohort": 0.6, "limit": 1.7},
    },
    "dose": {"preset": "challenge", "dose": "dose", "background": True, "frailty": "gamma"},
    "no outcome": TYPES | {"outcome": False},
    "challenge": {"preset": "challenge", "frailty": 2, "cohort": {"arms": ("low", "high")}},
}


@pytest.fixture(autouse=True)
def quickly(monkeypatch):
    predict_roughly(monkeypatch, draws=5)


def tables_of(record):
    return vestan.tables(Fit(record))


def test_the_cases_use_every_option_and_each_shows_in_the_methods():
    assert {name for case in CASES.values() for name in case} >= set(OPTIONS)
    for case in CASES.values():
        record = made_up(subjects=30, **case)
        study, text = prepare(record.model, record.trial), methods.paragraph(record)
        assert not re.search(r"None|nan\b|\(\)|  ", text), text
        for name in set(case) & set(OPTIONS):
            usual = getattr(model_of(record.model.preset), name)
            without = copy.copy(record.model)
            object.__setattr__(without, name, usual)  # even if other options need it
            changed = dataclasses.replace(study, model=without)
            if "formula" in name:
                changed = prepare(without, record.trial)
            with mock.patch.object(Record, "study", changed):
                assert methods.paragraph(dataclasses.replace(record, model=without)) != text, name


@pytest.mark.parametrize("case", CASES)
@pytest.mark.one_in(4)
def test_every_estimate_is_in_a_table_under_its_own_name(case):
    record = made_up(**CASES[case])
    tables, found = tables_of(record), {}
    main = tables.get("table2", tables.get("table4"))
    for row in main.to_dict("records") if record.model.outcome else []:
        index = {row.get(key, "") for key in ("stratum", "subtype", "type", "arm", "days")}
        for kind in {"p0", "ve", "ve_risk"} & set(row):
            found.setdefault((kind, row[kind]), set()).update(index)
    others = tables.get("table3", tables.get("table5")).set_index("parameter")["median"]
    if record.model.dose:
        others = pd.concat([others, tables["id50"].set_index("parameter")["median"]])
    for name, median in record.estimates["median"].drop(others.index).items():
        kind, *index = re.findall(r"[^\[\],]+", name)
        assert set(index) <= found[kind.removesuffix("_ratio"), median], name
    assert others.equals(record.estimates.loc[others.index, "median"])
    assert not re.search(r"nan\b|None", " ".join(findings.paragraphs(record, 0.3)))


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_whole_report_is_written(case, tmp_path):
    record = made_up(**CASES[case])
    text = vestan.report(Fit(record), tmp_path, progress=False).read_text()
    assert text.count("<img") == len(list(tmp_path.glob("*.pdf"))) >= 4
    assert not re.search(r">nan<|None", re.sub(r"base64,[^\"]*", "", text))


def test_types_have_their_own_panels_and_a_window_scales_the_rate():
    model = model_of("vax004", recall=7, **TYPES)
    table, values = simulated(model, 400, {"mu[oral]": -1})
    rows = as_trial(model, table).table.drop(columns="subset_anal")
    record = record_at(model, vestan.check(model, rows), values)
    axes = vestan.figures.reported_behaviour(Fit(record))
    rate = rows.groupby("subject")["contacts_oral"].mean() / 7
    assert f"largest {rate.max():.3g}" in axes[0, 0].texts[0].get_text()
    assert [ax.axison for ax in axes.flat] == [True, True, True, False]
    for name, row in zip(TYPES["types"], vestan.figures.predicted_counts(Fit(record)), strict=True):
        seen, predicted = (float(ax.texts[0].get_text().split()[1]) for ax in row)
        assert seen == round(rows[f"contacts_{name}"].mean(), 1)
        assert predicted == pytest.approx(seen, rel=0.3)


def test_predicted_correlations_decay_under_ar1():
    record = made_up(subjects=1000, truth={"rho": 0.6}, correlation="ar1")
    found = predictive.lag_correlations(record).set_index("lag")
    assert found.loc[1, "log_rate_predicted"] > 2 * found.loc[3, "log_rate_predicted"]
    np.testing.assert_allclose(found["log_rate_predicted"][:3], found["log_rate"][:3], atol=0.07)


def test_efficacy_by_time_is_by_type():
    record = made_up(
        truth={"ve[oral]": 0.6, "ve[anal]": 0.1}, spread=0, **CASES["types"] | {"by": None}
    )
    start = efficacy.by_time(record).query("day == 0").set_index("parameter")["median"]
    assert start.to_dict() == pytest.approx({"ve[oral]": 0.6, "ve[anal]": 0.1})


@pytest.mark.parametrize("case", ["people", "all-or-none", "validated"])
def test_no_tipping_point_is_given_where_its_identity_fails(case):
    record = made_up(subjects=30, **CASES[case])
    assert "tipping-point" not in page.usual_drawings({"": record})
    with pytest.raises(vestan.InputError, match="no tipping point"):
        vestan.figures.tipping_point(Fit(record))


def test_a_cohort_without_arms_reports_its_risk():
    model = model_of("vax004")
    table, values = simulated(model, 100, {"p0": 0.08}, vaccinated=0)
    trial = vestan.check(model, as_trial(model, table).table.assign(vaccine="none"))
    record = record_at(model, trial, values, 0.02)
    tables = tables_of(record)
    assert tables["table2"]["p0"].item() == record.summary.loc["p0", "median"]
    assert not {"ve", "cox_ve"} & set(tables["table2"])
    assert not {"margin", "cumulative", "tipping"} & set(tables)
    assert set(tables["incidence"]["arm"]) == {"everyone"}
    assert findings.paragraphs(record, 0.3)[0].startswith("The estimated risk per infectious")
    assert "efficacy" not in page.usual_drawings({"": record})
    assert "vaccin" not in methods.paragraph(record)


def test_a_challenge_study_leads_with_the_risk_ratio_and_leaves_out_the_rest():
    record = made_up("challenge", 40, {"p0": 0.4, "ve": 0.7})
    expected = round(100 * record.summary.loc["ve_risk", "median"])
    assert expected < 62 and f"risk ratio, is {expected}%" in findings.paragraphs(record, 0.3)[1]
    assert set(page.usual_drawings({"": record})) == {"incidence", "priors", "chains"}
    tables = tables_of(record)
    assert not {"correlations", "tipping"} & set(tables) and "cox_ve" not in tables["table2"]
    p = log_rank(prepare(record.model, record.trial))["vaccine"]
    assert tables["table2"]["log_rank_p"].item() == p
    assert f"log-rank test gives p = {p:.2g}." in findings.paragraphs(record, 0.3)[0]


def test_nothing_of_an_edited_fit_comes_from_the_unedited_model(monkeypatch):
    record = made_up()
    kept = {name: draws for name, draws in record.sample.draws.items() if name != "phi"}
    sample = dataclasses.replace(record.sample, draws=kept, program="// edited")
    edited = dataclasses.replace(record, sample=sample, summary=record.summary.drop("phi"))
    for name in ("predicted_infections", "recovered_counts", "prior_and_posterior"):
        with pytest.raises(vestan.InputError, match="edited program"):
            getattr(vestan.figures, name)(Fit(edited))
    for compute in (incidence.curves, prior_sensitivity.power_scaled):
        with pytest.raises(vestan.InputError, match="edited program"):
            compute(edited)
    for component in ("behaviour", "people"):
        monkeypatch.setattr(f"vestan.model.components.{component}.draw", None)
    contents = page.usual_contents({"edited": edited})
    assert set(contents.drawings) == {"efficacy", "figure1", "figure2", "incidence", "chains"}
    assert contents.drawings["figure2"][1]().shape == (1, 1)
    (ax,) = contents.drawings["incidence"][1]()
    assert not ax.collections and {line.get_drawstyle() for line in ax.lines} == {"steps-post"}
    assert not {"cumulative", "power-scaling", "tipping"} & set(contents.tables)
    columns = " ".join(name for table in contents.tables.values() for name in table.rows)
    assert "predicted" not in columns and "fitted" not in columns
    assert "edited" in methods.paragraph(edited) and "Jeffreys" not in methods.paragraph(edited)


def test_the_sentence_of_the_estimate_carries_a_doubt():
    """The draws are of the paper's model, and the trial has a strong frailty."""
    frail = model_of("vax004", reports="exact", subset=False, frailty=4, prevalence=0.5)
    table, values = simulated(frail, 1500, {"p0": 0.08})
    record = record_at(
        frail.replace(frailty=None), as_trial(frail, table), values | {"p0": 0.015}, 0.02
    )
    assert "doubt" not in findings.paragraphs(record, 0.3)[1]
    checked = dataclasses.replace(record, saved_assumptions=None)
    opening = findings.paragraphs(checked, 0.3)[1].split(". ")[0]
    assert "may be wrong" in opening and "that risk does not fall with past exposure" in opening
    assert "in doubt that risk" in methods.paragraph(checked)
    shown = tables_of(checked)["checks"].drop(columns="simulated")
    assert shown.equals(Fit(checked).assumptions())


def test_subjects_who_were_dropped_are_counted_in_a_saved_fit(tmp_path):
    record = made_up(subjects=30, reports="exact", by="risk")
    rows = record.trial.table
    trial = vestan.read_trial(rows, model=record.model, where={"risk": ["low", "high"]})
    record = record_at(record.model, trial, record.medians(), 0.02)
    Fit(
        dataclasses.replace(
            record, sample=dataclasses.replace(record.sample, statistics={"lp": np.zeros((2, 200))})
        )
    ).save(tmp_path / "fit")
    first, gone = vestan.tables(tmp_path / "fit")["dropped"].iloc[0], rows[rows["risk"] == "medium"]
    assert first["number"] == len(gone)
    assert f"removed {gone['subject'].nunique()} of the subjects" in first["handling"]


@pytest.mark.parametrize("name", ["format-1", "format-2", "format-2-noisy"])
def test_fits_saved_by_a_release_have_every_table(name):
    tables = vestan.tables(SAVED / name)
    assert {"margin", "incidence", "cumulative", "checks", "power-scaling"} < set(tables)
    assert tables["cumulative"].notna().all(axis=None) and tables["incidence"].notna().all(
        axis=None
    )


def test_the_margin_is_the_users(run):
    fit = vestan.load_fit(SAVED / "format-1")
    found = vestan.tables(fit, margin=0.5)["margin"].set_index("parameter")
    assert found.loc["ve[B]", "chance_above_margin"] == (fit.draws()["ve[B]"] > 0.5).mean()
    assert "exceeds 50%" in findings.paragraphs(record_of(fit), 0.5)[1]
    result = run("report", SAVED / "format-1", "--margin", 30)
    assert result.exit_code == 2 and "as in 0.3" in result.stderr


def test_what_was_left_out_is_counted():
    saved = vestan.tables(SAVED / "format-2")["dropped"].set_index("what")["number"]
    assert saved["Empty rows"] == 1
    record = made_up(untested_visits=True, missing_reports=True, cohort={"dropout": 0.2})
    rows, found = record.trial.table, tables_of(record)["dropped"].set_index("what")["number"]
    last = rows.groupby("subject").tail(1)
    assert found["After the last test"] == last["infected"].isna().sum() > 0
    assert found["No report of contacts"] == rows["contacts"].isna().sum() > 0
    early = (last["infected"] != 1) & (last["interval"] < 6)
    assert found.filter(like="Left uninfected").sum() == early.sum()


@pytest.mark.parametrize("preset", ["vax004", "vax003"])
def test_the_log_prior_is_the_papers(preset):
    record = made_up(preset, 60, spread=0.02, as_published=True)
    study = prepare(record.model, record.trial)
    ours = prior_sensitivity.log_prior(study, record.sample.draws).ravel()[[0, -1]]
    theirs = [papers_log_prior(study, Layout(study).point(v)) for v in record.spaced_draws(2)]
    assert np.diff(ours) == pytest.approx(np.diff(theirs), rel=1e-9)


@pytest.mark.parametrize(("prior_sd", "leans"), [(0.4, True), (10, False)])
def test_power_scaling_matches_a_normal_posterior(prior_sd, leans):
    """The likelihood of log(1 - ve) is normal, with mean -1 and standard deviation 0.3."""
    priors = {"ve": f"normal(0, {prior_sd})"}
    model = model_of("challenge", link="cloglog", p0_range=(0, 1), priors=priors)

    def posterior(power):
        precision = 0.3**-2 + power / prior_sd**2
        return stats.norm(-(0.3**-2) / precision, precision**-0.5)

    quantiles = np.random.default_rng(0).permutation(np.arange(0.5, 4000) / 4000).reshape(4, -1)
    values = {"ve": -np.expm1(posterior(1).ppf(quantiles)), "p0": 0.2 + 0.1 * quantiles[::-1]}
    record = record_at(model, as_trial(model, simulated(model, 20, {})[0]), values)
    contents = page.usual_contents({"": record})
    found = contents.tables["power-scaling"].rows.set_index("parameter")
    for column, power in prior_sensitivity.POWERS.items():
        assert found.loc["ve", column] == pytest.approx(
            -np.expm1(posterior(power).mean()), abs=1e-3
        )
    assert found.loc["p0", "sensitivity"] < prior_sensitivity.THRESHOLD
    assert bool(findings.leaning_on_priors({"": record}, contents.tables)) == leans


def test_the_demo_says_when_an_interval_misses():
    model = model_of("vax004")
    table, values = simulated(model, 300, {"p0": 0.1})
    ve = -np.expm1(np.random.default_rng(0).normal(-0.33, 0.11, (2, 200)))
    record = record_at(model, as_trial(model, table), values | {"ve": ve}, 0.001)
    efficacy, risk, _ = truth.sentences(record, values)
    assert "efficacy of 7%" in efficacy and "misses the truth" in efficacy and "covers" in risk
    beside = truth.beside_estimates(record, values)
    rows, shown = beside.rows.set_index("parameter"), beside.shown().set_index("parameter")
    naive = rows["naive"].dropna()
    np.testing.assert_allclose(shown["naive"][naive.index].astype(float), naive, rtol=0.005)
    assert list(rows.index[rows["interval_covers_it"] == "no"]) == ["ve"]
