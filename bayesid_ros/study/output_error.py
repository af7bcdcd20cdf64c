"""Output-error models ŷ = (B / F) u, and their batch fit by the prediction-error method.

B = b₁ z⁻¹ + … + bₙ z⁻ⁿ and F = 1 + f₁ z⁻¹ + … + fₙ z⁻ⁿ. The parameters θ are an array of shape
(2, n), with b above f. Both signals are expected to have a size near 1.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg, signal

from bayesid_ros.arrays import Array, Mask

_ITERATIONS = 20
_TOLERANCE = 1e-4  # a relative gain in the loss that is far below its sampling error
_DAMPINGS = (1e-3, 1e-1, 1e1, 1e3)  # Levenberg-Marquardt terms, tried until the loss falls
_LARGEST_RADIUS = 0.999  # keeps poles off the unit circle, where gradients grow without bound


def is_stable(f: Array) -> Mask:
    """For each row of coefficients f₁ … fₙ, whether all poles are well inside the unit circle.

    This is the Schur-Cohn test: every reflection coefficient must be smaller than 1.
    """
    order = f.shape[-1]
    work = (f / _LARGEST_RADIUS ** np.arange(1, order + 1)).T.copy()
    with np.errstate(all="ignore"):  # an unstable row may overflow, and fails either way
        for last in range(order - 1, 0, -1):
            head, reflection = work[:last], work[last]
            head -= reflection * head[::-1]
            head /= 1 - reflection * reflection
    return np.asarray((np.abs(work) < 1).all(axis=0))


def simulate(theta: Array, u: Array) -> Array:
    """The model's output, from rest."""
    return np.asarray(signal.lfilter(np.append(0.0, theta[0]), np.append(1.0, theta[1]), u))


def filtered(theta: Array, u: Array) -> Array:
    """The two signals u / F and −ŷ / F, whose past values are the gradient of ŷ in θ."""
    sources = np.stack([u, -simulate(theta, u)])
    return np.asarray(signal.lfilter([1.0], np.append(1.0, theta[1]), sources))


def jacobian(theta: Array, u: Array) -> Array:
    """The gradient of ŷ in the flattened θ, one row per sample."""
    order = theta.shape[1]
    return np.hstack(
        [linalg.toeplitz(np.append(0.0, row[:-1]), np.zeros(order)) for row in filtered(theta, u)]
    )


def fit_orders(u: Array, y: Array, orders: int) -> list[Array]:
    """Stable batch fits of each order from 1 on. Each starts from the one before."""
    fits: list[Array] = []
    theta = np.zeros((2, 0))
    for _ in range(orders):
        theta = _descend(np.hstack([theta, np.zeros((2, 1))]), u, y)
        fits.append(theta)
    return fits


def _descend(theta: Array, u: Array, y: Array) -> Array:
    """Damped Gauss-Newton steps on the squared output error."""
    error = y - simulate(theta, u)
    for _ in range(_ITERATIONS):
        loss, slope = error @ error, jacobian(theta, u)
        curvature, gradient = slope.T @ slope, slope.T @ error
        for damping in _DAMPINGS:
            step = np.linalg.solve(curvature + damping * np.eye(theta.size), gradient)
            trial = theta + step.reshape(theta.shape)
            if is_stable(trial[1]) and (new := y - simulate(trial, u)) @ new < loss:
                theta, error = trial, new
                break
        if error @ error > (1 - _TOLERANCE) * loss:
            break
    return theta
