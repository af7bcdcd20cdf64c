"""The fully optimised fit of a whole record, which also starts online identification."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesid_ros.arrays import Array
from bayesid_ros.estimation.regression.statistics import Statistics
from bayesid_ros.estimation.regression.structure import Structure, input_signals
from bayesid_ros.estimation.scaling import Scaling
from bayesid_ros.estimation.screening.imputation import impute_record, tolerable_variance
from bayesid_ros.estimation.screening.inputs import HELD, UNKNOWN
from bayesid_ros.estimation.screening.spikes import SpikeGate, gross_spikes, pulse_heights
from bayesid_ros.estimation.tracking.forgetting import ForgettingTracker

# Spikes inflate the error that they are judged by, so the fit is repeated as they go.
_MOST_PASSES = 4


@dataclass(frozen=True)
class BatchFit:
    """The fit, and the scaled record. `y` is NaN at the spikes too."""

    scaling: Scaling
    tracker: ForgettingTracker
    u: Array  # (inputs, samples), with the lost ones imputed
    variances: Array  # of those, in the shape of their origins
    y: Array
    errors: Array
    spikes: int


def responses(structure: Structure, model: Array) -> Array:
    """Each input's taps as a row."""
    return np.array([model[term.taps] for term in structure.inputs])


def fit_record(
    u: Array, origins: Array, y: Array, structure: Structure, gamma: float, enough: float
) -> BatchFit:
    """Fit the rows at which `y` is a number, leaving out spikes.

    `u` and `origins` are as in a `SampleBlock`, and `enough` as in `ForgettingTracker.fit`.
    """
    y, known = y.copy(), np.flatnonzero(~np.isnan(y))
    width, is_known = origins.shape[1], origins != UNKNOWN
    span, taps = u[:, :width], width - len(y) + 1
    is_unprovoked = ~np.any([pulse_heights(values, taps)[known] for values in span], axis=0)
    y[known[gross_spikes(y[known]) & is_unprovoked]] = np.nan
    spoiled = np.zeros(len(y), dtype=bool)
    inputs, variances = Scaling.around(span, is_known, y).inputs(u), np.zeros(origins.shape)
    for index, values in enumerate(inputs[:, :width]):
        values[:], variances[index] = impute_record(values, origins[index] == HELD, is_known[index])
    signals = input_signals(inputs)
    for remaining in reversed(range(_MOST_PASSES)):
        scaling = Scaling.around(span, is_known, y)
        outputs = scaling.outputs(y)
        used = np.where(spoiled, np.nan, outputs)
        statistics = Statistics.empty(structure)
        for rows in structure.usable_rows(signals, used):
            statistics = statistics.add(rows, gamma)
        tracker = ForgettingTracker.fit(statistics, gamma, enough)
        errors = used - structure.predict(tracker.model, signals, len(y))
        kept = np.flatnonzero(~np.isnan(used))
        spikes = SpikeGate.for_errors(errors[kept]).screen(used[kept], errors[kept])
        pairs = zip(variances, responses(structure, tracker.model), strict=True)
        added = np.sum([np.convolve(variance, h * h, "valid") for variance, h in pairs], axis=0)
        doubtful = (added > tolerable_variance(tracker.noise_variance)) & ~np.isnan(used)
        if 2 * doubtful.sum() > len(kept) and len(kept) - doubtful.sum() < structure.taps:
            doubtful[:] = False  # better a rough start than none
        if not remaining or (spikes is None and not doubtful.any()):
            break
        spoiled |= doubtful
        if spikes is not None:
            y[kept[spikes & ~doubtful[kept]]] = np.nan
    spike_count = len(known) - int((~np.isnan(y)).sum())
    return BatchFit(scaling, tracker, inputs, variances, outputs, errors, spike_count)
