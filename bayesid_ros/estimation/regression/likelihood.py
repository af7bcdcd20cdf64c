"""The negative log marginal likelihood f(θ), its gradient, and the posterior at θ.

    f = N ln σ² + ln det(I + K R / σ²) + (c - bᵀ (R + σ² K⁻¹)⁻¹ b) / σ²

R, b and c are the statistics of N rows, K(θ) is the prior covariance and σ² the noise variance
(Prando, Romeres and Chiuso). The posterior mean is (R + σ² K⁻¹)⁻¹ b.

The gradient is split as V - U: V from the determinant, U from the data. Neither form below
inverts K or needs R to have full rank.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, lru_cache, partial
from typing import Protocol

import numpy as np
from scipy.linalg.blas import dtrmm, dtrsm, dtrsv
from scipy.linalg.lapack import dpotrs

from bayesid_ros.arrays import Array, total
from bayesid_ros.estimation.regression.kernels import LEAST_EXPONENT, expit
from bayesid_ros.estimation.regression.linalg import cholesky, inner, inverse_diagonal, pivoted_root
from bayesid_ros.estimation.regression.priors import FLAT_VARIANCE, KernelPrior, Prior
from bayesid_ros.estimation.regression.statistics import Statistics
from bayesid_ros.estimation.regression.structure import Structure

_ZERO = np.zeros(1)


class Posterior(Protocol):
    """The likelihood and the posterior at one θ. Little is computed up front."""

    theta: Array

    @property
    def value(self) -> float: ...

    @property
    def mean(self) -> Array: ...

    @property
    def split(self) -> tuple[Array, Array]:
        """V and U. At a kernel's amplitude, V is the effective number of its taps fitted."""
        ...

    @property
    def data_part(self) -> Array:
        """U alone, which can be much cheaper."""
        ...

    def solve(self, vector: Array) -> Array:
        """(R + σ² K⁻¹)⁻¹ vector, for a vector in the basis of the statistics."""
        ...


Evaluate = Callable[[Array], Posterior]


def likelihood_of(statistics: Statistics, noise_variance: float) -> Evaluate:
    """The posterior as a function of θ, in the fast form if the statistics are summed."""
    noise = statistics.regularising_noise(noise_variance)
    if statistics.is_summed:
        return partial(TcPosterior, statistics, noise)
    likelihood = DenseLikelihood(statistics, KernelPrior(statistics.structure))
    return partial(DensePosterior, likelihood, noise)


class TcPosterior:
    """TC kernels and flat terms, at one Cholesky factorisation.

    A TC kernel is U diag(w) Uᵀ with U upper triangular ones, w[k] = λ βᵏ (1 - β) and w[n] = λ βⁿ.
    So on summed statistics the whole prior is diagonal.
    A = R + σ² diag(1/w) is factored with b and c as its border, which gives the data term too.
    """

    def __init__(self, statistics: Statistics, noise: float, theta: Array) -> None:
        self.theta, self._noise, self._weight = theta, noise, statistics.weight
        self._structure = statistics.structure
        self._loads, self._chain = _tc_prior(self._structure, *theta.tolist())
        self._factor = factor = cholesky(statistics.gram, noise * self._loads, clean=False)
        last = np.zeros(len(factor))
        last[-1] = -factor.item(-1, -1)
        self._coefficients = dtrsv(factor, last, lower=1, trans=1)[:-1]  # A⁻¹ b

    @property
    def value(self) -> float:
        pivots, noise = self._factor.diagonal(), self._noise
        determinant = total(np.log(pivots[:-1] ** 2 / (noise * self._loads[:-1])))
        return self._weight * math.log(noise) + determinant + pivots.item(-1) ** 2 / noise - 1.0

    @property
    def mean(self) -> Array:
        return self._to_model(self._coefficients.copy())

    @property
    def split(self) -> tuple[Array, Array]:
        inverse = inverse_diagonal(self._factor[:-1, :-1])
        return self._chain.dot(1.0 - self._noise * self._loads[:-1] * inverse), self.data_part

    @property
    def data_part(self) -> Array:
        return self._chain.dot(self._coefficients**2 * self._loads[:-1])

    def solve(self, vector: Array) -> Array:
        half = dtrsv(self._factor, np.concatenate((vector, _ZERO)), lower=1)
        half[-1] = 0.0
        return self._to_model(dtrsv(self._factor, half, lower=1, trans=1)[:-1])

    def _to_model(self, coefficients: Array) -> Array:
        """In place: from the coefficients of summed rows to taps."""
        for term in self._structure.kernels:
            backwards = coefficients[term.taps][::-1]
            np.add.accumulate(backwards, out=backwards)
        return coefficients


@lru_cache(maxsize=32)  # θ stays for many blocks
def _tc_prior(structure: Structure, *theta: float) -> tuple[Array, Array]:
    """1/w and then a 1 that keeps the border positive; and ∂ ln w / ∂θ, one row per entry of θ."""
    logs, chain = np.zeros(structure.size + 1), np.zeros((len(theta), structure.size))
    logs[structure.flat] = -math.log(FLAT_VARIANCE)
    for kernel, taps, own, _ in structure.kernels:
        log_amplitude, logit = theta[own]
        decay, lags = expit(logit), np.arange(float(kernel.taps))
        logs[taps] = np.minimum(lags * -math.log(decay), -LEAST_EXPONENT) - log_amplitude
        logs[taps][:-1] -= math.log1p(-decay)
        chain[own.start, taps], chain[own.start + 1, taps] = 1.0, lags * (1.0 - decay)
        chain[own.start + 1, taps][:-1] -= decay
    return np.exp(logs), chain


class DenseLikelihood:
    """Any prior, with mean `centre`. The rows are replaced by S and s with SᵀS = R, Sᵀs = b.

    S is upper triangular. Where there are fewer rows than coefficients it has only that many.
    """

    def __init__(self, statistics: Statistics, prior: Prior, centre: Array | None = None) -> None:
        self.statistics, self.prior, size = statistics, prior, statistics.structure.size
        self.centre = np.zeros(size) if centre is None else centre
        self.is_triangular = statistics.weight >= size
        if self.is_triangular:
            rows = cholesky(statistics.gram).T
            rows, self.unexplained = rows[:-1], rows.item(-1) ** 2
        else:
            rows, self.unexplained = pivoted_root(statistics.gram), 0.0
        self.root = np.asfortranarray(rows[:, :-1])
        self.target = rows[:, -1] - self.root.dot(self.centre)

    def spread(self, covariance: Array) -> tuple[Array, Array]:
        """K Sᵀ and S K Sᵀ."""
        if not self.is_triangular:
            half = self.root.dot(covariance).T
            return half, self.root.dot(half).T
        half = dtrmm(1.0, self.root, covariance.T, side=1, trans_a=1)
        return half, dtrmm(1.0, self.root, half)


class DensePosterior:
    """With Σ = σ² I + S K Sᵀ, the mean is K Sᵀ Σ⁻¹ s and the covariance K - K Sᵀ Σ⁻¹ S K."""

    def __init__(self, likelihood: DenseLikelihood, noise: float, theta: Array) -> None:
        self.theta, self.noise, self._likelihood = theta, noise, likelihood
        self.prior_covariance = likelihood.prior.covariance(theta)
        self._spread, sigma = likelihood.spread(self.prior_covariance)
        self._factor = cholesky(sigma, noise, clean=False)
        self._whitened = dtrsv(self._factor, likelihood.target, lower=1)
        self.value = (
            (likelihood.statistics.weight - len(sigma)) * math.log(noise)
            + 2.0 * total(np.log(self._factor.diagonal()))
            + float(self._whitened.dot(self._whitened))
            + likelihood.unexplained / noise
        )

    def moved(self, move: Array) -> DensePosterior:
        """The posterior of the same data after a move in θ and, with its last entry, in ln σ²."""
        noise = self.noise * math.exp(move.item(-1))
        return DensePosterior(self._likelihood, noise, self.theta + move[:-1])

    @cached_property
    def _weights(self) -> Array:
        """Σ⁻¹ s."""
        return dtrsv(self._factor, self._whitened, lower=1, trans=1)

    @cached_property
    def _pull(self) -> Array:
        """p = Sᵀ Σ⁻¹ s."""
        return self._weights.dot(self._likelihood.root)

    @cached_property
    def _slopes(self) -> tuple[Array, Array, Array]:
        """M = Sᵀ Σ⁻¹ S, and then ⟨M, dK⟩ and dK p for each entry of θ."""
        precision = self._through(self._likelihood.root.T)
        return precision, *self._likelihood.prior.slopes(self.theta, precision, self._pull)

    @cached_property
    def mean(self) -> Array:
        return self._likelihood.centre + self.prior_covariance.dot(self._pull)

    @property
    def split(self) -> tuple[Array, Array]:
        return self._slopes[1], self.data_part

    @property
    def data_part(self) -> Array:
        return self._slopes[2].dot(self._pull)

    def expansion(self) -> tuple[list[float], list[float], Array]:
        """V, U and the average information, in θ and then ln σ².

        That is sᵀ Σ⁻¹ dΣ Σ⁻¹ dΣ Σ⁻¹ s for each pair: near a minimum, about the Hessian of f.
        """
        (precision, traces, tangents), likelihood = self._slopes, self._likelihood
        errors, rest = self.noise * self._weights, likelihood.unexplained / self.noise
        solved = dpotrs(self._factor, errors, lower=1)[0]
        information = np.empty((len(traces) + 1, len(traces) + 1))
        information[:-1, :-1] = tangents.dot(precision).dot(tangents.T)
        information[-1, :-1] = information[:-1, -1] = tangents.dot(solved.dot(likelihood.root))
        information[-1, -1] = errors.dot(solved) + rest
        left = likelihood.statistics.weight - inner(precision, self.prior_covariance)
        u = [*self.data_part.tolist(), float(errors.dot(self._weights)) + rest]
        return [*traces.tolist(), left], u, information

    @property
    def freedom(self) -> float:
        """The effective number of parameters fitted."""
        gram = self._likelihood.statistics.gram[:-1, :-1]
        return min(max(inner(gram, self.covariance) / self.noise, 1.0), len(self._factor))

    @cached_property
    def covariance(self) -> Array:
        return self.prior_covariance - self._through(self._spread)

    def solve(self, vector: Array) -> Array:
        seen = dpotrs(self._factor, vector.dot(self._spread), lower=1)[0]
        return (self.prior_covariance.dot(vector) - self._spread.dot(seen)) / self.noise

    def _through(self, matrix: Array) -> Array:
        """matrix Σ⁻¹ matrixᵀ."""
        half = dtrsm(1.0, self._factor, matrix, side=1, lower=1, trans_a=1)
        return half @ half.T
