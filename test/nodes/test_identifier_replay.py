"""A real robot's bag, replayed over DDS into the running node."""

import json
import sys
from pathlib import Path

import pytest
from rig import Rig

pytest.importorskip("rosbags")

PLAYER = Path(__file__).with_name("player.py")
BAG_SAMPLES = 620  # at 10 Hz


def replay(ros, bag, output, field, passes=1, **parameters):
    parameters |= {"input.field": "twist.angular.z", "output.field": field}
    node = ros.start(
        "identifier",
        {"rate": 10, "taps": 20, "use_sim_time": True, **parameters},
        remap={"input": "/cmd_vel", "output": output},
    )
    rig = Rig(ros)
    ros.node.destroy_publisher(rig.clock)
    options = ["--topics", "/cmd_vel", output, "--rate", 10, "--passes", passes]
    player = ros.run(sys.executable, PLAYER, bag, *options)
    ros.wait_until(lambda: not player.running, "the end of the bag")
    assert player.wait() == 0
    return node, rig


def test_node_agrees_with_the_command_on_the_turtlebot_bag(ros, data_dir):
    bag = data_dir / "turtlebot3"
    signals = ["--input", "/cmd_vel:twist.angular.z", "--output", "/imu:angular_velocity.z"]
    flags = ["--rate", 10, "--taps", 20, "--tracking", "fixed", "--forgetting", 1, "--json"]
    command = ros.run(sys.executable, "-m", "bayesid_ros", "identify", bag, *signals, *flags)
    assert command.wait() == 0
    expected = json.loads(command.log[command.log.index("{") :])

    _, rig = replay(ros, bag, "/imu", "angular_velocity.z", tracking="fixed", forgetting=1)

    model = rig.wait_for_model(BAG_SAMPLES)
    assert model.dc_gain == pytest.approx(expected["dc_gain"], rel=0.05)
    assert (model.dt, len(model.h), len(model.h_std)) == (pytest.approx(0.1), 20, 20)
    status = rig.wait_for_status(lambda status: status.status == "no_data")
    assert status.time_base == "receive"  # the robot's stamps are 774 ms ahead of the command's
    assert status.delay == pytest.approx(expected["delay"], abs=0.1)
    assert any(status.trusted for status in rig.statuses)


def test_a_looping_bag_realigns_and_its_wild_odometry_value_is_dropped(ros, data_dir):
    _, rig = replay(ros, data_dir / "turtlebot3", "/odom", "twist.twist.angular.z", passes=2)

    assert rig.wait_for_model(2 * BAG_SAMPLES - 20).dc_gain == pytest.approx(0.88, rel=0.1)
    status = rig.wait_for_status(lambda status: status.status == "no_data")
    assert (status.clock_jumps, status.changes) == (1, 0)
    assert status.outliers >= 2
