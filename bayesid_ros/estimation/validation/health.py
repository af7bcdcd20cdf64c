"""The running tests of a finite impulse response, and its verdict."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from bayesid_ros.arrays import Array
from bayesid_ros.estimation.fir.first_fit import responses
from bayesid_ros.estimation.fir.posterior import FirPosterior
from bayesid_ros.estimation.regression.noise import ORDER, NoiseModel
from bayesid_ros.estimation.regression.structure import Structure
from bayesid_ros.estimation.status import Status
from bayesid_ros.estimation.tracking.forgetting import ForgettingTracker
from bayesid_ros.estimation.validation.causality import InputCausalityTest
from bayesid_ros.estimation.validation.diagnosis import Diagnosis
from bayesid_ros.estimation.validation.errors import ErrorMonitor
from bayesid_ros.estimation.validation.excitation import PersistentExcitationTest
from bayesid_ros.estimation.validation.moments import Moments
from bayesid_ros.estimation.validation.verdict import (
    FATAL,
    PATIENCE,
    Verdict,
    fatal_verdict,
    is_usable,
)

# Samples between reviews, while the model is trusted (up to twice as many for long responses,
# whose reviews cost more) and while it is not.
_REVIEW_TRUSTED, _REVIEW_DOUBTED = 200, 30
# A lack of excitation lasts until the rows have grown by at least this share.
_TELLING_GROWTH = 0.3
# The least share of the output's variance that the input must explain. A true model explains
# half of it at SNR 1.
_LEAST_EXPLAINED = 0.2
_WELL_FITTED = 0.15  # left unexplained by a very good model
_EXPLAINED_MEMORY = 300.0
# The last fifth of the taps may hold this share of the step response (a first-order plant with
# 6% of its gain cut off), or this share of the energy. Beyond the third the gain is 30% off.
_TAIL_GAIN, _TAIL_ENERGY, _SEVERE_TAIL = 0.05, 0.015, 0.12
# How far feedback or friction may move the response: worth a warning, and not to be trusted.
_NOTABLE_BIAS, _SEVERE_BIAS = 0.03, 0.07
_LIKELY = 0.6  # a strength of the relation that is enough beside a very good fit
# The residual is coloured if its past predicts this share of it, and that is more than rounding.
_COLOURED, _ROUNDING = 0.1, 1e-5
# A tap at lag 0 may be a controller's inverse, from this share of the energy.
_INSTANT_SHARE = 0.05
# Once the gain's band is under this share of the usable one, more data need not check it again.
_AMPLE = 0.5


@dataclass
class Health:
    """Keeps the scaled samples since the last review.

    Inputs and taps have a row per input. The tests of one input look at the strongest.
    """

    first_lag: int
    reviewed_h: Array  # the model at the last review, which has seen no later sample
    u: Array
    y: Array = field(default_factory=lambda: np.zeros(0))
    relation: InputCausalityTest = field(default_factory=InputCausalityTest)
    richness: PersistentExcitationTest = field(default_factory=PersistentExcitationTest)
    explained: Moments = field(default_factory=lambda: Moments(_EXPLAINED_MEMORY))
    noise: NoiseModel = field(default_factory=NoiseModel)
    fresh: list[tuple[Array, Array]] = field(default_factory=list)  # blocks that follow u and y
    unreviewed: int = 0
    is_ample: bool = False  # whether the gain's band was far narrower than it need be

    @classmethod
    def start(cls, u: Array, y: Array, first_lag: int, fit: ForgettingTracker) -> Health:
        """Test a first fit on its own record. `u` starts with the inputs before the first row."""
        health = cls(first_lag, responses(fit.structure, fit.model), u[:, :0])
        health.add(u, np.append(np.full(u.shape[1] - len(y), np.nan), y))
        health.review(fit.structure, fit.model, overfit=2.0 * fit.freedom)
        return health

    def is_due(self, status: Status, has_warnings: bool, rows: float, is_idle: bool) -> bool:
        """The model rests on `rows`. Unless the tracker `is_idle`, a review waits a little."""
        waited = self.unreviewed - (not is_idle) * _REVIEW_DOUBTED
        if waited < _REVIEW_DOUBTED:
            return False
        trusted = min(max(_REVIEW_TRUSTED, 4 * self.reviewed_h.shape[1]), 2 * _REVIEW_TRUSTED)
        if status is Status.LOW_EXCITATION:
            return waited >= min(_TELLING_GROWTH * rows, trusted)
        if has_warnings:  # just after a change they may be passing
            trusted = min(trusted, int(self.explained.weight))
        return waited >= trusted or status is not Status.OK

    @property
    def is_coloured(self) -> bool:
        """Whether a predictor might do better. Under a white residual it has nothing to add."""
        coloured = self.noise.variance - self.noise.white_variance
        return coloured > max(_COLOURED * self.noise.variance, _ROUNDING)

    @property
    def has_noise(self) -> bool:
        """Whether the residual is more than rounding."""
        return self.noise.variance > _ROUNDING

    @property
    def is_instant(self) -> bool:
        """Whether the output follows the input within the sample."""
        h = self._main(self.reviewed_h)
        # The inverse of a strong derivative term is exact, but spreads over many taps.
        size = h.dot(h) if self.has_noise else np.abs(h).max() ** 2
        return not self.first_lag and bool(h.item(0) ** 2 > _INSTANT_SHARE * size)

    def add(self, u: Array, y: Array) -> None:
        """Keep a block for the next review. `y` is NaN where there is no usable row."""
        self.fresh.append((u, y))
        self.unreviewed += len(y)

    def note_change(self, h: Array) -> None:
        """The model has yet to prove itself on the new plant."""
        self.explained, self.is_ample = Moments(_EXPLAINED_MEMORY), False
        self.reviewed_h, self.unreviewed = h, 0
        self.noise = NoiseModel()  # the errors that showed the change would pass for colour

    def review(
        self, structure: Structure, model: Array, overfit: float = 0.0, forgetting: float = 1.0
    ) -> None:
        """Run the tests on the samples since the last review."""
        h, (us, ys), self.fresh = responses(structure, model), zip(*self.fresh, strict=True), []
        self.u, self.y = np.concatenate((self.u, *us), 1), np.concatenate((self.y, *ys))
        y, predicted = self._predict(self.reviewed_h)
        known = ~np.isnan(y)
        count = int(np.count_nonzero(known[-self.unreviewed :]))
        self.relation.observe(y[known], predicted[known], count)
        self.relation.overfit += overfit
        self.explained.add(count, (y - predicted)[known], y[known])
        if count:
            errors = y - self._predict(h)[1] - model[structure.constant]
            self.noise = self.noise.learn(errors[known][-count - ORDER :], forgetting)
            main = int((h * h).sum(axis=1).argmax())
            u = self.u[main, : self.u.shape[1] - self.first_lag]
            self.richness.observe(u, h[main], known[-self.unreviewed :])
        keep = h.shape[1] + self.first_lag + 4 * ORDER
        self.u, self.y, self.reviewed_h, self.unreviewed = self.u[:, -keep:], self.y[-keep:], h, 0

    def judge(
        self, diagnosis: Diagnosis, errors: ErrorMonitor, last: Verdict, posterior: FirPosterior
    ) -> Verdict:
        for cause in diagnosis.causes:
            if cause in FATAL:
                return fatal_verdict(cause)
        if self.richness.is_poor:
            return Verdict(Status.LOW_EXCITATION)
        unexplained, strength = self._unexplained, self.relation.strength
        young = self.relation.moments.weight < PATIENCE
        related = strength > (_LIKELY if unexplained < _WELL_FITTED and not young else 1.0)
        tail = self._tail(posterior) if strength > _LIKELY else 0.0
        warnings = diagnosis.slowness or ("long_response",) * (tail > _TAIL_GAIN)
        if diagnosis.bias > _NOTABLE_BIAS:
            warnings += ("feedback",) * ("feedback" in diagnosis.causes)
            warnings += ("nonlinear:friction",) * ("friction" in diagnosis.causes)
        nonlinear = diagnosis.nonlinearities
        is_biased = (bool(warnings) and diagnosis.bias > _SEVERE_BIAS) or tail > _SEVERE_TAIL
        if is_biased or unexplained > 1.0 - _LEAST_EXPLAINED or errors.fit < 0.0:
            status = Status.POOR_FIT
        elif related and self._is_gain_usable(posterior, diagnosis):
            status = Status.OK
        elif (young and not nonlinear) or (
            last.status is Status.WARMING_UP and self.explained.weight < _REVIEW_TRUSTED
        ):
            status = Status.WARMING_UP
        else:
            status = Status.LOW_EXCITATION if related and not nonlinear else Status.POOR_FIT
        return Verdict(status, warnings + nonlinear)

    @property
    def _unexplained(self) -> float:
        """The share of the output's variance, in samples that the model had not seen."""
        if self.explained.weight <= 1.0:
            return 1.0
        errors, outputs = self.explained.covariance().diagonal()
        return min(max(float(errors), 0.0) / outputs, 1.0) if outputs > 1e-20 else 1.0

    def _is_gain_usable(self, posterior: FirPosterior, diagnosis: Diagnosis) -> bool:
        if self.is_ample and not diagnosis.samples:
            return True
        std, h = posterior.gain_std(0), posterior.h(0)
        self.is_ample = is_usable(std / _AMPLE, h)
        return is_usable(std, h)

    def _predict(self, h: Array) -> tuple[Array, Array]:
        """The outputs of the new samples and some before them, and the input's part in them."""
        length = self.unreviewed + 4 * ORDER + h.shape[1] + self.first_lag
        delayed = self.u[:, -length : self.u.shape[1] - self.first_lag]
        first, *others = map(np.correlate, delayed, h[:, ::-1])
        predicted = sum(others, first)
        return self.y[len(self.y) - len(predicted) :], predicted

    @staticmethod
    def _main(h: Array) -> Array:
        return h[int((h * h).sum(axis=1).argmax())]

    def _tail(self, posterior: FirPosterior) -> float:
        """The share of the step response in the last fifth of the taps; 0 unless significant."""
        h = posterior.h(0)
        size, reach = len(h) // 5, float(np.abs(h.cumsum()).max())
        if not size or not reach:
            return 0.0
        tail = h[-size:]
        share, energy = abs(float(tail.sum())) / reach, float(tail @ tail)
        if share <= _TAIL_GAIN and energy <= _TAIL_ENERGY * float(h @ h):
            return 0.0
        covariance = posterior.white_covariance(0)[-size:, -size:]
        doubt = max(self.noise.slow_colour, 1.0) ** 0.5 * float(covariance.sum())
        if share > _TAIL_GAIN and float(tail.sum()) ** 2 > 9.0 * doubt:
            return share
        ringing = energy > max(_TAIL_ENERGY * float(h @ h), 4.0 * float(np.trace(covariance)))
        return 2.0 * _TAIL_GAIN if ringing else 0.0
