"""The paper's Algorithm 1: scaled gradient projection (SGP) on the hyperparameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from bayesid_ros.arrays import Array
from bayesid_ros.estimation.kernels import Domain
from bayesid_ros.estimation.likelihood import Posterior

P = TypeVar("P", bound=Posterior)

# The paper's constants: Armijo's c, the backtracking factor δ, and OPT's relative tolerance.
_ARMIJO = 1e-4
_BACKTRACK = 0.4
TOLERANCE = 1e-9
# After this many trials the step is under 1% of its length, and θ stays.
_MOST_TRIALS = 6
_MOST_STEPS = 200
# Limits on the Barzilai-Borwein length. The scaling alone makes a length of 1 about right.
_LENGTHS = (0.1, 20.0)
# No entry of θ moves further in one step, since f is far from quadratic beyond that.
_REACH = 2.0


@dataclass
class Search:
    """θ, and what the Barzilai-Borwein rules remember of the step before.

    With `anchor` and `stiffness`, the objective is f + Σ stiffness (θ - anchor)².
    """

    theta: Array
    anchor: Array | None = None
    stiffness: Array | None = None
    last_theta: Array | None = None
    last_gradient: Array | None = None
    steps: int = 0

    def step(self, evaluate: Callable[[Array], P], domain: Domain, start: P) -> P:
        """Take one step from `start`, the posterior at `self.theta`, and return the new one."""
        theta = self.theta
        gradient, scaling = self._scaled_gradient(start, domain)
        move = -self._length(gradient, scaling) * scaling * gradient
        move *= _REACH / max(_REACH, float(np.abs(move).max()))
        # With a diagonal scaling, the projection on a box is a clip.
        move = np.minimum(np.maximum(theta + move, domain.low), domain.high) - theta
        self.last_theta, self.last_gradient, self.steps = theta, gradient, self.steps + 1

        value, slope = self._objective(start), float(gradient @ move)
        for _ in range(_MOST_TRIALS):
            trial = evaluate(theta + move)
            if self._objective(trial) <= value + _ARMIJO * slope:
                self.theta = trial.theta
                return trial
            move, slope = move * _BACKTRACK, slope * _BACKTRACK
        return start

    def converge(
        self,
        evaluate: Callable[[Array], P],
        domain: Domain,
        most_steps: int = _MOST_STEPS,
        enough: float = 0.0,
    ) -> P:
        """Step until f falls by less than TOLERANCE of itself, or by less than `enough`.

        The two rules alternate between long and short steps, so both must have stalled.
        """
        self.last_theta = None
        posterior, stalled = evaluate(self.theta), 0
        for _ in range(most_steps):
            before = self._objective(posterior)
            posterior = self.step(evaluate, domain, posterior)
            fall = before - self._objective(posterior)
            stalled = stalled + 1 if fall <= TOLERANCE * abs(before) else 0
            if stalled == 2 or fall < enough:
                break
        return posterior

    def _objective(self, posterior: Posterior) -> float:
        if self.anchor is None or self.stiffness is None:
            return posterior.value
        return posterior.value + float(self.stiffness @ (posterior.theta - self.anchor) ** 2)

    def _scaled_gradient(self, posterior: Posterior, domain: Domain) -> tuple[Array, Array]:
        """The gradient V - U, and the diagonal scaling: one over a guess at the curvature.

        For an amplitude this makes the step about ln(U / V), the fixed-point update. A shape
        acts like an amplitude that differs from tap to tap.
        """
        v, u = posterior.split
        parts = list(zip(v.tolist(), u.tolist(), domain.is_amplitude, strict=True))
        total = sum(abs(a) + abs(b) for a, b, is_amplitude in parts if is_amplitude) / 2.0 + 1e-12
        curvature = np.array(
            [
                (abs(a) + abs(b)) / 2.0 + 1e-12
                if is_amplitude
                else (a * a + b * b) / (2.0 * total) + total / 4.0
                for a, b, is_amplitude in parts
            ]
        )
        gradient = v - u
        if self.anchor is not None and self.stiffness is not None:
            gradient = gradient + 2.0 * self.stiffness * (self.theta - self.anchor)
            curvature += 2.0 * self.stiffness
        return gradient, 1.0 / curvature

    def _length(self, gradient: Array, scaling: Array) -> float:
        """The two Barzilai-Borwein rules in turn, in the scaled coordinates."""
        if self.last_theta is None or self.last_gradient is None:
            return 1.0
        r, w = self.theta - self.last_theta, gradient - self.last_gradient
        alignment = float(r @ w)
        if alignment <= 0.0:
            return 1.0
        if self.steps % 2:
            length = float(r @ (r / scaling)) / alignment
        else:
            length = alignment / float(w @ (w * scaling))
        return min(max(length, _LENGTHS[0]), _LENGTHS[1])
