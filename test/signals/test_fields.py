import math
from dataclasses import dataclass, field

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation

from bayesid_ros.errors import InputError
from bayesid_ros.signals.fields import (
    FieldReader,
    header_stamp,
    numeric_fields,
    split_signal,
    write_field,
)

TYPES = get_typestore(Stores.ROS2_JAZZY).types


def make(name, *values):
    return TYPES[name.replace("/", "/msg/")](*values)


def header(sec=0, nanosec=0):
    return make("std_msgs/Header", make("builtin_interfaces/Time", sec, nanosec), "base")


def vector(x=0.0, y=0.0, z=0.0):
    return make("geometry_msgs/Vector3", x, y, z)


def twist():
    return make("geometry_msgs/Twist", vector(1.0, 2.0, 3.0), vector(4.0, 5.0, 6.0))


def joints(names, velocity):
    empty = np.empty(0)
    return make("sensor_msgs/JointState", header(), names, empty, np.array(velocity), empty)


def pose(*quaternion):
    position = make("geometry_msgs/Point", 0.0, 0.0, 0.0)
    return make("geometry_msgs/Pose", position, make("geometry_msgs/Quaternion", *quaternion))


def array(values):
    return make("std_msgs/Float64MultiArray", make("std_msgs/MultiArrayLayout", [], 0), values)


@pytest.mark.parametrize("spec", ["angular.z", "twist.angular.z", " twist/angular/z "])
def test_one_text_suits_twist_and_twist_stamped(spec):
    read = FieldReader(spec)
    assert read(twist()) == 6.0
    assert read(make("geometry_msgs/TwistStamped", header(), twist())) == 6.0


def test_a_joint_is_found_by_name_in_any_order():
    read = FieldReader("velocity[arm/elbow.1]")
    assert read(joints(["wrist", "arm/elbow.1"], [1.0, 2.0])) == 2.0
    assert read(joints(["arm/elbow.1", "wrist"], [3.0, 4.0])) == 3.0
    assert math.isnan(read(joints(["arm/elbow.1"], [math.nan])))


def test_an_absent_joint_or_empty_array_gives_no_value():
    read = FieldReader("velocity[elbow]")
    assert read(joints(["elbow"], [])) is None
    gripper = joints(["finger"], [1.0])
    assert read(gripper) is None
    assert "velocity[finger]" in read.explain_absence(gripper)


def test_a_joint_named_by_a_number_is_quoted():
    message = joints(["1", "0"], [10.0, 20.0])
    assert numeric_fields(message) == ['velocity["1"]', 'velocity["0"]']
    assert FieldReader('velocity["0"]')(message) == 20.0
    assert FieldReader("velocity[0]")(message) == 10.0


def test_a_transform_is_found_by_its_child_frame():
    def stamped(child, x):
        transform = make("geometry_msgs/Transform", vector(x), pose(0, 0, 0, 1).orientation)
        return make("geometry_msgs/TransformStamped", header(), child, transform)

    message = make("tf2_msgs/TFMessage", [stamped("left", 1.0), stamped("right", 2.0)])
    assert FieldReader("transforms[right].transform.translation.x")(message) == 2.0
    assert all(FieldReader(spec)(message) is not None for spec in numeric_fields(message))


def test_indices_count_from_either_end():
    message = array(np.array([1.0, 2.0, 3.0]))
    values = [FieldReader(f"data[{index}]")(message) for index in (0, 2, -1, 3, -4)]
    assert values == [1.0, 3.0, 3.0, None, None]


@pytest.mark.parametrize(
    ("message", "value"),
    [(make("std_msgs/Float32", 1.5), 1.5), (make("std_msgs/Bool", True), 1), (array([7.0]), 7)],
)
def test_a_message_with_one_number_needs_no_field(message, value):
    assert FieldReader("")(message) == value


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.floats(-3, 3), st.floats(-1.5, 1.5), st.floats(-3, 3), st.sampled_from([1.0, -2.5]))
def test_angles_match_scipy_for_any_norm(roll, pitch, yaw, norm):
    message = pose(*norm * Rotation.from_euler("xyz", [roll, pitch, yaw]).as_quat())
    angles = [FieldReader(f"orientation.{name}")(message) for name in ("roll", "pitch", "yaw")]
    assert angles == pytest.approx([roll, pitch, yaw], abs=1e-9)


def test_yaw_is_unwrapped_across_turns_and_invalid_quaternions():
    read = FieldReader("orientation.yaw")
    for angle in np.linspace(0.0, -20.0, 30):
        assert read(pose(0, 0, math.sin(angle / 2), math.cos(angle / 2))) == pytest.approx(angle)
        assert math.isnan(read(pose(0.0, 0.0, 0.0, 0.0)))


@pytest.mark.parametrize(
    "spec", ["", "angular", "angular.w", "linear[0]", "linear.x.y", "__class__"]
)
def test_a_wrong_field_lists_the_right_ones(spec):
    with pytest.raises(InputError, match=r"linear\.x, linear\.y, linear\.z, angular\.x"):
        FieldReader(spec)(twist())


@pytest.mark.parametrize("spec", ["a..b", "data[", "data[]", "1", "a.", "a b"])
def test_bad_syntax_is_refused_at_once(spec):
    with pytest.raises(InputError, match="not a field"):
        FieldReader(spec)


def test_stamps():
    assert header_stamp(make("geometry_msgs/TwistStamped", header(12, 500000000), twist())) == 12.5
    assert header_stamp(twist()) == 0.0


def test_a_signal_splits_at_the_first_colon():
    assert split_signal("/joints:velocity[arm::elbow]") == ("/joints", "velocity[arm::elbow]")
    assert split_signal("/speed") == ("/speed", "")


@dataclass
class Command:
    name: list = field(default_factory=list)
    effort: list = field(default_factory=list)
    pwm: int = 0


def test_writing_adds_joints_grows_arrays_and_rounds():
    message = Command()
    write_field(message, "pwm", 2.6)
    write_field(message, "effort[hip]", 1.5)
    write_field(message, "effort[knee]", 2.5)
    write_field(message, "effort[hip]", -0.5)
    write_field(message, "effort[3]", 4.5)
    assert message == Command(["hip", "knee"], [-0.5, 2.5, 0.0, 4.5], 3)


def test_writing_one_angle_keeps_the_others():
    message = pose(*Rotation.from_euler("xyz", [0.1, 0.2, 0.3]).as_quat())
    write_field(message, "orientation.pitch", -0.7)
    q = message.orientation
    assert Rotation.from_quat([q.x, q.y, q.z, q.w]).as_euler("xyz") == pytest.approx(
        [0.1, -0.7, 0.3]
    )


@pytest.mark.parametrize("spec", ["effort", "effort[999999999]", "torque"])
def test_writing_to_a_wrong_field_is_refused(spec):
    with pytest.raises(InputError):
        write_field(Command(), spec, 1.0)
