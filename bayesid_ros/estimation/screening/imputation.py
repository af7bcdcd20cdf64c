"""Infers lost inputs from the inputs around them, and from the outputs that follow.

Holding the last value would add frequencies that the plant never received, and the estimate would
learn that the plant ignores them. Skipping each row with a lost input would leave almost none. So
the lost inputs are unknowns with a Gaussian belief, which costs each of them about one row.
All signals are scaled.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.linalg.lapack import dtrtri

from bayesid_ros.arrays import Array, Indices, Mask, lagged
from bayesid_ros.estimation.regression.kalman import Belief
from bayesid_ros.estimation.regression.noise import autoregression

# The longest autoregressive model of the input, and the samples over which it is averaged.
_ORDER = 32
_MEMORY = 1000.0
_LEAST_WEIGHT = 50.0  # samples that are kept however old, since a short stretch can mislead
# Before any evidence, a lost input is near the held one with this multiple of the input's variance.
_VAGUE = 30.0
# No input is taken to be more predictable than this share of its variance.
_LEAST_SURPRISE = 1e-6
# A lost input that adds less than this share of the output's variance to a row is harmless.
_HARMLESS = 1e-3
# An output further off than this many standard deviations is a spike or a change, and no evidence.
# The first to show a lost input may be further off, since that input may be the edge of a step.
_CLIP, _EDGE_CLIP = 4.0, 20.0
# A variance is unusual at this multiple of the usual one.
_UNUSUAL = 4.0
# Samples that are repaired at once, since the cost is cubic in their number.
PIECE = 100
# A whole record is repaired this often, each time with a better model of the input.
_PASSES = 5


def tolerable_variance(noise_variance: float) -> float:
    """The error variance that lost inputs may add to a row before it is skipped."""
    return max(noise_variance, _HARMLESS)


@dataclass
class InputModel:
    """The discounted Gram matrix of `[u[t], u[t - 1], ...]`, about the local mean."""

    gram: Array
    weight: float = 0.0

    @classmethod
    def of_order(cls, order: int) -> InputModel:
        return cls(np.zeros((order + 1, order + 1)))

    def learn(self, inputs: Array, variances: Array, elapsed: int) -> None:
        """Learn from a stretch that ends `elapsed` samples after the one before.

        Inputs that are inferred with unusually large `variances`, as near an end, are left out.
        Their errors would pass for power at all frequencies, and spoil each later repair.
        """
        rows = lagged(inputs - inputs.mean(), len(self.gram))
        inferred = np.sort(variances[variances > 0.0])
        doubtful = variances > (_UNUSUAL * inferred[len(inferred) // 3] if len(inferred) else 0.0)
        sound = ~lagged(doubtful, len(self.gram)).any(axis=1)
        rows = rows[sound] if sound.any() else np.array(rows)
        keep = max(math.exp(-elapsed / _MEMORY), _LEAST_WEIGHT / max(self.weight, _LEAST_WEIGHT))
        share = max(min(elapsed / len(rows), 1.0), 1.0 - self.weight / len(rows))
        self.gram = keep * self.gram + share * (rows.T @ rows)
        self.weight = keep * self.weight + share * len(rows)

    @property
    def variance(self) -> float:
        return max(self.gram.item(0, 0) / self.weight, _LEAST_SURPRISE)

    def whitening(self) -> Array:
        """The filter that makes the input white, with variance 1."""
        weights, variance = autoregression(self.gram, self.weight)
        return weights / math.sqrt(max(variance, _LEAST_SURPRISE * self.variance))


def _nothing() -> Belief:
    return Belief(np.zeros(0), np.zeros((0, 0)))


@dataclass
class InputImputer:
    """The belief about one input's lost samples in the span, oldest first, less held values."""

    model: InputModel
    belief: Belief = field(default_factory=_nothing)
    learned_at: int = 0

    @classmethod
    def after(cls, span: Array, variances: Array, taps: int, now: int) -> InputImputer:
        """Ready for the blocks from sample `now` on, after a record with these repaired inputs."""
        repair = cls(InputModel.of_order(min(_ORDER, taps - 1, len(span) - 1)), learned_at=now)
        latest = slice(-int(_MEMORY), None)
        repair.model.learn(span[latest], variances[latest], len(span))
        return repair

    def advance(self, span: Array, places: Indices, usable: Mask, now: int) -> None:
        """`follow`, with the model of the input that the spans up to sample `now` have given."""
        elapsed, self.learned_at = now - self.learned_at, now
        if np.count_nonzero(places < len(span) - len(usable)) > len(self.belief.mean):
            # Those of the first batch have no belief yet, so the whole span is evidence.
            older = np.arange(len(span) - len(usable)) >= len(self.model.gram) - 1
            self.belief, usable = _nothing(), np.append(older & usable.all(), usable)
        self.follow(span, places, usable, self.model.whitening(), float(span.mean()))
        if 2 * len(places) <= len(span):
            variances = np.zeros(len(span))
            variances[places] = self.belief.covariance.diagonal()
            self.model.learn(self.repaired(span, places), variances, min(elapsed, len(span)))

    def follow(
        self, span: Array, places: Indices, usable: Mask, whitening: Array, centre: float
    ) -> None:
        """Move on to a span whose lost inputs are at `places`, and learn from its new inputs.

        `usable` has an entry for each new input: whether it continues those before it.
        """
        fresh = int(np.count_nonzero(places >= len(span) - len(usable)))
        kept = min(len(places) - fresh, len(self.belief.mean))
        old, fresh = slice(len(self.belief.mean) - kept, None), len(places) - kept
        vague = _VAGUE * self.model.variance * np.eye(fresh)
        covariance = block_diag(self.belief.covariance[old, old], vague) if kept else vague
        self.belief = Belief(np.append(self.belief.mean[old], np.zeros(fresh)), covariance.T)
        ends = np.flatnonzero(usable) + (len(span) - len(usable))
        if len(ends):
            white = np.convolve(self.repaired(span, places) - centre, whitening)[ends]
            self.belief.update(_weights(whitening, ends[:, None] - places), -white)

    def repaired(self, span: Array, places: Indices) -> Array:
        span = span.copy()
        span[places] += self.belief.mean
        return span


class Gaps(NamedTuple):
    """One input's lost samples: their imputer, their places in the span, and the input's taps."""

    imputer: InputImputer
    places: Indices
    taps: slice


def mend(rows: Array, gaps: list[Gaps], usable: Mask, model: Array, noise: float) -> Mask:
    """Give each row the best inputs known before its output, and learn from that output.

    The inputs are inferred together, and each keeps its marginal belief. Returns which of the
    `usable` rows are now good enough to learn the plant from.
    """
    indices, beliefs = np.flatnonzero(usable), [gap.imputer.belief for gap in gaps]
    # For each row and lost sample: the column that it has in the row, or else -1.
    columns = np.hstack([_columns(indices, gap) for gap in gaps])
    start = np.concatenate([belief.mean for belief in beliefs])
    joint = Belief(start, block_diag(*(belief.covariance for belief in beliefs)))
    effects = np.append(model, 0.0)[columns]
    errors = rows[indices, -1] - rows[indices, :-1].dot(model) - effects.dot(start)
    spread, scale = effects.dot(joint.covariance), 1.0 / math.sqrt(noise)
    normaliser = dtrtri(joint.update(scale * effects, np.zeros(len(indices))), lower=1)[0]
    is_sound = noise * (normaliser.diagonal() ** -2 - 1.0) <= tolerable_variance(noise)
    limits = np.where(is_sound, _CLIP, _EDGE_CLIP)
    surprises = np.clip(normaliser.dot(scale * errors), -limits, limits)
    steps = normaliser.dot(scale * spread) * surprises[:, None]
    means, end = start + np.cumsum(steps, axis=0), 0
    for gap in gaps:
        own = slice(end, end := end + len(gap.places))
        gap.imputer.belief = Belief(means[-1, own], joint.covariance[own, own].copy(order="F"))
    row, lost = np.nonzero(columns >= 0)
    rows[indices[row], columns[row, lost]] += (means - steps)[row, lost]
    good = usable.copy()
    good[indices] = is_sound
    return good


def _columns(indices: Indices, gap: Gaps) -> Indices:
    size = gap.taps.stop - gap.taps.start
    lags = (indices + size - 1)[:, None] - gap.places
    return np.where((lags >= 0) & (lags < size), gap.taps.start + lags, -1)


def _weights(response: Array, lags: Indices) -> Array:
    """`response[lags]`, and 0 at the lags that it does not reach."""
    return np.append(response, 0.0)[np.where((lags >= 0) & (lags < len(response)), lags, -1)]


def impute_record(span: Array, lost: Mask, known: Mask) -> tuple[Array, Array]:
    """A whole record's inputs with the `lost` ones inferred from the others, and their variances.

    `known` is false where there is nothing to go by, as before the start.
    """
    repaired, variances = span.copy(), np.zeros(len(span))
    order = min(_ORDER, int(known.sum()) - 1)
    for _ in range(_PASSES if lost.any() else 0):
        repair = InputImputer(InputModel.of_order(order))
        repair.model.learn(repaired[known], variances[known], len(span))
        whitening, centre = repair.model.whitening(), float(repaired[known].mean())
        usable = np.convolve(~known, np.ones(order + 1))[: len(span)] == 0
        usable[:order] = False
        for start in range(0, len(span), PIECE):
            piece = slice(max(start - 2 * _ORDER, 0), start + PIECE)
            places = np.flatnonzero(lost[piece])
            if len(places):
                repair.follow(span[piece], places, usable[start : piece.stop], whitening, centre)
                repaired[piece] = repair.repaired(span[piece], places)
                variances[piece][places] = repair.belief.covariance.diagonal()
    return repaired, variances
