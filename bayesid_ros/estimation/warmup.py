"""Collects the first batch."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from bayesid_ros.arrays import Array
from bayesid_ros.estimation.inputs import Block
from bayesid_ros.estimation.settings import EstimatorSettings

# A gain, an offset and a noise level need a few rows, however few the taps.
FEWEST_ROWS = 3
# The batch keeps at most this many times its nominal length, while it waits for usable rows.
_MOST_LENGTHS = 20


def nominal_length(settings: EstimatorSettings) -> int:
    return settings.warmup or 3 * settings.taps


@dataclass
class Warmup:
    """The samples so far, joined into one long block."""

    inputs: Array = field(default_factory=lambda: np.zeros(0))
    staleness: Array = field(default_factory=lambda: np.zeros(0))
    y: Array = field(default_factory=lambda: np.zeros(0))
    moving: Array = field(default_factory=lambda: np.zeros(0))

    @property
    def rows(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.y)))

    @property
    def moving_rows(self) -> int:
        return int(self.moving[~np.isnan(self.y)].sum())

    def add(self, block: Block, moving: bool, settings: EstimatorSettings) -> None:
        y = block.y if block.blind is None else np.where(block.blind, np.nan, block.y)
        fresh = slice(-len(y), None) if len(self.y) else slice(None)
        excess = max(len(self.y) - _MOST_LENGTHS * max(nominal_length(settings), 100), 0)
        self.inputs = np.append(self.inputs[excess:], block.inputs[fresh])
        self.staleness = np.append(self.staleness[excess:], block.staleness[fresh])
        self.y = np.append(self.y[excess:], y)
        self.moving = np.append(self.moving[excess:], np.full(len(y), float(moving)))

    def is_complete(self, samples: int, settings: EstimatorSettings) -> bool:
        """Whether the time is up, with at least half the rows it could give, and some motion."""
        length = nominal_length(settings)
        needed = max((length - settings.taps) // 2, FEWEST_ROWS)
        return (
            samples >= length
            and self.rows >= needed
            and self.moving_rows >= max(min(needed, settings.taps) // 2, 1)
        )

    def as_block(self) -> Block:
        return Block(self.inputs, self.staleness, self.y, None)
