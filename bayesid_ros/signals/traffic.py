"""The messages of both signals in the order of their arrival, and the count of their fates."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from bayesid_ros.arrays import Array

# One row per message, with these columns. Times are in seconds, and a stamp of 0 is none.
Traffic: TypeAlias = Array
IS_OUTPUT, RECEIVED, STAMP, VALUE = range(4)
NO_TRAFFIC: Traffic = np.empty((0, 4))

_LAP = 0.5  # s: a smaller step back in a recording is disorder, and no restart of its clock


class Series(NamedTuple):
    """Messages of one signal, as arrays of one length."""

    received: Array
    stamp: Array
    value: Array


@dataclass
class Counters:
    """What has become of the messages so far."""

    inputs: int = 0  # messages received
    outputs: int = 0
    samples: int = 0  # points of the grid
    missing: int = 0  # points of the grid that lack the input or the output
    lost_inputs: int = 0  # messages missing from a regular stream
    lost_outputs: int = 0
    pauses: int = 0  # of a regular stream of commands, with one in force that is not zero
    late: int = 0  # messages dropped as late, duplicate or wildly stamped
    non_finite: int = 0  # messages that held NaN or infinity
    spikes: int = 0  # messages of a fast output, and samples that the estimator rejected
    gaps: int = 0  # long silences of the output
    clock_jumps: int = 0
    overflow: int = 0  # messages and samples dropped under overload


class Inbox:
    """A bounded queue that is cheap to fill one message at a time."""

    def __init__(self, capacity: int) -> None:
        self._rows: deque[tuple[float, float, float, float]] = deque()
        self._capacity = capacity
        self._dropped = 0
        self._held: list[tuple[float, float, float, float]] = []

    def __len__(self) -> int:
        return len(self._rows)

    def put(self, row: tuple[float, float, float, float]) -> None:
        """Append a row of `Traffic`. A full queue drops its oldest."""
        self._rows.append(row)
        if len(self._rows) > self._capacity:
            oldest = self._rows.popleft()
            self._dropped += 1
            if not oldest[IS_OUTPUT]:
                self._held = [oldest]

    def take(self) -> tuple[Traffic, int]:
        """Empty the queue: its rows, after the command then in force, and the number dropped."""
        traffic = np.array([*self._held, *self._rows], dtype=float).reshape(-1, 4)
        dropped = self._dropped - len(self._held)
        self._rows.clear()
        self._dropped, self._held = 0, []
        return traffic, dropped


def last_input(traffic: Traffic) -> Traffic:
    """The row of the newest input, or no row."""
    return traffic[(traffic[:, IS_OUTPUT] == 0.0).nonzero()[0][-1:]]


def interleave(inputs: Series, outputs: Series) -> Traffic:
    """Merge two series that cover the same stretch of a recording. Inputs go first in a tie."""
    count = len(inputs.value)
    traffic = np.zeros((count + len(outputs.value), 4))
    if np.array_equal(inputs.received, outputs.received):
        first, second, order = slice(0, None, 2), slice(1, None, 2), None
    else:
        first, second = slice(0, count), slice(count, None)
        order = np.argsort(np.concatenate(_arrival_keys(inputs, outputs)), kind="stable")
    traffic[second, IS_OUTPUT] = 1.0
    for column, of_inputs, of_outputs in zip(
        (RECEIVED, STAMP, VALUE), inputs, outputs, strict=True
    ):
        traffic[first, column], traffic[second, column] = of_inputs, of_outputs
    return traffic if order is None else traffic[order]


def _arrival_keys(inputs: Series, outputs: Series) -> list[Array]:
    """Times that never fall, so that a sort keeps each signal's own order."""
    times = [inputs.received, outputs.received]
    laps = [np.cumsum(np.diff(time, prepend=time[:1]) < -_LAP) for time in times]
    if all(lap.any() for lap in laps) and laps[0][-1] == laps[1][-1]:
        length = np.ptp(np.concatenate(times)) + _LAP
        times = [time + lap * length for time, lap in zip(times, laps, strict=True)]
    return [np.fmax.accumulate(time) for time in times]
