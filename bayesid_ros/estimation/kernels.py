"""The priors on the impulse response.

With taps counted from 1, and m = max(k, j):

    tc   K[k, j] = λ β^m
    dc   K[k, j] = λ β^((k + j) / 2) ρ^|k - j|
    ss   K[k, j] = λ (β^(k + j + m) / 2 - β^(3m) / 6)

The hyperparameters θ are the log of the factor before the first tap's variance (λβ, or λβ³ for
ss), logit β and, for dc, atanh ρ. A step in these does not depend on the signals' units.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.linalg import toeplitz

from bayesid_ros.arrays import Array

# The offset's prior variance in the frame, where the output's variance is 1: flat in effect.
OFFSET_VARIANCE = 100.0
# Log amplitudes stay within this of 0: gains from 1e-9 to 1e9 times the first batch's.
AMPLITUDE_LIMIT = 40.0
# logit β, for β from 0.018 (one tap) to 0.9999 (no decay over the longest response).
DECAY_LIMITS = (-4.0, 9.0)
_CORRELATION_LIMIT = 4.0
# Decays stop here, since products of smaller numbers are subnormal and very slow.
_LEAST_EXPONENT = -70.0


@dataclass(frozen=True)
class Domain:
    """Where θ may lie, and which entries are log amplitudes rather than shapes."""

    low: Array
    high: Array
    is_amplitude: tuple[bool, ...]


class Prior(Protocol):
    """A Gaussian prior on the model, as a function of θ."""

    @property
    def domain(self) -> Domain: ...

    def covariance(self, theta: Array) -> Array: ...

    def slopes(self, theta: Array, matrix: Array) -> Array:
        """⟨matrix, ∂covariance/∂θ[j]⟩ for each j, for a symmetric `matrix`."""
        ...


def expit(logit: float) -> float:
    return 1.0 / (1.0 + math.exp(-logit))


def powers(base: float, exponents: Array) -> Array:
    """`base ** exponents` for a positive base, kept clear of subnormal numbers."""
    return np.exp(np.maximum(exponents * math.log(base), _LEAST_EXPONENT))


def inner(left: Array, right: Array) -> float:
    """The Frobenius product."""
    return float(np.einsum("ij,ij->", left, right))


@dataclass(frozen=True)
class Kernel:
    """One of the kernels on `taps` taps, with the flat prior on the offset."""

    name: str
    taps: int

    @cached_property
    def domain(self) -> Domain:
        size = 3 if self.name == "dc" else 2
        low = np.array([-AMPLITUDE_LIMIT, DECAY_LIMITS[0], -_CORRELATION_LIMIT])
        high = np.array([AMPLITUDE_LIMIT, DECAY_LIMITS[1], _CORRELATION_LIMIT])
        return Domain(low[:size], high[:size], (True, False, False)[:size])

    @property
    def _decays_per_tap(self) -> int:
        return 3 if self.name == "ss" else 1

    def guess(self, length: float, variance: float) -> Array:
        """θ for a first tap of about this variance, which falls by e over `length` taps."""
        logit = -math.log(math.expm1(1.0 / (length * self._decays_per_tap)))
        domain = self.domain
        theta = np.array([math.log(variance), logit, 1.0])[: len(domain.low)]
        return np.clip(theta, domain.low, domain.high)

    def scale(self, theta: Array) -> float:
        """λ."""
        return math.exp(theta[0]) / expit(theta[1]) ** self._decays_per_tap

    def envelope(self, theta: Array) -> Array:
        """Each tap's prior variance over the first's."""
        return powers(expit(theta[1]), self._decays_per_tap * np.arange(float(self.taps)))

    def total_variance(self, theta: Array) -> float:
        """The trace of K."""
        return math.exp(theta[0]) * float(self.envelope(theta).sum()) / self._decays_per_tap

    def envelope_slope(self, theta: Array) -> Array:
        """∂ ln envelope / ∂ logit β."""
        return self._decays_per_tap * np.arange(float(self.taps)) * (1.0 - expit(theta[1]))

    def covariance(self, theta: Array) -> Array:
        """K, bordered by the offset's variance."""
        covariance = np.zeros((self.taps + 1, self.taps + 1))
        for term, _ in self._terms(theta):
            covariance[:-1, :-1] += term
        covariance[-1, -1] = OFFSET_VARIANCE
        return covariance

    def slopes(self, theta: Array, matrix: Array) -> Array:
        block = matrix[: self.taps, : self.taps]
        slopes = np.zeros(len(self.domain.low))
        for term, exponent in self._terms(theta):
            slopes[0] += inner(block, term)
            slopes[1] += (1.0 - expit(theta[1])) * inner(block, term * exponent)
        if self.name == "dc":
            rho, lags = math.tanh(theta[2]), np.arange(float(self.taps))
            rates = np.append(0.0, lags[1:] * _signed_powers(rho, lags[:-1])) * (1.0 - rho * rho)
            slopes[2] = inner(block, self._modulated(theta, rates))
        return slopes

    def _terms(self, theta: Array) -> list[tuple[Array, Array]]:
        """The matrices whose sum is K, each with the power to which it holds β."""
        amplitude, decay = math.exp(theta[0]), expit(theta[1])
        lags = np.arange(float(self.taps))
        if self.name == "dc":
            correlations = _signed_powers(math.tanh(theta[2]), lags)
            return [(self._modulated(theta, correlations), np.add.outer(lags, lags) / 2.0)]
        later = np.maximum.outer(lags, lags)
        decays = powers(decay, lags)
        tuned = amplitude * np.minimum.outer(decays, decays)
        if self.name == "tc":
            return [(tuned, later)]
        return [
            (tuned * np.outer(decays, decays) / 2.0, later + np.add.outer(lags, lags)),
            (tuned**3 / (-6.0 * amplitude**2), 3.0 * later),
        ]

    def _modulated(self, theta: Array, by_distance: Array) -> Array:
        spread = np.sqrt(math.exp(theta[0]) * self.envelope(theta))
        return toeplitz(by_distance) * np.outer(spread, spread)


def _signed_powers(base: float, exponents: Array) -> Array:
    signs = np.where(exponents % 2 == 1, math.copysign(1.0, base), 1.0)
    return signs * powers(max(abs(base), 1e-300), exponents)
