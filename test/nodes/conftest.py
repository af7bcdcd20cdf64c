"""Fixtures for tests of real nodes. Each test has a ROS domain of its own, on this machine only."""

import importlib.util
import itertools
import os

import pytest

# Higher domains would use ports that Linux hands out at random; low ones belong to robots.
DOMAINS = itertools.cycle(range(40 + os.getpid() % 6 * 10, 50 + os.getpid() % 6 * 10))


def ros_is_built():
    return all(importlib.util.find_spec(name) for name in ("rclpy", "bayesid_ros.msg"))


@pytest.fixture
def ros(monkeypatch, tmp_path):
    """A `harness.Bench`: starts node processes, talks to them, and ends them afterwards."""
    if not ros_is_built():
        pytest.skip("needs ROS 2 and the built messages: use ./run test or colcon test")
    from harness import Bench

    monkeypatch.setenv("ROS_DOMAIN_ID", str(next(DOMAINS)))
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    if os.environ.get("ROS_DISTRO") == "humble":
        monkeypatch.setenv("ROS_LOCALHOST_ONLY", "1")
    monkeypatch.delenv("ROS_STATIC_PEERS", raising=False)
    monkeypatch.delenv("ROS_DISCOVERY_SERVER", raising=False)
    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path / "ros_log"))
    bench = Bench(tmp_path)
    yield bench
    bench.close()
