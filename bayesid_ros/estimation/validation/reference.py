"""A batch fit of the predictor, with its errors measured by the block jackknife.

Friction, rounding and changing loads are not white noise, so a posterior is too sure of itself. The
jackknife (Künsch, 1989) leaves out each part of the record in turn. The spread of those fits holds
whatever the noise is, and is large unless several parts of the record tell the same story.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dpotrs

from bayesid_ros.arrays import Array, Indices
from bayesid_ros.estimation.deferred import Pieces
from bayesid_ros.estimation.predictor.form import PredictorForm
from bayesid_ros.estimation.regression.linalg import cholesky, inverse
from bayesid_ros.estimation.regression.priors import KernelPrior
from bayesid_ros.estimation.regression.statistics import Statistics, residuals
from bayesid_ros.estimation.regression.structure import Structure
from bayesid_ros.estimation.screening.history import Excerpt
from bayesid_ros.estimation.tracking.forgetting import ForgettingTracker

PARTS = 16
FEWEST_ROWS = 2 * PARTS
PIECE_ROWS = 2100  # that are worked through between two yields
_MOST_STEPS = 15
_ENOUGH = 0.03  # a fall in f that is not worth a step


def fit_statistics(statistics: Statistics, theta: Array | None) -> ForgettingTracker:
    """The fit, from the hyperparameters of a like one if there are any."""
    if theta is None:
        return ForgettingTracker.fit(statistics, enough=_ENOUGH)
    structure = statistics.structure
    # σ² starts from least squares, since θ alone may be far off for other rows or other scales.
    left = cholesky(statistics.gram, 1e-9 * statistics.gram.diagonal()).item(-1, -1) ** 2
    statistics = statistics.summed() if structure.is_tc else statistics
    noise = left / max(statistics.weight - structure.size, 0.2 * statistics.weight)
    return ForgettingTracker.resume(statistics, theta, noise, _MOST_STEPS)


@dataclass(frozen=True, eq=False)
class ReferenceFit:
    """The predictor `form` on the rows of a record in which the plant slides."""

    form: PredictorForm
    rows: Array
    places: Indices
    grams: Array  # of each part
    tracker: ForgettingTracker

    @classmethod
    def of(
        cls, record: Excerpt, form: PredictorForm, theta: Array | None, each_way: int = 0
    ) -> Pieces[ReferenceFit | None]:
        """None if the record has too few such rows, or under `each_way` in either direction."""
        totals, _, places, ways = form.samples(record)
        places, forwards = places[ways != 0.0], np.count_nonzero(ways > 0.0)
        if len(places) < FEWEST_ROWS or min(forwards, len(places) - forwards) < each_way:
            return None
        structure, rows = form.structure, np.empty((len(places), form.structure.size + 1))
        grams, since = np.empty((PARTS, structure.size + 1, structure.size + 1)), len(places)
        parts = zip(grams, np.array_split(rows, PARTS), np.array_split(places, PARTS), strict=True)
        for gram, part, own in parts:
            if (since := since + len(own)) > PIECE_ROWS:
                since = len(own)
                yield
            part[:] = structure.rows_at(totals, own)
            gram[:] = part.T @ part
        yield
        statistics = Statistics(structure, grams.sum(axis=0).T, len(rows))
        return cls(form, rows, places, grams, fit_statistics(statistics, theta))

    @property
    def span(self) -> int:
        """The samples from the first row to the last."""
        return self.places.item(-1) + 1 - self.places.item(0)

    @property
    def structure(self) -> Structure:
        return self.form.structure

    @property
    def model(self) -> Array:
        return self.tracker.model

    @cached_property
    def errors(self) -> Array:
        return residuals(self.rows, self.model)

    @cached_property
    def deviations(self) -> Array:
        """Of shape (PARTS, size). Their Gram matrix is the jackknife's covariance of the model."""
        scores = self.grams[:, :-1].dot(np.append(-self.model, 1.0))
        moves = np.array(
            [
                dpotrs(cholesky(self._precision - gram[:-1, :-1], clean=False), score, lower=1)[0]
                for gram, score in zip(self.grams, scores, strict=True)
            ]
        )
        return np.asarray((moves - moves.mean(axis=0)) * math.sqrt(1.0 - 1.0 / PARTS))

    @cached_property
    def gain(self) -> Array:
        """(R + σ² K⁻¹)⁻¹: the posterior covariance over σ²."""
        return inverse(self._precision)

    def significance(self, signal: str) -> float:
        """The last coefficient on `signal`, in standard deviations."""
        terms = zip(self.structure.terms, self.structure.slices, strict=True)
        place = [columns.start for term, columns in terms if term.signal == signal][-1]
        spread = self.deviations[:, place]
        variance = max(float(spread.dot(spread)), self._noise * self.gain.item(place, place))
        return self.model.item(place) / math.sqrt(variance + 1e-300)

    @cached_property
    def _precision(self) -> Array:
        """R + σ² K⁻¹."""
        prior = KernelPrior(self.structure).covariance(self.tracker.theta)
        return self.grams.sum(axis=0)[:-1, :-1] + self._noise * inverse(prior)

    @property
    def _noise(self) -> float:
        return self.tracker.statistics.regularising_noise(self.tracker.noise_variance)
