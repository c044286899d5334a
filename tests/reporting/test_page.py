"""The report as a colleague gets it: opened in a browser, from a folder that was moved."""

import shutil

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

import vestan
from tests.support import CHALLENGE, challenge_trial, model_of

ODD = ["<b>high</b>", r"=5% & $\low_$"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    model = model_of("vax004", subset=False, reports="poisson")
    home = tmp_path_factory.mktemp("page")
    table = vestan.simulate(model, subjects=150, parameters={"p0": 0.04, "rho": 0.6}, seed=1).table
    table["risk"] = np.take(ODD, table["subject"].astype(int) % 2)
    vestan.fit(model.replace(by="risk", waning="trend"), table, seed=1).save(home / "fit")
    return vestan.report((home / "fit").rename(home / "déplacé ici")).parent


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_the_page_stands_alone_in_a_browser(folder, tmp_path):
    address, requests, errors = shutil.copy(folder / "report.html", tmp_path), [], []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(f"file://{address}")
        assert [url for url in requests if not url.startswith("data:")] == [f"file://{address}"]
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        assert len(widths) == len(list(folder.glob("*.png"))) == 11 and min(widths) > 500
        text = page.inner_text("body")
        assert all(f"for {name} at" in text for name in ODD) and page.locator("b").count() == 0
        assert (
            text.index("SIMULATED") < text.index("The estimated vaccine") < text.index("The data")
        )
        page.set_viewport_size({"width": 360, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert errors == []


def test_text_from_the_data_stays_text_in_every_file(folder):
    assert r"\textless{}b\textgreater{}high" in (folder / "table2.tex").read_text()
    assert r"=5\% \& \$\textbackslash{}low\_\$" in (folder / "table2.tex").read_text()
    assert r"\<b\>high\</b\>" in (folder / "table2.md").read_text()
    assert set(pd.read_csv(folder / "table2.csv")["stratum"]) == {ODD[0], f"'{ODD[1]}"}
    assert set(vestan.load_fit(folder).trial.table["risk"]) == set(ODD)


def test_a_failed_fit_says_so_in_each_table_and_figure_and_exits_with_1(run, tmp_path):
    with pytest.warns(vestan.FitWarning):
        vestan.fit(CHALLENGE, challenge_trial(), seed=1, max_draws=20).save(tmp_path / "short")
    assert run("report", tmp_path / "short").exit_code == 1
    for name in ("report.html", "table2.csv", "table2.md", "table2.tex"):
        assert "DO NOT USE" in (tmp_path / "short" / name).read_text()
    ax = vestan.figures.efficacy(tmp_path / "short")
    assert any("DO NOT USE" in " ".join(text.get_text().split()) for text in ax.texts)
