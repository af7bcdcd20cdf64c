"""Values at the points of a grid. Positions are in samples: grid point k lies at k."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bayesid_ros.arrays import Array

# The share of a filter's weight that must fall on known values.
_INPUT_COVERAGE = 0.5
_OUTPUT_COVERAGE = 0.7
# With fewer messages than this per sample, there is next to nothing to alias.
_FEWEST_TO_FILTER = 1.1


def snap(positions: Array, tolerance: float) -> Array:
    """Move positions that miss a grid point by rounding or slight jitter onto it."""
    nearest = np.rint(positions)
    return np.where(np.abs(positions - nearest) <= tolerance, nearest, positions)


def hold(positions: Array, values: Array, points: Array) -> Array:
    """The mean of a held command from each grid point to the next; NaN where mostly unknown.

    This is the constant command with the same effect, so it moves smoothly with the timing,
    where a look at one instant would flip between two messages.
    """
    edges = np.concatenate([[-np.inf], positions, [np.inf]])
    values = np.concatenate([[np.nan], values])
    return _filter(edges, values, points, (0.0, 1.0), _ramp, _INPUT_COVERAGE)


def output_reach(period: float) -> float:
    """How far from a grid point `resample` looks, for messages `period` samples apart."""
    return 1.0 - period / 2.0 if period * _FEWEST_TO_FILTER < 1.0 else 0.0


def resample(positions: Array, values: Array, points: Array, period: float) -> Array:
    """A measured signal at the grid points; NaN where `values` around them are NaN.

    A faster signal passes two moving averages, whose zeros lie on the frequencies that would
    alias to DC. The filter is symmetric, so it adds no delay, and spans two samples, so a spike
    stays local. It turns into linear interpolation as the two rates meet.
    """
    reach = output_reach(period)
    if not reach:
        return np.asarray(np.interp(points, positions, values))
    width = 1.0 - period

    def weight_below(offsets: Array) -> Array:
        below = [np.maximum(offsets + reach - corner, 0.0) ** 2 for corner in (0.0, width, 1.0)]
        return (below[0] - below[1] - below[2]) / (2.0 * width)

    edges = np.concatenate([[-np.inf], (positions[1:] + positions[:-1]) / 2.0, [np.inf]])
    return _filter(edges, values, points, (-reach, reach), weight_below, _OUTPUT_COVERAGE)


def _ramp(offsets: Array) -> Array:
    return offsets


def _filter(
    edges: Array,
    values: Array,
    points: Array,
    support: tuple[float, float],
    weight_below: Callable[[Array], Array],
    coverage: float,
) -> Array:
    """Weighted means of the staircase that has values[i] from edges[i] to edges[i + 1].

    Each point sums only its own steps: differences of a running sum would carry a huge spike,
    and the rounding of a large offset, into all later points.
    """
    first = edges.searchsorted(points + support[0], "right") - 1
    counts = edges.searchsorted(points + support[1], "left") - first
    if counts.max() == 1:
        return values[first]
    starts = np.cumsum(counts) - counts
    steps = np.arange(counts.sum()) + np.repeat(first - starts, counts)
    centres = np.repeat(points, counts)
    lower = np.maximum(edges[steps] - centres, support[0])
    upper = np.minimum(edges[steps + 1] - centres, support[1])
    levels = values[steps]
    known = ~np.isnan(levels)
    weights = np.where(known, weight_below(upper) - weight_below(lower), 0.0)
    # Measured from one of its own values, a constant stays exactly constant.
    base = np.fmin.reduceat(levels, starts)
    total = np.add.reduceat(weights, starts)
    with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
        excess = np.where(known, levels - np.repeat(base, counts), 0.0)
        means = base + np.add.reduceat(weights * excess, starts) / total
    return np.where(total >= coverage, means, np.nan)
