"""An autoregressive model of the residual, since real noise is seldom white."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg.blas import dtrsv

from bayesid_ros.arrays import Array, Indices, lagged, total
from bayesid_ros.estimation.regression.linalg import cholesky

ORDER = 8
# Samples over which the colour is averaged, at most and at least.
_MEMORY, _LEAST_MEMORY = 2000.0, 300.0
# Values are clipped at this many standard deviations, so that a change of plant or a heavy tail
# does not take over the fit.
_CLIP = 4.0
# A whitener follows the noise's level over this many samples, and refits its filter this often.
_LEVEL_MEMORY = 300.0
_LEARN_EVERY = 50
_NEWS = 0.2  # or when this share of what it rests on is new, if that is later
_FIRST_WEIGHT = 30.0
# Errors under 1% of the noise that regularises are rounding, or the regularisation's own bias.
_LEAST_VARIANCE = 1e-4


def autoregression(gram: Array, weight: float) -> tuple[Array, float]:
    """The whitening filter `[1, -a1, ...]` of the order with the best BIC, and its variance.

    `gram` sums the outer products of `weight` rows of the form `[x[t], x[t - 1], ...]`.
    """
    size, weight = len(gram), max(weight, 2.0)
    rotated = gram.take(_present_last(size))
    factor = cholesky(rotated, 1e-9 * gram.item(0, 0) + 1e-100)
    left = (factor[-1, ::-1] ** 2).cumsum()[::-1].tolist()  # the residual with 0, 1, ... lags
    scores = [
        weight * math.log(residual) + order * math.log(weight)
        for order, residual in enumerate(left[: 1 + int(weight // 4)])
    ]
    best = scores.index(min(scores))
    whitening = np.zeros(size)
    whitening[0] = 1.0
    if best:
        whitening[1 : best + 1] = -dtrsv(factor[:best, :best], factor[-1, :best], lower=1, trans=1)
    return whitening, left[best] / weight


@lru_cache(maxsize=32)
def _present_last(size: int) -> Indices:
    """The flat indices that move a square matrix's first row and column to its end."""
    order = np.roll(np.arange(size), -1)
    return np.add.outer(size * order, order)


@dataclass(frozen=True)
class NoiseModel:
    """The filter that whitens the residual, and the variances before and after it."""

    whitening: Array = field(default_factory=lambda: np.eye(ORDER + 1)[0])
    white_variance: float = 1.0
    variance: float = 1.0
    gram: Array = field(default_factory=lambda: np.zeros((ORDER + 1, ORDER + 1)))
    weight: float = 0.0

    def learn(self, errors: Array, forgetting: float = 1.0) -> NoiseModel:
        """The model after `errors`, whose first ORDER entries repeat those already seen.

        With a `forgetting` of γ, the power of the errors from a change of plant decays as γ² per
        row. The model forgets as fast, or they would pass for colour long after they have gone.
        """
        if len(errors) <= ORDER:
            return self
        if self.weight:
            # The larger of the two lets the model follow a lasting rise at once.
            sizes = np.abs(errors)
            sizes.sort()
            limit = _CLIP * max(self.variance**0.5, 1.5 * sizes.item(len(sizes) // 4))
            if 0.0 < limit < sizes.item(-1):
                errors = errors.clip(-limit, limit)
        rows = np.array(lagged(errors, ORDER + 1))
        rate = min(max(1.0 - forgetting**2, 1.0 / _MEMORY), 1.0 / _LEAST_MEMORY)
        keep = math.exp(-rate * len(rows))
        gram = keep * self.gram + rows.T @ rows
        weight = keep * self.weight + len(rows)
        whitening, white_variance = autoregression(gram, weight)
        variance = max(float(gram[0, 0]) / weight, white_variance)
        return NoiseModel(whitening, white_variance, variance, gram, weight)

    @cached_property
    def slow_colour(self) -> float:
        """`colour` at frequency 0."""
        return float(self._spectrum(np.float64(total(self.whitening) ** 2)))

    @cached_property
    def spectrum(self) -> Array:
        """`colour` at evenly spaced frequencies up to Nyquist's."""
        return self.colour(np.linspace(0.0, np.pi, 33))

    def colour(self, omega: Array) -> Array:
        """The noise's spectrum at `omega` rad/sample, over that of white noise of its variance."""
        phases = np.exp(-1j * np.multiply.outer(omega, np.arange(ORDER + 1)))
        return self._spectrum(np.abs(phases @ self.whitening) ** 2)

    def _spectrum(self, gains: Array | np.float64) -> Array:
        # A random walk has no finite spectrum at 0; no record can show more than its own length.
        most = max(self.weight, 1.0) / 4.0 + 1.0
        share = self.white_variance / self.variance
        return share / np.maximum(gains, share / most)


@dataclass
class Whitener:
    """Passes several streams through the filter that whitens one of them."""

    past: Array  # the last ORDER rows
    unlearned: Array = field(default_factory=lambda: np.zeros(ORDER))
    model: NoiseModel = field(default_factory=NoiseModel)
    variance: float = 1.0  # of the whitened stream, of late
    weight: float = _FIRST_WEIGHT  # the samples behind it

    @classmethod
    def of(cls, streams: int) -> Whitener:
        return cls(np.zeros((ORDER, streams)))

    def prime(self, errors: Array) -> None:
        self.model = self.model.learn(errors[-int(_MEMORY) :])
        self.variance = max(self.model.white_variance, _LEAST_VARIANCE)

    def restart(self) -> None:
        """Forget the last rows, whose errors came from a change of plant and not from the noise."""
        self.past, self.unlearned = np.zeros_like(self.past), np.zeros(ORDER)
        self.rescale(1.0 / self.model.variance)
        self.variance, self.weight = self.model.white_variance, _FIRST_WEIGHT

    def rescale(self, factor: float) -> None:
        """The streams' variances are `factor` times as large from now on."""
        self.variance *= factor
        self.past, self.unlearned = self.past * factor**0.5, self.unlearned * factor**0.5
        self.model = replace(
            self.model,
            white_variance=self.model.white_variance * factor,
            variance=self.model.variance * factor,
            gram=self.model.gram * factor,
        )

    def apply(self, rows: Array, column: int) -> Array:
        """`rows` filtered and scaled so that the stream in `column` is white with variance 1."""
        count = len(rows)
        stream = np.concatenate((self.past, rows))
        self.past = stream[count:]
        padded = np.zeros(2 * count + ORDER - 1)
        padded[count - 1 : count + ORDER] = self.model.whitening / math.sqrt(self.variance)
        white: Array = lagged(padded, count + ORDER).dot(stream)
        energy = total(np.minimum(white[:, column] ** 2, _CLIP**2))
        self.variance *= 1.0 + (energy - count) / (self.weight + count)
        self.weight = min(self.weight + count, _LEVEL_MEMORY)
        self.variance = max(self.variance, _LEAST_VARIANCE)
        self.unlearned = np.concatenate((self.unlearned, rows[:, column]))
        if len(self.unlearned) >= ORDER + max(_LEARN_EVERY, _NEWS * self.model.weight):
            self.model = self.model.learn(self.unlearned)
            self.unlearned = self.unlearned[-ORDER:]
        return white
