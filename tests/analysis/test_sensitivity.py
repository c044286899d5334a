import pandas as pd
import pytest

import vestan
from tests.support import CHALLENGE, REFERENCE, challenge_trial, model_of
from vestan.analysis.sensitivity import changed_models, usual_changes

CONFIG = """
reports = "exact"
subset = false
prevalence = 1
p0_range = [0, 1]
[changes."half the prevalence"]
prevalence = 0.5
[changes.sceptical]
priors = { ve = "normal(0, 0.1)" }
"""


def test_the_usual_changes_are_the_papers():
    model, trial = model_of("vax003_subtype"), REFERENCE / "vax003_categories.csv"
    models = changed_models(model, usual_changes(model, vestan.read_trial(trial)))
    assert models["log-normal rates"] == model.replace(rate="lognormal")
    assert models["independent intervals"] == model.replace(independent=True)
    assert models["subtype E is 80%"].prevalence == {"E": 0.24, "B": 0.06}
    assert models["subtype E is 75%"] == model
    assert models["sharing none is 5%"].category_values == {"sharing": {"none": 0.05}}
    model, trial = model_of("vax004"), vestan.read_trial(REFERENCE / "vax004_small.csv")
    assert "beta(mean=0.0073" in usual_changes(model, trial)["beta prior on p0"]["priors"]["p0"]


def test_named_changes_give_a_table_and_a_plot_and_resume(run, tmp_path, monkeypatch):
    challenge_trial().to_csv(tmp_path / "t.csv", index=False)
    (tmp_path / "plan.toml").write_text(CONFIG)
    out = tmp_path / "out"
    words = ["sensitivity", tmp_path / "t.csv", "--config", tmp_path / "plan.toml", "--out", out]
    result = run(*words)
    assert result.exit_code == 0 and "SIMULATED" in result.stdout
    median = pd.read_csv(out / "sensitivity.csv").set_index(["parameter", "change"])["median"]
    ratio = median["p0", "half the prevalence"] / median["p0", "base model"]
    assert ratio == pytest.approx(2, abs=0.1)
    assert abs(median["ve", "sceptical"]) < 0.1 < median["ve", "base model"]
    assert (out / "sensitivity.pdf").read_bytes().startswith(b"%PDF")
    monkeypatch.setattr("vestan.engines.dispatch.fit", None)
    assert run(*words).stdout == result.stdout
    assert "other data or options" in run(*words, "--link", "log").stderr


def test_a_bad_change_is_named_before_any_fit(monkeypatch):
    monkeypatch.setattr("vestan.engines.dispatch.fit", None)
    with pytest.raises(vestan.InputError, match="In the change 'odd': link is 'probit'"):
        vestan.sensitivity(CHALLENGE, challenge_trial(), {"odd": {"link": "probit"}})
