"""The identifier node with the signals, publishers and timing of real robots."""

import math
import time

import numpy as np
import pytest
from bayesid_ros.msg import Hyperparameters, PlantChange, Prediction
from geometry_msgs.msg import Twist, TwistStamped
from rclpy.qos import qos_profile_sensor_data
from rig import GAIN, RATE, SETTINGS, H, Rig, record, seconds
from sensor_msgs.msg import Imu, JointState
from std_msgs.msg import Float64

from bayesid_ros.nodes.conversions import stamp


def test_headerless_signals_on_simulated_time_give_the_plant_and_its_change(ros):
    ros.start("identifier", SETTINGS)
    predictions = ros.listen(Prediction, "/identifier/prediction")
    rig = Rig(ros).connect()
    start = rig.time
    u, y = record(800)
    y[500:] *= 3
    rig.play(u[:500], y[:500])

    model = rig.wait_for_model(500)
    assert np.array(model.h) == pytest.approx(H, abs=0.02)
    assert np.all((np.array(model.h_std) > 0) & (np.array(model.h_std) < 0.02))
    assert seconds(model.header.stamp) == pytest.approx(start + model.samples / RATE, abs=0.05)
    late_listener = ros.listen(Hyperparameters, "/identifier/hyperparameters", latched=True)
    ros.wait_until(lambda: late_listener)
    assert late_listener[-1].noise_variance == pytest.approx(0.05**2, rel=0.3)
    assert 0 < late_listener[-1].kernel_decay < 1
    status = rig.wait_for_status(lambda status: status.samples >= 480)
    assert status.dc_gain == pytest.approx(GAIN, rel=0.03)
    assert status.delay == pytest.approx(2 / RATE, abs=1 / RATE)
    assert status.fit > 90
    ros.wait_until(lambda: len(predictions) > 400)
    for prediction in predictions[300:400]:
        assert prediction.measured == pytest.approx(
            y[round((seconds(prediction.header.stamp) - start) * RATE)], abs=1e-3
        )
        assert prediction.residual == prediction.measured - prediction.predicted
        assert abs(prediction.residual) < 0.25

    rig.play(u[500:], y[500:])
    assert rig.wait_for_model(800).dc_gain == pytest.approx(3 * GAIN, rel=0.05)
    changes = ros.listen(PlantChange, "/identifier/changes", latched=True)
    [change] = ros.wait_until(lambda: changes)
    assert seconds(change.change_time) == pytest.approx(start + 500 / RATE, abs=10 / RATE)
    assert change.dc_gain_before == pytest.approx(GAIN, rel=0.05)
    assert rig.wait_for_status(lambda status: status.samples >= 780).changes == 1


def test_publishers_may_start_late_and_restart_with_another_type_and_reliability(ros):
    ros.start("identifier", {**SETTINGS, "input.field": "angular.z"})
    rig = Rig(ros)
    rig.wait_for_status(lambda status: not status.has_model)
    u, y = record(600)
    rig.connect(Twist)
    for command, value in zip(u[:300], y[:300], strict=True):
        twist = Twist()
        twist.angular.z = command
        rig.step(twist, Float64(data=value))
    rig.wait_until_read()

    rig.connect(TwistStamped, qos=qos_profile_sensor_data)
    for command, value in zip(u[300:], y[300:], strict=True):
        stamped = TwistStamped()
        stamped.twist.angular.z = command
        rig.step(stamped, Float64(data=value))
    assert rig.wait_for_model(550).dc_gain == pytest.approx(GAIN, rel=0.05)


def test_named_pairs_share_one_subscription_to_joint_states_in_any_order(ros):
    gains = {"hip": 1.0, "knee": -2.0, "ankle": 0.5}
    fields = {"input.field": "effort[{pair}]", "output.field": "velocity[{pair}]"}
    topics = {"input.topic": "/input", "output.topic": "input"}
    ros.start("identifier", {**SETTINGS, **fields, **topics, "pairs": [*gains], "knee.taps": 15})
    rigs = {name: Rig(ros, f"/identifier/{name}") for name in gains}
    rig = rigs["hip"].connect(JointState, None)
    records = {name: record(400, gain, seed) for seed, (name, gain) in enumerate(gains.items())}
    records["ankle"][1][200] = math.nan
    rng = np.random.default_rng(1)
    for index in range(400):
        names = [str(name) for name in rng.permutation([*gains])]
        effort, velocity = ([records[name][side][index] for name in names] for side in (0, 1))
        message = JointState(name=names, effort=effort, velocity=velocity)
        message.header.stamp = stamp(rig.time)
        rig.publishers[0].publish(JointState(name=["gripper"], position=[0.0]))
        rig.step(message)

    assert ros.node.count_subscribers("/input") == 1
    for name, gain in gains.items():
        model = rigs[name].wait_for_model(400)
        assert (model.pair, len(model.h)) == (name, 15 if name == "knee" else 12)
        assert model.dc_gain == pytest.approx(gain * GAIN, rel=0.05)
        status = rigs[name].wait_for_status(lambda status: status.output_messages == 400)
        assert (status.invalid, status.time_base) == (int(name == "ankle"), "header")


def test_yaw_is_unwrapped_and_differentiated_at_a_rate_chosen_from_the_data(ros):
    settings = {**SETTINGS, "rate": 0, "output.field": "orientation.yaw", "differentiate": True}
    node = ros.start("identifier", settings)
    rig = Rig(ros).connect(Float64, Imu)
    u, y = record(600)
    for command, yaw in zip(u + 2, np.cumsum(y + 2 * GAIN) / RATE, strict=True):
        imu = Imu()
        imu.orientation.z, imu.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
        rig.step(Float64(data=command), imu)

    model = rig.wait_for_model(580)
    assert model.dt == pytest.approx(1 / RATE)
    assert model.dc_gain == pytest.approx(GAIN, rel=0.05)
    ros.wait_for_log(node, f"{RATE} Hz")


def test_rare_commands_bad_values_and_a_gap_leave_the_model_right(ros):
    ros.start("identifier", SETTINGS)
    rig = Rig(ros).connect()
    rng = np.random.default_rng(2)
    u = np.repeat(rng.standard_normal(150), rng.integers(1, 12, 150))[:700]
    y = np.convolve(u, H)[:700] + 0.05 * rng.standard_normal(700)
    y[[200, 210, 300]] = math.nan, math.inf, 500.0
    for index, (command, value) in enumerate(zip(u, y, strict=True)):
        is_new = index == 0 or command != u[index - 1]
        in_gap = 400 <= index < 450
        rig.step(Float64(data=command) if is_new else None, None if in_gap else Float64(data=value))

    status = rig.wait_for_status(lambda status: status.status == "no_data" and status.has_model)
    assert (status.invalid, status.changes) == (2, 0)
    assert status.outliers >= 1
    ros.wait_until(lambda: rig.models and rig.models[-1].samples > status.samples - 10)
    assert np.array(rig.models[-1].h) == pytest.approx(H, abs=0.05)
    assert all(np.isfinite([*model.h, *model.h_std, model.offset]).all() for model in rig.models)


def test_wall_time_serves_signals_that_arrive_in_real_time(ros):
    ros.start("identifier", {**SETTINGS, "use_sim_time": False})
    rig = Rig(ros).connect()
    u = np.repeat(record(200)[0], 8)
    start = time.monotonic()
    for index, values in enumerate(zip(u, np.convolve(u, H), strict=False)):
        time.sleep(max(start + index / RATE - time.monotonic(), 0))
        for publisher, value in zip(rig.publishers, values, strict=True):
            publisher.publish(Float64(data=value))
        ros.spin()
        if rig.models and rig.models[-1].samples >= 160:  # later, if a stall has left a gap
            break

    model = rig.wait_for_model(160)
    assert model.dc_gain == pytest.approx(GAIN, rel=0.1)
    assert seconds(model.header.stamp) == pytest.approx(time.time(), abs=30)
