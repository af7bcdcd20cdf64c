import re
import shutil
import sqlite3
import struct
from contextlib import closing

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from recording_helpers import START, ramps, read, write_bag
from rosbags.highlevel import AnyReader

from bayesid_ros.errors import InputError
from bayesid_ros.recordings import open_recording

FORMS = [
    ("mcap", None),
    ("mcap", "STORAGE"),
    ("mcap", "MESSAGE"),
    ("mcap", "FILE"),
    ("sqlite", None),
    ("sqlite", "MESSAGE"),
    ("sqlite", "FILE"),
    ("ros1", None),
    ("ros1", "BZ2"),
    ("ros1", "LZ4"),
]
COUNT = 4000  # several compression blocks of 128 kB
WHEEL = {"/y": ("acme_msgs/msg/Wheel", "int32 ticks\nfloat64 speed")}
BLOB = {"/blob": ("acme_msgs/msg/Blob", "uint8[] data\nfloat64 last")}


@pytest.fixture(scope="module")
def bags(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bags")
    return {
        (kind, packing): write_bag(folder / f"{kind}{packing}.bag", kind, ramps(COUNT), packing)
        for kind, packing in FORMS
    }


def wheel_bag(path, kind="sqlite"):
    messages = [(t, s, (7, v) if t == "/y" else v) for t, s, v in ramps(20)]
    return write_bag(path, kind, messages, types=WHEEL)


def change(file, *statements):
    with closing(sqlite3.connect(file)) as database, database:
        for statement in statements:
            database.execute(statement)


@pytest.mark.parametrize("form", FORMS, ids=str)
def test_every_form_of_bag_gives_the_samples_written(bags, form):
    stream, u, y = read(bags[form], "/u", "y:data")
    assert np.array_equal(u.value, np.arange(COUNT))
    assert np.array_equal(y.value, -np.arange(COUNT))
    assert u.received - START == pytest.approx(np.arange(COUNT) / 100, abs=1e-6)
    assert not u.stamp.any()
    assert not stream.warnings


@pytest.mark.parametrize("zeros", [0, 5000])
@pytest.mark.parametrize("form", FORMS, ids=str)
def test_a_bag_cut_short_gives_its_start_with_a_warning(bags, form, zeros, tmp_path):
    data = bags[form].read_bytes()
    cut = tmp_path / bags[form].name
    cut.write_bytes(data[: len(data) * 6 // 10] + bytes(zeros))
    stream, u, y = read(cut, "/u", "/y")
    assert len(u.value) > COUNT / 4
    assert np.array_equal(u.value, np.arange(len(u.value)))
    assert np.array_equal(y.value, -np.arange(len(y.value)))
    assert len(stream.warnings) == 1
    assert "cut short" in stream.warnings[0]


@settings(max_examples=80, deadline=None, derandomize=True)
@given(form=st.sampled_from(FORMS), data=st.data())
def test_a_damaged_bag_is_read_or_refused_but_never_crashes(bags, form, data):
    content = bytearray(bags[form].read_bytes()[: data.draw(st.integers(0, 40000))])
    for _ in range(data.draw(st.integers(0, 3)) if content else 0):
        content[data.draw(st.integers(0, len(content) - 1))] = data.draw(st.integers(0, 255))
    damaged = bags[form].with_name(f"damaged-{bags[form].name}")
    damaged.write_bytes(content)
    try:
        stream = read(damaged, "/u", "/y")[0]
    except InputError as error:
        assert str(error)
    else:
        assert stream.warnings or content == bags[form].read_bytes()


def test_a_topic_lost_with_the_end_of_a_bag_is_blamed_on_the_cut(tmp_path):
    file = write_bag(tmp_path / "a.bag", "ros1", [*ramps(100), ("/late", START + 2, 0.0)])
    file.write_bytes(file.read_bytes()[:8000])
    with pytest.raises(InputError, match=r"no topic '/late'.*cut short"):
        read(file, "/late")


def test_a_damaged_chunk_costs_only_its_own_messages(bags, tmp_path):
    data = bytearray(bags["ros1", "BZ2"].read_bytes())
    data[data.index(b"BZh", len(data) // 2) + 50] ^= 0xFF
    (tmp_path / "a.bag").write_bytes(data)
    stream, u = read(tmp_path / "a.bag", "/u")
    assert COUNT - 60 < len(u.value) < COUNT
    assert set(u.value) <= set(range(COUNT))
    assert "damaged" in stream.warnings[0]


@pytest.mark.parametrize("compression", [None, "LZ4"])
def test_a_ros1_bag_that_is_still_active_gives_its_open_chunk(tmp_path, compression):
    file = write_bag(tmp_path / "a.bag", "ros1", ramps(50), compression, chunk=10**6)
    data = re.sub(rb"(?s)index_pos=.{8}", b"index_pos=" + bytes(8), file.read_bytes())
    chunk = 13 + 4096
    length_at = chunk + 4 + struct.unpack_from("<I", data, chunk)[0]
    end = length_at + 4 + struct.unpack_from("<I", data, length_at)[0]
    active = tmp_path / "a.bag.active"
    active.write_bytes(data[:length_at] + bytes(4) + data[length_at + 4 : end])
    stream, u = read(active, "/u")
    assert np.array_equal(u.value, np.arange(50))
    assert stream.warnings


def test_rows_that_span_pages_are_saved_from_a_cut_database(tmp_path):
    blobs = [("/blob", START + k, (np.ones(997 * k, np.uint8), float(k))) for k in range(40)]
    file = write_bag(tmp_path / "bag", "sqlite", blobs, types=BLOB)
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 3 // 4])
    values = read(file, "/blob:last")[1].value
    assert 30 <= len(values) < 40
    assert np.array_equal(values, np.arange(len(values)))


def test_messages_left_in_the_write_ahead_log_are_read_and_the_bag_is_untouched(tmp_path):
    file = write_bag(tmp_path / "bag", "sqlite", ramps(10))
    with closing(sqlite3.connect(file)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        with database:
            database.execute(
                "INSERT INTO messages (topic_id, timestamp, data) "
                "SELECT topic_id, timestamp + 100000000, data FROM messages"
            )
        killed = shutil.copytree(tmp_path / "bag", tmp_path / "killed")
    before = {path: path.read_bytes() for path in killed.iterdir()}
    stream, u = read(sorted(before), "/u")
    assert len(u.value) == 20
    assert "not closed" in stream.warnings[0]
    assert {path: path.read_bytes() for path in killed.iterdir()} == before


def test_a_split_bag_plays_in_numeric_order_and_survives_an_empty_last_file(tmp_path):
    folder = tmp_path / "a folder?#%"
    folder.mkdir()
    for part in range(12):
        file = write_bag(tmp_path / str(part), "sqlite", ramps(120)[20 * part : 20 * part + 20])
        file.rename(folder / f"run_{part}.db3")
    (folder / "run_12.db3").touch()
    (folder / "metadata.yaml").write_text("relative_file_paths:\n- run_0.db3\n- run_13.db3\n")
    stream, u = read(folder, "/u")
    assert np.array_equal(u.value, np.arange(120))
    assert ["run_13" in stream.warnings[0], "run_12" in stream.warnings[1]] == [True, True]


@pytest.mark.parametrize("kind", ["mcap", "sqlite", "ros1"])
def test_topics_written_one_after_the_other_are_interleaved(tmp_path, kind):
    file = write_bag(tmp_path / "a.bag", kind, sorted(ramps(1000), key=lambda each: each[0]))
    newest = np.full(2, float(START))
    for batch in open_recording(file).read(["/u", "/y"]):
        newest = [
            each.received.max(initial=t) for each, t in zip(batch.samples, newest, strict=True)
        ]
        assert abs(newest[0] - newest[1]) < 0.011
    assert newest == pytest.approx([START + 9.99] * 2, abs=1e-5)


@pytest.mark.parametrize("kind", ["mcap", "sqlite", "ros1"])
def test_a_custom_type_comes_from_the_bag(tmp_path, kind):
    assert np.array_equal(
        read(wheel_bag(tmp_path / "a.bag", kind), "/y:speed")[1].value, -np.arange(20)
    )


def test_a_missing_definition_matters_only_on_its_topic(tmp_path):
    file = wheel_bag(tmp_path / "bag")
    change(file, "DROP TABLE message_definitions")
    assert len(read(file, "/u")[1].value) == 20
    with pytest.raises(InputError, match=r"acme_msgs/msg/Wheel.*--msg"):
        read(file, "/u", "/y:speed")


@pytest.mark.parametrize("named", ["share/acme_msgs/msg/Wheel.msg", "share", None])
def test_a_custom_type_comes_from_msg_files_or_a_sourced_workspace(tmp_path, named, monkeypatch):
    file = wheel_bag(tmp_path / "bag")
    change(file, "DROP TABLE message_definitions")
    folder = tmp_path / "share/acme_msgs/msg"
    folder.mkdir(parents=True)
    (folder / "Wheel.msg").write_bytes(b"Encoder encoder  # nested\r\nfloat64 speed")
    (folder / "Encoder.msg").write_text("int32 ticks\n")
    monkeypatch.setenv("AMENT_PREFIX_PATH", "" if named else str(tmp_path))
    _, ticks = read(file, "/y:encoder.ticks", msg=[str(tmp_path / named)] if named else [])
    assert list(ticks.value) == [7] * 20


def test_a_definition_that_does_not_fit_is_refused(tmp_path):
    file = wheel_bag(tmp_path / "bag")
    change(file, "DROP TABLE message_definitions")
    (tmp_path / "Wheel.msg").write_text("float32 speed")
    with pytest.raises(InputError, match="do not fit"):
        read(file, "/y:speed", msg=[str(tmp_path / "Wheel.msg")])


def test_a_definition_in_idl_is_understood(tmp_path):
    file = wheel_bag(tmp_path / "bag")
    idl = "module acme_msgs { module msg { struct Wheel { int32 ticks; double pace; }; }; };"
    text = "=" * 80 + f'\nIDL: acme_msgs/msg/Wheel\n#include "other.idl"\n{idl}\n'
    change(file, f"UPDATE message_definitions SET encoded_message_definition = '{text}'")
    assert np.array_equal(read(file, "/y:pace")[1].value, -np.arange(20))


def test_a_broken_message_is_skipped_and_counted(tmp_path):
    file = write_bag(tmp_path / "bag", "sqlite", ramps(20))
    change(file, "UPDATE messages SET data = x'0001' WHERE id IN (1, 11)")
    stream, u = read(file, "/u")
    assert sorted(set(range(20)) - set(u.value)) == [0, 5]
    assert "skipped 2 messages" in stream.warnings[0]


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("/why", "no topic '/why'. Its topics are: /u, /y"),
        ("/y/speed", "as in /y:speed"),
        ("/y:sped", "/y: .* ticks, speed"),
        ("/y", "ticks, speed"),
    ],
)
def test_a_wrong_signal_is_answered_with_what_there_is(tmp_path, spec, message):
    with pytest.raises(InputError, match=message):
        read(wheel_bag(tmp_path / "bag"), spec)


@pytest.mark.parametrize(
    ("path", "topic", "field", "get"),
    [
        ("turtlebot3", "/imu", "angular_velocity.z", lambda m: m.angular_velocity.z),
        ("jetracer/slow.bag", "/arduino_data_1", "data[2]", lambda m: m.data[2]),
        ("formats/plotjuggler/example.bag", "/turtle1/pose", "x", lambda m: m.x),
    ],
)
def test_real_bags_agree_with_the_reader_of_rosbags(data_dir, path, topic, field, get):
    with AnyReader([data_dir / path]) as reader:
        messages = reader.messages(reader.topics[topic].connections)
        rows = [(t / 1e9, get(reader.deserialize(raw, c.msgtype))) for c, t, raw in messages]
    stream, samples = read(data_dir / path, f"{topic}:{field}")
    assert np.array_equal(np.transpose([samples.received, samples.value]), rows)
    assert not stream.warnings


def test_every_sample_bag_is_read_whole_as_a_folder_and_file_by_file(data_dir):
    formats = data_dir / "formats"
    folders = [*formats.glob("rosbag2/*"), *formats.glob("zstd/*")]
    assert len(folders) == 14
    for folder in [*folders, formats / "plotjuggler/rosbag2_test"]:
        expected = 3177  # the split bags that have no metadata
        if (folder / "metadata.yaml").exists():
            metadata = yaml.safe_load((folder / "metadata.yaml").read_text())
            expected = metadata["rosbag2_bagfile_information"]["message_count"]
        for recording in (open_recording(folder), open_recording(sorted(folder.iterdir()))):
            topics = [topic for source in recording.sources for topic in source.survey()]
            assert sum(topic.count for topic in topics) == expected, folder
            assert not recording.log.warnings


def test_the_talker_bags_decode_despite_their_metadata(data_dir):
    for name in ("mcap_talker", "sqlite3_talker"):
        assert (
            list(read(data_dir / "formats/rosbag2" / name, "/rosout:level")[1].value) == [20] * 10
        )


def test_an_absent_joint_is_answered_with_the_joints_there_are(data_dir):
    with pytest.raises(InputError, match=r"velocity\[wheel_left_joint\]"):
        read(data_dir / "turtlebot3", "/joint_states:velocity[elbow]")


def test_a_wrong_joint_is_answered_with_every_joint_by_name(tmp_path):
    types = {"/joints": ("acme/msg/Joints", "string[] name\nfloat64[] velocity")}
    messages = [("/joints", START + k, (["hip", "knee"], np.ones(2))) for k in range(3)]
    path = write_bag(tmp_path / "a", "mcap", messages, types=types)
    with pytest.raises(InputError, match=r"no 'velocity.nee.'.*velocity\[hip\], velocity\[knee\]"):
        read(path, "/joints:velocity[nee]")
