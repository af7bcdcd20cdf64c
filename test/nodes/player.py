"""Plays a bag as `ros2 bag play --clock` does, for machines that lack rosbag2.

Like the real player it publishes the recorded bytes unchanged, at their recorded times, with the
recorded reliability, and a best-effort /clock at 40 Hz of wall time that is not aligned with them.
"""

import argparse
import time
from pathlib import Path

import rclpy
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.time import Time
from rosbags.highlevel import AnyReader
from rosgraph_msgs.msg import Clock

from bayesid_ros.nodes.graph import message_class

CLOCK_PERIOD = 1 / 40
CLOCK_READERS = 2  # in an identifier: its own subscription, and that of rclpy


def recorded_qos(connection):
    offered = {profile.reliability.name for profile in connection.ext.offered_qos_profiles}
    reliability = "BEST_EFFORT" if offered == {"BEST_EFFORT"} else "RELIABLE"
    return QoSProfile(depth=10, reliability=ReliabilityPolicy[reliability])


def play(reader, connections, publishers, clock, rate):
    start = time.monotonic()
    next_tick = start
    for connection, nanoseconds, data in reader.messages(connections):
        due = start + 1e-9 * (nanoseconds - reader.start_time) / rate
        while next_tick <= due:
            time.sleep(max(next_tick - time.monotonic(), 0))
            now = reader.start_time + round(1e9 * rate * (time.monotonic() - start))
            clock.publish(Clock(clock=Time(nanoseconds=now).to_msg()))
            next_tick += CLOCK_PERIOD
        time.sleep(max(due - time.monotonic(), 0))
        publishers[connection.topic].publish(bytes(data))


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("bag", type=Path)
    parser.add_argument("--topics", nargs="+", required=True)
    parser.add_argument("--rate", type=float, default=1.0)
    parser.add_argument("--passes", type=int, default=1, help="like --loop, but it ends")
    args = parser.parse_args()
    rclpy.init(args=[])
    node = rclpy.create_node("rosbag2_player")
    clock_qos = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
    clock = node.create_publisher(Clock, "/clock", clock_qos)
    with AnyReader([args.bag]) as reader:
        connections = [c for c in reader.connections if c.topic in args.topics]
        publishers = {
            c.topic: node.create_publisher(message_class(c.msgtype), c.topic, recorded_qos(c))
            for c in connections
        }
        # In place of --delay, whose right value depends on the machine's load.
        wanted = {clock: CLOCK_READERS} | dict.fromkeys(publishers.values(), 1)
        while any(p.get_subscription_count() < count for p, count in wanted.items()):
            time.sleep(0.05)
        for _ in range(args.passes):
            play(reader, connections, publishers, clock, args.rate)
    rclpy.shutdown()


if __name__ == "__main__":
    main()
