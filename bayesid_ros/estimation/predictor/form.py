"""The predictor's terms, its rows, and the transfer functions that its coefficients stand for.

    Δy[t] = Σ a[k] Δy[t-k] + Σ_j Σ b_j[k] u_j[t-k] + κ y[t-1] + c sign(speed[t-1]) + d + e[t]

for k ≥ 1, with Δy[t] = y[t] - y[t - 1]. With q⁻¹ for a delay of one sample:

    G_j = B_j / ((1 - A)(1 - q⁻¹) - κ q⁻¹)

This is the predictor of Pillonetto, Chiuso and De Nicolao (Automatica, 2011), in error-correction
form: the plant integrates if κ is 0. The predictor is stable even where the plant is not, so `a`
and each `b_j` get a kernel. It also models the noise, so that feedback does not bias it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesid_ros.arrays import Array, Indices, Mask, ones
from bayesid_ros.estimation.regression.structure import (
    CONSTANT,
    FLAT,
    TARGET,
    Structure,
    Term,
    input_names,
    input_signals,
)
from bayesid_ros.estimation.scaling import Scaling
from bayesid_ros.estimation.screening.history import LONGEST_REACH, Excerpt
from bayesid_ros.estimation.settings import EstimatorSettings

LEVEL, DIRECTION = "level", "direction"
SPEED, POSITION = "speed", "position"  # what the output of a plant with friction is
# Samples that a term reaches back, and its coefficients. Later lags share one in growing groups.
_SIZES = {16: 14, 40: 20, 100: 26, LONGEST_REACH - 2: 32}
_KEPT_ROWS = 0.88  # of the shortest reach's, which a longer one must keep
# The noise model spreads a jump of the friction over later samples, which one coefficient cannot
# follow. So a row counts only if the direction has been the same for this many samples.
_STEADY = 10
# Standstill is a speed under this share of its RMS, or under this multiple of its noise.
_STILL_SHARE, _STILL_NOISE = 0.02, 2.0
_LONGEST_SPAN = 5  # samples over which a noisy speed is averaged


class Friction(NamedTuple):
    """How the direction of motion is read off the output, in the user's units."""

    output: str  # SPEED or POSITION
    span: int
    standstill: float  # per sample, for a position

    @classmethod
    def of(cls, output: str, y: Array) -> Friction:
        """With the shortest average that keeps the sensor's noise under the standstill."""
        speed = np.diff(y) if output == POSITION else y
        still, noise = _STILL_SHARE * math.sqrt(speed.dot(speed) / len(speed)), sensor_noise(y)
        spans = np.arange(1, _LONGEST_SPAN + 1)
        limits = _STILL_NOISE * noise * (2**0.5 / spans if output == POSITION else spans**-0.5)
        span = min(int(np.count_nonzero(limits > still)) + 1, _LONGEST_SPAN)
        return cls(output, span, max(still, limits.item(span - 1)))

    @property
    def ahead(self) -> int:
        """The samples by which the average sees a stop late."""
        return self.span // 2

    def direction(self, y: Array) -> Array:
        """The sign of the speed, and 0 at standstill."""
        speed = _increments(y) if self.output == POSITION else y
        if self.span > 1:
            speed = np.correlate(speed, ones(self.span), "full")[: len(y)]
        return np.sign(speed) * (np.abs(speed) > self.span * self.standstill)


class Samples(NamedTuple):
    """An excerpt, ready for `Structure.rows_at`."""

    totals: Array
    outputs: Array  # scaled
    places: Indices  # of the samples that have a row
    ways: Array  # for each of those, the sign of the speed while the plant slides, and else 0


class Rows(NamedTuple):
    """The rows of an excerpt that can be formed."""

    values: Array
    places: Indices  # in the excerpt
    sliding: Mask  # false near standstill, where friction is not its coefficient times a sign


@dataclass(frozen=True, eq=False)
class PredictorForm:
    """All that turns samples into rows. The target is Δy over `step_scale`."""

    scaling: Scaling
    step_scale: float
    kernel: str
    first_lag: int  # of the inputs' terms, at least 1
    reach: int
    feedthrough: bool = False  # adds lag 0, with which a loop would learn its controller's inverse
    friction: Friction | None = None

    @staticmethod
    def suits(settings: EstimatorSettings) -> bool:
        """Whether the history reaches past the first lag."""
        return settings.first_lag + min(_SIZES) <= LONGEST_REACH

    @classmethod
    def around(cls, record: Excerpt, settings: EstimatorSettings) -> PredictorForm:
        """The form with no friction, and as long a reach as the record can afford."""
        first_lag = max(settings.first_lag, 1)
        reaches = [reach for reach in _SIZES if first_lag + reach <= LONGEST_REACH]
        rows = [np.count_nonzero(record.has_row(first_lag + reach)) for reach in reaches]
        reach = max(r for r, n in zip(reaches, rows, strict=True) if n >= _KEPT_ROWS * rows[0])
        scaling = Scaling.around(record.u, np.ones(record.u.shape, dtype=bool), record.y)
        steps = np.diff(record.y)[record.depth[1:] > 0]
        step_scale = math.sqrt(steps.dot(steps) / max(len(steps), 1)) or scaling.output_scale
        return cls(scaling, step_scale, settings.kernel, first_lag, reach)

    @cached_property
    def structure(self) -> Structure:
        size, names = _SIZES[self.reach], input_names(len(self.scaling.gains))
        return Structure(
            (
                Term(TARGET, 1, size, self.kernel, self.reach),
                *(Term(name, self.first_lag, size, self.kernel, self.reach) for name in names),
                *(Term(name, 0, 1, FLAT) for name in names if self.feedthrough),
                Term(LEVEL, 1, 1, FLAT),
                *[Term(DIRECTION, 1, 1, FLAT)] * (self.friction is not None),
                CONSTANT,
            )
        )

    @property
    def past(self) -> int:
        """The samples that a row needs before its own."""
        return self.first_lag + self.reach

    def delayed(self, first_lag: int) -> PredictorForm:
        """With the inputs' terms starting later, as far as the history reaches."""
        first_lag = min(first_lag, LONGEST_REACH - min(_SIZES))
        reach = max(r for r in _SIZES if r <= min(self.reach, LONGEST_REACH - first_lag))
        return replace(self, first_lag=first_lag, reach=reach)

    def with_friction(self, output: str, record: Excerpt) -> PredictorForm:
        return replace(self, friction=Friction.of(output, record.y))

    def samples(self, record: Excerpt) -> Samples:
        """All that the record's rows are made of."""
        inputs, level = self.scaling.inputs(record.u), self.scaling.outputs(record.y)
        signals = input_signals(inputs)
        signals[LEVEL], signals[TARGET] = level, _increments(record.y) / self.step_scale
        if self.friction is not None:
            signals[DIRECTION] = self.friction.direction(record.y)
        totals, places = self.structure.totals(signals), record.has_row(self.past).nonzero()[0]
        if self.friction is None:
            return Samples(totals, level, places, np.ones(len(places)))
        # A row in which the plant stops has a large error that goes with its regressors. So the
        # direction must hold from well before it to a little after it.
        sums, ahead = totals[:, self.structure.signal_names.index(DIRECTION)], self.friction.ahead
        travel = sums.take(places + (1 + ahead), mode="clip") - sums[places - _STEADY]
        return Samples(totals, level, places, np.trunc(travel / (_STEADY + 1 + ahead)))

    def rows(self, record: Excerpt) -> Rows:
        totals, _, places, ways = self.samples(record)
        return Rows(self.structure.rows_at(totals, places), places, ways != 0.0)

    @cached_property
    def numerator_maps(self) -> Array:
        """Of shape (inputs, size, past + 1): a model times one gives B_j, in the user's units."""
        maps = np.zeros((len(self.scaling.gains), self.structure.size, self.past + 1))
        for index, scale in enumerate(self.scaling.input_scales.ravel()):
            maps[index] = self._per_lag(input_names(len(maps))[index]) * (self.step_scale / scale)
        return maps

    @cached_property
    def denominator_map(self) -> Array:
        """Of shape (size, past + 1): a model times it is what the denominator adds to 1 - q⁻¹."""
        past = self._per_lag(TARGET)
        level = self._per_lag(LEVEL) * (self.step_scale / self.scaling.output_scale)
        return -np.diff(past, prepend=0.0) - level

    def denominator(self, model: Array) -> Array:
        denominator = model.dot(self.denominator_map)
        denominator[0] = 1.0
        denominator[1] -= 1.0
        return denominator

    def _per_lag(self, signal: str) -> Array:
        """Each coefficient's weight on each lag of `signal`."""
        weights = np.zeros((self.structure.size, self.past + 1))
        for term, columns in zip(self.structure.terms, self.structure.slices, strict=True):
            if term.signal == signal:
                groups = np.repeat(np.arange(columns.start, columns.stop), term.widths)
                weights[groups, term.first_lag + np.arange(len(groups))] = np.repeat(
                    1.0 / term.widths, term.widths
                )
        return weights


def sensor_noise(y: Array) -> float:
    """The standard deviation of the output's white part, from its third differences."""
    squares = np.sort(np.diff(y, 3) ** 2)
    if not len(squares):
        return 0.0
    return math.sqrt(np.minimum(squares, squares[len(squares) * 19 // 20] * 2.0).mean() / 20.0)


def _increments(y: Array) -> Array:
    steps = np.empty(len(y))
    steps[0] = 0.0
    np.subtract(y[1:], y[:-1], out=steps[1:])
    return steps
