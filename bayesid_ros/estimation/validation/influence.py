"""Is a finite impulse response's gain as sure as its band says? A sandwich estimate.

The gain's error is Σ w[t] e[t], where the influence w follows from the inputs alone. The spread of
that sum's parts, over stretches of the record, holds for any noise, drift or distortion.
"""

from __future__ import annotations

import numpy as np

from bayesid_ros.arrays import Array, Indices
from bayesid_ros.estimation.fir.posterior import FirPosterior
from bayesid_ros.estimation.regression.structure import input_signals
from bayesid_ros.estimation.screening.history import Excerpt
from bayesid_ros.estimation.validation.reference import FEWEST_ROWS, PARTS

_ROUNDING = 1e-9  # of a scaled gain: an exact fit has no error to inflate


def error_structure(record: Excerpt, posterior: FirPosterior) -> tuple[float, float]:
    """The factor on the variance of the first input's gain, which is at least 1; and the share of
    the errors' variance that their means over the record's parts hold.
    """
    uncertainty, scaling = posterior.uncertainty, posterior.scaling
    structure, signals = uncertainty.statistics.structure, input_signals(scaling.inputs(record.u))
    kept = record.has_row(structure.history)[structure.history :]
    if np.count_nonzero(kept) < FEWEST_ROWS:
        return 1.0, 0.0
    predicted = structure.predict(uncertainty.model, signals, len(kept))
    errors = (scaling.outputs(record.y[-len(kept) :]) - predicted)[kept]
    starts = np.linspace(0, len(errors), PARTS, endpoint=False).astype(int)
    slow_share = _explained(errors - errors.mean(), np.ones(len(errors)), starts)
    # A gain that drifts moves those means too, but a gain for each part then explains more.
    slow_share *= slow_share > _explained(errors, predicted[kept] - predicted.mean(), starts)
    if uncertainty.excess is not None:  # that holds the spread already
        return 1.0, slow_share
    pull = uncertainty.covariance.dot(structure.input_sums[0])
    influence = structure.predict(pull, signals, len(kept))[kept]
    energies = np.add.reduceat(influence**2, starts)
    if not energies.sum() > 0.0:
        return 1.0, slow_share
    # A part that has shaped the fit hides that share of its own error.
    parts = np.add.reduceat(influence * errors, starts) / (1.0 - 0.9 * energies / energies.sum())
    expected = energies.sum() * uncertainty.noise_variance * posterior.colour(np.zeros(1)).item(0)
    return max(float(parts.dot(parts) / (expected + _ROUNDING**2)), 1.0), slow_share


def _explained(errors: Array, signal: Array, starts: Indices) -> float:
    """The share of the errors' energy that `signal` explains, with a factor for each part."""
    products, energies = (np.add.reduceat(signal * x, starts) for x in (errors, signal))
    whole = errors.dot(errors) + _ROUNDING**2
    return float(np.sum(products**2 / (energies + _ROUNDING**2)) / whole)
