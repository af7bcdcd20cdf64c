"""The paper's Algorithm 1: scaled gradient projection (SGP) on the hyperparameters.

    θ ← θ + δᵐ (clip(θ - α D ∇f) - θ)

D is a diagonal scaling from the split gradient ∇f = V - U, α is a Barzilai-Borwein length, and m
is the least number of backtracks that passes Armijo's test.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter
from typing import TypeVar

import numpy as np

from bayesid_ros.arrays import Array
from bayesid_ros.estimation.regression.kernels import SHARED, Domain
from bayesid_ros.estimation.regression.likelihood import Posterior

_P = TypeVar("_P", bound=Posterior)

# The paper's constants: Armijo's c, the backtracking factor δ, and OPT's relative tolerance.
_ARMIJO = 1e-4
_BACKTRACK = 0.4
TOLERANCE = 1e-9
# After this many trials the step is under 1% of its length, and θ stays.
_MOST_TRIALS = 6
MOST_STEPS = 200
# Differences in f under this share are rounding, and no reason to search on.
_ROUNDING = 1e-13
# Limits on the Barzilai-Borwein length. The scaling alone makes a length of 1 about right.
_LENGTHS = (0.1, 20.0)
_FIRST_LENGTH = 1.5  # with no step to go by; the guess at the curvature errs on the high side
# No entry of θ moves further in one step, since f is far from quadratic beyond that.
_REACH = 2.0
# A step that promises under this many times the least worth taking ends at a stationary point.
_LANDING = 3.0


@dataclass
class Search:
    """θ, and what the Barzilai-Borwein rules remember of the step before."""

    theta: Array
    last_theta: Array | None = None
    last_gradient: Array | None = None
    steps: int = 0
    freedoms: tuple[float, ...] = ()  # the effective number of parameters under each kernel
    balance: Array | None = None  # the U at which θ is stationary, while that is known

    def promise(self, posterior: Posterior, domain: Domain) -> float:
        """About the fall in f that a step would promise, from the cheap half of the gradient.

        V depends on the inputs and hardly on the outputs, so it changes slowly.
        """
        if self.balance is None:
            return math.inf
        v, u = self.balance.tolist(), posterior.data_part.tolist()
        terms = zip(v, u, guess_curvature(v, u, domain), strict=True)
        return _FIRST_LENGTH * sum([(a - b) ** 2 / curvature for a, b, curvature in terms])

    def step(
        self, evaluate: Callable[[Array], _P], domain: Domain, start: _P, least: float = 0.0
    ) -> _P:
        """Take one step from `start`, the posterior at `self.theta`, and return the new one.

        θ counts as stationary, and stays, if the step promises a fall in f of under `least`.
        """
        theta = self.theta
        v, u = start.split
        gradient, curvature = v - u, np.array(guess_curvature(v.tolist(), u.tolist(), domain))
        move = bounded(
            theta,
            gradient / curvature * -self._length(gradient, curvature),
            domain.low,
            domain.high,
        )
        slope = float(gradient.dot(move))
        self.freedoms, self.balance = tuple(map(v.item, domain.scales)), None
        if -slope < least:
            # At a bound, the gradient that is left must not call for steps.
            self.last_theta, self.balance = None, np.where(move == 0.0, u, v)
            return start
        self.last_theta, self.last_gradient, self.steps = theta, gradient, self.steps + 1
        trial = backtrack(lambda m: evaluate(theta + m), attrgetter("value"), start, move, slope)
        self.theta = trial.theta
        if trial is not start and -slope < _LANDING * least:
            self.last_theta, self.balance = None, trial.data_part
        return trial

    def _length(self, gradient: Array, curvature: Array) -> float:
        """The two Barzilai-Borwein rules in turn, in the scaled coordinates."""
        if self.last_theta is None or self.last_gradient is None:
            return _FIRST_LENGTH
        r, w = self.theta - self.last_theta, gradient - self.last_gradient
        alignment = float(r.dot(w))
        if alignment <= 0.0:
            return 1.0
        if self.steps % 2:
            length = float(r.dot(r * curvature)) / alignment
        else:
            length = alignment / float(w.dot(w / curvature))
        return min(max(length, _LENGTHS[0]), _LENGTHS[1])


def bounded(theta: Array, move: Array, low: Array, high: Array) -> Array:
    """The move, shortened to a safe reach and projected on the box."""
    move = move * (_REACH / max(_REACH, *map(abs, move.tolist())))
    return np.minimum(np.maximum(theta + move, low), high) - theta


def backtrack(
    after: Callable[[Array], _P],
    objective: Callable[[_P], float],
    start: _P,
    move: Array,
    slope: float,
) -> _P:
    """The first posterior along ever shorter moves that passes Armijo's test, or else `start`."""
    value = objective(start)
    for _ in range(_MOST_TRIALS):
        trial = after(move)
        if objective(trial) <= value + _ARMIJO * slope + _ROUNDING * abs(value):
            return trial
        move, slope = move * _BACKTRACK, slope * _BACKTRACK
    return start


def guess_curvature(v: list[float], u: list[float], domain: Domain) -> list[float]:
    """A guess at the curvature of f, whose inverse is the scaling.

    For an amplitude this makes the step about ln(U / V), the fixed-point update. A shape acts
    like an amplitude that differs from tap to tap, so its curvature follows from the amplitudes
    that act on its term.
    """
    parts = list(zip(v, u, domain.is_amplitude, domain.owners, strict=True))
    totals = [0.0] * (len(domain.scales) + 1)
    for a, b, is_amplitude, owner in parts:
        if is_amplitude:
            totals[owner] += (abs(a) + abs(b)) / 2.0
    curvature = []
    for a, b, is_amplitude, owner in parts:
        if is_amplitude:
            curvature.append((abs(a) + abs(b)) / 2.0 + 1e-12)
        else:
            total = (sum(totals) if owner == SHARED else totals[owner] + totals[SHARED]) + 1e-12
            curvature.append((a * a + b * b) / (2.0 * total) + total / 4.0)
    return curvature
