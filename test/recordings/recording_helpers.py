"""Writing small recordings, and reading them whole."""

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from bayesid_ros.recordings import RecordingSettings, Samples, open_recording

START = 1_700_000_000
NUMBER = "std_msgs/msg/Float64"


def read(paths, *specs, **settings):
    """The stream, and each signal's samples in one piece."""
    stream = open_recording(paths, RecordingSettings(**settings)).read(specs)
    batches = list(stream)
    columns = zip(*(batch.samples for batch in batches), strict=True)
    return stream, *(Samples(*map(np.concatenate, zip(*each, strict=True))) for each in columns)


def ramps(count, start=START):
    """Topic, seconds and value of /u = k and /y = -k at 100 Hz."""
    pairs = (("/u", 1), ("/y", -1))
    return [
        (topic, start + k / 100, sign * float(k)) for k in range(count) for topic, sign in pairs
    ]


def write_bag(path, kind, messages, compression=None, types=None, chunk=4096):
    """Write a bag of the kind mcap, sqlite or ros1, and return its one file.

    A message is a topic, seconds and a value or a tuple of fields. `types` gives topics another
    type than Float64, as its name and .msg text.
    """
    store = get_typestore(Stores.ROS1_NOETIC if kind == "ros1" else Stores.ROS2_JAZZY)
    for name, text in (types or {}).values():
        store.register(get_types_from_msg(text, name))
    if kind == "ros1":
        writer, encode = rosbag1.Writer(path), store.serialize_ros1
        writer.chunk_threshold = chunk
        if compression:
            writer.set_compression(rosbag1.Writer.CompressionFormat[compression])
    else:
        plugin = rosbag2.StoragePlugin["MCAP" if kind == "mcap" else "SQLITE3"]
        writer, encode = rosbag2.Writer(path, version=9, storage_plugin=plugin), store.serialize_cdr
        if compression:
            mode = rosbag2.CompressionMode[compression]
            writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)
    with writer:
        connections = {}
        for topic, seconds, value in messages:
            name = (types or {}).get(topic, [NUMBER])[0]
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, name, typestore=store)
            message = store.types[name](*(value if isinstance(value, tuple) else [value]))
            writer.write(connections[topic], round(seconds * 1000) * 10**6, encode(message, name))
    return path if kind == "ros1" else next(p for p in path.iterdir() if p.suffix != ".yaml")
