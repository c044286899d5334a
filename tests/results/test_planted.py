"""Ids and names that are planted in a trial, looked for in all that is written."""

import json
from pathlib import Path

import pandas as pd
import pytest

import vestan
from tests.results.test_influence import trial as with_an_escape
from tests.results.test_sharing import holding
from vestan.trial.sharing import as_used
from vestan.trial.trial import checksum, options_to_repeat, origin_of

IDENTIFIERS = Path(__file__).parents[1] / "inputs" / "identifiers.csv"
EXACT = ("--prevalence", 0.06, "--reports", "exact", "--seed", 1)


def planted():
    """Subject x escapes 2,000 contacts, "gap" skips a visit, and "early" has only a baseline."""
    table = with_an_escape(2000).astype({"subject": str})
    table = table[~table.index.isin(range(12, 370))]
    more = [("gap", 1, 180, 5), ("gap", 3, 180, 5), ("early", 0, 0, 5), ("busy", 1, 10, 150)]
    more += [("unwanted", 1, 180, 5), ("typo", 2, 180, 5)]
    more = pd.DataFrame(more, columns=["subject", "interval", "days", "contacts"])
    table = pd.concat([table, more.assign(vaccine=0, infected=0, subset=0)], ignore_index=True)
    return table.assign(subject="ID-" + table["subject"], name="NAME-" + table["subject"])


@pytest.mark.ci
def test_a_planted_id_and_name_are_only_in_the_data_and_the_latent_tables(run, tmp_path):
    table, out = planted().rename(columns={"subject": "USUBJID"}), tmp_path / "out"
    table.to_csv(tmp_path / "t.csv", index=False)
    wanted = table[table["USUBJID"] != "ID-unwanted"].drop_duplicates("USUBJID")
    reading = ["--column", "subject=USUBJID", "--drop-baseline", "--no-subset", "--p0-range", 0, 1]
    reading += ["--where", f"USUBJID={','.join(wanted['USUBJID'][1:])}"]
    reading += ["--where", f"name={','.join(wanted['name'].drop(index=1))}"]
    reading += ["--recode", "subject:ID-typo=ID-398", "--recode", "name:NAME-5=NAME-five"]
    reading += ["--order", "name=NAME-x"]
    fitted = run("fit", tmp_path / "t.csv", *EXACT, *reading, "--latent", "--quiet", "--out", out)
    assert fitted.exit_code == 0, fitted.stderr
    assert "rest on subject ID-x" in fitted.stderr and "ID-early" in fitted.stderr
    assert "rest on one subject" in " ".join(fitted.stdout.split()) and "ID-" not in fitted.stdout
    assert run("report", out).exit_code == 0
    assert "rest on one subject" in (out / "report.html").read_text()
    assert holding(out, "ID-") == {"trial.csv", "latent.csv"}
    assert holding(out, "NAME-") == set()

    config = out / "config.toml"
    again = vestan.read_trial(
        out / "trial.csv", model=vestan.Model.from_config(config), config=config
    )
    assert checksum(again) == json.loads((out / "fit.json").read_text())["data"]["checksum"]
    refused = run("check", tmp_path / "t.csv", "--config", config)
    assert refused.exit_code == 2 and "ids withheld" in refused.stderr


def test_the_subjects_infected_at_baseline_are_named_only_on_the_terminal(run, tmp_path):
    result = run("fit", IDENTIFIERS, *EXACT, "--drop-baseline", "--background", "--out", tmp_path)
    assert result.exit_code == 0 and result.stderr.count("'ID-77") >= 5
    vestan.tables(tmp_path)["dropped"].to_csv(tmp_path / "dropped.csv")
    assert holding(tmp_path, "ID-77") == {"trial.csv"}
    assert holding(tmp_path, "NAME-", "1971-03", "PRIVATE") == set()


def test_no_value_of_an_option_puts_an_id_in_a_saved_fit(run, tmp_path):
    """ID-a and id-a are two people, who would be taken for one but for --genuine."""
    table, out = planted().rename(columns={"subject": "USUBJID"}), tmp_path / "out"
    table = table[table["interval"] > 0].assign(partner="", carer="")
    table = table.replace({"USUBJID": {"ID-unwanted": "ID-a", "ID-typo": "id-a"}})
    table.loc[table.index[:2], ["partner", "carer"]] = "ID-gap"
    table.loc[table.index[2], "carer"] = "ID-5"
    table = table.astype({"days": str})
    table.loc[table.index[0], "days"] = "ID-busy"
    table.to_csv(tmp_path / "t.csv", index=False)
    reading = ["--column", "subject=USUBJID", "--no-subset", "--p0-range", 0, 1]
    reading += ["--genuine", "USUBJID=id-a", "--genuine", "name=NAME-5"]
    reading += ["--recode", "carer:ID-gap=ID-x", "--constant", "index_case=ID-x"]
    reading += ["--missing", "ID-5"]
    restated = ["--where", "partner=,ID-gap", "--recode", "days:ID-busy=180"]
    fitted = run("fit", tmp_path / "t.csv", *EXACT, *reading, *restated, "--out", out)
    assert fitted.exit_code == 0, fitted.stderr
    assert holding(out, "ID-", "id-a") == {"trial.csv"} and holding(out, "NAME-") == set()

    config = out / "config.toml"
    model = vestan.Model.from_config(config)
    again = vestan.read_trial(out / "trial.csv", model=model, config=config)
    assert {"ID-a", "id-a"} <= set(again.table["subject"])
    assert checksum(again) == json.loads((out / "fit.json").read_text())["data"]["checksum"]
    refused = run("check", tmp_path / "t.csv", "--config", config)
    assert refused.exit_code == 2 and "ids withheld" in refused.stderr


def test_a_constant_subject_is_withheld():
    table = pd.DataFrame({"interval": [1, 2], "days": 30, "contacts": 1})
    origin = origin_of(as_used(vestan.read_trial(table, constants={"subject": "ID-1"})))
    assert "subject" in origin.options.constants and "ID-" not in repr(origin)


def test_an_id_that_was_declared_missing_is_withheld():
    table = pd.DataFrame({"subject": "ID-1", "interval": [1, 2], "days": 30})
    read = vestan.read_trial(table.assign(contacts=1, carer="ID-1"), missing=["ID-1", -9])
    saved = as_used(read)
    assert "-9" in origin_of(saved).options.missing and "ID-" not in repr(origin_of(saved))
    with pytest.raises(vestan.InputError, match="ids withheld"):
        vestan.read_trial(table.assign(contacts=1), **options_to_repeat(saved))


def test_withheld_genuine_subjects_are_never_joined():
    table = pd.DataFrame({"subject": ["P1", "p1"], "interval": [1, 2], "days": 30, "contacts": 1})
    saved = as_used(vestan.read_trial(table, genuine={"subject": "p1"}))
    with pytest.raises(vestan.InputError, match="ids withheld"):
        vestan.read_trial(table, **options_to_repeat(saved))
