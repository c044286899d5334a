"""Sites, markers and per-protocol fits in the printed summary and the report."""

import re

import pandas as pd
import pytest

import vestan
from tests.reporting.made_up import made_up, predict_roughly, record_at
from tests.reporting.test_options import CASES
from vestan.analysis.fit import Fit
from vestan.reporting import findings, methods, page

# Tests on days 100, 200 and 300. Each subject: the arm, the tests taken, and whether infected.
SUBJECTS = [(0, 1, 1), (0, 2, 1), (0, 3, 1), (0, 3, 1), (0, 3, 0), (0, 1, 0)]
SUBJECTS += [(1, 2, 1), (1, 3, 1), (1, 3, 0), (1, 3, 0), (1, 3, 0)]
MODEL = vestan.Model.vax004(reports="exact", subset=False, prevalence=0.5, timing="visit")


@pytest.fixture(autouse=True)
def quickly(monkeypatch):
    predict_roughly(monkeypatch, draws=5)


def flat(text):
    return " ".join(str(text).split())


@pytest.fixture(scope="module")
def plan():
    rows = pd.DataFrame(
        {"subject": k, "interval": t, "vaccine": arm, "infected": int(infected and t == tests)}
        for k, (arm, tests, infected) in enumerate(SUBJECTS)
        for t in range(1, tests + 1)
    ).assign(days=100, contacts=5)
    models = {"ITT": MODEL, "PP": MODEL.replace(from_day=150), "log": MODEL.replace(link="log")}
    return {
        name: record_at(model, vestan.check(model, rows), {"p0": 0.1, "ve": ve}, 0.001)
        for (name, model), ve in zip(models.items(), (0.4, 0.6, 0.3), strict=True)
    }


def test_a_per_protocol_fit_says_what_counts_and_is_never_as_randomised(plan):
    record = plan["PP"]
    printed, said = flat(Fit(record)), " ".join(findings.paragraphs(record, 0.3))
    assert "3 infections from day 150 (per protocol)" in printed
    for text in (printed, methods.paragraph(record)):
        assert "7 of the 11 subjects were at risk, with 3 infections" in text
        assert "1 infection by that day, and 2 that came between tests" in text
    assert "from day 150, 1 of 4 in the vaccine arm and 2 of 3 controls" in said
    tables = page.usual_contents({"PP": record}).tables
    facts = tables["table1"].rows.set_index("characteristic").iloc[:, 0]
    assert facts["Infected / at risk from day 150, control"] == "2 / 3"
    assert facts.filter(like="not counted").tolist() == ["1", "2"]
    assert tables["table2"].rows[["intervals", "infected"]].iloc[0].tolist() == [7, 3]
    left_out = tables["dropped"].rows.query("handling == 'not at risk per protocol'")
    assert left_out["number"].tolist() == [1, 2, 1]
    everything = " ".join([printed, said, methods.paragraph(record), *map(str, tables.values())])
    assert "randomised" not in everything


def test_each_named_fit_gives_its_answer(plan):
    answers = findings.by_fit(plan, 0.3)
    assert [re.search(r"ratio, is (\d+)%", " ".join(each))[1] for each in answers.values()] == [
        "40",
        "60",
        "30",
    ]
    assert [each[0][:6] for each in answers.values()] == ["As ran", "Per pr", "The es"]
    table = page.usual_contents(plan).tables["randomised"]
    assert table.title == "The contrast as randomised and per protocol from day 150"
    assert set(table.rows.iloc[:, 0]) == {"ITT", "PP"}


@pytest.mark.ci
def test_sites_flood_nothing_and_a_marker_is_counted():
    record = made_up(**CASES["sites and a marker"])
    printed, tables = flat(Fit(record)), vestan.tables(Fit(record))
    panels = [*vestan.figures.chains(Fit(record))[:, 0]]
    panels += vestan.figures.prior_and_posterior(Fit(record))
    shown = [printed, *tables["table3"]["parameter"], *(ax.get_title("left") for ax in panels)]
    assert "sd_site" in printed and not re.search(r"\br_", " ".join(shown))
    assert len(tables["sites"]) == 4 and "association" in str(tables["thresholds"].attrs)
    assert {"sites", "curve"} <= set(page.usual_contents({"": record}).drawings)
    assert "p0 and ve are for a typical level of site" in printed
    assert printed.count("association") == 1
    vaccinees = record.trial.table.query("vaccine == 1").drop_duplicates("subject")
    measured, below = vaccinees["titre"].notna().sum(), (vaccinees["titre"] == 1.7).sum()
    assert 0 < below < measured < len(vaccinees)
    for text in (printed, methods.paragraph(record)):
        assert f"titre was measured in {measured} of {len(vaccinees)} vaccinees" in text
        assert f"with {below} below an assay's limit" in text
    facts = tables["table1"].set_index("characteristic").iloc[:, 0]
    assert facts["Values of titre below a limit"].startswith(f"{below} (")
