"""The yardstick: a plain rclpy node that subscribes to the load and keeps each value."""

from __future__ import annotations

import contextlib
from collections import deque

import rclpy
from rclpy.executors import ExternalShutdownException

from bayesid_ros.msg import Sample
from bayesid_ros.nodes.inbox import QUEUE_DEPTH


def main() -> int:
    """Spin until a signal comes."""
    rclpy.init()
    node = rclpy.create_node("bare")
    values: deque[float] = deque(maxlen=QUEUE_DEPTH)
    for topic in ("input", "output"):
        node.create_subscription(Sample, topic, lambda m: values.append(m.value), QUEUE_DEPTH)
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)
    return 0
