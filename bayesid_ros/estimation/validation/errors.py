"""The size of the recent prediction errors, and whether they have suddenly grown."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from bayesid_ros.arrays import Array, total

# The errors of the last few samples are a breakdown at this many times their usual variance,
# unless they are still under this share of the output's variance.
_BREAKDOWN, _NEGLIGIBLE = 6.0, 0.1
_SHORT_MEMORY, _LONG_MEMORY = 20.0, 300.0


@dataclass
class ErrorMonitor:
    """Discounted mean squares, of scaled signals."""

    short_error: float
    long_error: float
    usual_error: float  # as `long_error`, but slow to follow a breakdown
    mean_output: float = 0.0
    mean_square: float = 1.0

    @classmethod
    def after(cls, errors: Array) -> ErrorMonitor:
        variance = float(np.mean(errors**2))
        return cls(variance, variance, variance)

    def exceed(self, usual: float) -> bool:
        """Whether the last errors are a breakdown, against errors of the variance `usual`."""
        return self.short_error > max(_BREAKDOWN * usual, _NEGLIGIBLE * self._variance)

    @property
    def fit(self) -> float:
        """Of the recent predictions, in percent."""
        variance = self._variance
        return 100.0 * (1.0 - math.sqrt(self.long_error / variance)) if variance > 1e-20 else 0.0

    def score(self, y: Array, errors: Array) -> None:
        count, energy = len(y), float(errors.dot(errors))
        self.short_error += (energy - count * self.short_error) / (_SHORT_MEMORY + count)
        self.long_error += (energy - count * self.long_error) / (_LONG_MEMORY + count)
        calm = min(energy, count * max(_BREAKDOWN * self.usual_error, _NEGLIGIBLE / _BREAKDOWN))
        self.usual_error += (calm - count * self.usual_error) / (_LONG_MEMORY + count)
        self.mean_output += (total(y) - count * self.mean_output) / (_LONG_MEMORY + count)
        self.mean_square += (float(y.dot(y)) - count * self.mean_square) / (_LONG_MEMORY + count)

    def note_change(self) -> None:
        """The errors that showed a change are no breakdown of the model that follows it."""
        self.usual_error = max(self.usual_error, self.short_error)

    @property
    def _variance(self) -> float:
        return self.mean_square - self.mean_output**2
