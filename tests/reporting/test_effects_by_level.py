"""A fit's own subgroups and its sites, against means worked out by hand. The draws are made up."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import special

import vestan
from tests.analysis.subgroup_trials import EXACT, trial
from tests.reporting.made_up import made_up, record_at
from tests.support import scattered_values
from vestan.analysis.fit import Fit
from vestan.display.counts import withheld
from vestan.estimands.subgroups import comparisons, everyone, risk_ratios
from vestan.model.study import prepare
from vestan.reporting.effects.sites import has_sites, sites, sites_table
from vestan.reporting.effects.subgroups import has_subgroups, subgroups, subgroups_table


def at_a_point(table, **options):
    model = EXACT.replace(**options)
    study = prepare(model, vestan.check(model, table))
    values = scattered_values(study)
    return record_at(model, study.trial, {k: np.full((1, 2), v) for k, v in values.items()}), values


def efficacies(record):
    return subgroups_table({"fit": record}).rows.set_index(["subgroup", "level"])


def test_each_level_is_standardised_over_its_own_subjects_across_strata():
    table = trial(200)
    record, v = at_a_point(table, formula="vaccine * sex + age", by="region", protection="both")
    p0, ve, protected = (
        table["region"].map(lambda k, kind=kind: v[f"{kind}[{k}]"])
        for kind in ("p0", "ve", "protected")
    )
    is_male = table["sex"] == "male"
    odds = p0 / (1 - p0) * v["or_sex[male]"] ** is_male
    odds *= v["or_age"] ** (table["age"] - table["age"].mean())
    vaccinated = odds * (1 - ve) * v["or_vaccine:sex[male]"] ** is_male
    risks = pd.DataFrame({0: odds / (1 + odds), 1: (1 - protected) * vaccinated / (1 + vaccinated)})
    rows = efficacies(record)
    for column, by in table.assign(overall="")[["overall", "region", "sex"]].items():
        ratios = risks[1].groupby(by).mean() / risks[0].groupby(by).mean()
        np.testing.assert_allclose(rows["efficacy"][column], 1 - ratios)
    assert rows["ratio"]["sex", "male"] == pytest.approx(ratios["male"] / ratios["female"])


def test_a_column_that_only_vaccinees_have_is_compared_with_their_own_risk_without_it():
    table = trial(200)
    table["adherent"] = (table["age"] > 30).astype(float).where(table["vaccine"] == 1)
    record, v = at_a_point(table, formula="age + adherent")
    own = table.dropna()
    logit = special.logit(v["p0"]) + np.log(v["or_age"]) * (own["age"] - table["age"].mean())
    effect = np.log1p(-v["ve"]) + np.log(v["or_adherent"]) * (
        own["adherent"] - own["adherent"].mean()
    )
    risks = [
        special.expit(each).groupby(own["adherent"]).mean() for each in (logit + effect, logit)
    ]
    rows = efficacies(record).loc["adherent"]
    np.testing.assert_allclose(rows["efficacy"], 1 - risks[0] / risks[1])
    assert rows["control_subjects"].isna().all() and rows["vaccine_subjects"].sum() == len(own)
    assert "an association" in " ".join(subgroups_table({"fit": record}).notes)


@pytest.mark.parametrize("formula", ["vaccine * mi(sex)", "vaccine:mi(sex)"])
def test_a_marker_shows_who_was_not_measured(formula):
    table = trial(200)
    table["sex"] = table["sex"].where((table["infected"] == 1) | (table.index % 3 == 0))
    record, v = at_a_point(table, formula=formula, link="log")
    rows = efficacies(record).loc["sex"]
    assert list(rows.index) == ["female", "male", "not measured"]
    assert rows["vaccine_subjects"].sum() == table["vaccine"].sum()
    ratios = (1 - v["ve"]) * np.array([1, v["or_vaccine:mi(sex)[male]"], np.nan])
    np.testing.assert_allclose(rows["efficacy"], 1 - ratios)


@pytest.mark.parametrize("shift", [0, 15])
def test_a_column_that_the_vaccine_changes_is_pointed_out(shift):
    table = trial(200).assign(high=lambda rows: 1 * (rows["age"] + shift * rows["vaccine"] > 40))
    notes = subgroups_table({"fit": at_a_point(table, formula="vaccine * high")[0]}).notes
    assert any("The arms differ in high" in note for note in notes) == bool(shift)


def test_strains_and_periods_have_their_own_rows():
    record = made_up("vax003_subtype", 150, formula="vaccine * incarcerated", waning=(365,))
    table = subgroups_table({"fit": record})
    rows = table.rows.set_index(["subgroup", "subtype", "days"]).sort_index()
    assert len(rows) == 12
    for (strain, days), row in rows.loc["overall"].iterrows():
        assert row["efficacy"] == pytest.approx(
            record.summary["median"][f"ve_risk[{strain},{days}]"]
        )
        assert (
            row.filter(like="infections").sum() == (record.trial.table["subtype"] == strain).sum()
        )
    whole = everyone(record.study)
    for each in comparisons(record.study):  # a spare level stops it reading the summary's draws
        again = risk_ratios(record, dataclasses.replace(whole, levels=["", "spare"]), each)
        np.testing.assert_allclose(again[:1], risk_ratios(record, whole, each))
    texts = [text.get_text() for text in subgroups(Fit(record)).texts]
    assert "subtype B, days 365+" in texts and "SIMULATED data." in texts


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("sex + vaccine * age", False),
        ("vaccine:I(follow_up > 0.1)", False),
        ("vaccine * I(age > 30)", True),
    ],
)
def test_only_levels_that_change_the_efficacy_are_subgroups(formula, expected):
    record = at_a_point(trial(100).assign(days=lambda t: 20 + t["age"] * 2), formula=formula)[0]
    assert has_subgroups(record) == expected and not has_sites(record)


def test_sites_have_their_counts_ratios_and_efficacies_but_a_tiny_one_has_none():
    table = trial(200).assign(site=lambda rows: rows["subject"] % 4)
    table.loc[0, ["site", "vaccine", "infected"]] = 9, 1, 1
    record, v = at_a_point(table, formula="(1 + vaccine | site) + (1 | region)")
    shown = sites_table({"fit": record})
    rows = shown.rows.query("group == 'site'").set_index("level")
    own, slope, other = (
        table[column].map(lambda k, name=name: v[f"r_{name}[{k}]"])
        for name, column in (("site", "site"), ("vaccine:site", "site"), ("region", "region"))
    )
    logit = special.logit(v["p0"]) + own + other
    vaccinated, control = (
        special.expit(logit + each).groupby(table["site"]).mean()
        for each in (np.log1p(-v["ve"]) + slope / 2, -slope / 2)
    )
    np.testing.assert_allclose(rows["efficacy"][:4], (1 - vaccinated / control)[:4])
    np.testing.assert_allclose(rows["ratio"][:4], np.exp(own.groupby(table["site"]).first())[:4])
    infections = table.query("vaccine == 0").groupby("site")["infected"].sum()
    assert list(rows["control_infections"][:4]) == list(infections)

    assert rows.loc["9"].filter(regex="ratio|efficacy|vaccine_inf").isna().all()
    assert rows["vaccine_infections"].isna().sum() == 2 and "*/1" in str(shown)
    axes = sites(Fit(record))
    assert len(axes) == 3
    assert {label.get_text() for label in axes[0].get_yticklabels()} == set("0123")


@pytest.mark.parametrize(
    ("subjects", "hidden"),
    [([9, 0, 3], []), ([9, 2, 5], [1, 2]), ([9, 2, 1], [1, 2]), ([9, 1, 1, 4], [1, 2, 3])],
)
def test_no_small_count_follows_from_the_total(subjects, hidden):
    assert list(np.flatnonzero(withheld(np.array(subjects)))) == hidden


def test_a_cohort_without_arms_has_sites():
    record = at_a_point(trial(100).assign(vaccine="none"), formula="(1 | region)")[0]
    assert sites_table({"fit": record}).rows["subjects"].sum() == 100
    assert not has_subgroups(record)
