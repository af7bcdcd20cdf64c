"""The gains that `tune` proposes, judged by dense formulas on the true plant."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal
from tuning_plants import KNOWN, loop_gain, plant_of, radius, sampled, true_peak

from bayesid_ros import InputError, fit_batch, tune
from bayesid_ros.simulation import KINDS, random_loop
from bayesid_ros.tuning.resonance import resonance_warning


def overshoot(b, a, gains):
    top, bottom = loop_gain(b, a, gains)
    return signal.lfilter(top, top + bottom, np.ones(2000)).max() - 1


@pytest.mark.parametrize("focus", ["balanced", "tracking", "disturbance"])
@pytest.mark.parametrize("name", KNOWN)
def test_the_limit_holds_on_the_draws_under_both_integrals(name, focus):
    (b, a), limit = sampled(name), 2.0 if name == "pendulum" else 1.6
    plant = plant_of(b, a, spread=0.04)
    result = tune(plant, focus=focus, max_sensitivity=limit)
    assert result.i > 0
    ranked = plant.numerators[1:][np.argsort(np.abs(plant.numerators[1:]).sum(axis=1))]
    for forward in (False, True):
        assert true_peak(b, a, result.gains, forward=forward) <= 1.01 * limit
        for row in ranked[[2, -3]]:
            assert true_peak(row, a, result.gains, forward=forward) <= 1.06 * limit


@pytest.mark.parametrize("kind", KINDS)
def test_random_mechanisms_get_gains_that_work_with_friction(kind):
    loop = random_loop(0, kind)
    plant = plant_of(loop.plant.numerator, loop.plant.denominator)
    tuned = loop.tuned(*tune(plant, max_sensitivity=2.0).gains)
    assert tuned.margins.stable
    assert tuned.margins.sensitivity <= 1.02 * 2.0  # a peak may lie between two frequencies
    assert tuned.step_test().error < 1.5 * loop.step_test().error


@pytest.mark.parametrize("name", ["motor", "resonant", "dead_time"])
def test_the_focus_on_disturbance_finds_the_largest_integral(name):
    b, a = sampled(name)
    result = tune(plant_of(b, a, spread=0), form="pi", focus="disturbance")
    for p in result.p * np.geomspace(0.4, 2.5, 15):
        gains = (p, 1.05 * result.i, 0)
        assert max(true_peak(b, a, gains, forward=forward) for forward in (False, True)) > 1.6


def test_the_focus_trades_overshoot_for_the_load():
    b, a = sampled("motor")
    focuses = ("tracking", "balanced", "disturbance")
    gains = [tune(plant_of(b, a), form="pi", focus=focus).gains for focus in focuses]
    assert gains[0].i < gains[1].i < gains[2].i
    assert overshoot(b, a, gains[0]) < 0.06
    assert overshoot(b, a, gains[1]) < 0.14 < overshoot(b, a, gains[2])


@pytest.mark.parametrize("form", ["p", "pi", "pd", "pid"])
@pytest.mark.parametrize("name", ["motor", "joint", "dead_time"])
def test_a_form_has_its_terms_and_no_others(name, form):
    b, a = sampled(name)
    result = tune(plant_of(b, a, band=(0.01, 30)), form=form)
    assert result.form == form
    assert true_peak(b, a, result.gains) <= 1.6


def test_the_derivative_is_chosen_only_where_it_pays():
    assert tune(plant_of(*sampled("joint"))).form == "pid"
    assert tune(plant_of([0, 0, 0.1], [1, -0.95])).form == "pi"


@pytest.mark.parametrize(("scale", "dt"), [(-1.0, 0.01), (1e6, 1.0), (-1e-6, 0.001)])
def test_the_gains_follow_the_units_and_the_sign(scale, dt):
    b, a = sampled("joint")
    p, i, d = tune(plant_of(b, a)).gains
    pace = 0.01 / dt
    other = plant_of(scale * b, a, dt, band=(0.05 * pace, 30 * pace), noise=1e-5 * abs(scale))
    assert tune(other).gains == pytest.approx(np.array([p, i * pace, d / pace]) / scale, rel=0.05)


def test_a_wider_posterior_gives_lower_gains():
    sure, unsure = (tune(plant_of(*sampled("motor"), spread=s), form="pi") for s in (0.01, 0.25))
    assert unsure.i < 0.9 * sure.i


def test_noise_bounds_the_gains():
    b, a = sampled("joint")
    quiet, noisy = (tune(plant_of(b, a, noise=noise)).gains for noise in (1e-5, 2e-3))
    law, closed = loop_gain([1], [1], noisy)[0], np.add(*loop_gain(b, a, noisy))
    command = signal.lfilter(np.convolve(law, a), closed, np.eye(1, 3000)[0])
    assert 2e-3 * np.linalg.norm(command) == pytest.approx(0.245, abs=0.008)
    assert noisy.d < 0.5 * quiet.d


def test_the_crossover_stays_inside_the_band():
    b, a = sampled("motor")
    assert tune(plant_of(b, a)).margins.crossover > 1.5
    assert 0.5 < tune(plant_of(b, a, band=(0.05, 1.0))).margins.crossover <= 1.0


@pytest.mark.parametrize(
    ("name", "changes", "options", "words"),
    [
        ("motor", {"band": None}, {}, "any frequency"),
        ("motor", {"band": (1.0, 2.0)}, {}, "too narrow"),
        ("motor", {"spread": 3.0}, {}, "too uncertain"),
        ("pendulum", {}, {"max_sensitivity": 1.3}, "can be met"),
        ("pendulum", {}, {"form": "pi", "max_sensitivity": 2}, "Another form"),
        ("pendulum", {"noise": 0.1}, {"max_sensitivity": 2}, "sensor noise"),
        ("dead_time", {"band": (3.0, 30.0)}, {"form": "pi"}, "No "),
    ],
)
def test_a_refusal_names_its_cause(name, changes, options, words):
    result = tune(plant_of(*sampled(name), **changes), **options)
    assert words in result.reason
    data = json.loads(json.dumps(result.as_dict(), allow_nan=False))
    assert [data[key] for key in ("p", "i", "d", "margins", "feedforward")] == [None] * 5


def test_a_resonance_is_named_if_it_is_evident_and_above_the_band():
    b, a = sampled("resonant")  # it rings at 4.2 Hz
    assert "ring at 4.2" in resonance_warning(tune(plant_of(b, a, band=(0.05, 2.0))))
    assert not resonance_warning(tune(plant_of(b, a)))
    assert not resonance_warning(tune(plant_of(*sampled("motor"), band=(0.05, 2.0))))
    design = tune(plant_of(b, a, band=(0.05, 2.0)))
    design.loop.plant = plant_of(b, a, spread=0.8)
    assert not resonance_warning(design)


def test_the_limit_that_a_refusal_suggests_can_be_met():
    plant = plant_of(*sampled("pendulum"))
    reason = tune(plant, max_sensitivity=1.2).reason
    assert tune(plant, max_sensitivity=float(reason.split("sensitivity of ")[1].split()[0])).gains


def test_a_plant_without_a_response_is_refused():
    plant = plant_of(*sampled("motor"))
    for factor in (0.0, np.nan):
        assert tune(replace(plant, numerators=factor * plant.numerators)).reason
    assert tune(None).reason


def test_an_estimate_is_tuned_only_if_it_is_trusted():
    random, (b, a) = np.random.default_rng(0), sampled("motor")
    u = np.repeat(random.standard_normal(600), 5)
    noise = 0.01 * random.standard_normal(3000)
    estimate = fit_batch(u, signal.lfilter(b, a, u) + noise, dt=0.01, taps=200)
    result = tune(estimate, current=(1.5, 6))
    assert radius(b, a, result.gains) < 1
    assert true_peak(b, a, result.gains) < 1.1 * 1.6
    assert result.current.sensitivity == pytest.approx(true_peak(b, a, (1.5, 6, 0)), rel=0.05)
    assert "not trusted" in tune(fit_batch(u, noise, dt=0.01)).reason


@pytest.mark.parametrize("options", [{"from": "pi"}, {"form": "id"}, {"max_sensitivity": 1}])
def test_a_bad_option_is_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        tune(None, **options)
