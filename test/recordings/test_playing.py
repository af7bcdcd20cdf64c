import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from recording_helpers import START, ramps, read, write_bag

from bayesid_ros.errors import InputError
from bayesid_ros.recordings import open_recording
from bayesid_ros.recordings.merge import interleave, without_wild_times
from bayesid_ros.recordings.samples import Log, Piece

DAY = 86400


def write_table(path, header, *columns):
    np.savetxt(path, np.transpose(columns), fmt="%.15g", delimiter=",", header=header, comments="")
    return path


def pieces(times, length):
    for start in range(0, len(times), length):
        time = np.array(times[start : start + length], dtype=float)
        yield Piece(time, time[None], time[None], np.ones((1, len(time)), dtype=bool), 0.0)


@pytest.mark.parametrize("offset", [3 * DAY, -3 * DAY, 0.2])
def test_paths_play_in_the_order_given_whatever_their_clocks(tmp_path, offset):
    first = write_bag(tmp_path / "a", "mcap", ramps(50))
    second = write_bag(tmp_path / "b.bag", "ros1", ramps(30, START + offset))
    stream, u, _ = read([first, second], "/u", "/y")
    assert list(u.value) == [*range(50), *range(30)]
    assert np.diff(u.received) == pytest.approx([0.01] * 49 + [1] + [0.01] * 29, abs=1e-5)
    batches = list(stream)
    assert [batch.samples[0].value[0] for batch in batches if batch.restart] == [0]
    progress = [batch.progress for batch in batches]
    assert progress == sorted(progress)
    assert 0.8 < progress[-1] <= 1


def test_the_files_of_a_split_bag_continue_each_other(tmp_path):
    files = [write_bag(tmp_path / f"p{k}", "mcap", ramps(40)[40 * k :][:40]) for k in (0, 1)]
    stream, u = read(files, "/u")
    assert u.received - START == pytest.approx(np.arange(40) / 100, abs=1e-5)
    assert not any(batch.restart for batch in stream)


def test_stamps_move_with_their_path(tmp_path):
    time = START + np.arange(20.0)
    path = write_table(tmp_path / "a.csv", "time,header.stamp,u", time, time + 0.5, time)
    _, u = read([path, path], "u")
    assert list(u.stamp - u.received) == [0.5] * 40


def test_tables_without_time_count_on(tmp_path):
    path = write_table(tmp_path / "a.csv", "u,y", [1, 3, 2], [4, 4, 5])
    assert list(read([path, path], "u", "y")[1].received) == [0, 1, 2, 3, 4, 5]


@pytest.fixture
def bagpy(tmp_path):
    for name, period, value in (("-car-cmd_vel", 0.2, 1), ("-car-vel", 0.05, 2)):
        time = START + np.arange(0, 5, period)
        write_table(
            tmp_path / f"{name}.csv", "Time,linear.x,linear.y", time, time * 0 + value, time
        )
    (tmp_path / "rosout.csv").write_text("Time,msg\n")
    return tmp_path


@pytest.mark.parametrize(
    "specs",
    [
        ("linear.x", "linear.x"),
        ("/car/cmd_vel:linear.x", "/car/vel:linear.x"),
        ("cmd_vel:2", "vel:linear.x"),
        ("-car-cmd_vel.csv:linear.x", "car-vel:linear.x"),
    ],
)
def test_a_file_per_topic_plays_side_by_side(bagpy, specs):
    stream, u, y = read(bagpy, *specs)
    assert (list(u.value), list(y.value)) == ([1] * 25, [2] * 100)
    assert u.received[0] == y.received[0] == START
    assert stream.names == ("-car-cmd_vel.csv:linear.x", "-car-vel.csv:linear.x")
    assert not stream.warnings


def test_a_column_that_is_in_several_files_must_be_qualified(bagpy):
    with pytest.raises(InputError, match=r"FILE:linear\.y"):
        read(bagpy, "linear.x", "linear.y")
    with pytest.raises(InputError, match=r"FILE:linear\.x"):
        read(bagpy, "cmd_vel:linear.x", "linear.x")


def test_files_that_ran_together_are_not_played_in_a_row_silently(bagpy):
    stream = read(sorted(bagpy.glob("-*")), "linear.x", "linear.y")[0]
    assert "FILE:linear.y" in stream.warnings[0]


def test_a_path_that_lacks_a_signal_is_named(tmp_path):
    both = write_bag(tmp_path / "a", "mcap", ramps(10))
    one = write_bag(tmp_path / "b", "mcap", ramps(10)[::2])
    assert read([both, one], "/u", "/y")[0].warnings == [f"{one} does not hold /y."]


def test_times_and_row_numbers_do_not_mix(tmp_path):
    timed = write_table(tmp_path / "a.csv", "time,u", [0, 1, 2], [1, 3, 2])
    with pytest.raises(InputError, match="--time none"):
        read([timed, write_table(tmp_path / "b.csv", "y", [4, 2, 3])], "u", "y")


def test_all_files_of_a_bag_are_listed_for_protection(tmp_path):
    write_bag(tmp_path / "a", "mcap", ramps(2))
    assert set(open_recording(tmp_path / "a").files) == set((tmp_path / "a").iterdir())


@pytest.mark.parametrize(("name", "message"), [("nothing", "does not exist"), ("", "holds no bag")])
def test_a_wrong_path_is_named(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        open_recording(tmp_path / name)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    places=st.sets(st.integers(0, 59), max_size=2),
    wild=st.sampled_from([0.0, 2.0 * START, 1e18]),
    length=st.integers(1, 70),
)
def test_wild_times_are_dropped_wherever_they_are(places, wild, length):
    times = [wild if k in places else START + k / 100 for k in range(60)]
    log = Log()
    kept = [t for piece in without_wild_times(pieces(times, length), "a", log) for t in piece.time]
    assert kept == [time for time in times if time != wild]
    assert len(log.warnings) == bool(places)


@pytest.mark.parametrize(
    "times",
    [
        [*range(30), *range(10**6, 10**6 + 30)],  # a pause
        [*range(1000, 1030), *range(30)],  # a restarted clock
        [-600, *np.arange(30) / 100],  # a latched command
        [*np.arange(20) / 1000, 500, *(1000 + np.arange(20) / 1000)],  # commands on change
    ],
)
def test_real_gaps_and_jumps_lose_nothing(times):
    kept = without_wild_times(pieces(times, 7), "a", Log())
    assert [time for piece in kept for time in piece.time] == times


def test_topics_pass_a_restart_of_the_clock_together():
    fast, slow = [*range(100, 140), *range(40)], [*range(100, 140, 9), *range(0, 40, 9)]
    seen = []
    for step in interleave([pieces(fast, 13), pieces(slow, 3)]):
        seen += sorted(time for piece in step if piece for time in piece.time)
    assert seen == sorted(fast + slow, key=lambda time: (time < 100, time))


def test_memory_does_not_grow_with_the_table(tmp_path):
    peaks = []
    for rows in (25000, 100000):
        path = tmp_path / f"{rows}.csv"
        path.write_text("time,u\n" + "".join(f"{k / 10},{k % 7}.{0:040}\n" for k in range(rows)))
        tracemalloc.start()
        assert sum(len(b.samples[0].value) for b in open_recording(path).read(["u"])) == rows
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.25 * peaks[0]
