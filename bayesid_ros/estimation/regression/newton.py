"""Newton's method on x = (θ, ln σ²), with the average information for the Hessian.

    x ← x - (H + 2 diag(stiffness))⁻¹ ∇g        g = f + Σ stiffness (x - anchor)²

H is that of Gilmour, Thompson and Cullis (Biometrics, 1995). It costs little beyond the gradient,
and follows the ridges between hyperparameters that a diagonal scaling cannot.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrs

from bayesid_ros.arrays import Array
from bayesid_ros.estimation.regression.kernels import Domain
from bayesid_ros.estimation.regression.likelihood import DensePosterior
from bayesid_ros.estimation.regression.linalg import cholesky
from bayesid_ros.estimation.regression.sgp import backtrack, bounded, guess_curvature

# H vanishes for a part of the prior that the data do not use. So this share of SGP's curvature is
# added to it, as in Marquardt's method.
_DAMPING = 0.04
_HELD = 1e20  # the load on an entry that is not to move


@dataclass(frozen=True)
class Hyperprior:
    """A Gaussian prior on x, since a few rows cannot settle many hyperparameters."""

    anchor: Array
    stiffness: Array  # half of each precision

    def objective(self, posterior: DensePosterior) -> float:
        """g."""
        return posterior.value + float(self.stiffness.dot((_point(posterior) - self.anchor) ** 2))

    def step(
        self, start: DensePosterior, domain: Domain, floor: float, least: float
    ) -> tuple[DensePosterior, float]:
        """The posterior after one step, and the fall in g that it promised; 0 if x stays.

        It stays if that promise is under `least`. σ² keeps above `floor`.
        """
        x, (v, u, information), precisions = _point(start), start.expansion(), 2.0 * self.stiffness
        gradient = np.subtract(v, u) + precisions * (x - self.anchor)
        loads = [_DAMPING * each for each in guess_curvature(v[:-1], u[:-1], domain)]
        loads.append(max(v[-1] - u[-1], 0.0) / 2.0)
        low, high = np.append(domain.low, math.log(floor)), np.append(domain.high, math.inf)
        # An entry that presses on its bound is held, or the others would count on its move.
        held = _HELD * (np.where(gradient > 0.0, x - low, high - x) < 1e-6)
        factor = cholesky(information, precisions + loads + held)
        move = bounded(x, -dpotrs(factor, gradient, lower=1)[0], low, high)
        slope = float(gradient.dot(move))
        if -slope < least:
            return start, 0.0
        trial = backtrack(start.moved, self.objective, start, move, slope)
        return trial, 0.0 if trial is start else -slope


def _point(posterior: DensePosterior) -> Array:
    return np.array([*posterior.theta.tolist(), math.log(posterior.noise)])
