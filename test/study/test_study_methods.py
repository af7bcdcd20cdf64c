import dataclasses

import numpy as np
import pytest

from bayesid_ros import fit_batch
from bayesid_ros.simulation import Plant, make_record
from bayesid_ros.study.accuracy import coverage
from bayesid_ros.study.methods import new_identifier, run_methods, run_switch_oracle
from bayesid_ros.study.timing import block_seconds


def oracle_fit_with_one_sample_changed(record, signal, index):
    samples = getattr(record, signal).copy()
    samples[index] += 0.3
    changed = dataclasses.replace(record, **{signal: samples})
    return run_switch_oracle(changed, [1050], "tc").fits[0]


def test_the_oracle_uses_exactly_the_outputs_since_the_switch_and_their_inputs():
    record = make_record(0, "gain", snr=10)
    fit = run_switch_oracle(record, [1050], "tc").fits[0]
    assert fit > 70
    for signal, index in [("y", 999), ("y", 1050), ("u", 899)]:
        assert oracle_fit_with_one_sample_changed(record, signal, index) == pytest.approx(
            fit, abs=1e-6
        )
    for signal, index in [("y", 1000), ("y", 1049), ("u", 995)]:
        assert abs(oracle_fit_with_one_sample_changed(record, signal, index) - fit) > 1e-3


def test_every_kind_of_method_is_scored_against_the_plant_in_force():
    record = make_record(1, "gain", snr=1000, samples=1100)
    methods = ["fixed", "switch_oracle", "pem_bic", "pem_oracle"]
    runs = run_methods(record, [300, 1000, 1100], methods, "tc")
    assert list(runs) == methods
    assert all(run.fits[:2].min() > 90 and run.seconds > 0 for run in runs.values())
    assert runs["switch_oracle"].fits[2] > 90 > 70 > runs["fixed"].fits[2]
    assert (runs["pem_oracle"].fits >= runs["pem_bic"].fits).all()


def test_coverage_tells_the_true_plant_from_a_wrong_one():
    record = make_record(0, "resonance", snr=10, samples=1000)
    estimate = fit_batch(record.u, record.y, 100, 1)
    own = Plant(estimate.h, np.ones(1)).delayed(1)
    assert coverage(estimate, own) == [1.0] * 5
    gain, magnitude, phase, early_taps, _ = coverage(estimate, Plant(-own.numerator, np.ones(1)))
    assert (gain, magnitude) == (0, 1)
    assert phase < 0.7
    assert early_taps < 0.3


def test_each_estimate_is_timed_once():
    record = make_record(0, samples=400)
    seconds = block_seconds(new_identifier("tc", tracking="fixed"), record.u, record.y)
    assert len(seconds) == 11
