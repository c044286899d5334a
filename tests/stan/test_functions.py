"""The Stan functions against mpmath, SciPy and explicit sums."""

from pathlib import Path

import mpmath
import numpy as np
import pytest
from scipy import linalg, special, stats

from vestan.engines.cmdstan import sources
from vestan.engines.cmdstan.compiling import compile_program
from vestan.engines.cmdstan.program import Program
from vestan.engines.cmdstan.toolchain import find_cmdstan
from vestan.progress import SILENT

BETA, GAMMA = 1, 2
SCORES, QUANTILES, THINNING, PRIOR, EXCHANGEABLE, RANGE, MARKOV = range(1, 8)
DISTRIBUTIONS = [
    *[(BETA, *ab) for ab in [(0.3, 0.29), (0.04, 0.1), (0.23, 5.28), (2, 1), (0.005, 0.005)]],
    *[(BETA, *ab) for ab in [(1000, 1000), (0.005, 1000), (40, 0.5)]],
    *[(GAMMA, *pair) for pair in [(0.2, 1.25), (0.005, 3), (1, 1), (12, 0.01), (1000, 0.001)]],
]


@pytest.fixture(scope="module")
def build():
    source = sources.flatten(Path(__file__).with_name("functions.stan"))
    return compile_program(source, "functions", find_cmdstan(SILENT), SILENT)


@pytest.fixture
def stan(build, tmp_path):
    def call(task, x, first=1.0, second=1.0, gradient=False, **given):
        data = {"family": 1, "outcome": np.zeros((2, 4)), "prior": np.zeros(5), "bounds": [0] * 6}
        data |= {"task": task, "n": len(x), "x": x, **given}
        with Program(build, data, tmp_path).evaluator() as evaluator:
            point = np.array([first, second], dtype=float)
            if gradient:
                return evaluator.gradient(point)[1]
            return evaluator.outputs(point, "result"), evaluator.outputs(point, "other")

    return call


def precise_score(family, value, first, second):
    with mpmath.workdps(60):
        if family == GAMMA:
            below = mpmath.gammainc(first, 0, mpmath.exp(value) / second, regularized=True)
        elif value < 0:
            below = mpmath.betainc(first, second, 0, mpmath.sigmoid(value), regularized=True)
        else:
            below = 1 - mpmath.betainc(second, first, 0, mpmath.sigmoid(-value), regularized=True)
        return mpmath.sqrt(2) * mpmath.erfinv(2 * below - 1)


@pytest.mark.parametrize(("family", "first", "second"), DISTRIBUTIONS)
def test_the_copula_inverts_the_distribution_function(stan, family, first, second):
    scores = np.linspace(-6, 6, 25)
    tabled, exact = stan(QUANTILES, scores, first, second, family=family)

    def round_trip(values):
        return np.array([float(precise_score(family, value, first, second)) for value in values])

    np.testing.assert_allclose(round_trip(exact), scores, atol=1e-7)
    np.testing.assert_allclose(round_trip(tabled), scores, atol=5e-4)
    found, slope = stan(SCORES, exact, first, second, family=family)
    np.testing.assert_allclose(found, scores, atol=1e-7)
    step = 1e-4 / slope
    differences = (round_trip(exact + step) - round_trip(exact - step)) / (2 * step)
    np.testing.assert_allclose(slope, differences, rtol=1e-5)


@pytest.mark.parametrize(("family", "first", "second"), DISTRIBUTIONS)
def test_scores_have_the_right_gradient(stan, family, first, second):
    _, values = stan(QUANTILES, np.linspace(-5, 4, 13), first, second, family=family)

    def slope(along):
        up, down = (np.array([first, second]) * (1 + sign * 1e-6 * along) for sign in (1, -1))
        change = sum(
            precise_score(family, v, *up) - precise_score(family, v, *down) for v in values
        )
        return float(change) / (up - down).sum()

    found = stan(SCORES, values, first, second, family=family, gradient=True)
    np.testing.assert_allclose(found, [slope(along) for along in np.eye(2)], rtol=1e-5)


@pytest.mark.parametrize("expected", [1e-4, 0.7, 45])
@pytest.mark.parametrize(
    "outcome",
    [
        pytest.param([1, 3e-4, 5e-4, 0, 0, 0, 0, 0], id="escaped, HIV"),
        pytest.param([1, 0.3, 0.05, 0.001, 0, 0, 0, 0], id="escaped, frequent"),
        pytest.param([1, 0, 0, 0, -1, 3e-4, 5e-4, 1e-5], id="infected"),
        pytest.param([1, 0, 0.02, 0, -1, 0, 0.02 + 0.04 - 0.02 * 0.04, 0], id="one subtype"),
    ],
)
def test_thinning_equals_the_truncated_sum_over_true_counts(stan, outcome, expected):
    shares = np.array([0.001, 0.3, 0.999])
    thinned, summed = stan(THINNING, shares, expected, outcome=np.reshape(outcome, (2, 4)))
    np.testing.assert_allclose(thinned, summed, atol=1e-9)
    assert np.ptp(thinned) > 0


def trigamma(x):
    return special.polygamma(1, x)


def root_information_of_beta(alpha, beta=0.7):
    both = trigamma(alpha + beta)
    return np.sqrt(np.linalg.det([[trigamma(alpha) - both, -both], [-both, trigamma(beta) - both]]))


@pytest.mark.parametrize(
    ("prior", "density"),
    [
        ([0, 0, 0], lambda x: 1),
        ([1, 0.5, 2], stats.norm(0.5, 2).pdf),
        ([2, 0.5, 2], stats.lognorm(2, scale=np.exp(0.5)).pdf),
        ([3, 2, 5], stats.beta(2, 5).pdf),
        ([4, 2, 5], stats.gamma(2, scale=1 / 5).pdf),
        ([5, 0, 0], lambda x: 1 / x),
        ([6, 0, 0], lambda x: np.sqrt(trigamma(x) - 1 / x)),
        ([7, 0, 0], lambda x: np.sqrt(np.linalg.det([[trigamma(x), 1], [1, x]]))),
        ([8, 0, 0], root_information_of_beta),
        ([9, 3, 0], lambda x: stats.expon(scale=1 / 3).pdf(np.sqrt(x)) / (3 * np.sqrt(x))),
    ],
)
def test_prior_families(stan, prior, density):
    x = np.array([0.01, 0.2, 0.9])
    found, _ = stan(PRIOR, x, 0.7, prior=[*prior, 0, 1])
    np.testing.assert_allclose(found, np.log([density(each) for each in x]), atol=1e-6)


@pytest.mark.parametrize("task", [EXCHANGEABLE, MARKOV])
@pytest.mark.parametrize("evidence", [0, 1])
@pytest.mark.parametrize("correlation", [0, 0.4, 0.99])
def test_scores_have_their_correlation_whatever_guides_the_sampler(
    stan, correlation, evidence, task
):
    """The log density is quadratic and the scores linear, so a few points give both exactly."""

    def at(free):
        return stan(task, free, correlation, evidence)[0][:5]

    units, origin = np.eye(6), at(np.zeros(6))
    single = np.array([at(unit) for unit in units]) - origin
    pairs = np.array([[at(one + other)[4] for one in units] for other in units]) - origin[4]
    precision = single[:, 4] + single[:, 4:] - pairs
    mode = np.linalg.solve(precision, single[:, 4] + np.diag(precision) / 2)
    covariance = single[:, :4].T @ np.linalg.solve(precision, single[:, :4])

    expected = linalg.block_diag(
        1, correlation ** linalg.toeplitz([0, 1, 2 if task == MARKOV else 1])
    )
    np.testing.assert_allclose(covariance, expected, atol=1e-9)
    np.testing.assert_allclose(at(mode)[:4], 0, atol=1e-9)
    assert at(mode)[4] == pytest.approx(np.linalg.slogdet(precision / (2 * np.pi))[1] / 2)


@pytest.mark.parametrize("phi", [0, 1.7], ids=["Poisson", "overdispersed"])
@pytest.mark.parametrize(
    ("bounds", "allows"),
    [
        ([1, 25, 0, 0, 0, 0], lambda n, m: (n >= 1) & (n <= 25) & (m == 0)),
        ([26, 181, 600, 0, -1, 200], lambda n, m: (n >= 26) & (n <= 181) & (m > 0) & (3 * m < n)),
        ([5, 40, 0, 200, 0, 400], lambda n, m: (n >= 5) & (n <= 40) & (abs(6 * m - 3 * n) <= n)),
        ([30, 10**6, 1, 400, -600, 600], lambda n, m: (n >= 30) & (3 * m > 2 * n) & (m < n)),
        ([3, 10**6, 0, 600, 0, 600], lambda n, m: (n >= 3) & (m == n)),
        ([25, 10**6, 9000, 0, 0, 600], lambda n, m: (n >= 25) & (m >= 15)),
        ([2, 10**6, 1200, 0, 1200, 0], lambda n, m: m == 2),
        ([5, 9, 0, 0, 0, 600], lambda n, m: (n >= 5) & (n <= 9) & (m >= 0)),
    ],
    ids=["none", "few", "half", "most", "all", "top-coded", "no count", "no subset"],
)
def test_a_range_is_the_double_sum_over_the_reports_that_it_allows(stan, bounds, allows, phi):
    expected, (n, m) = np.array([4.0, 20, 45]), np.ogrid[:700, :700]
    count = stats.nbinom(phi, phi / (phi + expected)) if phi else stats.poisson(expected)
    for share in (0.1, 0.45, 0.9):
        summed = (stats.binom.pmf(m, n, share) * allows(n, m)).sum(axis=1) @ count.pmf(n)
        found = stan(RANGE, np.log(expected), special.logit(share), phi, bounds=bounds)[0]
        assert np.exp(found) == pytest.approx(summed, rel=1e-6, abs=1e-12)
