from types import SimpleNamespace

from vestan import progress


def test_a_log_says_how_long_resumed_work_has_left(monkeypatch, capsys):
    clock = SimpleNamespace(monotonic=lambda: now)
    monkeypatch.setattr(progress, "time", clock)
    now = 0
    with progress.Progress().counting("Sampling", 100) as report:
        for now, done in ((0, 50), (10, 51), (600, 60)):  # noqa: B007
            report(done)
    assert capsys.readouterr().err == "Sampling\n  60%, with about 40 minutes to go\n"
