"""The latent pass under every option: against brute force, and against the simulated truth."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import vestan
from tests.analysis import one_subject
from tests.support import model_of, simulated_table
from vestan.analysis.fit import Fit
from vestan.analysis.latent import behaviour as latent_behaviour
from vestan.analysis.latent import infections as latent_infections
from vestan.analysis.latent import onsets as latent_onsets
from vestan.analysis.latent import people as latent_people
from vestan.analysis.latent import scores as latent_scores
from vestan.analysis.latent.recovery import draw_latent
from vestan.model.simulation.simulation import as_trial, resolve_values
from vestan.model.study import prepare
from vestan.results.record import assess
from vestan.results.sample import Accuracy, Sample

NAN = np.nan
VALUES = {
    **{"p0": 0.2, "ve": 0.3, "or_condom": 0.3, "mu": -2.5, "sigma2": 1, "rho": 0.6, "phi": 2},
    **{"alpha": 0.7, "beta": 1, "gamma": 0.5, "rate_shape": 1, "rate_scale": 0.2, "frailty": 2},
    **{"p0_icc": 0.3, "immune": 0.2, "protected": 0.3, "background": 1.5, "untyped": 0.02},
    **{"rho_types": 0.8, "report_factor": 0.6, "second_factor": 2, "phi_second": 5},
    **{"rate_ratio_vaccine": 1.3},
    **{"rate_ratio_x": 2.5, "or_incarceration": 1, "p0[C]": 0.4, "p0[b]": 0.05, "ve[b]": 0.7},
    **{"sd_site": 1, "sd_vaccine:site": 1, "cor_site": 0, "r_site": -0.3, "r_vaccine:site": 0.2},
    **{"r_site[a]": 1.2, "r_vaccine:site[a]": 1, "or_vaccine:mi(titre)": 0.3, "or_mi(gene)": 4},
    **{"mi_mean_titre": 1, "mi_sd_titre": 1.2, "mi_log_odds_gene": -0.5, "mi_slope_titre": 0.8},
    **{"mi_slope_gene": 0, "dose_hazard": 0.2},
}
ONE = {"contacts": [2, 0, 1], "subset": [1, 0, 0]}
TWO = {"contacts_a": [1, 0, 0], "subset_a": [1, 0, 0], "contacts_b": [4, 6, 3]}
STRAINS = {"A": 0.3, "C": 0.15, "D": 0.2}
LATE, NEVER, BETWEEN = ({"infected": each} for each in ([0, 0, 1], [0, 0, NAN], [0, NAN, 1]))
EVERYONE = {"frailty": "gamma", "immune": True, "protection": "both", "partner": "steady"}
UNTESTED = {"untested_visits": True}
# A preset, its options, and the rows of one vaccinee.
CASES = {
    "frailty": ("vax004", {"frailty": "gamma"}, ONE | LATE),
    "people, never infected": ("vax004", EVERYONE | UNTESTED, ONE | NEVER),
    "steady or background": (
        "vax004",
        {"partner": "steady", "background": True, "frailty": 1.5, "recall": 7, **UNTESTED},
        ONE | BETWEEN,
    ),
    "strains with sex": (
        "vax004",
        {"prevalence": STRAINS, "background": True, "partner": "steady", **UNTESTED},
        ONE | BETWEEN | {"subtype": ["", "", "C"]},
    ),
    "double": (
        "vax004",
        {"prevalence": STRAINS, "double_infections": True, "background": True, "frailty": 1},
        ONE | LATE | {"subtype": ["", "", "U"]},
    ),
    "double, needles": (
        "vax003_subtype",
        {"prevalence": {"E": 0.5, "B": 0.3}, "double_infections": True, "recall": 7},
        LATE | {"contacts": 1, "subset": [1, 0, 1], "subtype": ["", "", "U"], "incarcerated": 0},
    ),
    "double between tests": (
        "vax004",
        {"prevalence": STRAINS, "types": ["a", "b"], "background": True, **UNTESTED},
        TWO | BETWEEN | {"subtype": ["", "", "U"], "contacts_b": [1, 0, 1]},
    ),
    "types": (
        "vax004",
        {"types": ["a", "b"], "ve_by_type": True, "partner": "steady=b", **UNTESTED},
        TWO | BETWEEN,
    ),
    "types, missing": (
        "vax004",
        {"types": ["a", "b"], "missing_reports": True, "protection": "all-or-none"},
        TWO | {"infected": 0, "contacts_b": [4, NAN, 3], "subset_a": [NAN, 0, 0]},
    ),
    "other counts": (
        "vax004",
        {"validation": True, "second_report": True, "rate_covariates": ["x"], **UNTESTED},
        ONE
        | BETWEEN
        | {"true_contacts": [NAN, 3, NAN], "true_subset": [NAN, 2, NAN], "x": [0, 1, -1]}
        | {"second_contacts": [5, NAN, 2], "second_subset": [NAN, NAN, 2]},
    ),
    "ar1": ("vax004", {"correlation": "ar1"}, {"contacts": [9, 1, 0], "subset": [8, 1, 0]} | LATE),
    "no outcome": ("vax004", {"outcome": False, "recall": 10}, ONE),
    "exact, beta": (
        "vax004",
        {"reports": "exact", "frailty": "beta", "background": True, "partner": "steady"},
        ONE | LATE,
    ),
    "exact, types": (
        "vax004",
        {"reports": "exact", "types": ["a", "b"], **EVERYONE},
        TWO | {"infected": 0},
    ),
    "event": (
        "vax004",
        {"timing": "event", "frailty": "gamma", "background": True, "from_day": 50},
        {"contacts": [2, 0, 6], "subset": [1, 0, 2]} | LATE,
    ),
    "event, double": (
        "vax004",
        {"timing": "event", "prevalence": STRAINS, "types": ["a", "b"]},
        TWO | LATE | {"subtype": ["", "", "U"], "days": [30, 45, 3], "contacts_b": [4, 6, 1]},
    ),
    "event, exact": (
        "vax004",
        {"timing": "event", "reports": "exact", "frailty": "gamma", "from_day": 40},
        {"contacts": [9, 4, 30], "subset": [1, 0, 2]} | LATE,
    ),
    "sites, from a day": (
        "vax004",
        {"formula": "(1 + vaccine | site)", "from_day": 20},
        ONE | LATE | {"site": "a"},
    ),
    "markers": (
        "vax004",
        {"formula": "mi(gene) + vaccine:mi(titre)"},
        ONE | LATE | {"gene": "", "titre": ""},
    ),
    "below a limit": (
        "vax004",
        {"formula": "mi(gene) + vaccine:mi(titre)", "reports": "exact", "immune": True},
        {"contacts": [9, 4, 3], "subset": 0, "infected": 0, "gene": "", "titre": "<0.5"},
    ),
    "doses": (
        "challenge",
        {"dose": "dose", "frailty": "gamma", "background": True},
        LATE | {"contacts": 1, "dose": [0, 3, 50]},
    ),
    "doses, escaped": (
        "challenge",
        {"dose": "dose", "frailty": "gamma", "immune": True, "formula": "vaccine:mi(titre)"},
        {"contacts": 1, "infected": 0, "dose": [1, 10, 300], "titre": ""},
    ),
}
COPIES, PRIOR_DRAWS = 2000, 100_000


def worst_miss(case):
    """In standard errors, over each quantity's mean and its chance of passing two quantiles.

    The sampler has copies of one subject, and jumps from other parameters as between two draws.
    """
    preset, options, columns = CASES[case]
    model = getattr(vestan.Model, preset)(
        **{"prevalence": 1 if "dose" in options else 0.4, **options}
    )
    rows = pd.DataFrame({"interval": [1, 2, 3], "days": [30, 45, 25], "vaccine": 1, **columns})
    copies = rows.iloc[np.tile(range(3), COPIES)].assign(subject=np.repeat(range(COPIES), 3))
    # A control, so that there are two arms. Group terms and markers need subjects who differ.
    others = [rows.assign(subject=COPIES, vaccine=0)]
    for k in range(8 if model.formula else 0):
        own = {"site": "b", "gene": "ny"[k // 2 % 2], "titre": str(k), "infected": [0, 0, k % 2]}
        others.append(rows.assign(subject=COPIES + 1 + k, **own))
    study = prepare(model, vestan.check(model, pd.concat([copies, *others], ignore_index=True)))
    values = {p.name: VALUES.get(p.name, VALUES[p.kind]) for p in study.parameters}
    values["origin"] = sum(sum(marker.variable.origin) for marker in study.regression.markers)
    before = {name: 0.8 * value for name, value in values.items()}
    drawn = draw_latent(study, [before, values], np.random.default_rng(1))
    exact, weight = one_subject.weighted_draws(
        model, rows, values, PRIOR_DRAWS, np.random.default_rng(2)
    )
    assert weight @ weight < 1 / 500
    misses = {}
    for name in drawn.keys() & exact.keys():
        ours = drawn[name][1].astype(float).reshape(study.n_subjects, -1)[:COPIES]
        for k, cut in enumerate([None, *np.quantile(ours, [0.3, 0.8], axis=0)]):
            a, b = (each if cut is None else each > cut for each in (ours, exact[name]))
            mean = weight @ b
            variance = (weight / COPIES + weight**2) @ (b - mean) ** 2
            misses[name, k] = np.max(np.abs(a.mean(axis=0) - mean) / np.sqrt(variance + 1e-12))
    totals = {"true_contacts", "true_subset", "rate", "share"} if model.types else set()
    assert drawn.keys() - exact.keys() <= totals
    return max((miss, key) for key, miss in misses.items())


# About 700 comparisons in all: a right sampler goes over the limit once in 200 runs.
LIMIT = 4.5


@pytest.mark.parametrize("case", CASES)
@pytest.mark.one_in(4)
def test_one_subject_follows_their_exact_posterior(case):
    assert worst_miss(case) < (LIMIT,)


def at_the_test(hazards, *_):
    none = np.zeros(0, dtype=int)
    return hazards.spans.within.sum(axis=1) - 1, none, none


PLANTED = {
    "steady or background": (latent_infections.Hazards, "draw_onsets", at_the_test),
    "double, needles": (latent_onsets.Onsets, "_redraw_untyped", lambda *_: None),
    "exact, beta": (latent_people, "_PERSISTENCE", ()),
    "ar1": (latent_behaviour, "Markov", latent_scores.Exchangeable),
}


@pytest.mark.parametrize("case", PLANTED)
@pytest.mark.one_in(4)
def test_a_planted_error_is_caught(monkeypatch, case):
    monkeypatch.setattr(*PLANTED[case])
    assert worst_miss(case) > (LIMIT,)


COMBINED = {
    **EVERYONE,
    **UNTESTED,
    **{"types": ["a", "b"], "background": True, "recall": 30, "validation": True},
    **{"second_report": True, "rate_covariates": ["x"], "prevalence": {"A": 0.3, "C": 0.2}},
}


def simulated(options, subjects):
    model = model_of("vax004", **options)
    given = {"p0": 0.03, "frailty": 2, "rate_ratio_x": 2, "report_factor": 0.7, "or_condom": 0.3}
    kinds = {name.partition("[")[0] for name in resolve_values(model, {})}
    values = resolve_values(model, {k: v for k, v in given.items() if k in kinds})
    truth = simulated_table(model, subjects, values)
    return prepare(model, as_trial(model, truth)), values, truth


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [COMBINED, {"correlation": "ar1", "frailty": "beta", "prevalence": 0.3}],
    ids=["combined", "ar1"],
)
def test_the_simulated_truth_ranks_evenly_among_the_draws(options):
    """At the true parameters, in each subject's last interval, where the infections are."""
    study, values, truth = simulated(options, 700)
    rng, last = np.random.default_rng(1), study.first_interval[1:] - 1
    drawn = draw_latent(study, [values] * 12, rng)
    truth = truth.rename(columns={"true_frailty": "frailty", "true_partner": "partner_infectious"})
    if "immune" in drawn:
        drawn["true_susceptible"] = ~(drawn["immune"] | drawn["protected"])
    compared = [name for name in drawn if name in truth]
    assert len(compared) >= 5
    for name in compared:
        own = drawn[name][:, last] if drawn[name].shape[1] == len(truth) else drawn[name]
        true = truth[name].to_numpy(own.dtype)[last]
        below, tied = (own < true).sum(axis=0), (own == true).sum(axis=0)
        uniform = (below + (tied + 1) * rng.random(len(true))) / (len(own) + 1)
        for among in (study.infected()[last], ~study.infected()[last]):
            assert stats.kstest(uniform[among], "uniform").pvalue > 3e-4, name


def test_the_command_saves_types_and_subjects(run, tmp_path):
    options = {"types": ["a", "b"], "validation": True, "prevalence": 0.3, **EVERYONE}
    study, values, truth = simulated(options, 40)
    jitter = np.random.default_rng(1)
    draws = {name: value * jitter.uniform(0.99, 1, (2, 10)) for name, value in values.items()}
    record = assess(study, Sample("", draws, {}, Accuracy("", 0), {}), 1, {}, {})
    Fit(dataclasses.replace(record, failures=())).save(tmp_path / "fit")
    assert "latent_subjects.csv" in run("latent", tmp_path / "fit", "--draws", 10).stdout
    counts = pd.read_csv(tmp_path / "fit" / "latent.csv")
    for name in ("true_contacts", "true_subset", "rate"):
        parts = counts[f"{name}_a_mean"] + counts[f"{name}_b_mean"]
        np.testing.assert_allclose(counts[f"{name}_mean"], parts, rtol=1e-5)
    known = truth["has_validation"]
    for end in ("lower", "upper"):
        assert (counts[f"true_subset_b_{end}"] == truth["true_subset_b"])[known].all()
    people = pd.read_csv(tmp_path / "fit" / "latent_subjects.csv").set_index("subject")
    ends = [f"frailty_{end}" for end in ("mean", "lower", "upper")]
    assert list(people) == [*ends, "immune", "protected", "partner_infectious"]
    infected = people.loc[truth["subject"][truth["infected"] == 1]]
    assert len(infected) and (infected.iloc[:, 3:] == [0, 0, 1]).all(axis=None)
    assert (people["protected"][truth["subject"][truth["vaccine"] == 0]] == 0).all()
