"""`Fit.to_arviz` with its further groups. Run these under ArviZ 0.2x and under 1.x."""

import dataclasses
import warnings

import numpy as np
import pytest
import xarray as xr
from scipy import special, stats

import vestan
from tests.analysis.made_trials import EVERYTHING, KNOWN, SITES, dosed, event_times, fit_of, rows
from tests.reporting.made_up import made_up
from tests.support import REFERENCE, model_of
from vestan.analysis.fit import record_of
from vestan.results.arviz_support import arviz

pytestmark = pytest.mark.filterwarnings("ignore:.*(Pareto|inplace)")
ALL = {"log_likelihood": True, "posterior_predictive": True, "prior": True}


@pytest.fixture(autouse=True)
def few_draws(monkeypatch):
    monkeypatch.setattr("tests.reporting.made_up.SHAPE", (2, 50))


def is_old():
    return arviz().__version__.startswith("0.")


def assert_loo_is_compares(fit, data, *, is_real=False):
    """Only real draws have a Pareto k that means anything."""
    with warnings.catch_warnings():
        warnings.simplefilter("error" if is_real else "ignore", UserWarning)
        found, ours = arviz().loo(data), vestan.compare(fit, progress=False).iloc[0]
    theirs = (
        (found.elpd_loo, found.se, found.p_loo) if is_old() else (found.elpd, found.se, found.p)
    )
    assert list(ours[["elpd", "se", "p_loo"]]) == pytest.approx(theirs, abs=1e-9, rel=0)


def test_arviz_gives_what_compare_gives_though_some_likelihoods_are_constant():
    model = model_of("vax004", reports="exact", subset=False, prevalence=0.3)
    trial = REFERENCE.with_name("inputs") / "no_contacts.csv"
    fits = {
        "reported": vestan.fit(model, trial, seed=1, progress=False),
        "background": fit_of(model.replace(background=True), trial),  # under which none is
    }
    data = {name: fit.to_arviz(log_likelihood=True) for name, fit in fits.items()}
    terms = data["reported"].log_likelihood["log_lik"]
    assert terms.shape == (
        *data["reported"].posterior["p0"].shape,
        fits["reported"].trial.n_subjects,
    )
    assert (abs(terms) < 2e-9).all(["chain", "draw"]).any()
    assert_loo_is_compares(fits["reported"], data["reported"], is_real=True)
    ours = vestan.compare(fits, progress=False).set_index("fit")["difference_se"]
    theirs = arviz().compare(data, **({} if is_old() else {"round_to": "none"}))["dse"]
    assert theirs.to_dict() == pytest.approx(ours.to_dict())  # which needs one order of subjects


@pytest.mark.one_in(4)
@pytest.mark.parametrize(
    ("model", "table"),
    [
        (KNOWN.replace(formula=EVERYTHING, from_day=100), rows()),
        (KNOWN.replace(timing="event", from_day=150), event_times(60, 0.002)),
        (vestan.Model.challenge(dose="dose", frailty="gamma"), dosed()),
        (model_of("vax004", subset=False, formula="vaccine:mi(titre)"), rows(40)),
    ],
)
def test_every_group_is_made_for_each_kind_of_model_and_survives_netcdf(model, table, tmp_path):
    fit = fit_of(model, table, 0.02, p0=0.002)
    data = fit.to_arviz(**ALL)
    assert_loo_is_compares(fit, data)
    for name, seen in data.observed_data.items():
        assert data.posterior_predictive[name].dims == ("chain", "draw", *seen.dims)
    data.to_netcdf(str(tmp_path / "fit.nc"), engine="h5netcdf")
    for group in ("posterior", "observed_data", *ALL):
        opened = xr.load_dataset(tmp_path / "fit.nc", group=group, engine="h5netcdf")
        for name, each in data[group].items():
            xr.testing.assert_identical(opened[name], each)
    assert b"ID-" not in (tmp_path / "fit.nc").read_bytes()


@pytest.mark.ci
def test_long_chains_are_thinned_alike_in_every_group(challenge_fit, monkeypatch):
    monkeypatch.setattr("vestan.analysis.loo._MOST_DRAWS", 500)
    monkeypatch.setattr("vestan.results.arviz_support._SUBJECTS_AT_ONCE", 25)
    monkeypatch.setattr("vestan.analysis.arviz_groups._MOST_PREDICTIONS", 0)
    data = challenge_fit.to_arviz(**ALL)
    assert 250 < data.posterior["p0"].size <= 504 and data.posterior.attrs["thinning"] > 1
    assert list(data.log_likelihood["draw"]) == list(data.posterior["draw"])
    assert set(data.posterior_predictive["draw"].values) < set(data.posterior["draw"].values)
    assert_loo_is_compares(challenge_fit, data)


def test_the_terms_are_the_subjects_in_an_order_that_needs_the_data():
    def order(table):
        data = fit_of(KNOWN, table, ve=0).to_arviz(log_likelihood=True)
        hazard = -np.log1p(-data.posterior["p0"].values[1, 7])
        exact = -hazard * table["contacts"].to_numpy()
        exact[0] = np.log(-np.expm1(exact[0]))
        terms = data.log_likelihood["log_lik"].values[1, 7]
        np.testing.assert_allclose(np.sort(terms), np.sort(exact))
        assert list(data.log_likelihood["subject"]) == list(range(60))
        assert list(data.observed_data) == ["infected"]
        return np.argsort(terms)

    table = rows(60, 1).assign(contacts=range(1, 61), infected=[1, *[0] * 59])
    first, other = order(table), order(table.assign(contacts=[*range(1, 60), 61]))
    assert abs(stats.spearmanr(first, range(60)).statistic) < 0.5
    assert abs(stats.spearmanr(first, other).statistic) < 0.5
    assert list(order(table.assign(site="other"))) == list(first)


def predicted_total(fit):
    data = fit.to_arviz(posterior_predictive=True)
    totals = {
        k: each.mean(["chain", "draw"]).sum() for k, each in data.posterior_predictive.items()
    }
    return data.observed_data, {name: float(each) for name, each in totals.items()}


def test_a_test_is_predicted_given_that_the_earlier_ones_were_negative():
    record = made_up("challenge", 200, {"p0": 0.5, "ve": 0, "immune": 0.3}, 0, immune=True)
    susceptible = 0.7 * 0.5 ** (record.trial.table["interval"] - 1)
    expected = (0.5 * susceptible / (susceptible + 0.3)).sum()
    seen, total = predicted_total(vestan.Fit(record))
    assert seen.sizes["test"] == len(record.trial)
    assert total["infected"] == pytest.approx(expected, rel=0.02)


@pytest.mark.one_in(2)
@pytest.mark.parametrize("from_day", [None, 200])
def test_follow_up_that_an_infection_ended_is_predicted_at_its_planned_length(from_day):
    table, start = event_times(3000, 0.003), from_day or 0
    model = KNOWN.replace(timing="event", from_day=from_day)
    seen, total = predicted_total(fit_of(model, table, 0, p0=-np.expm1(-0.003), ve=0))
    at_risk = table[table["days"] > start]
    assert (seen.sizes["test"], seen["infected"].sum()) == (len(at_risk), at_risk["infected"].sum())
    expected = -np.expm1(-0.003 * (np.arange(max(100, start + 1), 700) - start)).mean()
    assert -np.expm1(-0.003 * (at_risk["days"] - start)).mean() < 0.8 * expected  # as observed
    assert total["infected"] / len(at_risk) == pytest.approx(expected, rel=0.03)


@pytest.mark.ci
def test_the_reports_are_predicted_for_those_still_followed():
    truth = {"p0": 0.1, "mu": -3, "sigma2": 1, "rho": 0.9}
    record = made_up(subjects=1500, truth=truth, spread=0, prevalence=0.5)
    seen, total = predicted_total(vestan.Fit(record))
    assert np.exp(-2.5) * record.trial.table["days"].sum() > 1.25 * seen["contacts"].sum()
    for name in ("infected", "contacts", "subset"):
        assert total[name] == pytest.approx(int(seen[name].sum()), rel=0.1)


def test_the_prior_is_that_of_the_centre_and_of_what_follows_from_it(monkeypatch):
    monkeypatch.setattr("tests.reporting.made_up.SHAPE", (4, 1000))
    table = rows(intervals=1)
    prior = fit_of(KNOWN.replace(link="logit"), table).to_arviz(prior=True).prior
    p0, theta = prior["p0"].values.ravel(), np.log1p(-prior["ve"].values.ravel())
    centre = special.expit(special.logit(p0) + theta / 2)
    assert stats.kstest(theta, stats.norm(0, 2).cdf).pvalue > 0.001
    assert stats.kstest(centre, stats.beta(0.5, 0.5).cdf).pvalue > 0.001
    assert abs(np.corrcoef(centre, theta)[0, 1]) < 0.05
    ratio = special.expit(special.logit(p0) + theta) / p0
    np.testing.assert_allclose(prior["ve_risk"].values.ravel(), 1 - ratio, atol=1e-9)

    prior = fit_of(KNOWN.replace(formula=EVERYTHING), table).to_arviz(prior=True).prior
    scores = (prior["r_site"] / prior["sd_site"]).sel(r_site_index=SITES[1])
    assert stats.kstest(scores.values.ravel(), "norm").pvalue > 0.001
    assert stats.kstest(prior["sd_site"].values.ravel(), "halfnorm").pvalue > 0.001
    assert prior.attrs["left_out"] == ""


@pytest.mark.parametrize("options", [{"link": "log"}, {"types": ("a", "b"), "frailty": "gamma"}])
def test_improper_priors_are_left_out_and_named(options):
    fit = vestan.Fit(made_up(subjects=40, **options))
    data = fit.to_arviz(prior=True)
    absent = {"mu", "sigma2", "phi", "alpha", "beta", "mean_rate", "mean_share"}
    assert set(data.posterior) - set(data.prior) == absent
    assert all(name in data.prior.attrs["left_out"] for name in absent)
    assert all(np.isfinite(each).all() for each in data.prior.values())


@pytest.mark.ci
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("noisy", [False, True])
def test_arvizs_plots_need_no_arguments(noisy):
    fit = (
        vestan.Fit(made_up(subjects=40))
        if noisy
        else fit_of(KNOWN.replace(formula=EVERYTHING), rows())
    )
    data = fit.to_arviz(posterior_predictive=True, prior=True)
    names = ["plot_ppc_dist", "plot_ppc_rootogram", "plot_ppc_tstat", "plot_prior_posterior"]
    for name in ["plot_ppc", "plot_dist_comparison"] if is_old() else names:
        assert getattr(arviz(), name)(data) is not None


@pytest.mark.parametrize("group", ALL)
def test_an_edited_program_or_removed_data_is_refused(group, tmp_path):
    record = record_of(fit_of(KNOWN, rows()))
    edited = dataclasses.replace(record, sample=dataclasses.replace(record.sample, program="x"))
    with pytest.raises(vestan.InputError, match="edited program"):
        vestan.Fit(edited).to_arviz(**{group: True})
    vestan.Fit(record).save(tmp_path)
    (tmp_path / "trial.csv").unlink()
    with pytest.raises(vestan.InputError, match=r"trial\.csv was removed"):
        vestan.load_fit(tmp_path).to_arviz(**{group: True})
