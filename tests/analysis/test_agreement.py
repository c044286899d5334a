"""The error rates of the cross-check, on autocorrelated draws with known distributions."""

import numpy as np
import pytest
from scipy import signal, stats

from vestan.analysis.validation import agreement


def chains(rng, n_chains, ess, correlation):
    """Standard normal AR(1) chains whose mean has the given effective sample size."""
    length = round(ess / n_chains * (1 + correlation) / (1 - correlation))
    noise = rng.standard_normal((n_chains, length + 300)) * np.sqrt(1 - correlation**2)
    return signal.lfilter([1], [1, -correlation], noise)[:, 300:]


def verdicts(trials, first, second, change=lambda x: x, n_parameters=10):
    rng = np.random.default_rng(1)
    return [
        agreement.assess(chains(rng, *first), change(chains(rng, *second)), n_parameters)
        for _ in range(trials)
    ]


def share(found, verdict):
    return np.mean([each.verdict == verdict for each in found])


def assert_false_alarms_are_rare(trials, first, second):
    """Parameters are judged apart, so 1% over ten of them is 0.1% each."""
    found = verdicts(trials, first, second)
    assert share(found, agreement.DISAGREE) * 10 <= agreement.FALSE_ALARMS
    # With one parameter the limit is reached ten times as often, which these trials can resolve.
    alone = verdicts(trials, first, second, n_parameters=1)
    assert share(alone, agreement.DISAGREE) <= agreement.FALSE_ALARMS


def test_false_alarms():
    assert_false_alarms_are_rare(1000, (4, 400, 0.3), (3, 120, 0.85))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "second"),
    [((4, 1000, -0.2), (4, 1000, 0)), ((4, 2000, 0), (1, 100, 0.9)), ((4, 400, 0), (3, 15, 0.97))],
)
def test_false_alarms_with_other_chains(first, second):
    assert_false_alarms_are_rare(10_000, first, second)


def test_half_a_standard_deviation_is_seen_at_an_ess_of_400():
    found = verdicts(100, (4, 400, 0.6), (4, 400, 0.6), lambda x: x + 0.5, n_parameters=22)
    assert share(found, agreement.DISAGREE) >= 0.98
    assert np.mean([each.shift for each in found]) == pytest.approx(0.5, abs=0.03)


def test_the_detectable_shift_is_seen_nine_times_in_ten():
    setting = (4, 400, 0.3)
    claimed = np.mean([each.detectable for each in verdicts(20, setting, setting)])
    found = verdicts(200, setting, setting, lambda x: x + claimed)
    assert 0.83 < share(found, agreement.DISAGREE) < 0.97


@pytest.mark.parametrize(
    ("change", "comparison"),
    [
        (lambda x: 1.4 * x, "spread"),
        (lambda x: np.minimum(x, 1.4 + 0.01 * x), "upper_tail"),
        (lambda x: np.maximum(x, -1.4 + 0.01 * x), "lower_tail"),
    ],
)
def test_wrong_spreads_and_tails_are_seen(change, comparison):
    found = verdicts(10, (4, 2000, 0), (4, 2000, 0), change)
    assert all(abs(each.relative[comparison]) > 1 for each in found)


def test_a_long_tail_changes_nothing():
    rng = np.random.default_rng(1)
    a, b = chains(rng, 4, 400, 0.5), chains(rng, 4, 400, 0.5)
    cauchy = [stats.cauchy.ppf(stats.norm.cdf(side)) for side in (a, b)]
    assert agreement.assess(*cauchy, 10) == agreement.assess(a, b, 10)


def test_short_chains_cannot_agree_but_can_be_far_off():
    long, short = (4, 1000, 0), (3, 40, 0.9)
    assert share(verdicts(20, long, short), agreement.TOO_FEW) == 1
    assert share(verdicts(20, long, short, lambda x: x + 5), agreement.DISAGREE) > 0.5
