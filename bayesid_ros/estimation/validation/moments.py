"""Discounted sums for the tests that run beside a finite impulse response."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from bayesid_ros.arrays import Array, lagged, ones
from bayesid_ros.estimation.regression.linalg import cholesky


@dataclass
class Moments:
    """The discounted Gram matrix of some columns, and a constant before them."""

    memory: float
    gram: Array = field(default_factory=lambda: np.zeros((1, 1)))

    @property
    def weight(self) -> float:
        return float(self.gram[0, 0])

    def add(self, count: int, *blocks: Array) -> None:
        """Add the last `count` rows of these blocks of columns, or as many as all of them have."""
        count = min(count, *(len(block) for block in blocks))
        if count > 0:
            columns = np.concatenate((ones(count), *(x[-count:].T.ravel() for x in blocks)))
            columns = columns.reshape(-1, count)
            self.gram = math.exp(-count / self.memory) * self.gram + columns.dot(columns.T)

    def covariance(self) -> Array:
        means = self.gram[0, 1:] / self.weight
        return self.gram[1:, 1:] / self.weight - means[:, None] * means

    def last_explained(self, columns: int) -> float:
        """What the `columns` before the last add to its regression on the earlier ones, as twice
        the log likelihood ratio.
        """
        spare = self.weight - len(self.gram)
        if spare <= 0.0 or self.gram.item(-1, -1) <= 0.0:
            return 0.0
        parts = (cholesky(self.gram, 1e-9 * self.gram.diagonal() + 1e-30)[-1] ** 2).tolist()
        return spare * math.log1p(sum(parts[-1 - columns : -1]) / parts[-1])


def lags(signal: Array, count: int) -> Array:
    return lagged(signal, count) if len(signal) >= count else np.empty((0, count))
