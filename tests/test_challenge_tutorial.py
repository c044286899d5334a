import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

TUTORIAL = Path(__file__).parents[1] / "docs" / "challenge.md"


@pytest.mark.filterwarnings("error::vestan.FitWarning")
@pytest.mark.ci
def test_the_challenge_tutorial_runs(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, printed = {}, []
    for language, block in re.findall(r"```(python|sh)\n(.*?)```", TUTORIAL.read_text(), re.DOTALL):
        if language == "python":
            exec(block, names)
            continue
        for line in block.splitlines():
            words = shlex.split(line)[1:]
            fewer = ["--replicates", 2, "--checked", 1, "--workers", 1] * (words[0] == "design")
            result = run(*words, *fewer)
            assert result.exit_code == 0, result.output
            printed.append(result.stdout)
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
