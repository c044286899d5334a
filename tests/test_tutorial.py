import re
from pathlib import Path

import pytest

TUTORIAL = Path(__file__).parents[1] / "docs" / "tutorial.md"


@pytest.mark.filterwarnings("error::vestan.FitWarning")
def test_the_tutorial_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in re.findall(r"```python\n(.*?)```", TUTORIAL.read_text(), re.DOTALL):
        exec(block, names)
    assert names["fit"].passed
    assert "SIMULATED" in (tmp_path / "results" / "report.html").read_text()
    assert (tmp_path / "my_figure2.pdf").is_file()
