"""`bayesid demo`, from outside. Its nodes are in a ROS domain of their own."""

import re
import signal
import sys
from pathlib import Path

import pytest
from harness import is_alive

DEMO = (sys.executable, "-m", "bayesid_ros", "demo")


def children(process):
    pid = process.popen.pid
    return Path(f"/proc/{pid}/task/{pid}/children").read_text().split()


def start(ros, *flags):
    demo = ros.run(*DEMO, *flags)
    ros.wait_for_log(demo, "The fit compares")
    nodes = children(demo)
    assert len(nodes) == 2
    return demo, nodes


def test_the_fit_drops_and_recovers_and_a_report_is_written(ros):
    demo, nodes = start(ros, "--rate", "400")
    assert ros.node.get_node_names() == ["bench"]
    assert demo.popen.wait(110) == 0  # drawing the report is slow on a busy machine
    assert not any(map(is_alive, nodes))
    before, lowest, end = map(int, re.findall(r"(-?\d+)%", re.search("Fit: .*", demo.log)[0]))
    assert min(before, end) > 65 and lowest < before - 15
    assert "reports a change" in demo.log
    assert "<svg" in (ros.folder / "demo_report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_no_node_outlives_the_demo(ros, number, status):
    demo, nodes = start(ros)
    assert demo.stop(number) == status
    ros.wait_until(lambda: not any(map(is_alive, nodes)), "the nodes to end")


def test_a_report_that_cannot_be_written_is_refused_at_once(ros):
    demo = ros.run(*DEMO, "--report", "missing/report.html")
    assert demo.wait() == 2
    assert demo.log.count("\n") == 1 and "--report" in demo.log
