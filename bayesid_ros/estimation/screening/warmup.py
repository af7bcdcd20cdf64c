"""Collects the first batch."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from bayesid_ros.arrays import Array
from bayesid_ros.estimation.screening.history import Excerpt
from bayesid_ros.estimation.screening.inputs import SampleBlock
from bayesid_ros.estimation.settings import EstimatorSettings

# A gain, an offset and a noise level need a few rows, however few the taps.
FEWEST_ROWS = 3
# The batch keeps at most this many times its nominal length, while it waits for usable rows.
_MOST_LENGTHS = 20


def nominal_length(settings: EstimatorSettings) -> int:
    return settings.warmup or 3 * settings.taps


@dataclass
class Warmup:
    """The samples so far, joined into one long `SampleBlock`."""

    inputs: Array = field(default_factory=lambda: np.zeros((1, 0)))
    origins: Array = field(default_factory=lambda: np.zeros((1, 0)))
    y: Array = field(default_factory=lambda: np.zeros(0))
    idle: int = 0  # samples before an input first moved

    @classmethod
    def of(cls, record: Excerpt, settings: EstimatorSettings) -> Warmup:
        """The batch that holds an excerpt of the history."""
        past = settings.taps + settings.first_lag - 1
        inputs = np.pad(record.u, ((0, 0), (past, 0)), "edge")
        origins = np.zeros((len(inputs), inputs.shape[1] - settings.first_lag))
        return cls(inputs, origins, np.where(record.has_row(past), record.y, np.nan))

    @property
    def rows_since_motion(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.y[self.idle :])))

    @property
    def has_output_moved(self) -> bool:
        values = self.y[~np.isnan(self.y)]
        return bool(len(values) and values.min() < values.max())

    def restarted(self, moving: bool) -> Warmup:
        """A batch of one row, which has the level of this one's constant output."""
        cut, level = len(self.y) - 1, np.fmax.reduce(self.y, keepdims=True)
        return Warmup(self.inputs[:, cut:], self.origins[:, cut:], level, 0 if moving else 1)

    def without_stillness(self) -> Warmup:
        """This batch less the rows before the output moved, unless the rest is constant too."""
        is_still = np.cumsum(np.abs(self.y - self.y[0]) > 0.0) == 0
        rest = replace(self, y=np.where(is_still, np.nan, self.y))
        return rest if rest.has_output_moved and rest.rows_since_motion >= FEWEST_ROWS else self

    def add(self, block: SampleBlock, moving: bool, settings: EstimatorSettings) -> None:
        y = block.y if block.blind is None else np.where(block.blind, np.nan, block.y)
        origins = np.zeros(block.span.shape) if block.origins is None else block.origins
        # A long rest before the first motion would pass for data, and is often free of noise.
        excess = max(
            len(self.y) - _MOST_LENGTHS * max(nominal_length(settings), 100),
            self.idle - 2 * settings.taps,
            0,
        )
        if not moving and self.idle == len(self.y):
            self.idle += len(y)
        self.idle = max(self.idle - excess, 0)
        if len(self.y):
            self.inputs = np.concatenate((self.inputs[:, excess:], block.inputs[:, -len(y) :]), 1)
            self.origins = np.concatenate((self.origins[:, excess:], origins[:, -len(y) :]), 1)
        else:
            self.inputs, self.origins = block.inputs, origins
        self.y = np.concatenate((self.y[excess:], y))

    def is_complete(self, samples: int, settings: EstimatorSettings) -> bool:
        """Whether the time is up, and half the rows it could give have come since motion began."""
        length = nominal_length(settings)
        needed = max((length - settings.taps) // 2, FEWEST_ROWS)
        return samples >= length and self.rows_since_motion >= needed
