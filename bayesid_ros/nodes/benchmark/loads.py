"""Streams of messages from made-up plants, published in real time."""

from __future__ import annotations

import array
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.signal import lfilter
from sensor_msgs.msg import JointState

from bayesid_ros.arrays import Array
from bayesid_ros.msg import Sample

JOINTS = [f"joint_{number}" for number in range(1, 7)]
_POLE = 0.9  # of each plant: it settles well within 100 taps
_NOISE = 0.07  # a signal-to-noise ratio of about 10


@dataclass(frozen=True)
class Load:
    """A case to measure: what is published, and the parameters that identify it."""

    rate: float  # Hz, of each of the two topics
    kind: type
    make_message: Callable[[Array], Any]  # from one value per pair; it has a header
    pairs: list[str] = field(default_factory=lambda: [""])
    parameters: dict[str, Any] = field(default_factory=dict)

    def samples(self, seconds: float) -> tuple[Array, Array]:
        """Inputs and outputs, with a column per pair."""
        rng = np.random.default_rng(0)
        u = rng.standard_normal((round(seconds * self.rate), len(self.pairs)))
        y = lfilter([0.0, 1.0 - _POLE], [1.0, -_POLE], u, axis=0)
        return u, y + _NOISE * rng.standard_normal(u.shape)


def _joint_state(values: Array) -> JointState:
    message = JointState(name=JOINTS, velocity=array.array("d", values))
    message.position = message.effort = message.velocity
    return message


TWO_TOPICS = Load(1000.0, Sample, lambda values: Sample(value=float(values[0])))
SIX_JOINTS = Load(
    500.0,
    JointState,
    _joint_state,
    JOINTS,
    {"pairs": JOINTS, "input.field": "velocity[{pair}]", "output.field": "velocity[{pair}]"},
)
