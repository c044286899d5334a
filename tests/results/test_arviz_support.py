"""What must be the same under ArviZ 0.2x and 1.x. The draws are made up."""

import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats

from vestan.results import arviz_support

RNG = np.random.default_rng(0)
DATA = RNG.normal(size=12)
MEAN = RNG.normal(DATA.mean(), len(DATA) ** -0.5, (4, 1000))  # its posterior, under a flat prior
LOG_LIK = stats.norm.logpdf(DATA, MEAN[..., None])


def test_a_constant_likelihood_is_exact_and_reliable_beside_the_others():
    rounding = RNG.integers(3, size=MEAN.shape) * 1e-15
    log_lik = np.dstack([0 * MEAN, rounding - 2, LOG_LIK])
    elpd, pareto_k, effective = arviz_support.loo({"mean": MEAN}, log_lik)
    others = len(DATA) - 1
    exact = stats.norm.logpdf(DATA, (DATA.sum() - DATA) / others, np.sqrt(1 + 1 / others))
    within = stats.norm.logpdf(DATA, DATA.mean(), np.sqrt(1 + 1 / len(DATA)))
    np.testing.assert_allclose(elpd[:2], [0, -2], atol=1e-12)
    np.testing.assert_allclose(elpd[2:], exact, atol=0.03)
    assert effective == pytest.approx(np.sum(within - exact), abs=0.05)
    assert (pareto_k < 0.5).all()


def test_every_likelihood_may_be_constant():
    elpd, pareto_k, effective = arviz_support.loo({"mean": MEAN}, -np.ones((*MEAN.shape, 2)))
    assert [*elpd, effective] == pytest.approx([-1, -1, 0], abs=1e-12) and (pareto_k < 0).all()


def test_a_stuck_chain_or_a_handful_of_draws_is_unreliable():
    stuck = LOG_LIK.copy()
    stuck[0, :, 0] = LOG_LIK.min()
    pareto_k = arviz_support.loo({"mean": MEAN}, stuck)[1]
    assert list(pareto_k > 0.7) == [True, *[False] * 11]
    assert (arviz_support.loo({"mean": MEAN[:, :5]}, LOG_LIK[:, :5])[1] > 0.7).all()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("length", [25, 250, 1000])
def test_the_limit_of_pareto_k_is_arvizs_own(length):
    groups = {
        "posterior": arviz_support.as_dataset({"mean": MEAN[:, :length]}, {}),
        "log_likelihood": arviz_support.as_dataset(
            {f"y[{k}]": LOG_LIK[:, :length, k] for k in range(len(DATA))}, {}
        ),
    }
    theirs = arviz_support.arviz().loo(arviz_support.inference_data(groups), pointwise=True)
    assert arviz_support.pareto_k_limit(4 * length) == pytest.approx(theirs.good_k)


def test_the_effective_size_is_that_of_theory():
    chains = RNG.normal(size=(4, 5000))
    for k in range(1, chains.shape[1]):
        chains[:, k] += 0.5 * chains[:, k - 1]
    found = arviz_support.convergence({"mixed": chains, "apart": chains + np.arange(4)[:, None]})
    for ess in (arviz_support.ess_of_mean(chains), found["ess_bulk"][0]):
        assert ess == pytest.approx(chains.size * (1 - 0.5) / (1 + 0.5), rel=0.1)
    assert found["r_hat"][0] < 1.01 and found["r_hat"][1] > 1.2


def test_only_what_the_prior_bears_on_is_sensitive_to_it():
    held, free = RNG.normal(size=(2, *MEAN.shape))
    found = arviz_support.prior_sensitivity({"held": held, "free": free}, -(held**2) / 2)
    assert found[1] < 0.05 < found[0]


def test_a_trace_has_a_line_for_each_chain():
    ax = pyplot.subplots()[1]
    arviz_support.draw_trace(MEAN, 10, ax, ["red", "blue"])
    np.testing.assert_array_equal([line.get_ydata() for line in ax.lines], MEAN[:, ::10])


def test_ties_are_broken_without_changing_any_answer():
    log_lik = np.dstack([0 * MEAN, 0 * MEAN - 2, LOG_LIK])
    arviz_support.break_ties(log_lik)
    np.testing.assert_array_equal(log_lik[..., 2:], LOG_LIK)
    found = arviz_support._arviz_loo(arviz_support.as_dataset({"mean": MEAN}, {}), log_lik)
    assert (found.pareto_k[:2] < 0).all()
    elpd = arviz_support.loo({"mean": MEAN}, log_lik)[0]
    np.testing.assert_allclose(elpd[:2], [0, -2], atol=1e-9)
    assert arviz_support.error_of_sum(elpd) == pytest.approx(found.se)


def test_any_name_survives_a_dataset():
    names = ["a/b", "a_per_b", "c/d[x/y]", "age[old]", "age_index"]
    names += ["r[A, north]", "r[B [2]]", "r[]"]
    arrays = {name: MEAN + k for k, name in enumerate(names)}
    dataset = arviz_support.as_dataset(arrays, {})
    assert dataset["r"].shape == (*MEAN.shape, 3)
    assert not any("/" in name for name in dataset.variables)
    np.testing.assert_equal(arviz_support.from_dataset(dataset), arrays)
