"""Lost inputs: the belief about them against dense formulas, and what they cost the estimate."""

import numpy as np
import pytest
from plain_formulas import distance, motor, motor_data, motor_taps
from scipy.linalg import toeplitz
from scipy.signal import butter, lfilter

from bayesid_ros import Identifier, fit_batch
from bayesid_ros.estimation.regression.structure import Structure
from bayesid_ros.estimation.screening.imputation import (
    Gaps,
    InputImputer,
    InputModel,
    impute_record,
    mend,
)
from bayesid_ros.simulation import impulse_fit, make_record

pytestmark = pytest.mark.long


def lose(signal, seed, share=0.05):
    return np.where(np.random.default_rng(seed).random(len(signal)) < share, np.nan, signal)


def convolution(response, size):
    """The matrix of `np.convolve(x, response, "valid")`."""
    full = toeplitz(np.append(response, np.zeros(size - len(response))), np.zeros(size))
    return full[len(response) - 1 :]


def test_the_belief_carried_from_block_to_block_is_the_dense_posterior():
    rng, taps, noise = np.random.default_rng(0), 8, 0.01
    u = lfilter([1.0], [1.0, -0.6], rng.normal(size=37))
    h, whitening = 0.8 ** np.arange(taps), np.array([1.0, -0.6])
    y = np.convolve(u, h, "valid") + noise**0.5 * rng.normal(size=30)
    lost = np.array([9, 15, 16, 24, 25, 33])
    held = u.copy()
    held[lost] = 0.0
    repair, everything = InputImputer(InputModel(np.eye(2), 1.0)), np.ones(10, dtype=bool)
    for start in (0, 10, 20):
        span = held[start : start + 17]
        places = lost[(lost >= start) & (lost < start + 17)] - start
        repair.follow(span, places, everything, whitening, 0.0)
        rows = Structure.fir(taps).rows({"input 0": span}, y[start : start + 10])
        mend(rows, [Gaps(repair, places, slice(0, taps))], everything, np.append(h, 0.0), noise)

    system = np.vstack((convolution(whitening, 37)[6:], convolution(h, 37) / noise**0.5))
    misfit = np.append(np.zeros(30), y / noise**0.5) - system @ held
    covariance = np.linalg.inv(system[:, lost].T @ system[:, lost] + np.eye(6) / 30.0)
    assert repair.belief.mean == pytest.approx((covariance @ system[:, lost].T @ misfit)[3:])
    assert repair.belief.covariance == pytest.approx(covariance[3:, 3:])


def test_a_band_limited_record_is_repaired_far_better_than_by_holding():
    u = lfilter(*butter(8, 0.6), np.random.default_rng(0).normal(size=1000))
    u /= u.std()
    lost = np.isnan(lose(u, 1)) & (np.arange(1000) % 980 > 20)
    held = np.where(lost, np.roll(u, 1), u)
    repaired, variances = impute_record(held, lost, np.ones(1000, dtype=bool))
    assert np.std((repaired - u)[lost]) < 0.1 * np.std((held - u)[lost])
    assert np.array_equal(repaired[~lost], u[~lost])
    assert np.array_equal(variances > 0, lost)


@pytest.mark.parametrize("snr", [1, 10])
@pytest.mark.parametrize("index", [0, 1, 2])
def test_five_percent_loss_teaches_nothing_false_about_the_unexcited_band(index, snr):
    record = make_record((3, index), "steady", samples=1500, snr=snr)
    truth, lossy = record.response(1500, 100, 0), (lose(record.u, index), lose(record.y, 9))
    for estimate in (lambda u, y: Identifier().update(u, y)[-1], fit_batch):
        whole = impulse_fit(truth, estimate(record.u, record.y).h)
        assert impulse_fit(truth, estimate(*lossy).h) > whole - 5


@pytest.mark.parametrize("steps", [False, True])
def test_lost_inputs_are_no_change_no_spike_and_no_feedback_and_hide_no_change(steps):
    u, y = motor_data(3000, noise=0.02, steps=steps)
    y[2000:] += motor(u)[2000:]
    estimates = Identifier(30).update(lose(u, 2, 0.1), y)
    assert [e.change_sample for e in estimates if e.changed] == [pytest.approx(2000, abs=10)]
    settled = [e for e in estimates if not 2000 < e.samples < 2200]
    assert {w.code for e in settled for w in e.warnings} == {"dropped_samples"}
    assert estimates[-1].outliers < 10
    assert estimates[-1].dc_gain == pytest.approx(4.0, rel=0.02)


@pytest.mark.parametrize("taps", [1, 2, 30])
def test_a_long_run_of_lost_inputs_leaves_the_model_alone(taps):
    u = np.random.default_rng(0).normal(size=2000)
    y = 2.0 * u + 0.05 * np.random.default_rng(1).normal(size=2000)
    u[800:1300] = np.nan
    estimates = Identifier(taps).update(u, y)
    assert all(e.dc_gain == pytest.approx(2.0, rel=0.05) for e in estimates if e.samples > 500)
    assert not any(e.changed for e in estimates)


def test_a_long_block_is_repaired_like_short_ones():
    u, y = motor_data(3150, noise=0.02)
    estimate = Identifier(30, block=350).update(lose(u, 3), y)[-1]
    assert distance(estimate.h, motor_taps(30)) < 0.01
    assert (estimate.status, estimate.outliers) == ("ok", 0)


def test_lone_commands_between_nans_are_held():
    u, y = motor_data(1000, noise=0.03, steps=True)
    sent = np.where(np.diff(u, prepend=np.inf) != 0, u, np.nan)
    assert Identifier(30).update(sent, y)[-1].h == pytest.approx(
        Identifier(30).update(u, y)[-1].h, abs=0.02
    )


def test_a_lone_command_far_beyond_the_first_ones_is_no_glitch():
    u = np.repeat([0.0, 0.01, 1.0, -1.0, 0.5, 0.2, -0.4], 33)
    sent = np.where(np.diff(u, prepend=np.inf) != 0, u, np.nan)
    estimate = Identifier(20).update(sent, motor(u))[-1]
    assert (estimate.outliers, estimate.dc_gain) == (0, pytest.approx(2.0, rel=0.01))


def test_a_lost_edge_of_a_step_is_inferred_and_is_no_spike():
    spikes = 0
    for seed in range(18):
        u, y = motor_data(1500, seed, 0.01, steps=True)
        spikes += Identifier(30, model="fir").update(lose(u, seed, 0.1), y)[-1].outliers
    assert spikes <= 7  # about 3, and 14 if an edge were clipped like any other surprise


def test_a_badly_inferred_input_does_not_spoil_the_model_of_the_input():
    u, variances = np.sin(np.arange(300) / 5.0), np.zeros(300)
    variances[[40, 80, 120, 200]], u[200] = (1e-4, 1e-4, 1e-4, 1.0), 3.0
    model = InputModel.of_order(4)
    model.learn(u, variances, 300)
    whitening = model.whitening()
    assert np.convolve(u[:190], whitening / whitening[0], "valid").std() < 0.01
