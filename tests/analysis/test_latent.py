import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import vestan
from tests import brute_force
from tests.engines import paper_model
from tests.support import CHALLENGE_OPTIONS, TINY, challenge_trial, model_of, simulated_table
from vestan.analysis.latent.recovery import QUANTITIES, draw_latent, recover
from vestan.model.simulation.simulation import as_trial, resolve_values
from vestan.model.study import prepare
from vestan.progress import SILENT
from vestan.results.record import assess
from vestan.results.sample import Accuracy, Sample

FREQUENT = {
    "vax004": {"p0": 0.09, "or_condom": 0.1},
    "vax003_subtype": {"p0[E]": 0.3, "p0[B]": 0.2},
}


@pytest.mark.parametrize("preset", FREQUENT)
def test_rates_and_shares_follow_their_exact_posterior(preset):
    """Copies of one subject, after a jump from other parameter values as between two draws."""
    model, rows = model_of(preset), TINY[TINY["subject"] == 1]
    values = resolve_values(model, FREQUENT[preset])
    copies = pd.concat([rows.assign(subject=k) for k in range(990)])
    study = prepare(model, vestan.read_trial(copies))
    before = values | {
        "rho": 0.3,
        "gamma": 0.9,
        "mu": -1,
        "alpha": 1,
        "alpha[0]": 1,
        "rate_shape[0]": 1,
    }
    drawn = draw_latent(study, [before, values], np.random.default_rng(1))

    kernels = brute_force.kernel(values["rho"]), brute_force.kernel(values["gamma"])
    terms = [brute_force.interval(model, row, values) for row in rows.itertuples()]
    tables = np.array([kernels[0] @ term @ kernels[1].T for term in terms])
    prior = np.outer(*[stats.norm.pdf(brute_force.EFFECTS)] * 2)
    for t, term in enumerate(terms):
        joint = term * (
            kernels[0].T @ (prior * np.delete(tables, t, axis=0).prod(axis=0)) @ kernels[1]
        )
        for name, axis, distribution in (
            ("rate", 1, paper_model.rate_distribution(study, values)),
            ("share", 0, paper_model.share_distribution(study, values)),
        ):
            scores = special.ndtri(distribution.cdf(drawn[name][1].astype(float)))[t::3]
            mass = joint.sum(axis=axis) / joint.sum()
            uniform = np.interp(scores, brute_force.SCORES, np.cumsum(mass) - mass / 2)
            assert stats.kstest(uniform, "uniform").pvalue > 1e-3, (name, t)


@pytest.mark.parametrize(
    ("preset", "options"),
    [
        ("vax004", {}),
        ("vax003_subtype", {}),
        ("vax004", {"missing_reports": True, "report_factor": {"vaccine": 0.5}}),
        ("vax003_subtype", {"categories": "ranges", "double_infections": True}),
    ],
)
@pytest.mark.one_in(4)
def test_intervals_cover_the_truth_and_means_beat_the_reports(preset, options):
    """At the true parameters. benchmarks/latent_counts.py does the same after a full-size fit."""
    model = model_of(preset, **options)
    values = resolve_values(model, {})
    truth = simulated_table(model, 400, values)
    study = prepare(model, as_trial(model, truth))
    draws = {name: np.full((2, 50), value) for name, value in values.items()}
    record = assess(study, Sample("", draws, {}, Accuracy("", 0), {}), 1, {}, {})
    counts = recover(record, 100, 1, SILENT)
    summary = counts.summary()
    for name in QUANTITIES:
        true = truth[name].astype(counts.draws[name].dtype)
        covered = true.between(summary[f"{name}_lower"], summary[f"{name}_upper"]).mean()
        assert covered > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 400), name
    for name in ("contacts", "subset"):
        error = summary[f"true_{name}_mean"] - truth[f"true_{name}"]
        assert (
            preset != "vax004"
            or (error**2).mean() < ((truth[name] - truth[f"true_{name}"]) ** 2).mean()
        )
    infectious = counts.draws["true_contacts" if preset == "vax004" else "true_subset"]
    assert infectious[:, truth["infected"] == 1].min() >= 1
    assert (counts.draws["true_subset"] <= counts.draws["true_contacts"]).all()


def test_the_command_writes_into_a_saved_fit(subtype_fit, run, tmp_path):
    subtype_fit.save(tmp_path / "fit")
    result = run("latent", tmp_path / "fit", "--draws", 20)
    assert result.exit_code == 0 and "SIMULATED" in result.stdout
    written = pd.read_csv(tmp_path / "fit" / "latent.csv")
    ends = ("mean", "lower", "upper")
    keys = ["subject", "interval", "reported_contacts", "reported_subset"]
    assert list(written) == [*keys, *(f"{q}_{e}" for q in QUANTITIES for e in ends)]
    assert written["reported_subset"].tolist() == subtype_fit.trial.table["subset"].tolist()
    again = vestan.latent(subtype_fit, draws=20, progress=False).summary()
    np.testing.assert_allclose(written.iloc[:, 2:], again.iloc[:, 2:], rtol=1e-6)


def test_fit_with_latent_carries_a_failure_over(run, tmp_path):
    challenge_trial().to_csv(tmp_path / "t.csv", index=False)
    options = [*CHALLENGE_OPTIONS, "--max-draws", 20, "--latent", "--out", tmp_path / "fit"]
    assert run("fit", tmp_path / "t.csv", *options).exit_code == 1
    written = pd.read_csv(tmp_path / "fit" / "latent.csv")
    assert (written["true_contacts_mean"] == 1).all() and written["rate_mean"].isna().all()
    assert written["failed"].str.contains("missed").all()


def test_simulated_true_counts_are_written_and_change_no_report(tmp_path):
    model = vestan.Model.vax004(prevalence=0.3)
    vestan.simulate(model, subjects=300, seed=1, true_counts=True).to_csv(tmp_path / "t.csv")
    table, usual = pd.read_csv(tmp_path / "t.csv"), vestan.simulate(model, subjects=300, seed=1)
    assert table["contacts"].tolist() == usual.table["contacts"].tolist()
    assert (table["true_contacts"] != table["contacts"]).mean() > 0.5
    assert (table["true_subset"] <= table["true_contacts"]).all()
    assert table.loc[table["infected"] == 1, "true_contacts"].min() > 0
