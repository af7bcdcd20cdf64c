"""Each input's recent past, with stand-ins for lost samples, and whether it is moving."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dasum, ddot

from bayesid_ros.arrays import Array, Mask, total

# Larger values count as infinite, since their fourth powers would overflow.
LARGEST = 1e60
# A lone input this many times the whole range so far beyond that range is a glitch.
_GLITCH_RANGES = 10.0
_QUIET = 3  # unless this many samples before it have no input
# Shares of the usual input variance. Below the first the input rests (3% in amplitude); below the
# second it rests if its effect is also smaller than the noise.
_RESTING = 1e-3
_WEAK = 0.02
# Samples of motion over which the usual variance is averaged.
_USUAL_MEMORY = 5000.0
# With very few taps, a block's own inputs are too few to show motion.
_SHORTEST_SPAN = 12
# Where an input comes from. Nothing is known before the first measured one.
MEASURED, HELD, UNKNOWN = 0.0, 1.0, 2.0


def is_number(values: Array) -> Mask:
    return np.abs(values) < LARGEST


def are_numbers(values: Array) -> bool:
    """A quick test that is true only if `is_number` is true throughout."""
    return bool(dasum(values) < LARGEST)


def is_sent_on_change(origins: Array) -> bool:
    """Whether NaN must mean "no new command": most inputs lack, and the others stand alone."""
    measured = origins[origins != UNKNOWN] == MEASURED
    count = np.count_nonzero(measured)
    return bool(2 * count < len(measured) and 2 * (measured[1:] & measured[:-1]).sum() < count)


class SampleBlock(NamedTuple):
    """Consecutive outputs, NaN where there is none, and the inputs that belong to them.

    `inputs`, `span` and `origins` have a row for each input.
    """

    inputs: Array  # from the oldest that the first row needs to that of the last output's time
    span: Array  # the inputs of the rows: all but the last `first_lag`
    y: Array
    # These two are None where all inputs are measured, and no hole lies between them.
    origins: Array | None = None  # of `span`
    blind: Mask | None = None  # rows that lack an input or span a hole


def next_block(windows: list[InputWindow], u: Array, y: Array) -> tuple[SampleBlock, int]:
    """The block for `u`, with a row for each window, and the number of glitches in it."""
    values, origins, blinds, glitches = zip(*map(InputWindow.advance, windows, u), strict=True)
    inputs = values[0][None] if len(values) == 1 else np.array(values)
    span = inputs[:, : inputs.shape[1] - windows[0].first_lag]
    blinds = tuple([blind for blind in blinds if blind is not None])
    if not blinds:
        return SampleBlock(inputs, span, y), sum(glitches)
    width = span.shape[1]
    known = np.array([np.zeros(width) if part is None else part[:width] for part in origins])
    return SampleBlock(inputs, span, y, known, np.logical_or.reduce(blinds)), sum(glitches)


@dataclass
class InputWindow:
    """Keeps the last `taps - 1 + first_lag` samples of one input between blocks."""

    first_lag: int
    values: Array
    origins: Array
    low: float = math.inf
    high: float = -math.inf
    last: float = 0.0
    has_started: bool = False  # whether `last` is a value to hold
    holes: tuple[int, ...] = ()  # counted from the next sample

    @classmethod
    def create(cls, taps: int, first_lag: int, at_rest: bool) -> InputWindow:
        size, origin = taps - 1 + first_lag, MEASURED if at_rest else UNKNOWN
        return cls(first_lag, np.zeros(size), np.full(size, origin), has_started=at_rest)

    def interrupt(self, ahead: int) -> None:
        """Note a hole before the sample that comes `ahead` samples from now."""
        self.holes = tuple({*self.holes, ahead})

    def advance(self, u: Array) -> tuple[Array, Array | None, Mask | None, int]:
        """The kept values and the new ones, their origins, the blind rows and the glitches."""
        glitches, fresh, numbers = 0, None, u.tolist()
        if not (self.low <= min(numbers) and max(numbers) <= self.high) or math.isnan(sum(numbers)):
            glitch = self._glitches(u)
            glitches = int(glitch.sum())
            u, fresh = self._hold(u, is_number(u) & ~glitch)
        values = np.concatenate((self.values, u))
        self.values, self.last = values[len(u) :], u.item(-1)
        if fresh is None and not self.holes and not np.count_nonzero(self.origins):
            return values, None, None, glitches
        origins = np.concatenate((self.origins, np.zeros(len(u)) if fresh is None else fresh))
        self.origins = origins[len(u) :]
        blind = self._blind(values, origins == UNKNOWN, len(u))
        return values, origins, blind, glitches

    def _blind(self, values: Array, unknown: Mask, count: int) -> Mask:
        """The new rows that cannot be formed. Gives `values` a stand-in that looks like rest."""
        past = len(values) - count
        values[unknown] = values[unknown.argmin()]
        counts = np.concatenate(([0], unknown.cumsum()))
        blind = counts[past + 1 - self.first_lag :][:count] > counts[:count]
        for hole in self.holes:
            blind[max(hole, 0) : hole + past] = True
        self.holes = tuple(hole - count for hole in self.holes if hole + past > count)
        return blind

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
            # A command that is sent on change always stands alone, after samples with none.
            known = np.append(self.origins[-_QUIET:] == MEASURED, number)
            heard = np.convolve(known, np.ones(_QUIET))[: len(known) - 1]
            glitch &= np.append(1.0, heard)[-len(u) :] > 0.0
        seen = u[number]
        if glitch.any():  # widen a little, so that real pulses are soon accepted
            seen = np.where(glitch, np.clip(u, low - (high - low), high + (high - low)), u)[number]
        self.low, self.high = min(self.low, float(seen.min())), max(self.high, float(seen.max()))
        return glitch

    def _hold(self, u: Array, known: Mask) -> tuple[Array, Array | None]:
        """`u` with each lost value replaced by the one before, and the origins if any was."""
        before, self.has_started = self.has_started, self.has_started or bool(known.any())
        if known.all():
            return u, None
        source = np.maximum.accumulate(np.where(known, np.arange(len(u)), -1))
        origins = np.where(known, MEASURED, np.where((source >= 0) | before, HELD, UNKNOWN))
        return np.where(source >= 0, u[source], self.last), origins


@dataclass
class Motion:
    """Tells a moving input from a resting one, and counts the samples of the present rest."""

    usual_variance: float = 0.0
    weight: float = 0.0
    rest: int = 0
    recent: Array = field(default_factory=lambda: np.zeros(0))

    def observe(self, span: Array, count: int, noise_as_input: Callable[[], float]) -> bool:
        """Whether `span` moves. `noise_as_input` gives the variance that matches the noise."""
        if len(span) < _SHORTEST_SPAN:
            span = self.recent = np.append(self.recent, span[-count:])[-_SHORTEST_SPAN:]
        shifted, size = span - span.item(0), len(span)
        variance = (ddot(shifted, shifted) - total(shifted) ** 2 / size) / size
        if variance <= _WEAK * self.usual_variance and (
            variance <= _RESTING * self.usual_variance or variance <= noise_as_input()
        ):
            self.rest += count
            return False
        self.rest = 0
        self.weight = min(self.weight + count, max(_USUAL_MEMORY, count))
        self.usual_variance += (variance - self.usual_variance) * count / self.weight
        return True
