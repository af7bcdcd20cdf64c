"""The negative log marginal likelihood f(θ), its gradient, and the posterior at θ.

    f = N ln σ² + ln det(I + K R / σ²) + (c - bᵀ (R + σ² K⁻¹)⁻¹ b) / σ²

The gradient is split as V - U: V from the determinant, U from the data. Neither form below
inverts K or needs R to have full rank.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.linalg.blas import dtrmm, dtrsm, dtrsv
from scipy.linalg.lapack import dpotrf, dpotrs, dtrtri

from bayesid_ros.arrays import Array
from bayesid_ros.estimation.kernels import OFFSET_VARIANCE, Kernel, Prior, expit, powers
from bayesid_ros.estimation.rows import Statistics

# Relative loads on the diagonal, tried in turn where rounding has cost a matrix its definiteness.
_JITTERS = (1e-13, 1e-10, 1e-7, 1e-4, 1e-1)


class Posterior(Protocol):
    """The likelihood and the posterior at one θ. Only `value` is computed up front."""

    theta: Array
    value: float

    @property
    def mean(self) -> Array: ...

    @property
    def split(self) -> tuple[Array, Array]:
        """V and U. V[0] is also the effective number of taps fitted."""
        ...

    def solve(self, vector: Array) -> Array:
        """(R + σ² K⁻¹)⁻¹ vector."""
        ...


Likelihood = Callable[[Array, float], Posterior]


def likelihood_of(statistics: Statistics, kernel: Kernel) -> Likelihood:
    """The cheapest form of the likelihood for this kernel, as a function of θ and σ²."""
    if kernel.name == "tc":
        return TunedLikelihood(statistics)
    return DenseLikelihood(statistics, kernel)


def cholesky(matrix: Array) -> Array:
    """The lower factor of a positive semi-definite matrix, loaded as little as it needs."""
    factor, failed = dpotrf(matrix, lower=1)
    if not failed:
        return factor
    diagonal = np.abs(np.diag(matrix))
    diagonal = diagonal + 1e-6 * (diagonal.max() or 1.0)
    for jitter in _JITTERS:
        factor, failed = dpotrf(matrix + np.diag(jitter * diagonal), lower=1)
        if not failed:
            return factor
    return np.asfortranarray(np.diag(np.sqrt(diagonal)))


def add_to_diagonal(matrix: Array, amount: float | Array) -> None:
    """In place, for a contiguous square matrix."""
    matrix.ravel("K")[:: len(matrix) + 1] += amount


class TunedLikelihood:
    """The TC kernel, at one Cholesky factorisation per evaluation.

    K = U diag(w) Uᵀ with U upper triangular ones, so the prior is diagonal once each row is
    replaced by its cumulative sum.
    """

    def __init__(self, statistics: Statistics) -> None:
        self.statistics = statistics
        self.lags = np.arange(float(statistics.taps))
        self.gram = gram = statistics.gram.copy(order="F")
        np.add.accumulate(gram[:, :-2], axis=1, out=gram[:, :-2])
        np.add.accumulate(gram[:-2], axis=0, out=gram[:-2])

    def __call__(self, theta: Array, noise_variance: float) -> TunedPosterior:
        return TunedPosterior(self, theta, self.statistics.regularising_noise(noise_variance))


class TunedPosterior:
    """M = I + D R D / σ² with D = diag(√w), bordered by b and c to get the data term too."""

    def __init__(self, likelihood: TunedLikelihood, theta: Array, noise: float) -> None:
        self.theta, self._noise, self._lags = theta, noise, likelihood.lags
        self._decay = decay = expit(theta[1])
        # √w, √(the offset's variance) and 1, all over σ.
        self._scales = scales = np.empty(len(likelihood.gram))
        scales[:-2] = powers(math.sqrt(decay), self._lags)
        scales[:-2] *= math.sqrt(math.exp(theta[0]) / noise)
        scales[:-3] *= math.sqrt(1.0 - decay)
        scales[-2:] = math.sqrt(OFFSET_VARIANCE / noise), math.sqrt(1.0 / noise)
        matrix = likelihood.gram * scales
        matrix *= scales[:, None]
        add_to_diagonal(matrix, 1.0)
        self._factor = cholesky(matrix)
        pivots = self._factor.diagonal()
        determinant = 2.0 * float(np.log(pivots[:-1]).sum())
        misfit = float(pivots[-1]) ** 2 - 1.0
        self.value = likelihood.statistics.weight * math.log(noise) + determinant + misfit

    @cached_property
    def _z(self) -> Array:
        """M⁻¹ D b / σ², from the factor's last row."""
        last = np.zeros(len(self._factor))
        last[-1] = -self._factor[-1, -1]
        return dtrsv(self._factor, last, lower=1, trans=1)[:-1]

    @cached_property
    def mean(self) -> Array:
        return self._to_model(self._z * math.sqrt(self._noise))

    @cached_property
    def split(self) -> tuple[Array, Array]:
        inverse = dtrtri(self._factor, lower=1)[0][:-1, :-2]
        by_tap = np.empty((2, len(self._lags)))
        by_tap[0] = 1.0 - np.einsum("ij,ij->j", inverse, inverse)
        by_tap[1] = self._z[:-1] ** 2
        chain = np.ones_like(by_tap)  # ∂ ln w / ∂θ
        chain[1] = self._lags * (1.0 - self._decay)
        chain[1, :-1] -= self._decay
        determinant, data = by_tap @ chain.T
        return determinant, data

    def solve(self, vector: Array) -> Array:
        summed = np.append(vector[:-1].cumsum(), vector[-1]) * self._scales[:-1]
        return self._to_model(dpotrs(self._factor[:-1, :-1], summed, lower=1)[0])

    def _to_model(self, coordinates: Array) -> Array:
        model = coordinates * self._scales[:-1]
        model[-2::-1] = model[-2::-1].cumsum()
        return model


class DenseLikelihood:
    """Any prior, with mean `centre`. The rows are replaced by S and s with SᵀS = R, Sᵀs = b."""

    def __init__(self, statistics: Statistics, prior: Prior, centre: Array | None = None) -> None:
        self.statistics, self.prior = statistics, prior
        factor = cholesky(statistics.gram)
        self.root = np.asfortranarray(factor[:-1, :-1].T)
        self.centre = np.zeros(len(self.root)) if centre is None else centre
        self.target = factor[-1, :-1] - self.root @ self.centre
        self.unexplained = float(factor[-1, -1]) ** 2

    def __call__(self, theta: Array, noise_variance: float) -> DensePosterior:
        return DensePosterior(self, theta, self.statistics.regularising_noise(noise_variance))


class DensePosterior:
    """Works with Σ = σ² I + S K Sᵀ."""

    def __init__(self, likelihood: DenseLikelihood, theta: Array, noise: float) -> None:
        self.theta, self.noise, self._likelihood = theta, noise, likelihood
        self.prior_covariance = likelihood.prior.covariance(theta)
        root = likelihood.root
        half = dtrmm(1.0, root, self.prior_covariance.T)
        sigma = dtrmm(1.0, root, half, side=1, trans_a=1, overwrite_b=1)
        add_to_diagonal(sigma, noise)
        self._factor = cholesky(sigma)
        self._whitened = dtrsv(self._factor, likelihood.target, lower=1)
        self.value = (
            (likelihood.statistics.weight - len(root)) * math.log(noise)
            + 2.0 * float(np.log(self._factor.diagonal()).sum())
            + float(self._whitened @ self._whitened)
            + likelihood.unexplained / noise
        )

    @cached_property
    def _pull(self) -> Array:
        """Sᵀ Σ⁻¹ s."""
        return self._likelihood.root.T @ dtrsv(self._factor, self._whitened, lower=1, trans=1)

    @cached_property
    def _whitened_root(self) -> Array:
        return dtrsm(1.0, self._factor, self._likelihood.root, lower=1)

    @cached_property
    def _precision(self) -> Array:
        """Sᵀ Σ⁻¹ S."""
        return _gram(self._whitened_root)

    @cached_property
    def mean(self) -> Array:
        return self._likelihood.centre + self.prior_covariance @ self._pull

    @cached_property
    def split(self) -> tuple[Array, Array]:
        slopes, pull = self._likelihood.prior.slopes, self._pull
        return slopes(self.theta, self._precision), slopes(self.theta, np.outer(pull, pull))

    @property
    def freedom(self) -> float:
        """The effective number of parameters fitted."""
        return float(np.vdot(self._precision, self.prior_covariance))

    def covariance(self) -> Array:
        return self.prior_covariance - _gram(self._whitened_root @ self.prior_covariance)

    def solve(self, vector: Array) -> Array:
        spread = self.prior_covariance @ vector
        seen = self._whitened_root.T @ (self._whitened_root @ spread)
        return (spread - self.prior_covariance @ seen) / self.noise


def _gram(matrix: Array) -> Array:
    return matrix.T @ matrix
