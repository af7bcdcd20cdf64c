"""Dropping the spikes of a fast output before the filter smears each over two samples.

The estimator finds spikes by their prediction error, but only while most samples are clean. At
ten messages a sample, one spike in a hundred messages would spoil one sample in five.
"""

from __future__ import annotations

import math

import numpy as np

from bayesid_ros.arrays import Array
from bayesid_ros.signals.traffic import Counters

# A spike leaps by this many times the widest range that a window of messages has shown, and
# the next message is back within that range. A step or a decaying pulse does not come back.
_RANGES = 2.0
_WINDOW = 128
_TRIMMED = 12  # values at each end of a window's range, which may be spikes


class SpikeFilter:
    """Turns lone spikes into NaN. Only a message that may be one waits for its successor."""

    def __init__(self, counters: Counters) -> None:
        self._counters = counters
        self._range = 0.0
        self._window: list[float] = []
        self._last = math.nan  # the newest value that was passed on
        self._held: tuple[float, float] | None = None  # a time and a value

    def push(self, times: Array, values: Array) -> tuple[Array, Array]:
        """The messages that can be judged."""
        parts = []
        while len(times):
            room = _WINDOW - len(self._window)
            parts.append(self._judge(times[:room], values[:room]))
            self._learn(values[:room])
            times, values = times[room:], values[room:]
        if len(parts) == 1:
            return parts[0]
        return np.concatenate([p[0] for p in parts]), np.concatenate([p[1] for p in parts])

    def _judge(self, times: Array, values: Array) -> tuple[Array, Array]:
        limit, listed = _RANGES * self._range or math.inf, values.tolist()
        if self._held is not None:
            listed.insert(0, self._held[1])
            times, self._held = np.concatenate([self._held[:1], times]), None
        for index, value in enumerate(listed):
            if abs(value - self._last) > limit:
                if index + 1 == len(listed):
                    self._held = times[index], listed.pop()
                    break
                if abs(listed[index + 1] - self._last) <= self._range:
                    self._counters.spikes += 1
                    listed[index] = math.nan
                    continue
            self._last = value
        return times[: len(listed)], np.array(listed)

    def _learn(self, values: Array) -> None:
        self._window += values.tolist()
        if len(self._window) == _WINDOW:
            ordered = np.sort(self._window)[[_TRIMMED, -1 - _TRIMMED]].tolist()
            # A window with many NaN has a range of NaN, which `max` passes over.
            self._range, self._window = max(self._range, ordered[1] - ordered[0]), []
