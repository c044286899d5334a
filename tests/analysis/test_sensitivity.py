import numpy as np
import pandas as pd
import pytest

import vestan
from tests.analysis import subgroup_trials
from tests.support import CHALLENGE, REFERENCE, challenge_trial, model_of
from vestan.analysis.fit import record_of
from vestan.analysis.sensitivity.changes import papers_changes, usual_changes
from vestan.analysis.sensitivity.prior_sensitivity import log_prior
from vestan.analysis.sensitivity.sensitivity import changed_models, sensitivity_table
from vestan.model.study import prepare

INPUTS = REFERENCE.with_name("inputs")
CONFIG = """
reports = "exact"
subset = false
prevalence = 1
p0_range = [0, 1]
[changes."half the prevalence"]
prevalence = 0.5
[changes.sceptical]
priors = { ve = "normal(0, 0.1)" }
[changes.convinced]
priors = { ve = "normal(-1, 0.1)" }
"""


def test_the_changes_as_published_are_the_papers():
    model = model_of("vax003_subtype", as_published=True)
    trial = vestan.read_trial(REFERENCE / "vax003_categories.csv")
    models = changed_models(model, papers_changes(model, trial))
    assert len(models) == 8
    assert models["log-normal rates"] == model.replace(rate="lognormal")
    assert models["independent intervals"] == model.replace(independent=True)
    assert models["subtype E is 80%"].prevalence == {"E": 0.24, "B": 0.06}
    assert models["subtype E is 75%"] == model
    assert models["sharing none is 5%"].category_values == {"sharing": {"none": 0.05}}


def test_vax004s_prior_is_tried_only_as_published():
    model, trial = model_of("vax004"), vestan.read_trial(REFERENCE / "vax004_small.csv")
    assert not any("p0" in change["priors"] for change in usual_changes(model, trial).values())
    published = usual_changes(model.replace(as_published=True), trial)
    assert "beta(mean=0.0073" in published["beta prior on p0"]["priors"]["p0"]


@pytest.mark.ci
def test_no_change_finds_protection_in_a_null_trial():
    model = vestan.Model.vax004(prevalence=1, subset=False)
    result = vestan.sensitivity(model, INPUTS / "null_trial.csv", progress=False)
    rows = result.table().query("parameter == 've'")
    assert len(rows) >= 5 and (rows["lower"] < 0).all() and (rows["median"] < 0.1).all()


def test_a_challenge_study_has_its_own_changes_and_every_prior_is_printed(tmp_path):
    model = vestan.Model.challenge()
    result = vestan.sensitivity(model, INPUTS / "harmful.csv", out=tmp_path, progress=False)
    rows = result.table().query("parameter == 've_risk'").set_index("change")
    wider, narrower = (f"prior log(1 - ve) ~ normal(0, {sd})" for sd in (4, 1))
    assert {"cloglog link", "gamma frailty", wider, narrower} < set(rows.index)
    assert rows["median"][wider] < rows["median"][narrower] < 0
    assert rows["conclusion"]["all-or-none protection"] == "none: cannot be negative"
    for text in (str(result), (tmp_path / "sensitivity.md").read_text()):
        for prior in ("Normal(0, sd 2)", "Normal(0, sd 4)", "Exponential(rate 1)", "protected: "):
            assert prior in " ".join(text.split())
    assert not any("DOES NOT" in ax.get_title("left") for ax in result.plot())

    records = {name: record_of(fit) for name, fit in result.fits.items()}
    from_one_sided = {name: records[name] for name in ("all-or-none protection", "base model")}
    said = sensitivity_table(from_one_sided).rows.query("parameter == 've'")["conclusion"]
    assert list(said) == ["none: cannot be negative", ""]


def test_an_engine_that_serves_no_change_says_how_to_go_on(monkeypatch):
    monkeypatch.setattr("vestan.engines.dispatch.fit", None)
    with pytest.raises(vestan.InputError, match=r"cloglog link.*Leave out --engine"):
        vestan.sensitivity(vestan.Model.challenge(), INPUTS / "harmful.csv", engine="plain")


def test_named_changes_give_a_table_and_a_plot_and_resume(run, tmp_path, monkeypatch):
    challenge_trial().to_csv(tmp_path / "t.csv", index=False)
    (tmp_path / "plan.toml").write_text(CONFIG)
    out = tmp_path / "out"
    words = ["sensitivity", tmp_path / "t.csv", "--config", tmp_path / "plan.toml", "--out", out]
    result = run(*words)
    assert result.exit_code == 0 and "SIMULATED" in result.stdout
    table = pd.read_csv(out / "sensitivity.csv").set_index(["parameter", "change"])
    median, said = table["median"], table["conclusion"]
    assert table["lower"]["ve", "base model"] < 0 < table["lower"]["ve", "convinced"]
    assert (said["ve", "sceptical"], said["ve", "convinced"]) == ("stands", "changes")
    halved = said["ve", "half the prevalence"], said["p0", "half the prevalence"]
    assert halved == ("stands", "moves")
    ratio = median["p0", "half the prevalence"] / median["p0", "base model"]
    assert ratio == pytest.approx(2, abs=0.1)
    assert abs(median["ve", "sceptical"]) < 0.1 < median["ve", "base model"]
    assert (out / "sensitivity.pdf").read_bytes().startswith(b"%PDF")
    monkeypatch.setattr("vestan.engines.dispatch.fit", None)
    assert run(*words).stdout == result.stdout
    assert "other data or options" in run(*words, "--link", "log").stderr


def test_a_bad_change_is_named_before_any_fit(monkeypatch):
    monkeypatch.setattr("vestan.engines.dispatch.fit", None)
    with pytest.raises(vestan.InputError, match="In the change 'odd': link is 'probit'"):
        vestan.sensitivity(CHALLENGE, challenge_trial(), {"odd": {"link": "probit"}})


@pytest.mark.parametrize(
    ("options", "present", "absent"),
    [
        ({"correlation": "ar1", "priors": {"rho": "beta(2, 2)"}}, "independent intervals", ""),
        (
            {"types": ("a", "b"), "as_published": True, "priors": {"mu": "normal(0, 3)"}},
            "gamma rates",
            "beta prior on p0",
        ),
        ({"prevalence": {"A": 0.1, "C": 0.06, "D": 0.04}}, "subtype A is 55%", "subtype A is 70%"),
        ({"priors": {"ve": "normal(-1, 0.5)"}}, "prior log(1 - ve) ~ normal(-1, 1)", ""),
        ({"protection": "all-or-none"}, "prior protected ~ beta(2, 2)", "cloglog link"),
    ],
)
def test_the_usual_changes_suit_the_options(options, present, absent):
    model = model_of("vax004", **options)
    models = changed_models(
        model, usual_changes(model, vestan.simulate(model, subjects=30, seed=1))
    )
    assert present in models and absent not in models
    if model.strains:
        assert models[present].prevalence == pytest.approx({"A": 0.11, "C": 0.054, "D": 0.036})


def test_a_doubt_adds_its_remedies_and_the_plot_says_what_they_change():
    model = vestan.Model.challenge()
    truth = {"p0": 0.5, "ve": 0.7, "immune": 0.3}
    trial = vestan.simulate(model.replace(immune=True), subjects=120, parameters=truth, seed=1)
    result = vestan.sensitivity(model, trial, progress=False)
    base, mended = result.fits["base model"], result.fits["--immune"]
    assert base.passed and "Warning: It is in doubt that risk does not fall" in repr(base)
    assert any("--immune" in warning for warning in base.warnings)
    assert "in doubt" not in set(mended.assumptions()["verdict"])
    assert (
        result.table().set_index(["parameter", "change"])["conclusion"]["p0", "--immune"] == "moves"
    )
    assert "p0: DOES NOT STAND" in [ax.get_title("left") for ax in result.plot()]


def with_sites_and_a_marker():
    table = subgroup_trials.trial(300)
    is_measured = (table["vaccine"] == 1) & ((table["infected"] == 1) | (table.index % 2 == 0))
    return table.assign(titre=np.log(table["age"]).where(is_measured))


@pytest.mark.parametrize(
    ("options", "name", "changed"),
    [
        ({"formula": "age + (1 | region)"}, "no region effects", {"formula": "age"}),
        (
            {"formula": "(1 | region)"},
            "efficacy varies by region",
            {"formula": "(1 + vaccine | region)"},
        ),
        ({"formula": "sex + vaccine:mi(titre)"}, "without mi(titre)", {"formula": "sex"}),
        ({"timing": "event"}, "gamma frailty", {"frailty": "gamma"}),
        ({"timing": "event", "from_day": 14}, "infections count from entry", {"from_day": None}),
    ],
)
def test_sites_markers_and_times_have_changes_of_their_own(options, name, changed):
    model = subgroup_trials.EXACT.replace(**options)
    changes = usual_changes(model, vestan.check(model, with_sites_and_a_marker()))
    assert changed_models(model, changes)[name] == model.replace(**changed)


@pytest.mark.ci
def test_the_standardised_efficacy_is_judged_and_no_site_is_listed(monkeypatch):
    monkeypatch.setattr("vestan.engines.dispatch.fit", subgroup_trials.approximate_fit)
    model = subgroup_trials.EXACT.replace(formula="vaccine:mi(titre) + (1 | region)")
    result = vestan.sensitivity(model, with_sites_and_a_marker(), progress=False)
    rows = result.table().set_index(["parameter", "change"])
    assert not any(name.startswith(("r_", "mi_")) for name in rows.index.levels[0])
    said = rows["conclusion"].xs("without mi(titre)", level="change")
    assert said["ve_risk"] and not said["ve"]
    assert ("sd_region", "prior sd_region ~ half-normal(0, 2)") in rows.index


@pytest.mark.ci
def test_a_study_of_doses_judges_its_own_baseline():
    rng, dose = np.random.default_rng(0), np.tile([0, 1e3, 1e4, 1e5, 1e6], 30)
    table = pd.DataFrame({"subject": range(150), "vaccine": np.arange(150) % 2, "dose": dose})
    table["infected"] = 1 * (rng.exponential(size=150) < dose / 1e4 * 0.1 ** table["vaccine"])
    model = vestan.Model.challenge(dose="dose")
    result = vestan.sensitivity(model, table.assign(challenges=1), progress=False)
    rows = result.table().set_index(["parameter", "change"])
    assert {"gamma frailty", "a background hazard"} < set(result.fits)
    assert "logit link" not in result.fits and "p0" not in rows.index
    assert rows["conclusion"]["dose_hazard", "prior log(1 - ve) ~ normal(0, 4)"] == "stands"
    assert result.plot()


def test_power_scaling_leaves_the_distribution_of_the_sites_alone():
    model = subgroup_trials.EXACT.replace(formula="(1 | region)", p0_range=(0, 1))
    study = prepare(model, vestan.check(model, subgroup_trials.trial(60)))
    draws = {p.name: np.full(3, 0.5) for p in study.parameters}
    draws |= {"r_region[1]": np.array([0, 2, 0]), "sd_region": np.array([1, 1, 2])}
    np.testing.assert_allclose(np.diff(log_prior(study, draws)), [0, -1.5], atol=1e-12)
