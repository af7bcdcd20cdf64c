"""The adaptive tracker alone: each of its rules on the case that needs it."""

import numpy as np
from plain_formulas import distance, motor, motor_data
from tracker_runs import drift_error, follow, turning

from bayesid_ros.estimation.regression.kalman import Belief
from bayesid_ros.estimation.tracking.drift import MultipleModelBank
from bayesid_ros.simulation import make_record


def test_a_fast_drift_is_followed_smoothly_and_not_as_a_flight_of_changes():
    assert np.mean([drift_error(seed) for seed in range(10)]) < 0.14
    assert sum(len(follow(*turning(seed, 250), 25).changes) for seed in range(10)) <= 12


def test_a_jump_during_a_drift_is_reported():
    found = 0
    for seed in range(8):
        u, y = turning(seed, 1500)
        y[900:] += 2.0 * motor(u, delay=10)[900:]
        found += any(abs(time - 900) < 100 for time in follow(u, y, 25).changes)
    assert found >= 5


def test_a_change_that_takes_a_moment_is_one_event():
    events = []
    for seed in range(8):
        u, y = motor_data(1000, seed, 0.02)
        y[700:] += motor(u)[700:]
        y[740:] += 10.0 * motor(u, delay=4)[740:]
        events += [len(follow(u, y, 40).changes)]
    assert events.count(1) >= 7


def test_the_new_segment_and_not_a_walk_is_in_charge_after_a_jump():
    errors = []
    for seed in range(8):
        record = make_record((7, seed), "dead_time", samples=1100, snr=10)
        errors += [distance(follow(record.u, record.y, 60).models[1100], record.response(1100, 60))]
    assert np.mean(errors) < 0.23


def test_a_few_large_errors_do_not_hold_the_model():
    moves = []
    for seed in range(12):
        u, y = motor_data(800, seed, 0.5)
        y[700:704] += 4.0 * motor(u)[700:704]
        models = follow(u, y, 30).models
        moves += [max(distance(models[end], models[700]) for end in range(730, 801, 10))]
    assert np.mean(moves) < 0.3


def test_a_walk_stays_bounded_in_a_direction_that_is_never_excited():
    steady, variances = Belief(np.zeros(2), np.eye(2)), []
    bank = MultipleModelBank([steady.copy()], np.eye(2))
    for _ in range(1000):
        bank.update(np.tile([1.0, 0.0], (50, 1)), np.zeros((2, 50)), steady)
        variances += [bank.walks[0].covariance[1, 1]]
    assert variances[-1] < 1.01 * variances[499]


def test_an_echo_far_from_the_old_response_is_soon_taken_for_a_change():
    found = 0
    for seed in range(8):
        u, y = motor_data(850, seed, 0.02)
        y[700:] += 0.3 * u[665:-35]
        found += any(abs(time - 700) <= 5 for time in follow(u, y, 40).changes)
    assert found >= 6
