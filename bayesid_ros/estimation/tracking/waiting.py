"""Rows that wait to be learned together, since most of an update's cost is per call.

Two cheap things are done meanwhile for each block, from its prediction errors e and the gradient
g = Φᵀe. With P for the belief's covariance over σ², the model takes a step that is the Kalman
update to first order, with an exact line search:

    d = P g        model ← model + d · gᵀd / (gᵀd + ‖Φ d‖²)

And an exponentially weighted moving average (EWMA) chart watches ‖e‖², and g along the change
detector's features. Its alarm ends the wait, so that a change is not found late.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from bayesid_ros.arrays import Array, Indices
from bayesid_ros.estimation.tracking import thresholds


@dataclass
class WaitingRows:
    """The blocks, the steps that they have caused, and the chart."""

    rows: list[Array] = field(default_factory=list)
    times: list[Indices] = field(default_factory=list)
    count: int = 0
    shift: Array | float = 0.0
    gradient: Array | float = 0.0  # discounted, as are the next two
    excess: float = 0.0  # of ‖e‖² over its expectation, in noise variances
    weight: float = 0.0  # the rows' squared discounts

    def add(self, rows: Array, times: Indices) -> None:
        self.rows.append(rows)
        self.times.append(times)
        self.count += len(rows)

    def correct(
        self, model: Array, covariance: Array | None, basis: Array, variance: float, colour: float
    ) -> Array | None:
        """`model` after a step on the last block, or None if the chart raises an alarm.

        The errors should have this `variance`, and `colour` times its power at low frequencies.
        Without a `covariance` there is no step.
        """
        rows = self.rows[-1]
        regressors, count = rows[:, :-1].copy(), len(rows)
        errors = rows[:, -1] - regressors.dot(model)
        gradient, keep = errors.dot(regressors), math.exp(-count / thresholds.CHART_MEMORY)
        self.gradient = keep * self.gradient + gradient
        self.excess = keep * self.excess + float(errors.dot(errors)) / variance - count
        self.weight = keep * keep * self.weight + count
        scores = self.gradient.dot(basis)
        if (
            self.excess > thresholds.LOUD * math.sqrt(2.0 * self.weight)
            or scores.dot(scores) > thresholds.ALIGNED * self.weight * variance * colour
        ):
            return None
        if covariance is None:
            return model
        step = covariance.dot(gradient)
        moves, fall = regressors.dot(step), float(gradient.dot(step))
        if fall > 0.0:
            step *= fall / (fall + float(moves.dot(moves)))
            self.shift, model = self.shift + step, model + step
        return model

    def take(self) -> tuple[Array, Indices]:
        taken = np.concatenate(self.rows), np.concatenate(self.times)
        self.rows, self.times, self.count, self.shift = [], [], 0, 0.0
        return taken
