"""Monte Carlo error alone never changes a conclusion. The draws are made up."""

import numpy as np
import pytest
from scipy import signal

from vestan.analysis.sensitivity.conclusions import _of_baseline, _of_efficacy


def chains(rng, mean, correlation=0.5):
    """Standard normal about the mean, with an effective size of some hundreds."""
    noise = rng.normal(0, np.sqrt(1 - correlation**2), (4, 350))
    return mean + signal.lfilter([1], [1, -correlation], noise)[:, 50:]


@pytest.mark.parametrize(
    ("judge", "before", "after"),
    [
        (_of_efficacy, 1.96, 1.96),
        (_of_efficacy, -1.96, -1.96),
        (_of_efficacy, 2.0, 5),
        (_of_efficacy, 0, 1.92),
        (_of_baseline, 0, 1.92),
    ],
)
def test_a_conclusion_that_truly_stands_is_never_said_to_fall(judge, before, after):
    rng = np.random.default_rng(0)
    said = {judge(chains(rng, before), chains(rng, after)) for _ in range(60)}
    assert said == {"stands", "too close to call"}


@pytest.mark.parametrize(
    ("judge", "before", "after", "expected"),
    [
        (_of_efficacy, 2.8, 1.2, "changes"),
        (_of_efficacy, 0, -2.8, "changes"),
        (_of_efficacy, 1.96, -2.8, "changes"),
        (_of_baseline, 0, 3, "moves"),
        (_of_baseline, 0, -3, "moves"),
    ],
)
def test_a_real_difference_is_called(judge, before, after, expected):
    rng = np.random.default_rng(0)
    assert judge(chains(rng, before), chains(rng, after)) == expected
