import numpy as np
import pytest
from scipy import stats

from bayesid_ros.errors import InputError
from bayesid_ros.simulation import FAMILIES, INPUTS, NOISES, make_record


@pytest.mark.parametrize("family", FAMILIES)
def test_the_true_response_explains_the_output_at_any_sample(family):
    record = make_record(5, family, snr=np.inf)
    np.testing.assert_array_equal(record.y, record.clean)
    for samples in (10, 1000, 1001, 1777, 3000):
        newest_first = record.u[:samples][::-1]
        assert record.response(samples, samples) @ newest_first == pytest.approx(
            record.y[samples - 1]
        )


def test_the_papers_plant_switches_at_sample_1001_with_an_snr_of_1_on_both_sides():
    record = make_record(2, samples=40_000, switch=20_000)
    for part in (slice(20_000), slice(20_000, None)):
        noise = (record.y - record.clean)[part]
        assert record.clean[part].var() / noise.var() == pytest.approx(1, rel=0.1)
    record = make_record(2)
    assert record.switch == 1000
    np.testing.assert_array_equal(record.response(1000), record.plants[0].response())
    np.testing.assert_array_equal(record.response(1001), record.plants[1].response())


def test_a_doubled_gain_keeps_the_sensor_noise():
    record = make_record(0, "gain", samples=40_000, switch=20_000, snr=10)
    before, after = np.split(record.y - record.clean, 2)
    np.testing.assert_allclose(record.response(40_000), 2 * record.response(1))
    assert after.std() == pytest.approx(before.std(), rel=0.03)
    assert record.clean[:20_000].var() / before.var() == pytest.approx(10, rel=0.1)


def test_the_families_change_as_they_say():
    first, last = (make_record(0, "dead_time").response(k) for k in (1, 3000))
    assert 4 <= np.argmax(last) - np.argmax(first) <= 10
    peaks = [
        np.abs(np.fft.rfft(p.response(2000))).argmax() for p in make_record(0, "resonance").plants
    ]
    assert 1.25 < max(peaks) / min(peaks) < 1.7
    assert np.flatnonzero(make_record(0, "delayed").response(1))[0] == 20
    long_tail = make_record(0, "long_tail")
    assert 0.035 < 1 - long_tail.response(1, 100, 1).sum() / long_tail.plants[0].dc_gain < 0.085
    assert long_tail.switch is None


@pytest.mark.parametrize("family", ["drift", "resonance_drift"])
def test_a_drift_takes_2000_samples_without_a_jump(family):
    record = make_record(1, family, samples=3200)
    responses = np.array([record.response(k) for k in range(900, 3201, 20)])
    moves = np.linalg.norm(np.diff(responses, axis=0), axis=1)
    assert np.flatnonzero(moves).tolist() == list(range(5, 105))
    assert moves.max() < 0.02 * moves.sum()


def test_inputs_and_noises_have_unit_variance_and_their_own_character():
    sources = {**INPUTS, **NOISES}
    drawn = {name: draw(np.random.default_rng(0), 200_000) for name, draw in sources.items()}
    for samples in drawn.values():
        assert samples.var() == pytest.approx(1, rel=0.1)
    assert np.mean(drawn["coloured"][1:] * drawn["coloured"][:-1]) == pytest.approx(0.8, abs=0.03)
    assert stats.kurtosis(drawn["heavy"]) > 10
    holds = np.diff(np.flatnonzero(np.diff(drawn["steps"])))
    assert (holds.min(), holds.max()) == (5, 50)


def test_a_seed_fixes_the_record_and_its_plants():
    record = make_record((0, 1))
    np.testing.assert_array_equal(record.y, make_record((0, 1)).y)
    assert not np.allclose(record.response(1), make_record((0, 2)).response(1))
    other = make_record((0, 1), snr=10, input_kind="steps", samples=50)
    np.testing.assert_array_equal(record.response(1), other.response(1))


@pytest.mark.parametrize("name", ["family", "input_kind", "noise_kind"])
def test_an_unknown_choice_lists_the_known_ones(name):
    with pytest.raises(InputError, match=f"{name} must be one of"):
        make_record(0, **{name: "other"})
