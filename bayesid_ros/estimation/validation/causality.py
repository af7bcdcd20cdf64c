"""Does the input drive the output at all?"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from bayesid_ros.arrays import Array
from bayesid_ros.estimation.validation.moments import Moments, lags

_LAGS = 4
# Twice a log likelihood ratio with up to five free parameters passes this less than once in 1e6.
_SIGNIFICANT = 40.0
_FEW_MOVES = 2.9  # of equal size


def are_moves_few(u: Array) -> bool:
    """Whether no row of `u` has more than a step or two, which any output may follow by chance."""
    moves = np.abs(np.diff(u))
    return bool(np.all(moves.sum(axis=1) ** 2 <= _FEW_MOVES * (moves**2).sum(axis=1)))


@dataclass
class InputCausalityTest:
    """Does the input say anything about the output that the output's own past does not?

    Two unrelated slow signals can correlate well for a long time; their increments cannot.
    """

    moments: Moments = field(default_factory=lambda: Moments(1000.0))
    overfit: float = 0.0  # evidence that fitting the model to the same samples would give anyway

    def observe(self, y: Array, predicted: Array, count: int) -> None:
        steps = lags(y[1:] - y[:-1], 2 * _LAGS + 1)
        expected = lags(predicted[1:] - predicted[:-1], _LAGS)
        self.moments.add(count, steps[:, 1:], expected, steps[:, 0])
        self.overfit *= math.exp(-count / self.moments.memory)

    @property
    def strength(self) -> float:
        """The evidence, over that which proves a relation."""
        return self.moments.last_explained(_LAGS) / (_SIGNIFICANT + self.overfit)
