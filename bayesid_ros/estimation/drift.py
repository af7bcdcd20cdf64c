"""Follows a plant that drifts: Kalman filters for a random walk of the model, at three speeds."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from bayesid_ros.arrays import Array
from bayesid_ros.estimation.kalman import Belief

# The variance that each walk adds to the output per sample, over the noise variance.
SPEEDS = np.array([4e-4, 1e-2, 2.5e-1])
# Rows over which the members' prediction errors are compared.
_MEMORY = 400.0
# The log odds against each walk before any errors are compared.
_HANDICAP = 3.0
# A walk falls back to the steady estimate over this many rows, so that it stays bounded in the
# directions that the input does not excite.
_RETURN_ROWS = 5000.0
# A walk that leads the next slower member by this log likelihood wakes the next faster one.
_WAKING_LEAD = 1.0


@dataclass
class DriftBank:
    """The walks, and the weights of all members: the steady segment first, then the walks."""

    walks: list[Belief]  # the slowest, and each faster one while the one before it is ahead
    shape: Array  # of a step of the walks
    losses: Array = field(default_factory=lambda: np.zeros(len(SPEEDS) + 1))
    count: float = 0.0
    weights: Array = field(default_factory=lambda: np.eye(len(SPEEDS) + 1)[0])
    rows_due: int = 0

    @classmethod
    def around(cls, steady: Belief, shape: Array) -> DriftBank:
        return cls([steady.copy()], shape)

    def members(self, steady: Belief) -> list[Belief]:
        """One belief per weight. The fastest walk that is awake stands in for those asleep."""
        return [steady, *self.walks, *self.walks[-1:] * (len(SPEEDS) - len(self.walks))]

    def diffuse(self, rows: int, steady: Belief) -> None:
        """Let the walks take their steps, several rows' worth at once since each costs O(n²)."""
        self.rows_due += rows
        if self.rows_due < max(len(steady.mean) // 20, 10 if self.weights[0] < 0.5 else 30):
            return
        keep = math.exp(-self.rows_due / _RETURN_ROWS)
        for walk, speed in zip(self.walks, SPEEDS, strict=False):
            walk.mean = steady.mean + keep * (walk.mean - steady.mean)
            walk.covariance *= keep * keep
            walk.covariance += (speed * self.rows_due) * self.shape
        self.rows_due = 0

    def compare(self, errors: Array, maturity: float) -> None:
        """Reweigh the members by their whitened prediction errors, one column each."""
        keep = math.exp(-len(errors) / _MEMORY)
        self.losses = keep * self.losses + np.einsum("ij,ij->j", errors, errors)
        self.count = float(keep * self.count + len(errors))
        scores = -self.count / 2.0 * np.log(self.losses + 1e-6 * self.count)
        awake = len(self.walks)
        leads = (scores[1:] - scores[:-1]).tolist()
        if awake < len(SPEEDS) and leads[awake - 1] > _WAKING_LEAD:
            self.walks.append(self.walks[-1].copy())
        elif awake > 1 and max(leads[awake - 2 : awake]) < -_WAKING_LEAD:
            self.walks.pop()
            self.losses[awake:] = self.losses[awake - 1]
        scores[0] += _HANDICAP + maturity
        scores[awake + 1 :] = -np.inf
        weights = np.exp(scores - scores.max())
        self.weights = weights / weights.sum()

    def covariance(self) -> Array:
        """Of the walks' taps, each by its weight, over the noise variance."""
        covariances = np.array([walk.covariance[:-1, :-1] for walk in self.walks])
        return np.tensordot(self.weights[1 : len(self.walks) + 1], covariances, 1)

    def forgetting(self, freedom: float) -> float:
        """The γ with about the same memory: a walk averages over √(freedom / speed) rows."""
        return 1.0 - min(float(self.weights[1:] @ np.sqrt(SPEEDS / max(freedom, 1.0))), 0.5)
