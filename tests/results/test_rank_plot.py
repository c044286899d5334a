"""The rank plot must not contradict the diagnostics."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import signal

from vestan.results import arviz_support


@pytest.mark.parametrize("chains", [4, 9])
def test_sound_but_autocorrelated_chains_get_no_p_value(chains):
    """ArviZ 1.3 would print p=0.00 for these, as its test takes draws to be independent."""
    noise = np.random.default_rng(1).normal(size=(chains, 3100))
    draws = signal.lfilter([1], [1, -0.85], noise)[:, 100:]
    found = arviz_support.convergence({"x": draws})
    assert found["r_hat"] < 1.01 and found["ess_bulk"] > 400
    ax = Figure().add_subplot()
    arviz_support.draw_ranks(draws, ax, ["red", "blue", "green", "black"])
    assert not (ax.texts or ax.collections) and len(ax.lines) + len(ax.patches) >= chains
