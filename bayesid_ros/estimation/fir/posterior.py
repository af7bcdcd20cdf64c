"""The taps and their covariance, in the user's units."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayesid_ros.analysis.plant import at_frequencies
from bayesid_ros.analysis.transfer import TransferFunction
from bayesid_ros.arrays import Array, Complex
from bayesid_ros.estimation.regression.linalg import cholesky
from bayesid_ros.estimation.regression.noise import NoiseModel
from bayesid_ros.estimation.regression.uncertainty import Uncertainty
from bayesid_ros.estimation.scaling import Scaling

# Where the noise is weak the error is mostly bias, which does not shrink with it.
_LEAST_COLOUR = 0.5
_TAIL_SHARE, _LARGEST_TAIL = 0.5, 0.03  # of the last fifth of the taps, and of the gain


@dataclass(eq=False)
class FirPosterior:
    """The covariance is that of `uncertainty` for white noise, plus each of `doubts`.

    The noise's colour and `inflation` scale the first part, frequency by frequency.
    """

    name: ClassVar[str] = "fir"

    model: Array  # scaled
    offset: float
    first_lag: int
    scaling: Scaling
    uncertainty: Uncertainty
    noise: NoiseModel
    inflation: float = 1.0
    doubts: tuple[Array, ...] = ()  # directions in which the scaled model may be off

    def h(self, input: int) -> Array:
        return self.model[self._taps(input)] * self.scaling.gains.item(input)

    def values(self, input: int, omega: Array) -> Complex:
        return at_frequencies(self.h(input), omega) * np.exp(-1j * self.first_lag * omega)

    def white_covariance(self, input: int) -> Array:
        taps = self._taps(input)
        return self.uncertainty.covariance[taps, taps] * self.scaling.gains.item(input) ** 2

    def covariance(self, input: int) -> Array:
        """The doubts are not noise, so the colour that will scale them is taken off."""
        doubts = self._doubts(input)
        return self.white_covariance(input) + doubts.T @ doubts / self._slow_colour

    def transfer(self, input: int) -> TransferFunction:
        errors = cholesky(self.covariance(input)).T
        taps = np.pad(np.vstack((self.h(input), errors)), ((0, 0), (self.first_lag, 0)))
        return TransferFunction(taps[0], np.ones(1), taps[1:], np.zeros((len(errors), 1)))

    def gain_std(self, input: int) -> float:
        doubts = self._doubts(input).sum(axis=1)
        white = self.uncertainty.gain_variances.item(input) * self.scaling.gains.item(input) ** 2
        return math.sqrt(white * self._slow_colour + doubts.dot(doubts))

    def final_gain(self, input: int) -> tuple[float, float]:
        return float(self.h(input).sum()), self.gain_std(input)

    def colour(self, omega: Array) -> Array:
        return np.maximum(self.noise.colour(omega), _LEAST_COLOUR) * self.inflation

    def input_mean(self, input: int) -> float:
        return self.scaling.input_mean(self.uncertainty.statistics, input)

    def autocovariance(self, input: int) -> Array:
        scale = self.scaling.input_scales.item(input)
        return self.uncertainty.autocovariance(self._taps(input)) * scale**2

    @property
    def sensor_noise(self) -> float:
        """The part of the residual that its own past does not predict."""
        share = self.noise.white_variance / self.noise.variance if self.noise.variance else 1.0
        return math.sqrt(self.uncertainty.noise_variance * share) * self.scaling.output_scale

    @property
    def output_std(self) -> float:
        statistics = self.uncertainty.statistics
        mean = statistics.gram.item(statistics.structure.constant, -1) / statistics.weight
        variance = statistics.gram.item(-1, -1) / statistics.weight - mean**2
        return math.sqrt(max(variance, 0.0)) * self.scaling.output_scale

    @property
    def lowest(self) -> float:
        """In cycles per sample. The response is flat below it."""
        return 0.1 / max(len(self.h(0)), 10)

    @property
    def scales(self) -> tuple[float, float]:
        """Of the target, and of the first input's coefficients."""
        return self.scaling.output_scale, self.scaling.gains.item(0)

    def simulate(self, u: Array, initial: Array) -> Array:
        """The output for `u`, with a row per input, after the inputs have stood at `initial`."""
        responses = np.array([self.h(index) for index in range(len(u))])
        y = np.full(u.shape[1], self.offset + initial @ responses.sum(axis=1))
        for h, values in zip(responses, u - initial[:, None], strict=True):
            y += np.convolve(values, np.pad(h, (self.first_lag, 0)))[: len(y)]
        return y

    @property
    def _slow_colour(self) -> float:
        return max(self.noise.slow_colour, _LEAST_COLOUR) * self.inflation

    def _taps(self, input: int) -> slice:
        return self.uncertainty.statistics.structure.inputs[input].taps

    def _doubts(self, input: int) -> Array:
        """With what may come after the last tap, which is a share of the last fifth's."""
        taps, h = self._taps(input), self.h(input)
        doubts = np.zeros((len(self.doubts) + 1, len(h)))
        for row, doubt in zip(doubts, self.doubts, strict=False):
            row[:] = doubt[taps] * self.scaling.gains.item(input)
        start = len(h) - len(h) // 5
        # Taps that the input does not excite can be wild, and are no tail.
        most = _LARGEST_TAIL * abs(h.sum()) / (np.abs(h[start:]).sum() + 1e-300)
        doubts[-1, start:] = min(_TAIL_SHARE, most) * h[start:]
        return doubts
