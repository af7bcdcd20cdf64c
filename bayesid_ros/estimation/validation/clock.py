"""Does the output answer commands that come after it? Then its clock is early.

This is Sims's test of causality, which feedback fails too. But a controller opposes the output,
while an early answer is the plant's own: the step response begins too soon, and goes on that way.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import cho_solve

from bayesid_ros.analysis.transfer import divided
from bayesid_ros.arrays import Array, Indices, fft_size
from bayesid_ros.estimation.regression.linalg import cholesky
from bayesid_ros.estimation.screening.history import Excerpt
from bayesid_ros.estimation.validation.reference import ReferenceFit

_ORDER = 10  # samples: of the outputs before, and of the inputs on each side of now and of the lead
_MOST_ROWS, _ROWS_PER_TERM = 2000, 4
_MANY_ROWS = 400  # in fewer, a loop may not have moved its set point enough to show itself
_LONGEST_LEAD = 0.2  # of the rows
# The later commands must explain this share of what the earlier ones leave, and twice the log
# likelihood ratio must pass this multiple of what chance gives.
_NOTABLE, _SIGNIFICANT = 0.15, 3.0
# Shares of the step response's peak: the least that comes early, and the most that it falls back.
_EARLY, _OPPOSED = 0.05, 0.5
_AT_ONCE = 0.5  # of the step response
_MOST_BENDS = 0.5  # of the samples
_AS_GOOD = 2.0  # times the variance of the predictor's errors


def is_output_early(record: Excerpt, fit: ReferenceFit) -> bool:
    """By an ARX model with both earlier and later values of the first input."""
    u, y = fit.form.scaling.inputs(record.u), fit.form.scaling.outputs(record.y)
    places = fit.places[-_MOST_ROWS:]
    lead = _lead(u[0], places, fit.errors[-_MOST_ROWS:])
    near = np.arange(-_ORDER, _ORDER + 1)
    lags = np.union1d(near, near - lead)
    places = places[places < len(y) + lags[0]]
    past, later = places[:, None] - near[near > 0], lags[lags < 0]
    columns = [y[past], *(each[past] for each in u[1:]), np.ones(len(places))]
    table = np.column_stack([*columns, u[0, places[:, None] - lags[::-1]], y[places]])
    if len(table) < _ROWS_PER_TERM * table.shape[1]:
        return False
    gram = table.T @ table
    root = cholesky(gram, 1e-9 * gram.diagonal() + 1e-30)
    left, explained = root.item(-1, -1) ** 2, float(np.sum(root[-1, -1 - len(later) : -1] ** 2))
    evidence = (len(table) - len(gram)) * math.log1p(explained / left)
    if evidence < max(_SIGNIFICANT * len(later), _NOTABLE * len(table)):
        return False
    model = cho_solve((root[:-1, :-1], True), gram[-1, :-1])
    numerator = np.zeros(_ORDER + 1 - lags[0])
    numerator[lags[::-1] - lags[0]] = model[-len(lags) :]
    denominator = np.append(1.0, -model[:_ORDER])
    with np.errstate(all="ignore"):
        h = divided(numerator, denominator, len(numerator))
        if not _begins_early(h.cumsum()):
            return False
        if _is_stepwise(u[0], y):
            return True
        # Any other input may be a controller's. Then the output seems to answer at lag 0 above
        # all, or the inputs alone predict it badly.
        if len(table) < _MANY_ROWS or h[-_ORDER - 1] / h.sum() > _AT_ONCE:
            return False
        errors = divided(table[:, -1] - table[:, :-1] @ model, denominator, len(table))
        errors *= fit.form.scaling.output_scale
        return bool(errors.var() < _AS_GOOD * fit.errors.var() * fit.form.step_scale**2)


def _begins_early(steps: Array) -> bool:
    """Of a step response that ends `_ORDER` samples after the step."""
    steps = np.append(0.0, steps / steps[np.abs(steps).argmax()])
    smooth = np.convolve(steps, [0.25, 0.5, 0.25], "valid")  # a slow input leaves it jagged
    falls = np.maximum.accumulate(smooth) - smooth
    return bool(steps[-_ORDER - 2] > _EARLY and falls.max() < _OPPOSED)


def _is_stepwise(u: Array, y: Array) -> bool:
    """Whether the input mostly keeps its value or its slope while the output moves."""
    bends = np.abs(np.diff(u, 2))[np.diff(y[1:]) != 0.0]
    return bool(np.mean(bends > 0.01 * bends.mean()) < _MOST_BENDS)


def _lead(u: Array, places: Indices, errors: Array) -> int:
    """By how many samples the input's moves seem to follow the output's surprises."""
    surprises = np.zeros(len(u))
    surprises[places] = errors
    moves, size = np.diff(u, prepend=u[0])[places[0] :], fft_size(2 * (len(u) - places.item(0)))
    spectrum = np.fft.rfft(moves, size) * np.fft.rfft(surprises[places[0] :], size).conj()
    return int(
        np.abs(np.fft.irfft(spectrum, size)[: int(_LONGEST_LEAD * len(places)) + 1]).argmax()
    )
