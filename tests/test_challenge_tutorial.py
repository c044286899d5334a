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
        words = shlex.split(block)[1:]
        fewer = ["--replicates", 2, "--checked", 1, "--workers", 1] * (words[0] == "design")
        result = run(*words, *fewer)
        assert result.exit_code == 0, result.output
        printed.append(result.stdout)
    for text in ("SIMULATED", "ve_risk[vector]", "ve_contrast[protein vs vector]", "log-rank"):
        assert text in printed[0]
    assert "or_doublings" in str(names["fit"]) and "log-rank" in printed[-1]
    own = pd.read_csv("frail/latent_subjects.csv", index_col="subject")["frailty_mean"]
    assert own["control0"] > own["control11"]  # infected at once, and by the ninth
