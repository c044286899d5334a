"""Which fits `compare` ranks, sets side by side or refuses, and what fits are called."""

from pathlib import Path

import pytest
from scipy import stats

import vestan
from tests.analysis.made_trials import KNOWN, dosed, fit_of, rows
from tests.reporting.made_up import predict_roughly
from vestan.reporting import fits as naming

DOSES = vestan.Model.challenge(dose="dose")


def compare(fits):
    table = vestan.compare(fits, progress=False)
    return table.set_index("fit"), " ".join(table.attrs["notes"])


def test_one_fit_is_scored_and_its_sites_are_known_ones():
    table, notes = compare(fit_of(KNOWN.replace(formula="(1 | site)"), rows()))
    assert len(table) == 1 and table["elpd"].item() < 0
    assert "of a known site" in notes and "best" not in notes


@pytest.mark.parametrize(
    ("ours", "theirs", "reason"),
    [
        ((KNOWN, rows()), (KNOWN.replace(timing="event"), rows()), "--timing event"),
        ((DOSES, dosed()), (DOSES, dosed().eval("dose = dose + 5")), "doses differ"),
        ((KNOWN, rows()), (KNOWN, rows(seed=2)), "different data"),
        ((KNOWN, rows()), (KNOWN.replace(from_day=100), rows(60, seed=2)), "different data"),
    ],
)
def test_likelihoods_of_other_data_are_refused(ours, theirs, reason):
    with pytest.raises(vestan.InputError, match=f"a and b cannot be compared: .*{reason}"):
        compare({"a": fit_of(*ours), "b": fit_of(*theirs)})


@pytest.mark.ci
def test_the_models_of_a_dose_study_are_ranked_in_any_unit():
    fits = {
        "leaky": fit_of(DOSES, dosed()),
        "rescaled": fit_of(DOSES, dosed().eval("dose = dose / 1000"), dose_hazard=0.1),
        "all-or-none": fit_of(DOSES.replace(protection="all-or-none"), dosed()),
        "frailty": fit_of(DOSES.replace(frailty="gamma"), dosed()),
    }
    table, _ = compare(fits)
    assert table["elpd"]["leaky"] == pytest.approx(table["elpd"]["rescaled"])
    assert table["difference"].notna().all() and table["elpd"].is_monotonic_decreasing


@pytest.mark.parametrize("reports", ["exact", pytest.param("poisson", marks=pytest.mark.ci)])
def test_outcomes_are_ranked_given_the_markers(reports):
    """With no effect of the titre, the two models differ only by its density."""
    table, model = rows(), KNOWN.replace(reports=reports)
    same = {
        "p0": 0.06,
        "ve": 0.5,
        "mu": -4,
        "sigma2": 0.5,
        "rho": 0.7,
        "rate_ratio_vaccine[vaccine]": 1,
    }
    own = {"or_vaccine:mi(titre)": 1, "mi_mean_titre": 0.2, "mi_sd_titre": 1.1}
    fits = {
        "plain": fit_of(model, table, 1e-5, **same),
        "titre": fit_of(model.replace(formula="vaccine:mi(titre)"), table, 1e-5, **same, **own),
    }
    found, notes = compare(fits)
    measured = table.query("vaccine == 1 and interval == 1")["titre"].dropna()
    density = stats.norm(0.2, 1.1).logpdf(measured).sum()
    assert found["elpd"]["titre"] - found["elpd"]["plain"] == pytest.approx(density, abs=0.02)
    assert abs(found["outcome_difference"]).max() < 0.02 and found["difference"].isna().all()
    assert "not ranked by elpd" in notes and "Predicts best" not in notes


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fits")
    rows().to_csv(file := folder / "study.csv", index=False)
    adherent = vestan.read_trial(file, model=KNOWN, where={"adherent": "Y"})
    fit_of(KNOWN, file).save(folder / "itt")
    fit_of(KNOWN.replace(link="logit"), file).save(folder / "link=logit")
    fit_of(KNOWN.replace(from_day=100), file).save(folder / "late")
    fit_of(KNOWN, adherent).save(folder / "adherent")
    return folder


def test_analyses_of_one_trial_are_set_side_by_side(saved, run, monkeypatch):
    monkeypatch.chdir(saved)
    table, notes = compare({"ITT": "itt", "PP": "late", "logit": "link=logit", "Y": "adherent"})
    data = rows()
    for name, own in (
        ("ITT", data),
        ("PP", data.query("interval > 1")),
        ("Y", data.query("adherent == 'Y'")),
    ):
        counts = table.loc[name, ["subjects", "infections"]]
        assert list(counts) == [own["subject"].nunique(), own["infected"].sum()]
    assert table["median"]["PP"] == vestan.load_fit("late").summary()["median"]["ve"]
    assert table["elpd"]["PP"] == compare("late")[0]["elpd"].item()
    assert set(table["difference"].dropna().index) == {"ITT", "logit"}
    assert "ITT and PP are not ranked" in notes and "ITT and Y are not ranked" in notes
    result = run("compare", "ITT=itt", "PP=late")
    assert result.exit_code == 0 and "--from-day" in result.stdout


def test_fits_are_named_on_the_command_line(saved, run, monkeypatch):
    monkeypatch.chdir(saved)
    monkeypatch.setenv("HOME", str(saved))
    words = ["link=logit", "A=link=logit", "age>=30=itt", "w/o=~/late", "itt", "itt=late"]
    assert naming.typed(list(map(Path, words))) == {
        "link=logit": Path("link=logit"),
        "A": Path("link=logit"),
        "age>=30": Path("itt"),
        "w/o": saved / "late",
        "itt (5)": Path("itt"),
        "itt": Path("late"),
    }
    for words, message in (
        (["A=itt", "A=late"], "Two fits are named A"),
        (["A=none"], "Error: none is not a saved fit"),
        (["no/such=x"], "no/such=x is not a saved fit"),
    ):
        result = run("compare", *words)
        assert result.exit_code == 2 and message in result.stderr


def test_each_analysis_of_a_file_has_its_own_title(saved):
    def titles(fits):
        return {k: list(group) for k, group in naming.by_trial(naming.named(fits)).items()}

    itt, logit, late, adherent = (saved / n for n in ("itt", "link=logit", "late", "adherent"))
    assert titles([itt, logit]) == {"study": ["itt", "link=logit"]}
    assert titles({"ITT": itt, "PP": late, "b": logit}) == {"ITT": ["ITT", "b"], "PP": ["PP"]}
    assert list(titles([vestan.load_fit(each) for each in (itt, adherent)])) == [
        "vax004",
        "vax004, adherent Y",
    ]


@pytest.mark.ci
def test_a_report_has_each_named_analysis(saved, run, monkeypatch):
    predict_roughly(monkeypatch, 20)
    monkeypatch.chdir(saved)
    assert run("report", "ITT=itt", "PP=late", "Adherent=adherent").exit_code == 0
    assert (
        (saved / "itt" / "table1.csv")
        .read_text()
        .startswith("characteristic,ITT (simulated),PP (simulated),Adherent (simulated)")
    )
