"""Risks after some contacts, against means that are written out subject by subject."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import vestan
from tests.prediction import by_hand
from tests.prediction.by_hand import NORMAL, SCORES, after, chance, fit_of, followed, risks, shifted
from vestan.analysis.fit import record_of
from vestan.estimands.derived import with_derived

PEOPLE = by_hand.subjects()
TABLE, AGE, FORMULA = followed(PEOPLE), PEOPLE["age"].mean(), "vaccine * sex + vaccine * age"
FIXED = ["arm", "quantity", "median", "lower", "upper", "above_zero"]
SAVED = Path(__file__).parents[1] / "saved"


def expected(people, draws, contacts=1):
    return [[after(chance(people, arm, v, AGE), contacts, v) for v in draws] for arm in (0, 1)]


@pytest.mark.parametrize("frailty", [None, "gamma"])
def test_by_at_over_and_contacts(frailty):
    fit, draws = fit_of(TABLE, formula=FORMULA, frailty=frailty)
    found = vestan.predict(fit, by="region", at={"sex": ["f", "m"], "age": [20, 50]}, contacts=7)
    assert list(found) == ["region", "sex", "age", *FIXED] and len(found) == 32
    for region, sex, age in [("east", "f", 50), ("west", "m", 20)]:
        people = PEOPLE[PEOPLE["region"] == region].assign(sex=sex, age=age)
        own = risks(found, region=region, sex=sex, age=age)
        assert_allclose(own, expected(people, draws, 7), rtol=1e-4)
    found = vestan.predict(fit, by="sex")
    control, vaccine = np.array(expected(PEOPLE.query("sex == 'm'"), draws))
    assert_allclose(found.draws()["m", "vaccine", "efficacy"], 1 - vaccine / control, rtol=1e-4)
    row = found.set_index(["sex", "quantity"]).loc["m"].loc["difference"]
    ends = np.quantile(control - vaccine, [0.5, 0.025, 0.975])
    assert list(row[FIXED[2:]]) == pytest.approx([*ends, 1], rel=1e-3)
    others = pd.DataFrame({"age": [25, 30, 70], "sex": list("mmf")})
    found = vestan.predict(fit, over=others)
    assert_allclose(risks(found), expected(others, draws), rtol=1e-4)
    assert set(found["outside"]) == {"age"}


def test_a_beta_frailty_with_immune_and_protected_shares():
    fit, draws = fit_of(TABLE, frailty="beta", immune=True, protection="both")
    found = vestan.predict(fit, contacts=20)
    for v, own in zip(draws, risks(found).T, strict=True):
        size = 1 / v["p0_icc"] - 1
        p = by_hand.quantiles(stats.beta(v["p0"] * size, (1 - v["p0"]) * size))
        treated = (1 - v["protected"]) * after(shifted(p, np.log(1 - v["ve"])), 20, {})
        assert_allclose(own, (1 - v["immune"]) * np.array([after(p, 20, {}), treated]), rtol=1e-4)
    assert found["above_zero"][found["quantity"] != "risk"].isna().all()


SPARSE = TABLE.assign(titre=TABLE["titre"].mask(TABLE["age"] > 40))
STRAINS = {"prevalence": {"A": 0.3, "B": 0.5}}


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (TABLE, {"formula": f"{FORMULA} + titre", "by": "region", "protection": "both"}),
        (TABLE, {"waning": [100], "frailty": "gamma", "partner": "steady", "from_day": 100}),
        (SPARSE, {"formula": "age + vaccine:mi(titre) + (1 + vaccine | site)"}),
        (TABLE.assign(subtype=""), STRAINS | {"waning": "trend", "immune": True}),
        (TABLE.assign(contacts_a=1, contacts_b=2), {"types": ["a", "b"], "ve_by_type": True}),
        (TABLE.assign(vaccine=TABLE["site"].replace("a", "control")), {"formula": "vaccine * sex"}),
    ],
)
@pytest.mark.one_in(2)
def test_with_no_option_it_is_the_summarys_ve_risk(table, options):
    fit = fit_of(table, **options)[0]
    found = vestan.predict(fit).query("quantity == 'efficacy'")
    assert list(found)[:6] == FIXED
    found = found[~found.isin(["any", "all"]).any(axis=1)]
    labels = found.reindex(columns=["strain", "type", "stratum", "arm", "period"])
    indices = [",".join(row.dropna()[lambda s: s != "vaccine"]) for _, row in labels.iterrows()]
    names = [f"ve_risk[{index}]" if index else "ve_risk" for index in indices]
    assert sorted(names) == sorted(fit.draws().filter(like="ve_risk"))
    assert_allclose(found.draws(), fit.draws()[names], rtol=1e-10)


@pytest.mark.parametrize("name", ["format-1", "format-2", "format-3-covariates", "format-4"])
@pytest.mark.one_in(4)
def test_a_fit_of_any_format_is_standardised(name):
    record = record_of(vestan.load_fit(SAVED / name))
    found = vestan.predict(SAVED / name).query("quantity == 'efficacy'")
    now = with_derived(record.study, record.sample.draws)
    ve_risk = [each.ravel() for key, each in now.items() if key.startswith("ve_risk")]
    own = found[~found.isin(["any", "all"]).any(axis=1)].draws()
    assert_allclose(np.sort(own), np.sort(np.transpose(ve_risk)), rtol=1e-6)
    assert ("earlier version" in " ".join(found.attrs["notes"])) == (name != "format-4")


def test_all_strata_together_and_one_set_for_everyone():
    fit, draws = fit_of(TABLE, by="region", protection="all-or-none")
    share = PEOPLE["region"].value_counts(normalize=True)
    for v, own in zip(draws, risks(vestan.predict(fit), stratum="all").T, strict=True):
        p0, protected = (
            np.array([v[f"{k}[{s}]"] for s in share.index]) for k in ("p0", "protected")
        )
        assert_allclose(own, [share @ p0, share @ (p0 * (1 - protected))])
    found = risks(vestan.predict(fit, at={"region": "WEST"}))
    assert_allclose(found[0], [v["p0[west]"] for v in draws])


@pytest.mark.parametrize("partner", [None, "steady"])
def test_any_strain_of_a_partner_who_has_at_least_one(partner):
    fit, (v,) = fit_of(
        TABLE.assign(subtype=""), draws=1, frailty="gamma", partner=partner, **STRAINS
    )
    found, z = vestan.predict(fit, contacts=6), by_hand.frailties(v)
    a, b = ((1 - v[f"p0[{s}]"]) ** z for s in "AB")
    statuses, escapes = np.array([0.15, 0.35, 0.15]) / 0.65, np.array([a, b, a * b])
    escape = statuses @ escapes**6 if partner else (statuses @ escapes) ** 6
    assert risks(found, strain="any")[0] == pytest.approx(1 - escape.mean(), rel=1e-4)
    assert risks(found, strain="B")[0] == pytest.approx(1 - (b**6).mean(), rel=1e-4)


@pytest.mark.parametrize("waning", ["trend", [100]])
def test_follow_up_is_set_in_years(waning):
    fit, (v,) = fit_of(followed(PEOPLE, 4), draws=1, waning=waning)
    found = vestan.predict(fit, at={"follow_up": [0.5, 3]})
    ratio = (1 - v["ve"]) * v["or_waning"] ** 0.5 if waning == "trend" else 1 - v["ve[100+]"]
    assert risks(found, follow_up=0.5)[1] == pytest.approx(shifted(v["p0"], np.log(ratio)))
    assert found.groupby("follow_up")["outside"].first().tolist() == ["", "follow_up"]


def test_doses_with_a_background_and_a_frailty():
    table = TABLE.assign(dose=10 ** (TABLE["interval"] + 1)).drop(columns="contacts")
    fit, (v,) = fit_of(table, "challenge", 1, dose="dose", frailty="gamma", background=True)
    found = vestan.predict(fit, at={"dose": [0, 500]}, contacts=2)
    for dose in (0, 500):
        hazard = (v["dose_hazard"] * dose + v["background"]) * np.array([1, 1 - v["ve"]])
        own = [after(-np.expm1(-each), 2, v) for each in hazard]
        assert_allclose(risks(found, dose=dose).ravel(), own, rtol=1e-4)


def test_known_sites_have_their_effects_and_new_ones_their_distribution():
    fit, (v,) = fit_of(TABLE, draws=1, formula="(1 + vaccine | site)")
    people = pd.DataFrame({"site": ["b", None], "who": ["old", "new"]})
    found, base = vestan.predict(fit, over=people, by="who"), [0, np.log(1 - v["ve"])]
    first, second = np.meshgrid(SCORES, SCORES)
    second = v["cor_site"] * first + np.sqrt(1 - v["cor_site"] ** 2) * second
    for arm, half in enumerate((-0.5, 0.5)):
        old = shifted(v["p0"], base[arm] + v["r_site[b]"] + half * v["r_vaccine:site[b]"])
        effect = v["sd_site"] * first + half * v["sd_vaccine:site"] * second
        new = NORMAL @ shifted(v["p0"], base[arm] + effect) @ NORMAL
        assert risks(found, who="old")[arm] == pytest.approx(old)
        assert risks(found, who="new")[arm] == pytest.approx(new, rel=1e-4)
    whole = vestan.predict(fit, over=people[["who"]])
    assert_allclose(risks(whole), risks(found, who="new"))
    assert "distribution of new sites" in " ".join(whole.attrs["notes"])
    assert_allclose(risks(vestan.predict(fit, by="site"), site="b"), risks(found, who="old"))


@pytest.mark.ci
def test_a_vaccinees_column_is_borrowed_within_a_subgroup_and_by_other_people():
    fit, (v,) = fit_of(TABLE, draws=1, formula="age + titre")
    origin = PEOPLE["titre"].mean()

    def treated(people, titres):
        effect = np.log(v["or_titre"]) * (np.array(titres) - origin)
        return shifted(chance(people, 1, v, AGE)[:, None], effect).mean()

    women = PEOPLE[PEOPLE["sex"] == "f"]
    own = [
        treated(women.loc[[k]], women["titre"].dropna() if np.isnan(titre) else [titre])
        for k, titre in women["titre"].items()
    ]
    assert risks(vestan.predict(fit, by="sex"), sex="f")[1] == pytest.approx(np.mean(own))
    other = pd.DataFrame({"age": [30], "sex": "f"})
    found = risks(vestan.predict(fit, over=other))[1]
    assert found == pytest.approx(treated(other, PEOPLE["titre"].dropna()), rel=1e-3)
    for asked in ({"over": other.assign(titre=3)}, {"over": other, "at": {"titre": 3}}):
        assert risks(vestan.predict(fit, **asked))[1] == pytest.approx(treated(other, [3]))


def test_a_marker_is_set_in_its_own_units_and_stays_as_it_was_if_another_column_is():
    """Nobody has a contact, so an outcome says nothing of a titre."""
    table = SPARSE.assign(titre=10 ** SPARSE["titre"], contacts=0)
    names = {
        "mi_mean_log10(titre)": 2,
        "mi_sd_log10(titre)": 0.5,
        "mi_slope_log10(titre)[age]": 0.03,
    }
    fit, (v,) = fit_of(table, draws=1, values=names, formula="age + vaccine:mi(log10(titre))")
    (origin,) = record_of(fit).regression.markers[0].variable.origin
    slope, people = np.log(v["or_vaccine:mi(log10(titre))"]), SPARSE.drop_duplicates("subject")
    mean, sd, by_age = (v[name] for name in names)
    found = risks(vestan.predict(fit, at={"titre": 1000}))[1]
    assert found == pytest.approx(shifted(chance(people, 1, v, AGE), slope * (3 - origin)).mean())
    unknown = mean + by_age * (people[["age"]].to_numpy() - AGE) + sd * SCORES
    titres = np.where(people[["titre"]].isna(), unknown, people[["titre"]])
    p = shifted(chance(people.assign(age=20), 1, v, AGE)[:, None], slope * (titres - origin))
    assert risks(vestan.predict(fit, at={"age": 20}))[1] == pytest.approx((p @ NORMAL).mean())
    others = pd.DataFrame({"age": [20, 20], "sex": "f", "titre": [1000, None]})
    titres = np.array([3 + 0 * SCORES, mean + by_age * (20 - AGE) + sd * SCORES])
    p = shifted(chance(others, 1, v, AGE)[:, None], slope * (titres - origin))
    assert risks(vestan.predict(fit, over=others))[1] == pytest.approx((p @ NORMAL).mean())
    centre = mean + by_age * (20 - AGE)
    below = by_hand.quantiles(stats.truncnorm(-np.inf, (1 - centre) / sd, centre, sd))
    p = shifted(chance(others[:1], 1, v, AGE), slope * (below - origin))
    found = risks(vestan.predict(fit, over=others[:1].assign(titre="<10")))[1]
    assert found == pytest.approx(p.mean(), rel=1e-4)


def test_by_a_factor_that_was_measured_in_some():
    gene = TABLE["sex"].map({"f": "x", "m": "y"}).mask(TABLE["site"] == "a")
    table = TABLE.assign(gene=gene, contacts=0)
    fit, (v,) = fit_of(table, draws=1, formula="age + vaccine * mi(gene)")
    people, found = table.drop_duplicates("subject"), vestan.predict(fit, by="gene")
    log_odds = v["mi_log_odds_gene[y]"] + v["mi_slope_gene[y,age]"] * (people["age"] - AGE)
    log_odds += v["mi_slope_gene[y,vaccine]"] * people["vaccine"]
    has_y = (people["gene"] == "y").where(people["gene"].notna(), special.expit(log_odds))
    for (level, weight), arm in itertools.product([("x", 1 - has_y), ("y", has_y)], (0, 1)):
        effect = np.log(v["or_mi(gene)[y]"] * v["or_vaccine:mi(gene)[y]"] ** arm) * (level == "y")
        own = np.average(shifted(chance(people, arm, v, AGE), effect), weights=weight.astype(float))
        assert risks(found, gene=level)[arm] == pytest.approx(own)
