import shlex

import pandas as pd
import pytest

import vestan


@pytest.fixture
def by_flags(run, monkeypatch):
    """The trial that `vestan check` reads with these words."""

    def read(*words):
        found, real = [], vestan.read_trial
        with monkeypatch.context() as patch:
            patch.setattr(
                vestan, "read_trial", lambda *a, **k: found.append(real(*a, **k)) or found[0]
            )
            result = run("check", *words)
        assert result.exit_code == 0, result.stderr
        return found[0]

    return read


@pytest.fixture
def check(run, tmp_path):
    """The exit status of `vestan check` on a table or a file, and all that it says."""

    def checked(table, flags):
        if isinstance(table, pd.DataFrame):
            table.to_csv(table := tmp_path / "t.csv", index=False)
        result = run("check", table, *shlex.split(flags))
        return result.exit_code, result.stdout + result.stderr

    return checked
