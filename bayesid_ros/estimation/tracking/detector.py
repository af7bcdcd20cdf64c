"""Weighs the evidence that the plant changed, for a few hypotheses about when.

Each hypothesis regresses the prediction errors since its start on a dozen features: the output of
the present model at several delays, a constant and, where there are several terms, the output of
each. That is a small version of the prior after a change, and its cost does not depend on the
number of taps.

While nothing changes the errors are white, and the Bayes factor against "no change" exceeds x
with a probability of at most 1/x.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dpotrf, dpotrs

from bayesid_ros.arrays import Array, ones, total
from bayesid_ros.estimation.regression.linalg import FactorisationError, add_to_diagonal, cholesky
from bayesid_ros.estimation.regression.priors import in_series, separate_gains
from bayesid_ros.estimation.regression.structure import Structure
from bayesid_ros.estimation.tracking import thresholds

_DELAYS = np.array(list(thresholds.DELAY_SHARES))
_PLACES = 16  # tried at once, in each round of the search for a change


def change_basis(structure: Structure, model: Array, regressors: Array) -> Array:
    """The features as columns of models, whose outputs are uncorrelated if the regressors have
    their usual covariance, `regressors`. Their number depends on the structure alone.
    """
    delayed = np.add.reduce([in_series(term, model, _DELAYS) for term in structure.inputs])
    delayed[:, 0] = model * structure.exogenous
    poles = [
        in_series(term, model, _DELAYS[1:3]) for term in structure.kernels if not term.is_input
    ]
    apart = np.hstack((separate_gains(structure, model), *poles))
    columns = np.hstack((delayed, apart))
    shares = [thresholds.CONSTANT_SHARE, *thresholds.DELAY_SHARES.values()]
    shares += [thresholds.APART_SHARE / len(apart.T) for _ in apart.T]
    products = columns.T @ regressors @ columns
    # A shift past the last tap leaves almost nothing, which must not be scaled up.
    least = thresholds.LEAST_VARIANCE * float(columns[:, 0].dot(columns[:, 0])) + 1e-30
    sizes = np.sqrt(np.maximum(np.abs(products.diagonal()), 1e-3 * abs(products[0, 0]) + least))
    products /= np.outer(sizes, sizes)
    add_to_diagonal(products, thresholds.FEATURE_RIDGE)
    basis = np.zeros((len(model), len(shares)))
    basis[structure.constant, 0] = 1.0
    basis[:, 1:] = dtrsm(1.0, cholesky(products), columns / sizes, side=1, lower=1, trans_a=1)
    return basis * np.sqrt(shares)


def _regress(grams: Array, counts: Array, energies: Array | float) -> tuple[Array, Array]:
    """Per Gram matrix of `[F, e]`: half of ln det(I + FᵀF / ridge), and the loaded residual.

    Each ridge expects the change to have added its one of `energies` to the sum of squares.
    """
    loaded = grams.copy(order="C")
    diagonals, features = _diagonals(loaded), grams.shape[1] - 1
    ridges = np.maximum(diagonals[:, :-1].dot(ones(features)), counts) / energies
    diagonals[:, :-1] += ridges[:, None]
    diagonals[:, -1] += thresholds.NOISE_ROWS
    for matrix in range(len(loaded)):  # in place, and in a third of NumPy's time for the stack
        if dpotrf(loaded[matrix].T, 1, 0, 1)[1]:
            raise FactorisationError("The change detector's scores are no numbers")
    logs = np.log(diagonals[:, :-1]).dot(ones(features))
    return logs - features / 2.0 * np.log(ridges), diagonals[:, -1] ** 2


def _diagonals(matrices: Array) -> Array:
    """A view, for a contiguous stack."""
    return matrices.reshape(len(matrices), -1)[:, :: matrices.shape[1] + 1]


@dataclass
class ChangeDetector:
    """The hypotheses: each one's age in rows and its Gram of `[features, error]`."""

    ages: Array = field(default_factory=lambda: np.zeros(0))
    grams: Array = field(default_factory=lambda: np.zeros(0))
    evidence: Array = field(default_factory=lambda: np.zeros(0))  # log Bayes factors
    # The likeliest change: its log odds, what louder errors add to them, and its age. Louder errors
    # prove no change of plant, but they show one that the features cannot express.
    odds: float = 0.0
    surprise: float = 0.0
    age: int = 0

    def observe(self, scores: Array) -> None:
        """Add rows of `[features, error]`, whitened to unit noise."""
        if max(map(abs, scores[:, -1].tolist())) > thresholds.CLIP:
            scores = scores.copy()
            scores[:, -1] = np.minimum(np.maximum(scores[:, -1], -thresholds.CLIP), thresholds.CLIP)
        ages, count = self.ages.tolist(), len(scores)
        starts = [count - last for last in thresholds.LAST_ROWS if 1.5 * last <= count]
        for start, end in pairwise([0, *starts, count]):
            if not ages or min(ages) >= thresholds.SPACING:
                self._renew(ages, thresholds.HORIZON - count - thresholds.SPACING, len(scores.T))
            piece, ages = scores[start:end], [age + end - start for age in ages]
            self.grams += piece.T.dot(piece)
        self.ages = np.array(ages)
        self._weigh()

    def likeliest(self) -> Array:
        """The features' coefficients under the likeliest change."""
        gram = self.grams[self.ages.tolist().index(self.age)]
        ridge = max(total(gram.diagonal()[:-1]), self.age) / thresholds.EXPECTED_ENERGY
        return dpotrs(cholesky(gram[:-1, :-1], ridge), gram[-1, :-1], lower=1)[0]

    def _weigh(self) -> None:
        """The Bayes factor of a ridge regression whose noise level has an inverse gamma prior."""
        penalties, left = _regress(self.grams, self.ages, thresholds.EXPECTED_ENERGY)
        energies = self.grams[:, -1, -1] + thresholds.NOISE_ROWS
        self.evidence = (self.ages + thresholds.NOISE_ROWS) / 2.0 * np.log(
            energies / left
        ) - penalties
        best = -math.inf
        for age, energy, evidence in zip(
            *(x.tolist() for x in (self.ages, energies, self.evidence)), strict=True
        ):
            level = (energy - thresholds.NOISE_ROWS) / age
            surprise = age / 2.0 * (level - 1.0 - math.log(level)) if level > 1.0 else 0.0
            surprise = max(surprise - thresholds.LEVEL_PENALTY, 0.0)
            if evidence + surprise > best:
                best, self.surprise, self.age = evidence + surprise, surprise, int(age)
                self.odds = evidence - thresholds.PRIOR_ODDS

    def _renew(self, ages: list[float], oldest: int, width: int) -> None:
        """Start a hypothesis, and keep the `ages` spread evenly on a log scale."""
        order = sorted(ages, reverse=True)
        if order and order[0] > oldest:
            place = ages.index(order[0])
        elif len(ages) >= thresholds.HYPOTHESES:
            gaps = [older / younger for older, younger in zip(order, order[2:], strict=False)]
            place = ages.index(order[1 + gaps.index(min(gaps))])
        else:
            place = len(ages)
            ages.append(0.0)
            self.grams = np.resize(self.grams, (len(ages), width, width))
        ages[place] = self.grams[place] = 0.0


def locate_change(scores: Array, age: int) -> int:
    """The number of last rows of `scores` that follow a change about `age` rows ago.

    Now that a change is certain, its full size counts, and so does a new noise level.
    """
    low, high = max(age // 4, 1), min(2 * age + thresholds.SPACING, len(scores))
    scores = np.ascontiguousarray(scores[::-1][:high])
    errors = scores[:, -1]
    unchanged = np.cumsum(errors**2 / 2.0)
    size = max(float(np.mean(errors[:age] ** 2)) - 1.0, thresholds.EXPECTED_ENERGY / age)
    while True:
        ends = sorted({round(low + (high - low) * k / (_PLACES - 1)) for k in range(_PLACES)})
        counts, pieces = np.array(ends), [scores[a:b] for a, b in pairwise([0, *ends])]
        grams = np.cumsum([piece.T.dot(piece) for piece in pieces], axis=0)
        penalties, left = _regress(grams, counts, counts * min(size, 1e6))
        shapes = (counts + thresholds.NOISE_ROWS) / 2.0
        changed = [math.lgamma(shape) for shape in shapes] - shapes * np.log(left / 2.0) - penalties
        best = int(np.argmax(changed + unchanged[counts - 1]))
        if high - low < _PLACES:
            return ends[best]
        low, high = ends[max(best - 1, 0)], ends[min(best + 1, len(ends) - 1)]
