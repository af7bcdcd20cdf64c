"""The kernels: priors on one impulse response (Chen, Ohlsson and Ljung, Automatica 2012).

With taps counted from 1, and m = max(k, j):

    tc   K[k, j] = λ β^m
    dc   K[k, j] = λ β^((k + j) / 2) ρ^|k - j|
    ss   K[k, j] = λ (β^(k + j + m) / 2 - β^(3m) / 6)

The hyperparameters θ are the log of the factor before the first tap's variance (λβ, or λβ³ for
ss), logit β and, for dc, atanh ρ. A step in these does not depend on the signals' units.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import toeplitz

from bayesid_ros.arrays import Array, Indices

KERNELS = ("tc", "dc", "ss")
# Log amplitudes stay within this of 0: gains from 1e-9 to 1e9 times the first batch's.
AMPLITUDE_LIMIT = 40.0
# logit β, for β from 0.018 (one tap) to 0.9999 (no decay over the longest response).
DECAY_LIMITS = (-4.0, 9.0)
_CORRELATION_LIMIT = 4.0
# Decays stop here, since products of smaller numbers are subnormal and very slow.
LEAST_EXPONENT = -70.0
SHARED = -1  # the owner of a hyperparameter that all terms share


@dataclass(frozen=True)
class Domain:
    """The box in which θ may lie, and what each entry is."""

    low: Array
    high: Array
    is_amplitude: tuple[bool, ...]  # a log amplitude, rather than a shape
    owners: tuple[int, ...]  # the kernel term that it belongs to, or SHARED

    @classmethod
    def joined(cls, parts: Sequence[Domain]) -> Domain:
        """Of the θ of several terms, one after the other."""
        return cls(
            np.concatenate([part.low for part in parts]),
            np.concatenate([part.high for part in parts]),
            tuple(kind for part in parts for kind in part.is_amplitude),
            tuple(index for index, part in enumerate(parts) for _ in part.owners),
        )

    def extended(self, is_amplitude: Sequence[bool], owners: Sequence[int]) -> Domain:
        """With further log amplitudes and logit decays at the end."""
        return Domain(
            np.append(self.low, np.where(is_amplitude, -AMPLITUDE_LIMIT, DECAY_LIMITS[0])),
            np.append(self.high, np.where(is_amplitude, AMPLITUDE_LIMIT, DECAY_LIMITS[1])),
            (*self.is_amplitude, *is_amplitude),
            (*self.owners, *owners),
        )

    @cached_property
    def scales(self) -> list[int]:
        """The place of each kernel's own amplitude."""
        return [self.owners.index(term) for term in range(max(self.owners) + 1)]


def expit(logit: float) -> float:
    return 1.0 / (1.0 + math.exp(-logit))


def powers(base: float, exponents: Array) -> Array:
    """`base ** exponents` for a positive base, kept clear of subnormal numbers."""
    return np.exp(np.maximum(exponents * math.log(base), LEAST_EXPONENT))


def tuned(variances: Array) -> Array:
    """The matrix whose entry [k, j] is `variances[max(k, j)]`."""
    return variances.take(_later(len(variances)))


def tuned_times(variances: Array, vector: Array) -> Array:
    """`tuned(variances) @ vector` in O(n), for each row of `variances`."""
    earlier = np.add.accumulate(variances * vector, -1)
    return variances * np.add.accumulate(vector) + (earlier[..., -1:] - earlier)


@dataclass(frozen=True)
class Kernel:
    """One of the kernels on `taps` taps. Its methods take its own part of θ."""

    name: str
    taps: int

    @cached_property
    def domain(self) -> Domain:
        size = 3 if self.name == "dc" else 2
        low = np.array([-AMPLITUDE_LIMIT, DECAY_LIMITS[0], -_CORRELATION_LIMIT])
        high = np.array([AMPLITUDE_LIMIT, DECAY_LIMITS[1], _CORRELATION_LIMIT])
        return Domain(low[:size], high[:size], (True, False, False)[:size], (0,) * size)

    @cached_property
    def _decays_per_tap(self) -> int:
        return 3 if self.name == "ss" else 1

    def guess(self, length: float, variance: float) -> Array:
        """θ for a first tap of about this variance, which falls by e over `length` taps."""
        domain = self.domain
        theta = np.array([math.log(variance), self.decay_for(length), 1.0])[: len(domain.low)]
        return np.clip(theta, domain.low, domain.high)

    def decay_for(self, length: float) -> float:
        """The logit β with which the variance falls by e over `length` taps."""
        return -math.log(math.expm1(min(1.0 / (length * self._decays_per_tap), 20.0)))

    def envelope(self, theta: Array) -> Array:
        """Each tap's prior variance over the first's."""
        return self.variance_slopes(theta)[0]

    def variance_slopes(self, theta: Array) -> Array:
        """Two rows: the envelope, and its derivative in logit β."""
        return _envelope(self.taps, self._decays_per_tap, theta.item(1))

    def figures(self, log_amplitude: float, logit: float) -> tuple[float, float, float]:
        """λ, β and the trace of K."""
        decay, per_tap = expit(logit), self._decays_per_tap
        amplitude, ratio = math.exp(log_amplitude), decay**per_tap
        trace = amplitude * (1.0 - ratio**self.taps) / (1.0 - ratio) / per_tap
        return amplitude / ratio, decay, trace

    def covariance(self, theta: Array) -> Array:
        """K, of shape (taps, taps)."""
        first, *others = self._terms(theta)
        return sum(others, first)

    def slopes(self, theta: Array, matrix: Array, vector: Array) -> tuple[Array, Array]:
        """As `Prior.slopes`."""
        if self.name == "tc":
            # K[k, j] depends on max(k, j) alone, so sum each hook of the matrix first.
            hooks = np.einsum("ij,ij->j", matrix, _hook_weights(self.taps))
            variances = self.variance_slopes(theta) * math.exp(theta.item(0))
            return variances.dot(hooks), tuned_times(variances, vector)
        terms = self._terms(theta)
        scaled = [term * exponents for term, exponents in zip(terms, self._exponents, strict=True)]
        derivatives = [np.sum(terms, axis=0), np.sum(scaled, axis=0) * (1.0 - expit(theta[1]))]
        if self.name == "dc":
            rho, lags = math.tanh(theta[2]), self._lags
            rates = np.append(0.0, lags[1:] * _signed_powers(rho, lags[:-1])) * (1.0 - rho * rho)
            derivatives.append(self._modulated(theta, rates))
        traces = [np.vdot(matrix, derivative) for derivative in derivatives]
        return np.array(traces), np.array([derivative.dot(vector) for derivative in derivatives])

    @cached_property
    def _lags(self) -> Array:
        return np.arange(float(self.taps))

    @cached_property
    def _exponents(self) -> list[Array]:
        """The power to which each entry of each term holds β."""
        later, both = (pair.outer(self._lags, self._lags) for pair in (np.maximum, np.add))
        return [later + both, 3.0 * later] if self.name == "ss" else [both / 2.0]

    def _terms(self, theta: Array) -> list[Array]:
        """The matrices whose sum is K."""
        if self.name == "dc":
            return [self._modulated(theta, _signed_powers(math.tanh(theta[2]), self._lags))]
        amplitude, decays = math.exp(theta.item(0)), _envelope(self.taps, 1, theta.item(1))[0]
        tc = tuned(amplitude * decays)
        if self.name == "tc":
            return [tc]
        return [tc * np.outer(decays, decays / 2.0), tc * tc * tc / (-6 * amplitude**2)]

    def _modulated(self, theta: Array, by_distance: Array) -> Array:
        spread = np.sqrt(math.exp(theta[0]) * self.envelope(theta))
        return toeplitz(by_distance) * np.outer(spread, spread)


@lru_cache(maxsize=64)  # each θ is met several times
def _envelope(taps: int, decays_per_tap: int, logit: float) -> Array:
    decay, exponents = expit(logit), decays_per_tap * np.arange(float(taps))
    envelope = powers(decay, exponents)
    return np.array([envelope, envelope * exponents * (1.0 - decay)])


@lru_cache(maxsize=8)
def _later(taps: int) -> Indices:
    return np.maximum.outer(np.arange(taps), np.arange(taps))


@lru_cache(maxsize=8)
def _hook_weights(taps: int) -> Array:
    """2 above the diagonal, and 1 on it."""
    return 2.0 * np.tri(taps).T.copy() - np.eye(taps)


def _signed_powers(base: float, exponents: Array) -> Array:
    signs = np.where(exponents % 2 == 1, math.copysign(1.0, base), 1.0)
    return signs * powers(max(abs(base), 1e-300), exponents)
