"""The clocks that give each message its time. They need no ROS."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayesid_ros.nodes.arrival import SenderClock, SimulatedClock

POLL = 0.004


def localize(clock, times, skew, delays):
    """Messages that are collected at the first poll after their arrival."""
    polls = np.ceil((times + delays) / POLL) * POLL
    arrivals = zip(times + skew, polls, strict=True)
    return np.array([clock.localize(sent, poll - POLL, poll) for sent, poll in arrivals])


@settings(derandomize=True, deadline=None, max_examples=30)
@given(skew=st.floats(-500, 500), seed=st.integers(0, 100))
def test_a_senders_skew_and_the_networks_jitter_are_removed(skew, seed):
    times = 1000 + np.arange(500) / 97
    delays = np.random.default_rng(seed).exponential(0.005, 500)
    error = localize(SenderClock(), times, skew, delays) - times
    assert np.abs(error[100:]).max() < 0.001 + min(abs(skew), POLL)


def test_send_times_on_the_same_clock_are_exact_even_after_a_stall():
    clock = SenderClock()
    times = 1000 + np.arange(300) / 97
    assert localize(clock, times, 0.0, 0.0001) == pytest.approx(times, abs=1e-9)
    stalled = times[-1] + np.arange(1, 1000) / 97
    local = [clock.localize(sent, times[-1], stalled[-1] + 1) for sent in stalled]
    assert local == pytest.approx(stalled, abs=1e-9)


def test_messages_held_up_by_an_outage_keep_their_send_times():
    clock = SenderClock()
    times = 1000 + np.arange(1500) / 97
    delays = np.where((times > 1003) & (times < 1010), 1010 - times, 0.0) + 0.0001
    assert localize(clock, times, 0.0, delays) == pytest.approx(times, abs=1e-9)


@pytest.mark.parametrize("step", [-30.0, 30.0])
def test_a_step_of_the_senders_clock_is_followed(step):
    clock = SenderClock()
    times = 1000 + np.arange(1000) / 97
    localize(clock, times[:500], 0.0, 0.0001)
    error = localize(clock, times[500:], step, 0.0001) - times[500:]
    assert np.abs(error).max() < 2 * POLL


@pytest.mark.parametrize("skew", [-5.0, 5.0])
def test_two_publishers_with_different_clocks_share_a_topic(skew):
    times = 1000 + np.arange(1000) / 97
    local = localize(SenderClock(), times, np.where(np.arange(1000) % 10, 0, skew), 0.0001)
    assert np.abs(local - times).max() < 2 * POLL


def test_without_a_send_time_the_arrival_counts():
    assert SenderClock().localize(0.0, 5.0, 6.0) == 6.0


def test_simulated_time_is_interpolated_paused_and_stopped():
    clock = SimulatedClock()
    assert clock.at(1.0) is None
    for wall, simulated in [(1, 50), (2, 60), (3, 60), (4, 70)]:
        clock.tick(wall, simulated)
    walls = [0.5, 1.25, 2.5, 3.5, 4.5, 99]
    assert [clock.at(wall) for wall in walls] == pytest.approx([50, 52.5, 60, 65, 75, 80])


def test_no_time_is_invented_within_a_jump_back():
    clock = SimulatedClock()
    for wall, simulated in [(1, 50), (2, 60), (3, 0), (4, 10)]:
        clock.tick(wall, simulated)
    assert [clock.at(wall) for wall in (2, 2.5, 3, 3.5)] == [60, None, 0, 5]


def test_a_first_message_that_was_on_its_way_does_not_shift_the_later_ones():
    clock = SenderClock()
    assert clock.localize(10.0, 10.003, 10.004) == 10.0
    assert clock.localize(10.1, 10.05, 10.102) == 10.1


def test_one_quick_message_undoes_the_shift_from_a_first_that_was_held_up():
    clock = SenderClock()
    assert clock.localize(10.0, 10.3, 10.31) == pytest.approx(10.3)
    assert clock.localize(10.4, 10.35, 10.4002) == 10.4
