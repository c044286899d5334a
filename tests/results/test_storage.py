import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import vestan
from tests.analysis.made_trials import EVERYTHING, SITES, dosed, fit_of
from vestan.analysis.fit import record_of
from vestan.model.components.transmission import by_strain
from vestan.results.arviz_support import arviz

SAVED = Path(__file__).parents[1] / "saved"


@pytest.fixture
def folder(subtype_fit, tmp_path):
    subtype_fit.save(tmp_path / "fit")
    return tmp_path / "fit"


def test_a_moved_fit_opens_whole(subtype_fit, folder):
    opened = vestan.load_fit(folder.rename(folder.with_name("déplacé ailleurs")))
    assert (opened.model, opened.seed, str(opened)) == (subtype_fit.model, 1, str(subtype_fit))
    for part in (vestan.Fit.summary, vestan.Fit.draws, lambda fit: fit.trial.table):
        pd.testing.assert_frame_equal(part(opened), part(subtype_fit), check_exact=True)
    assert opened.to_arviz().sample_stats.equals(subtype_fit.to_arviz().sample_stats)


def test_a_fit_with_sites_a_marker_and_doses_opens_whole(tmp_path):
    table = dosed().astype({"titre": object})
    table["titre"] = table["titre"].mask(table["titre"] < -1, "<-1")
    fit = fit_of(vestan.Model.challenge(dose="dose", formula=EVERYTHING), table)
    fit.save(tmp_path)
    opened = vestan.load_fit(tmp_path)
    assert (opened.model, str(opened)) == (fit.model, str(fit))
    pd.testing.assert_frame_equal(opened.draws(), fit.draws(), check_exact=True)
    before, after = record_of(fit), record_of(opened)
    assert after.regression == before.regression
    for part in ("site", "markers", "dose", "vaccine", "covariates"):
        np.testing.assert_array_equal(getattr(after.study, part), getattr(before.study, part))
    posterior = arviz().from_netcdf(tmp_path / "posterior.nc").posterior
    assert set(posterior["r_vaccine:site_index"].values) == set(SITES)
    assert posterior["or_I(weight_per_10)"].attrs["parameter"] == "or_I(weight / 10)"


def test_the_files_agree_with_each_other(folder):
    summary = pd.read_csv(folder / "summary.csv", index_col="parameter")
    draws = pd.read_csv(folder / "draws.csv")
    assert ",".join(summary) == "median,lower,upper,mean,sd,ess_bulk,ess_tail,r_hat"
    assert list(draws) == [".chain", ".iteration", ".draw", *summary.index]
    assert draws[".draw"].tolist() == list(range(1, len(draws) + 1))
    np.testing.assert_allclose(draws[summary.index].quantile(0.025), summary["lower"])

    data = arviz().from_netcdf(folder / "posterior.nc")
    efficacy = data.posterior["ve"].sel(ve_index="B")
    np.testing.assert_allclose(efficacy.sel(chain=2), draws.loc[draws[".chain"] == 3, "ve[B]"])
    assert arviz().rhat(data)["rho"].item() == pytest.approx(summary.loc["rho", "r_hat"])
    assert data.sample_stats["diverging"].shape == efficacy.shape

    saved = json.loads((folder / "fit.json").read_text())
    assert (saved["format_version"], saved["seed"], saved["data"]["simulated"]) == (4, 1, True)
    assert saved["priors"]["p0"].startswith("Beta(0.5, 0.5)")
    assert 0 < saved["accuracy"]["error"] <= 0.02
    assert "cmdstan" in saved["versions"]


EXACT = vestan.Model.vax003_subtype(prevalence={"E": 0.225, "B": 0.075}, reports="exact")
KNOWN = vestan.Model.vax004(reports="exact", subset=False, prevalence=1)
MODELS = {
    "format-1": EXACT,
    "format-2": EXACT.replace(by="risk", link="cloglog", priors={"ve": "normal(0, 1)"}),
    "format-2-noisy": vestan.Model.vax004(prevalence=0.06),
    "format-3": vestan.Model.vax004(prevalence=0.3, recall=30, partner="steady", subset=False),
    "format-3-covariates": KNOWN.replace(
        covariates=["age", "site"], waning="trend", p0_range=(0, 1)
    ),
    "format-4": KNOWN.replace(formula="vaccine * site + ns(age, df=2)"),
}


@pytest.mark.parametrize("name", MODELS)
def test_each_format_version_opens(name):
    fit = vestan.load_fit(SAVED / name)
    files = {part: SAVED / name / f"{part}.csv" for part in ("summary", "draws", "trial")}
    assert fit.model == MODELS[name].replace(as_published=name != "format-4")
    assert ("Dropped: empty rows (1)." in str(fit)) == (name == "format-2")
    summary = pd.read_csv(files["summary"], index_col="parameter")
    pd.testing.assert_frame_equal(fit.summary()[list(summary)], summary)
    pd.testing.assert_frame_equal(fit.draws(), pd.read_csv(files["draws"]))
    for count in ("contacts", "subset") if fit.model.subset else ("contacts",):
        assert fit.trial.table[count].tolist() == pd.read_csv(files["trial"])[count].tolist()
    assert fit.passed and fit.trial.simulated and fit.seed == 1


def test_an_early_fits_covariates_keep_their_origin_of_zero(tmp_path):
    vestan.load_fit(SAVED / "format-3-covariates").save(tmp_path)
    for folder in (SAVED / "format-3-covariates", tmp_path):
        record = record_of(vestan.load_fit(folder))
        rows, (at, *_) = record.trial.table, record.spaced_draws(2)
        years = (rows["interval"] - 0.5) * 30 / 365.25
        odds = at["p0"] / (1 - at["p0"]) * at["or_age"] ** rows["age"]
        odds *= [at.get(f"or_site[{site}]", 1) for site in rows["site"]]
        odds *= ((1 - at["ve"]) * at["or_waning"] ** years) ** rows["vaccine"]
        (chances,) = by_strain(record.study, at)
        escape = chances.log_escape(rows["contacts"], 0, rows["days"])
        np.testing.assert_allclose(escape, -np.log1p(odds))
        assert "table2" in vestan.tables(folder)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        (
            "fit.json",
            lambda b: b.replace(b'"format_version": 1', b'"format_version": 9'),
            "Upgrade",
        ),
        ("fit.json", lambda b: b[:100], "fit.json is damaged"),
        ("posterior.nc", lambda b: b[:-100], "posterior.nc is damaged"),
        ("trial.csv", lambda b: b.replace(b",0,", b",1,", 1), "trial.csv is damaged"),
    ],
)
def test_a_damaged_or_newer_fit_is_refused(tmp_path, name, change, message):
    copy = shutil.copytree(SAVED / "format-1", tmp_path / "fit")
    (copy / name).write_bytes(change((copy / name).read_bytes()))
    with pytest.raises(vestan.InputError, match=message):
        vestan.load_fit(copy)


def test_a_folder_of_several_fits_names_them(tmp_path):
    shutil.copytree(SAVED / "format-1", tmp_path / "fits" / "sex")
    with pytest.raises(vestan.InputError, match="not a saved fit") as refused:
        vestan.load_fit(tmp_path)
    assert vestan.load_fit(str(refused.value).rpartition("in it: ")[2][:-1]).summary().size
