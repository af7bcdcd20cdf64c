"""Fixtures and the environment that every test shares."""

import importlib.util
import os
from pathlib import Path

import pytest

from bayesid_ros.threads import limit_blas_threads
from bayesid_ros.workspace.isolation import private_domain

limit_blas_threads()

HAS_ROS = all(importlib.util.find_spec(name) for name in ("rclpy", "bayesid_ros.msg"))
collect_ignore = [] if HAS_ROS else ["nodes"]


def pytest_report_header():
    return None if HAS_ROS else "test/nodes is left out: it needs ROS 2 and the built messages"


@pytest.hookimpl(hookwrapper=True)
def pytest_make_collect_report(collector):
    """apt has no rosbags, so under `colcon test` the modules that import it are skipped."""
    report = (yield).get_result()
    if report.failed and "No module named 'rosbags'" in str(report.longrepr):
        report.outcome = "skipped"
        report.longrepr = (collector.nodeid, 1, "Skipped: needs pip install rosbags")


@pytest.fixture(scope="session", autouse=True)
def ros_domain(tmp_path_factory):
    """Keeps the tests' nodes on this machine, and away from the user's and from other test runs."""
    os.environ["ROS_LOG_DIR"] = str(tmp_path_factory.mktemp("ros_log"))
    with private_domain() as domain:
        yield domain


@pytest.fixture(scope="session")
def data_dir():
    """The folder of public recordings."""
    name = os.environ.get("BAYESID_TEST_DATA")
    if not name:
        pytest.skip("BAYESID_TEST_DATA does not name the folder of public recordings")
    if not Path(name, "turtlebot3").is_dir():
        pytest.fail(f"BAYESID_TEST_DATA={name} holds no turtlebot3 folder")
    return Path(name).resolve()
