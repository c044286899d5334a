import os
from collections import Counter

import pytest
from click.testing import CliRunner
from hypothesis import settings
from matplotlib import pyplot

import vestan
from tests.support import CHALLENGE, REFERENCE, challenge_trial
from vestan.cli import main

settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    seen = Counter()
    for item in items:
        if (share := item.get_closest_marker("one_in")) and not item.get_closest_marker("slow"):
            if seen[item.function] % share.args[0]:
                item.add_marker("ci")
            seen[item.function] += 1


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.skipped and os.environ.get("VESTAN_TEST_ALL"):
        report.outcome = "failed"
        report.longrepr = f"VESTAN_TEST_ALL allows no skip: {report.longrepr}"
    return report


@pytest.fixture
def run():
    """Run the command line in this process. An unexpected exception fails the test."""
    return lambda *words: CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="session")
def challenge_fit():
    return vestan.fit(CHALLENGE, challenge_trial(), seed=1, progress=False)


@pytest.fixture(scope="session")
def fit_600():
    model = vestan.Model.vax004(prevalence=0.06, as_published=True)
    return vestan.fit(model, REFERENCE / "vax004_600.csv", seed=1, progress=False)


@pytest.fixture(scope="session")
def subtype_fit():
    model = vestan.Model.vax003_subtype(prevalence={"E": 0.225, "B": 0.075})
    return vestan.fit(model, vestan.simulate(model, subjects=200, seed=1), seed=1, progress=False)
