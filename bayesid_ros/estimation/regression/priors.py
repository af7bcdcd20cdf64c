"""Gaussian priors on a whole model, as functions of θ. Each extends the θ of the one before.

    KernelPrior      N(0, K), with each term's kernel or flat variance as a block of K
    FirstPrior       adds to each kernel a roughness that is independent from tap to tap
    InheritedPrior   after a change: model = old + g * old + r

In the last, `old` comes with its error, g is a gain and a short filter in series, and r is a free
part with the first prior, which may also appear at any lag. The flat terms may shift too. Each
part has its own amplitude in θ, so the new data decide how much of the old plant is left.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Protocol

import numpy as np

from bayesid_ros.arrays import Array, Indices
from bayesid_ros.estimation.regression.kernels import LEAST_EXPONENT, SHARED, Domain, expit
from bayesid_ros.estimation.regression.linalg import add_scaled, add_to_diagonal, inner
from bayesid_ros.estimation.regression.structure import KernelTerm, Structure

# The variance of a flat term, where the target's variance is 1.
FLAT_VARIANCE = 1000.0
# The series filter reaches this many samples of delay, and a few of advance.
_SERIES_LAGS = np.array([*range(1, 31), *range(-1, -6, -1)])
_DISTANCES = np.abs(_SERIES_LAGS) - 1.0
_SERIES_SIZES = np.sqrt(np.where(_SERIES_LAGS > 0, 1.0, 0.1))
# Where the inherited parts stand in θ, counted from its end. All terms share them.
OLD_ERROR, GAIN, SERIES, SERIES_DECAY, ANYWHERE, OFFSET = range(-6, 0)


class Prior(Protocol):
    @property
    def domain(self) -> Domain: ...

    def covariance(self, theta: Array) -> Array:
        """K(θ), of shape (size, size)."""
        ...

    def slopes(self, theta: Array, matrix: Array, vector: Array) -> tuple[Array, Array]:
        """⟨matrix, dK⟩ and the row dK vector for each dK = ∂K/∂θ[j], where `matrix` is symmetric.

        Those for any entries of θ beyond this prior's are zero, for the caller to fill.
        """
        ...


def in_series(term: KernelTerm, model: Array, lags: Indices) -> Array:
    """Models as columns: how `term` changes if a delay by each of `lags` is added in series.

    For an input that is its response, shifted. For past targets the polynomial 1 - Σ a[k] q⁻ᵏ
    is shifted, which adds a pole; it can only be delayed.
    """
    h, reach = model[term.taps], int(np.abs(lags).max())
    padded = np.concatenate((np.zeros(reach), h, np.zeros(reach)))
    if not term.is_input:
        padded[reach - 1] = -1.0
    columns = np.zeros((len(model), len(lags)))
    columns[term.taps] = padded[reach + np.arange(len(h))[:, None] - lags]
    return columns if term.is_input else columns * (lags > 0)


def separate_gains(structure: Structure, model: Array) -> Array:
    """Models as columns: each exogenous term alone. None at all if there is only one."""
    parts = [part for part in structure.slices if structure.exogenous[part.start]]
    columns = np.zeros((len(model), len(parts)))
    for index, part in enumerate(parts):
        columns[part, index] = model[part]
    return columns if len(parts) > 1 else columns[:, :0]


@lru_cache(maxsize=32)
def kernel_domain(structure: Structure) -> Domain:
    return Domain.joined([term.kernel.domain for term in structure.kernels])


@dataclass(frozen=True)
class KernelPrior:
    structure: Structure

    @cached_property
    def domain(self) -> Domain:
        return kernel_domain(self.structure)

    def covariance(self, theta: Array) -> Array:
        structure = self.structure
        covariance = np.zeros((structure.size, structure.size))
        for kernel, taps, own, _ in structure.kernels:
            covariance[taps, taps] = kernel.covariance(theta[own])
        covariance[structure.flat, structure.flat] = FLAT_VARIANCE
        return covariance

    def slopes(self, theta: Array, matrix: Array, vector: Array) -> tuple[Array, Array]:
        traces, tangents = np.zeros(len(theta)), np.zeros((len(theta), len(vector)))
        for kernel, taps, own, _ in self.structure.kernels:
            slopes = kernel.slopes(theta[own], matrix[taps, taps], vector[taps])
            traces[own], tangents[own, taps] = slopes
        return traces, tangents


@dataclass(frozen=True)
class FirstPrior:
    """θ is the kernels', and then the log variance of the roughness at each kernel's first tap."""

    structure: Structure

    @cached_property
    def domain(self) -> Domain:
        terms = range(len(self.structure.kernels))
        return kernel_domain(self.structure).extended([True for _ in terms], terms)

    @cached_property
    def roughness(self) -> Sequence[int]:
        """The places of the roughnesses in θ."""
        return range(self.structure.kernels[-1].theta.stop, len(self.domain.low))

    def covariance(self, theta: Array) -> Array:
        covariance = KernelPrior(self.structure).covariance(theta)
        add_to_diagonal(covariance, self._rough(theta))
        return covariance

    def slopes(self, theta: Array, matrix: Array, vector: Array) -> tuple[Array, Array]:
        traces, tangents = KernelPrior(self.structure).slopes(theta, matrix, vector)
        for (kernel, taps, own, _), place in zip(
            self.structure.kernels, self.roughness, strict=True
        ):
            variances = kernel.variance_slopes(theta[own]) * math.exp(theta.item(place))
            traces[place], trace = variances.dot(matrix.diagonal()[taps]).tolist()
            tangents[place, taps], tangent = variances * vector[taps]
            traces[own.start + 1] += trace
            tangents[own.start + 1, taps] += tangent
        return traces, tangents

    def _rough(self, theta: Array) -> Array:
        variances = np.zeros(self.structure.size)
        for (kernel, taps, own, _), place in zip(
            self.structure.kernels, self.roughness, strict=True
        ):
            variances[taps] = math.exp(theta.item(place)) * kernel.envelope(theta[own])
        return variances


@dataclass(frozen=True)
class InheritedPrior:
    """θ is that of `free`, and then the six entries named above. The mean is `old_model`.

    The gain scales the exogenous terms, together and each apart. Each kernel term has a series
    filter of its own, and all of these have one prior.
    """

    free: FirstPrior
    old_model: Array
    old_covariance: Array

    @property
    def structure(self) -> Structure:
        return self.free.structure

    @cached_property
    def domain(self) -> Domain:
        return self.free.domain.extended([True, True, True, False, True, True], [SHARED] * 6)

    @cached_property
    def _directions(self) -> Array:
        """Models as columns: those that a gain scales, and then each term's shifted copies."""
        structure, old = self.structure, self.old_model
        series = (in_series(term, old, _SERIES_LAGS) * _SERIES_SIZES for term in structure.kernels)
        return np.column_stack((old * structure.exogenous, separate_gains(structure, old), *series))

    @cached_property
    def _exponents(self) -> Array:
        """For each of `_directions` and then each coefficient: whether the amplitudes from GAIN on
        scale its variance, and in the row of SERIES_DECAY the power of that decay.
        """
        structure, count = self.structure, self._directions.shape[1]
        series = slice(count - len(structure.kernels) * len(_SERIES_LAGS), count)
        exponents = np.zeros((-GAIN, count + structure.size))
        exponents[GAIN, : series.start] = exponents[SERIES, series] = 1.0
        exponents[SERIES_DECAY, series] = np.tile(_DISTANCES, len(structure.kernels))
        exponents[OFFSET, count + structure.flat] = 1.0
        exponents[ANYWHERE, count:] = 1.0 - exponents[OFFSET, count:]
        return exponents

    def _variances(self, theta: Array) -> Array:
        """Of the weight of each of `_directions`, and then of each coefficient on its own."""
        logs = theta[GAIN:].copy()
        logs[SERIES_DECAY] = math.log(expit(logs.item(SERIES_DECAY)))
        return np.exp(np.maximum(logs.dot(self._exponents), LEAST_EXPONENT))

    def covariance(self, theta: Array) -> Array:
        columns, variances = self._directions, self._variances(theta)
        covariance, count, flat = self.free.covariance(theta), columns.shape[1], self.structure.flat
        covariance[flat, flat] = 0.0
        add_to_diagonal(covariance, variances[count:])
        covariance += (columns * variances[:count]).dot(columns.T)
        return add_scaled(covariance, math.exp(theta.item(OLD_ERROR)), self.old_covariance).T

    def slopes(self, theta: Array, matrix: Array, vector: Array) -> tuple[Array, Array]:
        columns, count = self._directions, self._directions.shape[1]
        traces, tangents = self.free.slopes(theta, matrix, vector)
        amplitude = math.exp(theta.item(OLD_ERROR))
        traces[OLD_ERROR] = amplitude * inner(self.old_covariance, matrix)
        tangents[OLD_ERROR] = amplitude * self.old_covariance.dot(vector)
        rates = self._exponents * self._variances(theta)
        rates[SERIES_DECAY] *= 1.0 - expit(theta.item(SERIES_DECAY))
        seen = np.einsum("ij,ij->j", columns, matrix.dot(columns))
        traces[GAIN:] = rates.dot(np.concatenate((seen, matrix.diagonal())))
        rates *= np.concatenate((vector.dot(columns), vector))
        tangents[GAIN:] = rates[:, :count].dot(columns.T) + rates[:, count:]
        return traces, tangents
