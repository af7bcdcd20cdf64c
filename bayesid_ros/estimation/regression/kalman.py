"""The O(n²) update of a Gaussian belief about the model, between factorisations.

For new regressors Φ (rows × size) with prediction errors e, and P = covariance / σ²:

    L Lᵀ = I + Φ P Φᵀ      G = P Φᵀ L⁻ᵀ      mean ← mean + G L⁻¹ e      P ← P - G Gᵀ

This is the measurement update of a Kalman filter, or recursive least squares.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dgemm, dtrsm, dtrsv

from bayesid_ros.arrays import Array
from bayesid_ros.estimation.regression.linalg import cholesky


@dataclass
class Belief:
    """The model's mean, and its covariance over the noise variance."""

    mean: Array
    covariance: Array

    def copy(self) -> Belief:
        return Belief(self.mean, np.array(self.covariance, order="F"))

    def update(self, regressors: Array, errors: Array) -> Array:
        """Condition on rows with these prediction errors.

        Returns L, whose inverse turns such errors into independent ones of the noise's variance.
        """
        spread = regressors.dot(self.covariance).T
        factor = cholesky(regressors.dot(spread).T, 1.0)
        gain = dtrsm(1.0, factor, spread, side=1, lower=1, trans_a=1, overwrite_b=1)
        self.mean = self.mean + gain.dot(dtrsv(factor, errors, lower=1))
        self.covariance = dgemm(-1.0, gain, gain, 1.0, self.covariance, trans_b=1, overwrite_c=1)
        return factor
