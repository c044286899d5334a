"""Every example of the manual runs, in its page's order, and its links lead somewhere."""

import contextlib
import os
import re
import runpy
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest
from click.testing import CliRunner

import vestan
from tests.support import REFERENCE
from vestan.cli import main

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(DOCS.rglob("*.md"))]
ON_THE_PLAN = ["guides/subgroups", "guides/predict", "guides/figures", "guides/arviz"]
ON_THE_PLAN += ["guides/analyses", "guides/planning", "reference/regression", "reference/output"]
# A study of many replicates runs a few.
FEWER = {
    "design": ["--replicates", "2", "--checked", "0", "--workers", "1"],
    "calibrate": ["--replicates", "10", "--subjects", "10", "--workers", "1"],
}


def blocks(page):
    return re.findall(r"^```(python|sh|toml)\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def follow(page, names=None, languages=("python", "sh", "toml")):
    """Returns the names that its Python leaves, and what each command printed."""
    names, printed = dict(names or {}), []
    for language, block in blocks(DOCS / f"{page}.md"):
        if language not in languages:
            continue
        if language == "python":
            exec(block, names)
        elif language == "toml":
            Path("plan.toml").write_text(block)
        else:
            printed += map(command, block.replace("\\\n", " ").splitlines())
    return names, printed


def command(line):
    program, *words = shlex.split(line, comments=True)
    if program != "vestan":  # make and pip, which CI and test_wheel.py run
        return ""
    if "--replicates" in words:
        del words[words.index("--replicates") : words.index("--replicates") + 2]
    result = CliRunner().invoke(main, words + FEWER.get(words[0], []), catch_exceptions=False)
    assert result.exit_code == 0, f"{line}\n{result.output}"
    return result.stdout


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plan")
    with contextlib.chdir(folder):
        return folder, follow("guides/plan")[0]


def test_every_page_with_examples_is_followed():
    here = {"README", "tutorial", "install", "guides/plan", "guides/challenge", "guides/markers"}
    here |= {"guides/cross-validating", "guides/editing", "reference/data", "reference/options"}
    found = {os.path.relpath(page, DOCS)[:-3].removeprefix("../") for page in PAGES if blocks(page)}
    assert found == {*here, *ON_THE_PLAN, "maintainers/developing"}


@pytest.mark.filterwarnings("error::vestan.FitWarning")
def test_the_tutorial():
    names, _ = follow("tutorial", languages=["python"])
    assert names["fit"].passed
    assert "SIMULATED" in Path("results/report.html").read_text()
    assert Path("my_figure2.pdf").is_file()


@pytest.mark.ci
def test_the_tutorials_commands_repeat_its_python():
    names, _ = follow("tutorial")
    pd.testing.assert_frame_equal(names["fit"].summary(), vestan.load_fit("again").summary())


@pytest.mark.ci
def test_the_readme_and_installing():
    shutil.copy(REFERENCE / "vax004_small.csv", "trial.csv")
    assert follow("../README")[0]["fit"].passed
    assert "compiled" in follow("install")[1][-1]


@pytest.mark.ci
def test_the_worked_plan_is_the_same_from_both_interfaces(plan):
    folder, names = plan
    for name, saved in {"fit": "results", "per_protocol": "per_protocol", "sites": "sites"}.items():
        theirs = vestan.load_fit(folder / saved)
        pd.testing.assert_frame_equal(names[name].summary(), theirs.summary())
    for page in ("results/report.html", "report/report.html"):
        assert all(word in (folder / page).read_text() for word in ("ITT", "PP", "SIMULATED"))
    assert set(pd.read_csv(folder / "subgroups/subgroups.csv")["level"]) >= {"male", "b", "<35"}


@pytest.mark.ci
@pytest.mark.parametrize("page", ON_THE_PLAN)
def test_a_page_that_uses_the_plan(page, plan):
    shutil.copytree(plan[0], ".", dirs_exist_ok=True)
    names, printed = follow(page, plan[1])
    assert any(printed) or set(names) > set(plan[1])


@pytest.mark.ci
@pytest.mark.filterwarnings("error::vestan.FitWarning")
def test_the_challenge_study():
    _, printed = follow("guides/challenge")
    for text in ("SIMULATED", "ve_risk[vector]", "ve_contrast[protein vs vector]", "log-rank"):
        assert text in printed[0]
    assert "log-rank" in printed[-1]
    ranked = next(text for text in printed if "elpd" in text)
    assert ranked.index("beta-poisson") < min(map(ranked.index, ["exponential", "all-or-none"]))
    summary = pd.read_csv("beta-poisson/summary.csv", index_col="parameter")
    for name, truth in {"ve": 0.9, "id50[control]": 150, "id50[vaccine]": 1500}.items():
        assert summary.loc[name, "lower"] < truth < summary.loc[name, "upper"]
    assert Path("beta-poisson/dose-response.pdf").exists()
    own = pd.read_csv("frail/latent_subjects.csv", index_col="subject")["frailty_mean"]
    assert own["control0"] > own["control11"]  # infected at once, and by the ninth


@pytest.mark.ci
def test_efficacy_by_titre():
    slope = follow("guides/markers")[0]["fit"].summary().loc["or_vaccine:mi(log10(titre))"]
    assert slope["lower"] < 0.2 < slope["upper"] < 1


@pytest.mark.ci
def test_cross_validating(monkeypatch):
    """The user's own sampler is played by the paper's."""
    real = command

    def with_their_draws(line):
        if "my_draws.csv" in line:
            theirs = vestan.load_fit("both/fits/paper").draws()
            theirs = theirs.rename(columns={"ve": "VE", "or_condom": "OR"})
            theirs.to_csv("my_draws.csv", index=False)
        return real(line)

    monkeypatch.setitem(globals(), "command", with_their_draws)
    follow("guides/cross-validating")
    assert vestan.load_fit("both/fits/paper").passed
    assert vestan.crosscheck("both/fits/stan", "both/fits/paper").agrees


@pytest.mark.ci
def test_the_commands_of_editing():
    """test_plain.py makes the page's edits."""
    follow("guides/editing", languages=["sh"])
    assert vestan.load_fit("edited_fit").engine == "plain"


def test_the_layouts_of_data_and_a_config_file():
    table = pd.read_csv(REFERENCE / "vax004_small.csv")
    arms = table["vaccine"].map({0: "A", 1: "B"})
    table = table.assign(vaccine=arms).rename(columns={"contacts": "NSEX"})
    table.to_excel("trial.xlsx", index=False)
    adtte = {"USUBJID": list("abcd"), "PARAMCD": "TTHIV", "PPROTFL": "Y", "NACTS": 9}
    adtte |= {"AVAL": [700, 80, 730, 400], "CNSR": [1, 0, 1, 0], "TRT01P": ["Alum", "gp120"] * 2}
    pyreadstat.write_xport(pd.DataFrame(adtte), "adtte.xpt")
    visits = {"enrolment": "2020-01-15", "month_6": "2020-07-15", "month_12": "2021-01-15"}
    pd.DataFrame(
        {"record_id": k, "redcap_event_name": visit, "redcap_repeat_instrument": None}
        | {"visit_dt": date, "vaccine": k % 2, "contacts": 5, "subset": 2, "infected": 0}
        for k in range(4)
        for visit, date in visits.items()
    ).to_csv("export.csv", index=False)
    groups = {"vaccine": [0, 1], "dose": 10, "total": 5, "infected": [4, 1]}
    pd.DataFrame(groups).to_csv("groups.csv", index=False)
    assert all("subjects" in text or "animals" in text for text in follow("reference/data")[1])
    follow("reference/options")
    assert vestan.Model.from_config("plan.toml").by == "risk"


def test_the_reference_is_that_of_the_code():
    for path, text in runpy.run_path(str(DOCS / "build_reference.py"))["pages"]().items():
        assert path.read_text("utf-8") == text, "Run python docs/build_reference.py"


@pytest.mark.parametrize(
    "page", [*PAGES, ROOT / "CHANGELOG.md", ROOT / "reports/README.md"], ids=lambda p: p.name
)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]
