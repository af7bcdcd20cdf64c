"""Spikes, holes, rest, odd units and clean data, in every tracking mode."""

import numpy as np
import pytest
from plain_formulas import distance, motor, motor_data, motor_taps

from bayesid_ros import Identifier

pytestmark = [
    pytest.mark.long,
    pytest.mark.parametrize("tracking", ["fixed", "estimated", "adaptive"]),
]


def last(u, y, tracking, taps=25):
    return Identifier(taps, tracking=tracking).update(u, y)[-1]


def test_nan_and_infinity_are_dropped_and_counted(tracking):
    u, y = motor_data(1000)
    y[[5, 40, 300, 301]], u[[20, 500]], y[700] = np.nan, np.inf, -np.inf
    estimate = last(u, y, tracking)
    assert (estimate.dropped, estimate.outliers, estimate.status) == (7, 0, "ok")
    assert distance(estimate.h, motor_taps(25)) < 0.08


@pytest.mark.parametrize("size", [5.0, 1e3, 1e30])
@pytest.mark.parametrize("steps", [False, True])
def test_spikes_are_dropped_and_are_no_change(tracking, size, steps):
    u, y = motor_data(1000, steps=steps)
    clean, spikes = last(u, y, tracking), [50, 203, 409, 410, 615, 616, 617, 990]
    y[spikes] += size
    estimates = Identifier(25, tracking=tracking).update(u, y)
    assert estimates[-1].outliers == len(spikes)
    assert not any(e.changed for e in estimates)
    assert distance(estimates[-1].h, clean.h) < 0.05


@pytest.mark.parametrize("start", [500, 505, 509])
def test_a_sensor_that_sends_its_error_code_for_a_while_changes_nothing(tracking, start):
    u, y = motor_data(1000, steps=True)
    y[start : start + 130] = -999.0
    estimates = Identifier(25, tracking=tracking).update(u, y)
    assert (estimates[-1].outliers, estimates[-1].status) == (130, "ok")
    assert all(e.dc_gain == pytest.approx(2.0, rel=0.05) for e in estimates[30:])
    assert not any(e.changed for e in estimates)


def test_a_glitch_in_the_input_is_dropped(tracking):
    u, y = motor_data(1000)
    u[[40, 600]] = 1e6
    estimate = last(u, y, tracking)
    assert (estimate.outliers, estimate.status) == (2, "ok")
    assert distance(estimate.h, motor_taps(25)) < 0.08


@pytest.mark.parametrize("steps", [False, True])
@pytest.mark.parametrize("plant", [{"gain": 20.0}, {"delay": 3}])
def test_a_real_change_is_not_discarded_as_spikes(tracking, steps, plant):
    u, y = motor_data(4000, noise=0.01, steps=steps)
    y[600:] += (motor(u, **plant) - motor(u))[600:]
    estimate = last(u, y, tracking)
    assert estimate.outliers < 12
    assert distance(estimate.h, motor_taps(25, **plant)) < 0.1


@pytest.mark.parametrize("noise", [0.0, 0.1])
@pytest.mark.parametrize("level", [0.0, 1.5])
def test_a_long_rest_keeps_the_model_and_learning_resumes(tracking, noise, level):
    rng, identifier = np.random.default_rng(0), Identifier(25, tracking=tracking)
    u = np.concatenate((rng.normal(size=1000), np.full(3000, level), rng.normal(size=3000)))
    y = motor(u) + rng.normal(size=len(u)) * np.where(u == level, noise, 0.1)
    y[4000:] += motor(u - level)[4000:]
    before = identifier.update(u[:1000], y[:1000])[-1]
    resting = identifier.update(u[1000:4000], y[1000:4000])
    assert distance(resting[-1].h, before.h) < 0.05
    # Nothing moves any more, so a rest of any length ends like this one.
    assert np.array_equal(resting[-1].h, resting[50].h)
    assert resting[-1].status == "low_excitation"
    assert not any(e.changed for e in resting)
    after = identifier.update(u[4000:], y[4000:])[-1]
    assert (after.status, after.dc_gain) == ("ok", pytest.approx(4.0, rel=0.05))
    assert after.dc_gain_std < 0.2  # the change's errors no longer count as noise


@pytest.mark.parametrize("noise", [0.0, 0.1])
def test_a_million_samples_of_rest_keep_the_model(tracking, noise):
    identifier = Identifier(25, block=250, tracking=tracking)
    u, y = motor_data(2000)
    before = identifier.update(u, y)[-1]
    rest = np.zeros(1_000_000)
    y = motor(np.append(u, rest))[2000:] + noise * np.random.default_rng(1).normal(size=len(rest))
    assert not any(e.changed for e in identifier.stream(rest, y))
    assert distance(identifier.estimate.h, before.h) < 0.05
    assert identifier.status == "low_excitation"
    assert identifier.update(*motor_data(1000, seed=2))[-1].status == "ok"


def test_jitter_on_a_resting_input_is_no_excitation(tracking):
    rng, identifier = np.random.default_rng(0), Identifier(25, tracking=tracking)
    u = np.append(rng.normal(size=1000), np.zeros(8000))
    y = motor(u) + 0.1 * rng.normal(size=9000)
    estimates = identifier.update(u + 0.01 * rng.normal(size=9000), y)
    assert estimates[-1].status == "low_excitation"
    assert distance(estimates[-1].h, motor_taps(25)) < 0.08


@pytest.mark.parametrize("stop", [1000, 1003, 1007, 1009])
def test_an_emergency_stop_does_not_wipe_the_model(tracking, stop):
    u, y = motor_data(1600, noise=0.03)
    u, y = u + 2, y + 4
    u[stop:], y[stop:] = 0.0, 0.03 * np.random.default_rng(1).normal(size=1600 - stop)
    assert last(u, y, tracking).dc_gain == pytest.approx(2.0, rel=0.1)


def test_a_rest_before_the_first_motion_only_delays_the_start(tracking):
    identifier = Identifier(25, tracking=tracking)
    assert identifier.update(np.zeros(5000), np.zeros(5000)) == []
    assert identifier.status == "low_excitation"
    estimates = identifier.update(*motor_data(300))
    assert distance(estimates[-1].h, motor_taps(25)) < 0.1
    assert not any(e.changed for e in estimates)


@pytest.mark.parametrize(("a", "b"), [(1e-6, 1e6), (1e6, 1e-6), (1e-6, 1e-6), (-3.0, 1.0)])
def test_units_and_offsets_change_the_result_only_as_they_should(tracking, a, b):
    u, y = motor_data(900)
    y[500:] *= 1.5
    plain, moved = last(u, y, tracking), last(a * (u + 1e4), b * (y - 1e4), tracking)
    assert moved.h * a / b == pytest.approx(plain.h, abs=1e-4)
    assert moved.h_std * abs(a) / b == pytest.approx(plain.h_std, rel=1e-2)
    assert moved.offset / b + 1e4 * (1 + moved.dc_gain * a / b) == pytest.approx(
        plain.offset, abs=1e-4
    )
    assert (moved.status, moved.change_sample) == (plain.status, plain.change_sample)


@pytest.mark.parametrize("steps", [False, True])
def test_noise_free_data_give_the_plant(tracking, steps):
    estimates = Identifier(60, tracking=tracking).update(*motor_data(1500, 0, 0.0, steps))
    assert distance(estimates[-1].h, motor_taps(60)) < 1e-3
    assert (estimates[-1].status, estimates[-1].warnings) == ("ok", ())
    assert not any(np.isnan(e.measured).any() for e in estimates)


def test_no_row_joins_samples_across_a_hole(tracking):
    u, y = motor_data(2000, noise=0.0)
    identifier, predicted = Identifier(40, tracking=tracking), []
    for start in range(0, 2000, 250):
        predicted += [e.predicted for e in identifier.update(u[start:][:203], y[start:][:203])]
        identifier.interrupt()
    assert distance(identifier.estimate.h, motor_taps(40)) < 1e-3
    assert np.isnan(np.concatenate(predicted)[10:]).sum() == 7 * 39


@pytest.mark.parametrize("noise", [0.02, 0.5])
def test_lost_inputs_cost_only_the_rows_that_they_spoil(tracking, noise):
    u, y = motor_data(3000, noise=noise)
    whole = last(u, y, tracking, taps=60)
    u[np.random.default_rng(1).random(3000) < 0.05] = np.nan
    lossy, truth = last(u, y, tracking, taps=60), motor_taps(60)
    assert distance(lossy.h, truth) < distance(whole.h, truth) + 0.05
    assert [warning.code for warning in lossy.warnings] == ["dropped_samples"]


@pytest.mark.parametrize("delay", [1, 12])
@pytest.mark.parametrize(("level", "noise"), [(0.0, 0.0), (3.3, 0.0), (0.0, 0.1)])
def test_a_plant_that_is_switched_on_late_is_learned(tracking, delay, level, noise):
    u, y = motor_data(3300)
    y += motor(u, delay=delay) - motor(u)
    y[:500] = level + noise * np.random.default_rng(1).normal(size=500)
    identifier = Identifier(30, tracking=tracking)
    assert distance(identifier.update(u, y)[-1].h, motor_taps(30, delay=delay)) < 0.1
    assert distance(identifier.refine().h, motor_taps(30, delay=delay)) < 0.1


def test_spikes_of_many_sizes_in_the_first_batch_are_all_dropped(tracking):
    u, y = motor_data(400)
    y[[30, 38, 47, 55, 62, 70]] += [1e30, 1e24, 1e18, 1e12, 1e6, 1e2]
    estimate = last(u, y, tracking)
    assert estimate.outliers == 6
    assert distance(estimate.h, motor_taps(25)) < 0.1


def test_motion_that_drowns_in_the_noise_does_not_erase_the_model(tracking):
    rng = np.random.default_rng(0)
    u = rng.normal(size=4000) * np.repeat([1.0, 0.05], [1000, 3000])
    estimate = last(u, motor(u) + 0.5 * rng.normal(size=4000), tracking)
    assert distance(estimate.h, motor_taps(25)) < 0.2
