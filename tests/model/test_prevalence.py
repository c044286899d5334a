import numpy as np
import pytest
from scipy import stats

import vestan
from vestan.model.spec.prevalence import parse


def test_any_beta_distribution_is_found_from_its_mean_and_interval():
    for mean in [*np.arange(1, 100) / 100, 0.0005, 0.003, 0.999]:
        for size in np.array([3, 40, 1e4]) / min(mean, 1 - mean):
            low, high = stats.beta(mean * size, (1 - mean) * size).interval(0.95)
            prior = parse(f"{mean:g}({low:.15g},{high:.15g})").prior
            assert (prior.first, prior.second) == pytest.approx((mean * size, (1 - mean) * size))


def test_the_example_in_the_help_is_accepted():
    prior = parse("0.06(0.04,0.09)").prior
    found = stats.beta(prior.first, prior.second)
    assert (found.mean(), np.ptp(found.interval(0.95))) == pytest.approx((0.06, 0.05))


@pytest.mark.parametrize("given", ["0.01(0.001,0.9)", "0.5(0.499999999,0.500000001)"])
def test_an_interval_that_no_beta_distribution_has_is_refused(given):
    with pytest.raises(vestan.InputError, match="No beta prior"):
        parse(given)
