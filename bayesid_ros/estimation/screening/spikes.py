"""Tells spikes in the output from noise and from a plant that has changed."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from bayesid_ros.arrays import Array, Indices, Mask, lagged

# A spike misses the prediction by this many times the usual error.
_SPIKE_ERRORS = 6.0
# The errors around a sample that say whether it stands alone. Up to four in a row can be spikes.
_NEIGHBOURHOOD = 9
# Samples over which the usual error is averaged.
_MEMORY = 200.0
# Errors under this share of the output's spread are never spikes, however clean the data.
_LEAST_ERROR = 1e-3
# A value that repeats exactly, this many times the output's spread off the prediction, is a
# sensor's code for "no reading", however long it lasts.
_STUCK_ERROR = 20.0
# Without a model, a spike leaves its neighbours by this many times the output's range.
_GROSS_RANGES = 3.0
# The answer to a pulse of the input may miss by this many times the model's peak.
_PULSE_ANSWER = 5.0


def gross_spikes(y: Array) -> Mask:
    """The spikes that stand out with no model. `y` holds no NaN."""
    jumps, reach = _jumps(y)
    return (jumps > reach) & (reach > 0.0)


def pulse_heights(span: Array, taps: int) -> Array:
    """For each row, the highest lone pulse among its inputs, or 0.

    A fast plant answers a pulse with what looks like a spike.
    """
    jumps, reach = _jumps(span)
    heights = np.where(jumps > reach, jumps, 0.0)
    return np.asarray(lagged(heights, taps).max(axis=1)) if heights.any() else heights[taps - 1 :]


def answers_pulse(span: Array, h: Array, errors: Array, places: Indices) -> Mask:
    """Whether the rows at `places` may owe their errors to a pulse that `h` gets wrong."""
    return np.abs(errors) < _PULSE_ANSWER * np.abs(h).max() * pulse_heights(span, len(h))[places]


def _running_median(signal: Array, ends: Literal["reflect", "symmetric"]) -> Array:
    """This spares the slow import of `scipy.ndimage`."""
    half = _NEIGHBOURHOOD // 2
    return np.sort(lagged(np.pad(signal, half, ends), _NEIGHBOURHOOD), axis=1)[:, half]


def _jumps(signal: Array) -> tuple[Array, float]:
    """How far each sample leaves its neighbours, and how far is too far."""
    smooth = _running_median(signal, "reflect")
    low, high = np.quantile(signal, [0.05, 0.95])
    return np.abs(signal - smooth), _GROSS_RANGES * max(high - low, float(np.ptp(smooth)))


@dataclass
class SpikeGate:
    """A sample is a spike if its error is large, lone, and the output itself jumps out and back.

    After a change of plant the errors are large for many samples together, or, at the edges of
    a slow input, large while the output passes smoothly from one level to the next.
    """

    variance: float
    recent_errors: Array = field(default_factory=lambda: np.zeros(_NEIGHBOURHOOD - 1))
    last_output: float = math.nan
    last_spike: float = math.nan

    @classmethod
    def for_errors(cls, errors: Array) -> SpikeGate:
        """A gate whose usual error is that of `errors`, with their largest few clipped."""
        squares = errors * errors
        return cls(float(np.minimum(squares, 4.0 * np.quantile(squares, 0.95)).mean()))

    def screen(self, y: Array, errors: Array, learn: bool = True) -> Mask | None:
        """Mark the spikes among consecutive usable samples, or return None if there are none."""
        limit = _SPIKE_ERRORS * max(math.sqrt(self.variance), _LEAST_ERROR)
        energy, spikes, recent = float(errors.dot(errors)), None, self.recent_errors
        latest = errors if len(errors) >= len(recent) else np.concatenate((recent, errors))
        self.recent_errors = latest[-len(recent) :]
        if energy > limit * limit and np.abs(errors).max() > limit:
            marked = self._mark(y, np.abs(np.concatenate((recent, errors))), limit)
            if marked.any():
                self.last_spike = y[marked].item(-1)
                spikes, y, errors = marked, y[~marked], errors[~marked]
            energy = float(np.minimum(errors * errors, limit * limit).sum())
        if len(y):
            self.last_output = y.item(-1)
        if len(y) and learn:
            self.variance += (energy - len(y) * self.variance) / (_MEMORY + len(y))
        return spikes

    @property
    def code(self) -> float | None:
        """The last spike if it lies so far from the last output kept that a repeat is one too."""
        return self.last_spike if abs(self.last_spike - self.last_output) > _STUCK_ERROR else None

    def _mark(self, y: Array, sizes: Array, limit: float) -> Mask:
        past, half = _NEIGHBOURHOOD - 1, _NEIGHBOURHOOD // 2
        around = _running_median(sizes, "symmetric")
        around[-half:] = around[-half - 1]  # the newest samples have neighbours only behind them
        # A median of absolute errors is two thirds of their standard deviation.
        suspect = (sizes > np.maximum(limit, 1.5 * _SPIKE_ERRORS * around))[past:]
        repeats = np.diff(y) == 0.0
        repeats = np.append(repeats, False) | np.append(False, repeats) | (y == self.last_spike)
        stuck = repeats & (sizes[past:] > max(limit, _STUCK_ERROR))
        trusted = np.flatnonzero(~(suspect | stuck))
        levels = np.concatenate(([self.last_output], y[trusted], [math.nan]))
        places = np.searchsorted(trusted, np.arange(len(y)))
        before, after = levels[places], levels[places + 1]
        margin = limit / 2.0
        between = (y > np.fmin(before, after) - margin) & (y < np.fmax(before, after) + margin)
        return (suspect & ~between) | stuck
