"""The paper's parametric rival: recursive prediction-error models of every order, side by side."""

from __future__ import annotations

import numpy as np
from scipy import signal

from bayesid_ros.arrays import Array
from bayesid_ros.study import output_error

ORDERS = 20

# The precision of a prior around the first fit, which keeps the steps finite where a model has more
# parameters than the plant needs. A stronger one slows the recovery after a switch.
_PRIOR_PRECISION = 0.1


class RecursivePem:
    """Output-error models of the orders 1 to `orders`, started from a batch fit to `u` and `y`.

    Each later sample takes one Gauss-Newton step with forgetting. A step that would make a model
    unstable is left out. The models are padded with zeros to the highest order, so that one array
    operation serves them all.
    """

    def __init__(self, u: Array, y: Array, forgetting: float, orders: int = ORDERS) -> None:
        self._forgetting = forgetting
        self._u_scale, self._y_scale = float(u.std()), float(y.std())
        u, y = u / self._u_scale, y / self._y_scale
        weights: Array = np.power(forgetting, np.arange(len(u))[::-1])
        self._count = float(weights.sum())
        self._loss = np.zeros(orders)
        # Axes: model, the part (b or f), lag.
        self._theta = np.zeros((orders, 2, orders))
        self._past = np.zeros((orders, 2, orders))  # u and −ŷ, newest first
        self._gradient = np.zeros((orders, 2, orders))  # the same, filtered by 1 / F
        # A root S of the covariance S Sᵀ, which rounding can make indefinite if updated itself.
        self._root = np.zeros((orders, 2 * orders, 2 * orders))
        for theta in output_error.fit_orders(u, y, orders):
            self._start(theta, u, y, weights)

    def _start(self, theta: Array, u: Array, y: Array, weights: Array) -> None:
        orders, order = len(self._theta), theta.shape[1]
        model = order - 1
        predicted, slope = output_error.simulate(theta, u), output_error.jacobian(theta, u)
        self._theta[model, :, :order] = theta
        self._past[model] = np.stack([u, -predicted])[:, : -orders - 1 : -1]
        self._gradient[model] = output_error.filtered(theta, u)[:, : -orders - 1 : -1]
        self._loss[model] = weights @ (y - predicted) ** 2
        rows = [slope * np.sqrt(weights)[:, None], _PRIOR_PRECISION**0.5 * np.eye(theta.size)]
        used = np.r_[:order, orders : orders + order]
        self._root[model][np.ix_(used, used)] = np.linalg.inv(np.linalg.qr(np.vstack(rows), "r"))

    def update(self, u: Array, y: Array) -> None:
        """Learn from the next samples."""
        for u_now, y_now in zip(u / self._u_scale, y / self._y_scale, strict=True):
            self._learn(y_now - self._predicted())
            self._advance(u_now)

    def _predicted(self) -> Array:
        return np.asarray(np.einsum("mpl,mpl->m", self._theta, self._past))

    def _learn(self, error: Array) -> None:
        """One step of recursive least squares on the gradient, in Potter's square-root form."""
        whitened = (self._gradient.reshape(len(error), 1, -1) @ self._root)[:, 0]
        direction = (self._root @ whitened[:, :, None])[:, :, 0]
        spread = self._forgetting + np.einsum("mi,mi->m", whitened, whitened)
        shrink = direction / (spread + np.sqrt(self._forgetting * spread))[:, None]
        self._root -= np.einsum("mi,mj->mij", shrink, whitened)
        self._root *= self._forgetting**-0.5
        trial = self._theta + (direction * (error / spread)[:, None]).reshape(self._theta.shape)
        stable = output_error.is_stable(trial[:, 1])
        self._theta[stable] = trial[stable]
        # As in least squares, the minimum of the loss grows by the error before times after a step.
        remaining = np.where(stable, self._forgetting / spread, 1.0)
        self._loss = self._forgetting * self._loss + remaining * error**2
        self._count = self._forgetting * self._count + 1

    def _advance(self, u_now: float) -> None:
        newest = np.column_stack([np.full(len(self._theta), u_now), -self._predicted()])
        through_f = newest - np.einsum("ml,mpl->mp", self._theta[:, 1], self._gradient)
        for history, value in ((self._past, newest), (self._gradient, through_f)):
            history[:, :, 1:] = history[:, :, :-1]
            history[:, :, 0] = value

    @property
    def bic_order(self) -> int:
        """The order that the Bayesian information criterion picks, on the discounted data."""
        parameters = 2 * np.arange(1, len(self._loss) + 1)
        bic = self._count * np.log(self._loss) + parameters * np.log(self._count)
        return 1 + int(np.argmin(bic))

    def responses(self, taps: int) -> Array:
        """The impulse responses from lag 1 on, one row per order."""
        impulse = signal.unit_impulse(taps + 1) * self._y_scale / self._u_scale
        return np.array([output_error.simulate(theta, impulse)[1:] for theta in self._theta])
