"""The identifier on a robot's topics.

ros2 launch bayesid_ros identify.launch.py input_topic:=/cmd_vel input_field:=angular.z \\
    output_topic:=/imu output_field:=angular_velocity.z
"""

from bayesid_ros.nodes.launching import IDENTIFIER, SIM_TIME, describe, given, node

ARGUMENTS = IDENTIFIER | SIM_TIME


def start(context):
    return node(context, "identifier", given(context, ARGUMENTS))


def generate_launch_description():
    return describe(start, ARGUMENTS)
