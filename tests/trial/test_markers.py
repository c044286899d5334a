"""Columns in mi(), as laboratories write them, and the columns of group terms."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import vestan
from tests.trial.forms import FILES, INPUTS, refusal, small
from vestan.trial.columns import side_of
from vestan.trial.formats import labelled
from vestan.trial.sharing import as_used

C = "--model challenge"
MARKED = vestan.Model.challenge(formula="mi(x)")
TITRES = [20, 40, 80, 160, 30, 50, 70, 90]


def animals(*first, rest=TITRES):
    """The first animals' values are given. Half of all are infected, and half vaccinated."""
    x = [*first, *rest]
    k = np.arange(len(x))
    return pd.DataFrame({"subject": k, "vaccine": k % 2, "infected": k // 2 % 2, "x": x})


def states(source, count, **options):
    table = vestan.read_trial(source, model=MARKED, **options).table[:count]
    return list(zip(table["x"].astype(object).fillna("?"), table[side_of("x")], strict=True))


@pytest.mark.parametrize(
    ("typed", "state"),
    [
        *((each, (10, -1)) for each in ("<10", "< 10", "<=10", "\u226410", "<1:10", "< 1 : 10")),
        (">999", (999, 1)),
        ("\u2265 1,280", (1280, 1)),
        ("1:40", (40, 0)),
        ("NA", ("?", 0)),
    ],
)
def test_limits_and_dilutions(typed, state):
    assert states(animals(typed), 1) == [state]


def test_decimal_commas_beside_limits_and_missing_values(tmp_path):
    animals("<0,5", "NA", "1,25", "-9").to_csv(tmp_path / "t.csv", sep=";", index=False)
    assert states(tmp_path / "t.csv", 4, missing=-9) == [(0.5, -1), ("?", 0), (1.25, 0), ("?", 0)]
    assert "looks like a code" in refusal(tmp_path / "t.csv", model=MARKED)


def test_a_workbook_mixes_numbers_and_limits(tmp_path):
    animals("<10", None, 12.5).to_excel(tmp_path / "t.xlsx", index=False)
    assert states(tmp_path / "t.xlsx", 3) == [(10, -1), ("?", 0), (12.5, 0)]


def test_a_labelled_code_is_its_limit(tmp_path):
    labels = {"x": {5: "<10", -1: "Below LOD", -2: "Not done"}}
    pyreadstat.write_sav(
        animals(5, -1, -2), path := tmp_path / "t.sav", variable_value_labels=labels
    )
    assert "--recode 'x:Below LOD=<LIMIT'" in refusal(path, model=MARKED)
    assert states(path, 3, recode={"x": {"Below LOD": "<4"}}) == [(10, -1), (4, -1), ("?", 0)]
    with pytest.raises(vestan.InputError, match=r"read_trial\(..., model=model\)"):
        vestan.check(MARKED, vestan.read_trial(path, model=vestan.Model.challenge()))


def declared(path, low, lost, label="<10", table=None, columns=("x",)):
    """A file whose codes for a low value and for a lost sample are both declared missing."""
    table = animals(low, lost, np.nan) if table is None else table
    write, how = (pyreadstat.write_sav, "missing_ranges")
    if path.suffix == ".dta":
        write, how = (pyreadstat.write_dta, "missing_user_values")
    labels = {column: {low: label, lost: "Sample lost"} for column in columns}
    write(table, path, variable_value_labels=labels, **{how: {c: [low, lost] for c in columns}})
    return path


@pytest.mark.parametrize("file", ["t.sav", "t.dta", "declared_limit.rds", "tagged_limit.rds"])
def test_a_limit_that_is_declared_missing_is_a_limit(file, tmp_path):
    codes = {"t.sav": (-1, -2), "t.dta": ("a", "b")}
    path = declared(tmp_path / file, *codes[file]) if file in codes else FILES / file
    assert states(path, 11) == states(animals("<10", None, None), 11)
    assert states(path, 3) == [(10, -1), ("?", 0), ("?", 0)]
    unmarked = vestan.read_trial(path, model=vestan.Model.challenge(), drop_missing="x")
    assert unmarked.n_subjects == len(TITRES)
    with pytest.raises(vestan.InputError, match="read so only in mi"):
        vestan.check(MARKED, unmarked)


def test_a_declared_limit_in_words_is_asked_for(tmp_path):
    path = declared(tmp_path / "t.dta", "a", "b", "Below LOD")
    assert "--recode 'x:Below LOD=<LIMIT'" in refusal(path, model=MARKED)
    assert states(path, 2, recode={"x": {"Below LOD": "<4"}}) == [(4, -1), ("?", 0)]
    typed = animals("BLQ", rest=map(str, TITRES))
    pyreadstat.write_sav(typed, path := tmp_path / "t.sav", missing_ranges={"x": ["BLQ"]})
    assert states(path, 1, recode={"x": {"BLQ": "<4"}}) == [(4, -1)]


def test_a_declared_limit_in_a_wide_table(tmp_path):
    table = animals(-1, -2).rename(columns={"x": "x1"})
    table = table.assign(x2=np.nan, contacts1=3, contacts2=4, days1=30, days2=30)
    path = declared(tmp_path / "t.sav", -1, -2, table=table, columns=("x1", "x2"))
    model = vestan.Model.vax004(prevalence=0.1, subset=False, formula="mi(x)")
    read = vestan.read_trial(path, model=model).table
    assert read[side_of("x")].tolist()[:4] == [-1, -1, 0, 0] and read["x"][0] == 10


def test_among_names_a_declared_value_stays_missing(tmp_path):
    typed = animals("ND", rest=["low", "high", "high"] * 3)
    pyreadstat.write_sav(typed, path := tmp_path / "t.sav", missing_ranges={"x": ["ND"]})
    assert vestan.read_trial(path, model=MARKED).table["x"].isna().tolist()[:2] == [True, False]


def test_a_transport_file_cannot_show_its_declared_limits(tmp_path, monkeypatch):
    monkeypatch.setattr(labelled, "_catalog", lambda *_: {"TITREF": {"A": "<10"}})
    path, catalog = tmp_path / "t.xpt", FILES / "labels.sas7bcat"
    pyreadstat.write_xport(animals(np.nan), path, variable_format={"x": "TITREF."})
    assert "which of its gaps are <10" in refusal(path, model=MARKED, catalog=catalog)


def test_bands_are_levels():
    table = animals(rest=["<30", ">=30", ">=30", "<30", ""] * 2)
    assert states(table, 2) == [("<30", 0), (">=30", 0)]


def test_a_value_in_the_baseline_row_outlasts_it():
    visits = pd.concat(
        [animals().assign(interval=0, infected=0), animals().assign(interval=1, x="")]
    )
    assert states(visits, 8, drop_baseline=True) == [(each, 0) for each in TITRES]


@pytest.mark.parametrize(
    ("table", "flags", "advice", "followed"),
    [
        (
            pd.read_csv(INPUTS / "marker_in_a_sample.csv"),
            "--covariate titre",
            "--formula 'mi(titre)' in place of its --covariate",
            "--formula 'mi(titre)'",
        ),
        (
            animals("<10").assign(age=[3, 1, 4, 1, 5, 9, 2, 6, 5]),
            "--covariate x --formula age",
            "--formula 'age + mi(x)' in place",
            "--formula 'age + mi(x)'",
        ),
        (
            animals("", ""),
            "--formula vaccine:log10(x)",
            "write mi(log10(x)) for log10(x)",
            "--formula vaccine:mi(log10(x))",
        ),
        *(
            (
                animals(word),
                "--formula mi(x)",
                f"--recode 'x:{word}={sign}LIMIT'",
                f"--formula mi(x) --recode 'x:{word}={sign}=10'",
            )
            for word, sign in (("<LLOQ", "<"), ("BLQ", "<"), ("ND", "<"), (">ULOQ", ">"))
        ),
        (animals("QNS"), "--formula mi(x)", "--recode x:QNS=.", "--formula mi(x) --recode x:QNS="),
        *(
            (animals(rest=sites * 4), "--formula (1|x)", advice, f"--formula (1|x) {advice}")
            for sites, advice in (
                (["", "b"], "--recode x:=none"),
                (["07", "7", "7", "8"], "--recode x:07=7"),
            )
        ),
    ],
)
@pytest.mark.one_in(3)
def test_advice_leads_to_a_valid_trial(check, table, flags, advice, followed):
    status, said = check(table, f"{C} {flags}")
    assert status == 2 and advice in said
    status, said = check(table, f"{C} {followed}")
    assert status == 0, said


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (small(x=[1, 2, "", 4]), {"covariates": ["x"]}),
        (animals(rest=["", "", 3, 4, "", "", 5, 6]), {"covariates": ["x"]}),
        (animals(""), {"by": "x"}),
        (animals(""), {"formula": "bs(x, df=4)"}),
        (animals(""), {"formula": "x + log(x)"}),
    ],
)
def test_mi_is_not_advised_where_it_would_be_refused(table, options):
    said = refusal(table, model=vestan.Model.challenge(**options))
    assert "must not be missing" in said and "mi(" not in said


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (small(x=["<10", 10, 3, ""]), "must not change within a subject"),
        (animals(rest=[""] * 8), "measured in no"),
        (animals(rest=["", "", 3, 4, "", "", 5, 6]), "none of the 4 uninfected"),
    ],
)
def test_a_marker_that_cannot_be_used_says_why(check, table, cause):
    status, said = check(table, f"{C} --formula mi(x)")
    assert status == 2 and cause in said


def test_a_saved_trial_keeps_the_marker_as_typed_and_nothing_else(tmp_path):
    trial = vestan.read_trial(animals("<10", "").assign(name="Ann"), model=MARKED)
    assert "measured in 9, of whom 4 infected; 1 below a limit" in str(trial)
    as_used(trial).to_csv(tmp_path / "t.csv")
    saved = pd.read_csv(tmp_path / "t.csv")
    assert set(saved) == {"subject", "interval", "days", "vaccine", "contacts", "infected", "x"}
    assert states(tmp_path / "t.csv", 10) == states(animals("<10", ""), 10)


def test_sites_as_numbers_and_names():
    model = vestan.Model.challenge(formula="(1 | x)")

    def levels(sites):
        return vestan.check(model, animals(rest=sites * 2)).table["x"].nunique()

    names = [f"Site {k}" for k in range(500)]
    assert levels(["1", "1.0", "999", "2"]) == 3
    assert levels([*names, "site  7", " SITE 8"]) == 500
    assert "the limit is 500" in refusal(animals(rest=[*names, "Lima"]), model=model)
    assert "are nearly alike" in refusal(animals(rest=[*names[:99], "Site7"]), model=model)
