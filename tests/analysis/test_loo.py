import numpy as np
import pytest
from scipy import special, stats

import vestan
from tests.support import CHALLENGE, challenge_trial, model_of

pytestmark = pytest.mark.filterwarnings("ignore:.*Pareto k")


@pytest.mark.parametrize("true", ["lognormal", "gamma"])
def test_the_true_rate_distribution_is_picked(true):
    model = model_of("vax004", subset=False, outcome=False, reports="poisson", rate=true)
    values = {"rho": 0.5} | ({"rate_shape": 0.7} if true == "gamma" else {})
    trial = vestan.simulate(model, subjects=150, parameters=values, seed=1)
    fits = {
        rate: vestan.fit(model.replace(rate=rate), trial, seed=1, progress=False)
        for rate in ("lognormal", "gamma")
    }
    table = vestan.compare(fits, progress=False)
    assert table["fit"][0] == true and f"Predicts best: {true}." in table.attrs["notes"]


@pytest.fixture(scope="module")
def pooled():
    table = challenge_trial().assign(vaccine=0)
    narrow = CHALLENGE.replace(priors={"p0": "beta(mean=0.5, sd=0.01)"})
    return table, [vestan.fit(m, table, seed=1, progress=False) for m in (CHALLENGE, narrow)]


def test_elpd_matches_the_exact_leave_one_out(pooled):
    """With one arm and a uniform prior, each subject's prediction is a ratio of beta functions."""
    table, fits = pooled
    own = table.groupby("subject")["infected"].agg(["sum", "size"])
    infected, escaped = own["sum"], own["size"] - own["sum"]
    a, b = 1 + infected.sum(), 1 + escaped.sum()
    exact = special.betaln(a, b) - special.betaln(a - infected, b - escaped)
    found = vestan.compare(fits, progress=False).iloc[0]
    assert found["elpd"] == pytest.approx(exact.sum(), abs=0.2)
    assert found["se"] == pytest.approx(len(own) * stats.sem(exact, ddof=0), rel=0.02)


def test_an_influential_subject_is_warned_of():
    table = challenge_trial().assign(contacts=lambda t: np.where(t.index == 0, 3000, 1))
    fits = [vestan.fit(CHALLENGE, table, seed=seed, progress=False) for seed in (1, 2)]
    assert table["infected"][0] == 0
    with pytest.warns(UserWarning, match="Pareto k above 0.7 for 1 of the subjects"):
        vestan.compare(fits, progress=False)


def test_fits_of_different_data_are_refused(pooled, challenge_fit, run, tmp_path):
    for name, fit in zip("abc", [*pooled[1], challenge_fit], strict=True):
        fit.save(tmp_path / name)
    same, other = (run("compare", tmp_path / "a", tmp_path / name) for name in "bc")
    assert same.exit_code == 0 and "Predicts best: a." in same.stdout
    assert other.exit_code == 2 and "different data" in other.stderr
