"""Telling a regular stream from an irregular one."""

import numpy as np
import pytest

from bayesid_ros.signals.cadence import measure


def test_a_timer_on_a_busy_computer_is_regular():
    times = 0.005 * np.arange(100)
    times[2::5] += 0.0038  # a scheduler's time slice: two intervals in five are off the beat
    cadence = measure(times)
    assert cadence.regular
    assert cadence.period == pytest.approx(0.005, rel=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_random_arrivals_are_not(seed):
    assert not measure(np.cumsum(np.random.default_rng(seed).exponential(0.005, 100))).regular
