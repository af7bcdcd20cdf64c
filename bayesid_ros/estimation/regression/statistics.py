"""The sufficient statistics, through which rows enter every estimator.

With the regressors Φ (rows × size), the targets y and the weights Γ = diag(γ^age):

    gram = [Φ y]ᵀ Γ [Φ y] = [[R, b], [bᵀ, c]]
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bayesid_ros.arrays import Array
from bayesid_ros.estimation.regression.linalg import add_outer, quadratic
from bayesid_ros.estimation.regression.structure import Structure

# The noise that regularises is kept above this share of the target's sum of squares, so that
# noise-free data leave six of the sixteen digits for the factorisations.
_NOISE_FLOOR = 1e-10


def residuals(rows: Array, model: Array) -> Array:
    return rows[:, -1] - rows[:, :-1] @ model  # `dot` would copy that slice


@lru_cache(maxsize=8)
def _discounts(forgetting: float, count: int) -> tuple[Array, float]:
    """The weights of a block's rows as a column, and the sum of their squares."""
    weights = forgetting ** np.arange(count - 1.0, -1.0, -1.0)
    return weights[:, None], float(weights @ weights)


@dataclass
class Statistics:
    """The weighted Gram matrix of the rows. Nothing changes an instance, since estimates share it.

    With `is_summed`, each kernel term's regressors are replaced by their cumulative sum over the
    lags. In that basis the TC prior is diagonal.
    """

    structure: Structure
    gram: Array
    squared_weight: float = 0.0  # Σw²
    is_summed: bool = False

    @classmethod
    def empty(cls, structure: Structure) -> Statistics:
        return cls(structure, np.zeros((structure.size + 1, structure.size + 1), order="F"))

    @property
    def weight(self) -> float:
        """Σw: the number of rows, when nothing is forgotten."""
        place = self.structure.constant
        return self.gram.item(place, place)

    def energy(self, taps: slice) -> float:
        """The sum of squares of a term's signal."""
        return self.gram.item(taps.start, taps.start)

    def summed(self) -> Statistics:
        if self.is_summed:
            return self
        gram = self.gram.copy(order="F")
        for side in (gram, gram.T):
            for term in self.structure.kernels:
                side[:, term.taps] = side[:, term.taps].cumsum(axis=1)
        return Statistics(self.structure, gram, self.squared_weight, is_summed=True)

    def plain(self) -> Statistics:
        if not self.is_summed:
            return self
        gram = self.gram.copy(order="F")
        for side in (gram, gram.T):
            for term in self.structure.kernels:
                side[:, term.taps][:, 1:] = np.diff(side[:, term.taps], axis=1)
        return Statistics(self.structure, gram, self.squared_weight)

    def in_basis(self, rows: Array) -> Array:
        if not self.is_summed:
            return rows
        summed = rows.copy()
        for term in self.structure.kernels:
            np.add.accumulate(rows[:, term.taps], axis=1, out=summed[:, term.taps])
        return summed

    def error_vector(self, model: Array) -> Array:
        """The vector whose product with a row in this basis is minus the residual of `model`."""
        vector = np.empty(len(model) + 1)
        vector[:-1], vector[-1] = model, -1.0
        if self.is_summed:
            for _, taps, _, _ in self.structure.kernels:
                vector[taps.start : taps.stop - 1] -= model[taps.start + 1 : taps.stop]
        return vector

    def add(self, rows: Array, forgetting: float = 1.0) -> Statistics:
        """These statistics, discounted once per new row, and the new rows."""
        count = len(rows)
        if count == 0:
            return self
        rows = self.in_basis(rows)
        if forgetting == 1.0:
            gram, squared_weight = (rows.T @ rows).T, self.squared_weight + count
            gram += self.gram
        else:
            keep, (weights, squares) = forgetting**count, _discounts(forgetting, count)
            gram = add_outer(self.gram, keep, rows * weights, rows)
            squared_weight = keep * keep * self.squared_weight + squares
        return Statistics(self.structure, gram, squared_weight, self.is_summed)

    def joined(self, other: Statistics) -> Statistics:
        """Of the rows of both."""
        gram, weight = self.plain().gram + other.plain().gram, self.squared_weight
        return Statistics(self.structure, gram, weight + other.squared_weight)

    def times(self, model: Array) -> Array:
        """R model, in the plain basis."""
        vector = self.error_vector(model)
        vector[-1] = 0.0
        product = self.gram.dot(vector)[:-1]
        if self.is_summed:
            for _, taps, _, _ in self.structure.kernels:
                product[taps][1:] = np.diff(product[taps])
        return product

    def squared_error(self, model: Array) -> float:
        """The weighted sum of the squared residuals of `model`."""
        return max(quadratic(self.gram, self.error_vector(model)), 0.0)

    def noise_variance(self, model: Array, freedom: float) -> float:
        """σ²: the residual over the weight that `freedom` fitted parameters leave."""
        weight = self.weight
        left = weight - freedom * self.squared_weight / weight
        return self.squared_error(model) / max(left, 0.05 * weight)

    def regularising_noise(self, noise_variance: float) -> float:
        """σ² Σw²/Σw, since discounting weights are not true precisions; never zero."""
        weight = self.weight
        share = self.squared_weight / weight if weight else 1.0
        floor = _NOISE_FLOOR * (self.gram.item(-1, -1) or 1.0)
        return max(noise_variance * share, floor)

    def regressor_covariance(self) -> Array:
        """Of shape (size, size), about the means, and so zero for the constant."""
        moments = self.plain().gram[:-1, :-1] / self.weight
        means = moments[self.structure.constant]
        return moments - np.outer(means, means)
