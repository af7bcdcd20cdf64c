"""Each launch file under the real `ros2 launch`."""

import json
import os
import shutil
import signal
import sys
from pathlib import Path

import pytest
from ament_index_python.packages import get_package_share_directory
from bayesid_ros.msg import IdentifierStatus, ImpulseResponse, Tuning
from rcl_interfaces.srv import GetParameters
from rclpy.parameter import parameter_value_to_python
from std_msgs.msg import Float64

pytest.importorskip("launch_ros", reason="launch_ros has no wheel; it comes with ROS 2")
ROS2 = shutil.which("ros2")
pytestmark = pytest.mark.skipif(ROS2 is None, reason="the ros2 command is not installed")

# Takes the place of `ros2 bag play`: notes its arguments, and then becomes the tests' player.
STAND_IN = """#!/usr/bin/env python3
import json, os, sys
words = sys.argv[1:]
json.dump(words, open("played.json", "w"))
rate, topics = words[words.index("--rate") + 1], words[words.index("--topics") :]
os.execv({python!r}, [{python!r}, {player!r}, words[2], "--rate", rate, *topics])
"""


def ros2_launch(ros, *target, **arguments):
    words = (f"{key}:={value}" for key, value in arguments.items())
    return ros.run(ROS2, "launch", "--noninteractive", *target, *words)


def launch(ros, name, **arguments):
    return ros2_launch(ros, "bayesid_ros", f"{name}.launch.py", **arguments)


def including(file, name, inside="", after=""):
    """Write a user's launch file that includes one of the package's."""
    path = f"$(find-pkg-share bayesid_ros)/launch/{name}.launch.py"
    file.write_text(f'<launch><include file="{path}">{inside}</include>{after}</launch>')
    return file


def parameters(ros, node, *names):
    request = GetParameters.Request(names=names)
    answer = ros.call(f"{node}/get_parameters", GetParameters, request)
    return [parameter_value_to_python(value) for value in answer.values]


def ends_cleanly(process, count):
    return process.wait() == 0 and process.log.count("process has finished cleanly") == count


def test_demo_identifies_the_simulator_and_ends_with_it(ros):
    models = ros.listen(ImpulseResponse, "identifier/impulse_response", latched=True)
    process = launch(ros, "demo", rate=400, duration=3, taps=50)
    ros.wait_until(lambda: models and models[-1].status == "ok")
    assert (len(models[-1].h), models[-1].first_lag) == (50, 1)
    assert ends_cleanly(process, 2)


def test_identify_puts_arguments_over_the_file_and_the_file_over_defaults(ros):
    file = ros.folder / "my robot.yaml"
    file.write_text(
        "/**:\n  ros__parameters: {block: 3, rate: 1.0}\n"
        "/robot/identifier:\n  ros__parameters: {taps: 7, rate: 2.0, input.field: x}\n"
    )
    process = launch(
        ros,
        "identify",
        params_file=file,
        namespace="robot",
        rate=50,
        input_field="y",
        output_topic="y",
        output_field="velocity[joint é]",
        pairs="[left, right]",
        other_inputs="[:data[1], /b:effort[knee]]",
        use_sim_time="True",
        forgeting=0.9,
    )
    expected = {"block": 3, "taps": 7, "rate": 50.0, "input.field": "y", "output.topic": "y"}
    expected |= {"output.field": "velocity[joint é]", "pairs": ["left", "right"]}
    expected |= {"use_sim_time": True, "tracking": "adaptive"}
    expected |= {"other_inputs": [":data[1]", "/b:effort[knee]"]}
    assert parameters(ros, "/robot/identifier", *expected) == list(expected.values())
    process.send(signal.SIGINT)
    assert ends_cleanly(process, 1)
    assert process.log.count("Unknown argument") == 1
    assert "'forgeting' is ignored. Did you mean forgetting?" in process.log


def test_a_launch_file_that_includes_one_keeps_its_own_arguments(ros):
    file = including(ros.folder / "robot.launch.xml", "excite")
    process = ros2_launch(ros, file, amplitude=2, watch_timeout=0.5, use_rviz="false")
    assert parameters(ros, "exciter", "amplitude", "watch.topic") == [2.0, "output"]
    process.send(signal.SIGINT)
    assert ends_cleanly(process, 2)


def test_an_included_launch_file_leaves_the_rest_of_the_robot_alone(ros):
    bad_topic = '<arg name="input_topic" value="no:topic"/>'
    robot = (
        '<arg name="rate" default="7"/>'
        '<node pkg="bayesid_ros" exec="simulator"><param name="rate" value="$(var rate)"/></node>'
    )
    file = including(ros.folder / "identify.launch.xml", "identify", bad_topic, robot)
    process = ros2_launch(ros, file)
    ros.wait_for_log(process, "exit code 2")
    assert parameters(ros, "simulator", "rate") == [7.0]
    process.send(signal.SIGINT)
    assert ends_cleanly(process, 1)


def test_an_included_demo_still_ends_after_its_duration(ros):
    file = including(ros.folder / "show.launch.xml", "demo")
    assert ends_cleanly(ros2_launch(ros, file, duration=3), 2)


def test_a_misspelt_limit_is_refused_when_the_file_is_named_by_its_path(ros):
    file = Path(get_package_share_directory("bayesid_ros"), "launch", "excite.launch.py")
    process = ros2_launch(ros, file, amplitude=1, watch_mx=2)
    assert process.wait() == 1
    assert "Did you mean watch_max?" in process.log and "process started" not in process.log


def test_tune_needs_only_the_controller_and_the_joint(ros):
    reports = ros.listen(Tuning, "robot/tuner/tuning", latched=True)
    loop = {"loop": True, "dof_names": ["elbow"], "gains.elbow.p": 1, "before.inertia": 0.2}
    loop |= {"before.sensor": "gyro", "before.lag": 0.02, "before.noise": 0.002}
    ros.start("simulator", loop | {"reference.pace": 0.3}, remap={"__ns": "/robot"})
    process = launch(ros, "tune", namespace="robot", controller="simulator", joint="elbow")
    ros.wait_until(lambda: reports and reports[-1].has_proposal, "a proposal", timeout=60)
    ros.wait_until(lambda: ros.call("robot/tuner/apply").success, "new gains")
    assert parameters(ros, "robot/simulator", "gains.elbow.p")[0] > 1
    process.send(signal.SIGINT)
    assert ends_cleanly(process, 2)
    assert parameters(ros, "robot/simulator", "gains.elbow.p") == [1]  # the trial was cut short


def test_limits_for_another_namespace_block_the_start(ros):
    file = ros.folder / "limits.yaml"
    file.write_text("exciter:\n  ros__parameters: {command.max: 0.1}\n")
    launch(ros, "excite", params_file=file, namespace="robot", amplitude=1)
    answer = ros.call("/robot/exciter/start")
    assert not answer.success and "command.max for /exciter" in answer.message


def test_the_nodes_end_at_neutral_when_the_launch_is_killed(ros):
    commands = ros.listen(Float64, "command")
    process = launch(ros, "excite", input_topic="command", amplitude=1, duration=60)
    ros.wait_until(lambda: ros.call("exciter/start").success, "a start")
    ros.wait_until(lambda: commands and ros.node.count_publishers("identifier/status"))
    process.stop(signal.SIGKILL)
    ros.wait_until(lambda: commands[-1].data == 0, "the neutral command")
    topics = ("command", "identifier/status")
    ros.wait_until(lambda: not any(map(ros.node.count_publishers, topics)), "the nodes to end")


def test_a_node_that_fails_ends_the_other_and_fails_the_launch(ros):
    output = ros.publisher(Float64, "output")
    process = launch(ros, "excite", amplitude=1, output_field="speed")
    parameters(ros, "exciter")
    ros.node.create_timer(0.05, lambda: output.publish(Float64()))
    ros.wait_until(lambda: not process.running, "the end of the launch")
    assert process.wait() == 1
    assert "has no field 'speed'" in process.log and "ended with status 2" in process.log
    assert process.log.count("process has finished cleanly") == 1


@pytest.mark.parametrize(
    ("name", "arguments", "text"),
    [
        ("identify", {"taps": "many"}, "taps must be a whole number"),
        ("identify", {"params_file": "missing.yaml"}, "no file missing.yaml"),
        ("excite", {"amplitude": 1, "watch_mx": 2}, "Did you mean watch_max?"),
        ("replay", {"bag": "missing"}, "no file or folder"),
    ],
)
def test_a_wrong_argument_starts_nothing(ros, name, arguments, text):
    process = launch(ros, name, **arguments)
    assert process.wait() != 0
    assert text in process.log and "process started" not in process.log


def test_replay_ends_with_the_bag(ros, data_dir, monkeypatch):
    pytest.importorskip("rosbags")
    stand_in = ros.folder / "ros2"
    player = str(Path(__file__).with_name("player.py"))
    stand_in.write_text(STAND_IN.format(python=sys.executable, player=player))
    stand_in.chmod(0o755)
    monkeypatch.setenv("PATH", str(ros.folder), prepend=os.pathsep)
    reports = ros.listen(IdentifierStatus, "identifier/status", latched=True)
    bag = data_dir / "turtlebot3"
    process = launch(
        ros,
        "replay",
        bag=bag,
        playback_rate=10,
        input_topic="/cmd_vel",
        input_field="angular.z",
        output_topic="/imu",
        output_field="angular_velocity.z",
        rate=10,
        taps=20,
    )
    ros.wait_until(lambda: not process.running, "the end of the launch", timeout=90)
    assert ends_cleanly(process, 2)
    assert reports[-1].dc_gain == pytest.approx(0.90, rel=0.1)
    played = json.loads((ros.folder / "played.json").read_text())
    assert played[:4] == ["bag", "play", str(bag), "--clock"]


def test_excite_drives_the_simulator_and_leaves_it_at_neutral(ros):
    plant = {"before.numerator": [2.0], "before.denominator": [0.05, 1.0], "snr": 100}
    ros.start("simulator", plant | {"driven": True}, remap={"input": "command"})
    commands = ros.listen(Float64, "command")
    reports = ros.listen(IdentifierStatus, "identifier/status", latched=True)
    watch = {"watch_min": -3, "watch_max": 3, "watch_timeout": 5}
    process = launch(ros, "excite", input_topic="command", amplitude=1, rate=100, taps=40, **watch)
    assert parameters(ros, "exciter", "watch.topic", "rate") == ["output", 50.0]
    ros.wait_until(lambda: ros.node.count_subscribers("command") == 3, "both nodes to listen")
    assert commands == []
    ros.wait_until(lambda: ros.call("exciter/start").success, "a start")
    ros.wait_until(lambda: reports and reports[-1].trusted and reports[-1].dc_gain_std < 0.04)
    assert reports[-1].dc_gain == pytest.approx(2, rel=0.1)
    process.send(signal.SIGINT)
    assert ends_cleanly(process, 2)
    ros.wait_until(lambda: commands[-1].data == 0, "the neutral command")
