"""The centre and scale of each signal. In scaled signals nothing depends on units or offsets."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesid_ros.arrays import Array, Mask
from bayesid_ros.estimation.regression.statistics import Statistics


@dataclass
class Scaling:
    """The inputs' centres and scales are columns, since inputs have the shape (inputs, samples)."""

    input_centres: Array
    input_scales: Array
    output_centre: float
    output_scale: float

    @classmethod
    def around(cls, u: Array, known: Mask, y: Array) -> Scaling:
        """The scaling that gives the `known` inputs and the usable outputs mean 0, variance 1."""
        inputs = [values[mask] for values, mask in zip(u, known, strict=True)]
        centres = np.array([[np.mean(values)] for values in inputs])
        # The shift makes a constant's spread exactly 0.
        scales = np.array([[np.std(values - values[0]) or 1.0] for values in inputs])
        y = y[~np.isnan(y)]
        output_scale = float(np.std(y - y[0])) or scales.item(0)
        return cls(centres, scales, float(y[0] + np.mean(y - y[0])), output_scale)

    @cached_property
    def gains(self) -> Array:
        """A column of the factors from each input's scaled taps to the user's units."""
        return self.output_scale / self.input_scales

    @cached_property
    def _quick(self) -> tuple[Array | float, Array | float]:
        """Numbers where there is one input, since they broadcast three times as fast."""
        if len(self.input_scales) > 1:
            return self.input_centres, self.input_scales
        return self.input_centres.item(0), self.input_scales.item(0)

    def inputs(self, u: Array) -> Array:
        centres, scales = self._quick
        return (u - centres) / scales

    def outputs(self, y: Array) -> Array:
        return (y - self.output_centre) / self.output_scale

    def user_outputs(self, y: Array) -> Array:
        return y * self.output_scale + self.output_centre

    def input_mean(self, statistics: Statistics, input: int) -> float:
        """In the user's units, over the rows of `statistics`."""
        structure = statistics.structure
        total = statistics.gram.item(structure.constant, structure.input_columns.item(input))
        return (
            self.input_centres.item(input)
            + self.input_scales.item(input) * total / statistics.weight
        )
