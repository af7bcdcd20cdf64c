"""Rigs that are easy to get wrong: each is right or untrusted, and its cause is named."""

import numpy as np
import pytest
from plain_formulas import motor, motor_data

from bayesid_ros import Identifier
from bayesid_ros.simulation.scenarios import make_scenario
from bayesid_ros.study.trust import errors_of

pytestmark = pytest.mark.long


def run(family, seed):
    scenario = make_scenario(seed, family)
    identifier = Identifier(dt=scenario.dt)
    changes = sum(e.changed for e in identifier.stream(scenario.u, scenario.y))
    identifier.flush()
    estimate = identifier.estimate
    errors = errors_of(estimate, scenario) if estimate.status.is_trusted else None
    return [warning.code for warning in estimate.warnings], errors, changes


def test_plants_that_can_be_identified_are_trusted_and_right_with_no_change():
    families = "open", "loop", "integrator", "friction", "coarse", "ambient"
    runs = [run(family, seed) for family in families for seed in range(3)]
    trusted = [errors for _, errors, _ in runs if errors]
    assert len(trusted) >= 16
    assert sum(errors.wrong for errors in trusted) <= 1
    assert sum(changes for *_, changes in runs) <= 3


def test_a_distorted_input_is_named_and_widens_the_bands():
    families = "saturation", "dead_zone", "backlash", "rate_limit"
    runs = [run(family, seed) for family in families for seed in range(3)]
    assert sum("nonlinear" in codes for codes, *_ in runs) >= 7
    assert sum(errors.wrong for _, errors, _ in runs if errors) <= 1


def test_a_limit_on_acceleration_is_named():
    u, y = np.repeat(np.random.default_rng(0).uniform(-1, 1, 30), 50), np.zeros(1500)
    for k in range(len(u) - 1):
        y[k + 1] = y[k] + np.clip(u[k] - y[k], -0.04, 0.04)
    identifier = Identifier()
    identifier.update(u, y + 0.004 * np.random.default_rng(1).normal(size=len(y)))
    identifier.flush()
    assert any("rate limit" in warning for warning in identifier.estimate.warnings)


def test_a_room_that_warms_does_not_spoil_a_heaters_gain():
    errors = []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        u = np.repeat(rng.uniform(0, 100, 50), rng.integers(8, 38, 50))[:400]
        y = motor(u, 0.935, 0.5, 2) + np.linspace(22, 27, 400) + 0.04 * rng.normal(size=400)
        errors.append(abs(Identifier().update(u, y)[-1].dc_gain / 0.5 - 1))
    assert np.median(errors) < 0.04


def test_a_gain_that_drifts_under_steps_is_left_to_the_taps():
    forms = []
    for seed in range(8):
        u, y = motor_data(3000, seed, 0.0, steps=True)
        y *= np.interp(np.arange(3000), [1000, 3000], [1, 2])
        y += 0.03 * np.random.default_rng(seed).normal(size=3000)
        forms.append(Identifier().update(u, y)[-1].model)
    assert forms.count("fir") >= 5  # nine in ten are


def test_the_first_sight_of_a_dead_zone_is_no_change():
    levels = [0.9, 0.6, 1.0, 0.7, 0.8, 0.55, 0.1, -0.2, 0.25, -0.9, 0.05, 0.7, -0.3, 0.2]
    u = np.repeat(levels, 70)
    y = motor(u - u.clip(-0.3, 0.3), 0.9) + 0.01 * np.random.default_rng(0).normal(size=len(u))
    assert not any(e.changed for e in Identifier().update(u, y))


@pytest.mark.parametrize("seed", range(3))
def test_an_instant_answer_to_white_noise_is_no_feedback(seed):
    u = motor_data(1200, seed)[0]
    y = motor(u, gain=1.0, delay=0) + 0.02 * np.random.default_rng(9).normal(size=len(u))
    estimate = Identifier(20).update(u, y)[-1]
    assert (estimate.model, estimate.status, estimate.warnings) == ("fir", "ok", ())


def test_the_band_of_a_clean_gain_allows_for_the_tail_that_the_taps_cut():
    misses = []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        u = np.repeat(rng.normal(size=60), rng.integers(50, 150, 60))[:3000]
        y = motor(u, 0.945) + 0.015 * rng.normal(size=len(u))
        estimate = Identifier(model="fir").update(u, y)[-1]
        misses.append(abs(estimate.dc_gain - 2.0) / estimate.dc_gain_std)
    assert np.median(misses) < 2.0
