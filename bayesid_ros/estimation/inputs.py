"""The input's recent past, with stand-ins for lost samples, and whether it is moving."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from bayesid_ros.arrays import Array, Mask

# Larger values count as infinite, since their fourth powers would overflow.
LARGEST = 1e60
# A lone input this many times the whole range so far beyond that range is a glitch.
_GLITCH_RANGES = 10.0
# A held input that adds less than this share of the output's variance to a row is harmless.
_HARMLESS = 1e-3
# Shares of the usual input variance. Below the first the input rests (3% in amplitude); below the
# second it rests if its effect is also smaller than the noise.
_RESTING = 1e-3
_WEAK = 0.02
# Samples of motion over which the usual variance is averaged.
_USUAL_MEMORY = 5000.0
# With very few taps, a block's own inputs are too few to show motion.
_SHORTEST_SPAN = 12


def is_number(values: Array) -> Mask:
    return np.abs(values) < LARGEST


@dataclass(frozen=True)
class Block:
    """Consecutive outputs, NaN where there is none, and the inputs that belong to them."""

    inputs: Array  # from the oldest that the first row needs to that of the last output's time
    staleness: Array  # of `span`
    y: Array
    blind: Mask | None  # rows that lack an input or span a hole; None if all inputs are measured

    @property
    def span(self) -> Array:
        """The inputs of the rows: all but the last `first_lag`."""
        return self.inputs[: len(self.staleness)]


@dataclass
class InputWindow:
    """Keeps the last `taps - 1 + first_lag` inputs between blocks.

    `staleness` is 0 for a measured input, the age of the held value for a lost one, and infinite
    where nothing is known, as before the start.
    """

    first_lag: int
    values: Array
    staleness: Array
    low: float = math.inf
    high: float = -math.inf
    last: float = 0.0
    last_staleness: float = math.inf
    holes: tuple[int, ...] = ()  # counted from the next sample

    @classmethod
    def create(cls, taps: int, first_lag: int, at_rest: bool) -> InputWindow:
        size, staleness = taps - 1 + first_lag, 0.0 if at_rest else math.inf
        return cls(first_lag, np.zeros(size), np.full(size, staleness), last_staleness=staleness)

    def interrupt(self, ahead: int) -> None:
        """Note a hole before the sample that comes `ahead` samples from now."""
        self.holes = tuple({*self.holes, ahead})

    def advance(self, u: Array, y: Array) -> tuple[Block, int]:
        """The next block, and the number of its inputs that were glitches."""
        glitches, fresh, past = 0, np.zeros(len(u)), len(self.values)
        if not (self.low <= u.min() and u.max() <= self.high):
            glitch = self._glitches(u)
            glitches = int(glitch.sum())
            u, fresh = self._hold(u, is_number(u) & ~glitch)
        self.last, self.last_staleness = float(u[-1]), float(fresh[-1])
        values = np.concatenate((self.values, u))
        staleness = np.concatenate((self.staleness, fresh))
        blind = None
        if self.holes or np.count_nonzero(staleness):
            unknown = np.isinf(staleness)
            values[unknown] = values[np.argmin(unknown)]  # a stand-in that looks like rest
            counts = np.append(0, np.cumsum(unknown))
            blind = counts[past + 1 - self.first_lag :][: len(u)] > counts[: len(u)]
            for hole in self.holes:
                blind[max(hole, 0) : hole + past] = True
            self.holes = tuple(hole - len(u) for hole in self.holes if hole + past > len(u))
        self.values, self.staleness = values[len(u) :], staleness[len(u) :]
        return Block(values, staleness[: len(values) - self.first_lag], y, blind), glitches

    def _glitches(self, u: Array) -> Mask:
        """Mark lone samples far outside the range, and widen the range."""
        glitch, number = np.zeros(len(u), dtype=bool), is_number(u)
        if not number.any():
            return glitch
        low, high = self.low, self.high
        if len(u) > 100:  # a whole record has its own range, once its few extremes are left out
            low, high = (
                min(low, np.quantile(u[number], 0.01)),
                max(high, np.quantile(u[number], 0.99)),
            )
        reach = _GLITCH_RANGES * (high - low)
        if reach > 0.0:
            far = number & ((u < low - reach) | (u > high + reach))
            glitch = far & ~np.append(far[1:], False) & ~np.append(False, far[:-1])
        seen = u[number]
        if glitch.any():  # widen a little, so that real pulses are soon accepted
            seen = np.where(glitch, np.clip(u, low - (high - low), high + (high - low)), u)[number]
        self.low, self.high = min(self.low, float(seen.min())), max(self.high, float(seen.max()))
        return glitch

    def _hold(self, u: Array, known: Mask) -> tuple[Array, Array]:
        index = np.arange(len(u))
        source = np.maximum.accumulate(np.where(known, index, -1))
        held = np.where(source >= 0, u[source], self.last)
        return held, np.where(source >= 0, index - source, index + 1.0 + self.last_staleness)


def spoiled_rows(span: Array, staleness: Array, h: Array, noise_variance: float) -> Mask:
    """The rows to which held inputs add more error than the noise does. All is in the frame."""
    held = np.where(np.isinf(staleness), 0.0, staleness)
    steps = np.diff(span)[staleness[1:] + staleness[:-1] == 0.0]
    # The input's variance is about 1, so the squared difference of unrelated samples is 2.
    step = max(float(np.mean(steps**2)), 2.0 / len(span)) if len(steps) else 2.0
    errors = np.minimum(held * step, max(2.0, step))
    return np.convolve(errors, h * h, "valid") > max(noise_variance, _HARMLESS)


@dataclass
class Motion:
    """Tells a moving input from a resting one, and counts the samples of the present rest."""

    usual_variance: float = 0.0
    weight: float = 0.0
    rest: int = 0
    recent: Array = field(default_factory=lambda: np.zeros(0))

    def observe(self, span: Array, count: int, noise_as_input: float = 0.0) -> bool:
        """Whether `span` moves. `noise_as_input` is the input variance that matches the noise."""
        if len(span) < _SHORTEST_SPAN:
            span = self.recent = np.append(self.recent, span[-count:])[-_SHORTEST_SPAN:]
        shifted = span - span[0]
        variance = (float(shifted.dot(shifted)) - float(shifted.sum()) ** 2 / len(span)) / len(span)
        weak = min(_WEAK * self.usual_variance, noise_as_input)
        if variance <= max(_RESTING * self.usual_variance, weak):
            self.rest += count
            return False
        self.rest = 0
        self.weight = min(self.weight + count, max(_USUAL_MEMORY, count))
        self.usual_variance += (variance - self.usual_variance) * count / self.weight
        return True
