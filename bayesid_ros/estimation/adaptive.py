"""Adaptive tracking: keep all data while the plant is steady, and start anew when it changes.

Three parts work together. A `Segment` holds the plant since its last change. A `ChangeDetector`
watches that segment's prediction errors. A `DriftBank` takes over while the plant drifts.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from bayesid_ros.arrays import Array
from bayesid_ros.estimation.changes import FEATURES, ChangeDetector, change_basis, locate_change
from bayesid_ros.estimation.drift import SPEEDS, DriftBank
from bayesid_ros.estimation.forgetting import ForgettingTracker
from bayesid_ros.estimation.kernels import Kernel, expit
from bayesid_ros.estimation.noise import Whitener
from bayesid_ros.estimation.recent import HORIZON, RecentRows
from bayesid_ros.estimation.rows import Statistics
from bayesid_ros.estimation.segment import Segment
from bayesid_ros.estimation.settings import EstimatorSettings
from bayesid_ros.estimation.uncertainty import Uncertainty

# The log Bayes factor at which a change is taken as certain.
CERTAIN = 12.0
# The log Bayes factor at which a suspected change is mixed into the estimate with weight ½.
SUSPECTED = 4.0
# The hyperparameters are refitted when the rows, or the input's energy, have grown by this factor.
REFRESH_GROWTH = 1.3
# The bands are renewed when the rows have grown by this factor.
_BAND_GROWTH = 1.05
# Longer blocks are taken in pieces, since the update is cubic in their length.
_PIECE = 50
# The notes kept with each row: the detector's scores, then these three.
_TIME, _DRIFTING, _DRIFT_ERROR = range(FEATURES + 1, FEATURES + 4)
_STEPS, _OPT_STEPS = 3, 200


@dataclass
class AdaptiveTracker:
    """`model` is the mixture of the members, plus any suspected change."""

    segment: Segment
    recent: RecentRows
    inputs: Array  # the lagged inputs' usual covariance
    basis: Array
    drift: DriftBank
    bands: Uncertainty
    model: Array
    noise: float  # the σ² that the beliefs are scaled by
    detector: ChangeDetector = field(default_factory=ChangeDetector)
    whitener: Whitener = field(default_factory=lambda: Whitener.of(FEATURES + len(SPEEDS) + 2))
    doubt: Array | None = None
    rows_seen: float = 0.0
    energy: float = 0.0
    refreshed_rows: float = 0.0
    refreshed_energy: float = 0.0
    banded_rows: float = 0.0
    banded_drift: float = 0.0
    last_change: float = -math.inf

    @classmethod
    def start(cls, fit: ForgettingTracker, errors: Array) -> AdaptiveTracker:
        """Go on from the first batch's fit, whose residuals are `errors`."""
        segment, statistics, none = Segment.first(fit), fit.statistics, np.empty(0)
        recent = RecentRows.after(statistics, _DRIFT_ERROR + 1)
        inputs, drift = statistics.input_covariance(), DriftBank([], none)
        tracker = cls(segment, recent, inputs, none, drift, fit.uncertainty(), fit.model, 0.0)
        tracker._refresh(2 * _STEPS)
        tracker.drift = DriftBank.around(segment.belief, tracker.drift.shape)
        tracker.whitener.prime(errors / math.sqrt(tracker.noise))
        tracker._mix()
        return tracker

    @property
    def kernel(self) -> Kernel:
        return self.segment.free_prior.kernel

    @property
    def theta(self) -> Array:
        return self.segment.search.theta

    @property
    def noise_variance(self) -> float:
        return self.segment.noise_variance

    @property
    def forgetting(self) -> float:
        return self.drift.forgetting(self.segment.freedom)

    def uncertainty(self) -> Uncertainty:
        return self.bands

    def update(
        self, rows: Array, times: Array, moving: bool, settings: EstimatorSettings
    ) -> int | None:
        """Learn from one block. Returns the time of a change that it has made certain."""
        change = None
        for start in range(0, len(rows), _PIECE):
            self._observe(rows[start : start + _PIECE], times[start : start + _PIECE], moving)
            if self.detector.evidence.max() > CERTAIN:
                found = self._restart()
                change = change if found is None else found
            elif self._has_grown():
                self._refresh(_STEPS)
        if settings.optimizer == "opt":
            self._refresh(_OPT_STEPS)
        self._mix()
        return change

    def refine(self) -> None:
        self._refresh(_OPT_STEPS, rounds=3)
        self._mix()

    def _observe(self, rows: Array, times: Array, moving: bool) -> None:
        """Update every member, and score its errors."""
        steady, regressors = self.segment.belief, np.ascontiguousarray(rows[:, :-1])
        if moving:
            self.drift.diffuse(len(rows), steady)
        members = [steady, *self.drift.walks]
        errors = rows[:, -1] - np.array([member.mean for member in members]) @ regressors.T
        normaliser = steady.update(regressors, errors[0])
        for walk, error in zip(self.drift.walks, errors[1:], strict=True):
            walk.update(regressors, error)
        errors /= math.sqrt(self.noise)
        scores = np.empty((len(rows), FEATURES + 1 + len(members)))
        scores[:, :FEATURES] = normaliser @ (regressors @ self.basis)
        scores[:, FEATURES] = normaliser @ errors[0]
        scores[:, FEATURES + 1 :] = errors.T
        scores = self.whitener.apply(scores, FEATURES)

        notes = self.recent.append(rows)
        notes[:, :_TIME] = scores[:, :_TIME]
        notes[:, _TIME] = times
        notes[:, _DRIFTING] = 1.0 - self.drift.weights[0]
        notes[:, _DRIFT_ERROR] = self.drift.weights @ errors * math.sqrt(self.noise)
        self.detector.observe(scores[:, :_TIME], HORIZON)
        self.drift.compare(scores[:, _TIME:])
        self.rows_seen += len(rows)
        self.energy += float(rows[:, 0] @ rows[:, 0])

    def _has_grown(self) -> bool:
        return (
            self.rows_seen > REFRESH_GROWTH * self.refreshed_rows
            or self.energy > REFRESH_GROWTH**2 * self.refreshed_energy + 10.0
        )

    def _refresh(self, steps: int, rounds: int = 1) -> None:
        """Refit the segment, and all that is derived from its model."""
        statistics = self.recent.statistics()
        self.noise = self.segment.refresh(statistics, steps, rounds).noise
        self.rows_seen = self.refreshed_rows = statistics.weight
        self.energy = self.refreshed_energy = float(statistics.gram[0, 0])
        # A young segment has seen too little of the input to describe it alone.
        share = statistics.weight / (statistics.weight + 2.0 * statistics.taps + 100.0)
        self.inputs = (1.0 - share) * self.inputs + share * statistics.input_covariance()
        envelope = self.kernel.envelope(self.theta)
        self.basis = change_basis(self.segment.belief.mean, envelope, self.inputs)
        self.drift.shape = np.asfortranarray(self.segment.change_covariance(self.inputs))
        self._renew_bands(statistics)

    def _restart(self) -> int | None:
        """Split the segment at the change. Returns its time, unless it is no news."""
        notes = self.recent.notes
        age = int(self.detector.ages[np.argmax(self.detector.evidence)])
        count = locate_change(notes[:, :_TIME], age)
        time, drifting = float(notes[-count, _TIME]), _is_drift(notes, count)
        before = self.segment.refresh(self.recent.statistics(without=count), _STEPS)
        self.recent.restart(count)
        self.segment = self.segment.successor(before, self.recent.statistics(), self.inputs)
        self.detector = ChangeDetector()
        self.whitener.restart()
        self._refresh(_STEPS, rounds=3)
        if drifting:
            return None
        self.drift = DriftBank.around(self.segment.belief, self.drift.shape)
        # A real plant takes up to its response's length to pass from one behaviour to the next.
        if time < self.last_change + self.kernel.taps:
            return None
        self.last_change = time
        return int(time)

    def _mix(self) -> None:
        weights, steady = self.drift.weights, self.segment.belief.mean
        self.model = weights @ np.array([steady, *(walk.mean for walk in self.drift.walks)])
        self.doubt = None
        odds = float(self.detector.evidence.max(initial=-math.inf)) - SUSPECTED
        if odds > -SUSPECTED:
            change = self.basis @ self.detector.likely_change() * math.sqrt(self.noise)
            weight = weights[0] * expit(odds)
            self.model = self.model + weight * change
            self.doubt = math.sqrt(weight * (1.0 - weight / 2.0)) * change[:-1]
        drift, rows = 1.0 - weights[0], self.rows_seen - self.banded_rows
        if self.rows_seen > _BAND_GROWTH * self.banded_rows or (
            rows >= self.kernel.taps / 2
            and (abs(drift - self.banded_drift) > 0.2 or (drift > 0.2 and rows > self.kernel.taps))
        ):
            self._renew_bands(self.recent.statistics())

    def _renew_bands(self, statistics: Statistics) -> None:
        steady, excess = self.segment.belief, None
        self.banded_rows, self.banded_drift = statistics.weight, 1.0 - float(self.drift.weights[0])
        if self.banded_drift > 0.2:
            walks = zip(self.drift.weights[1:], self.drift.walks, strict=True)
            excess = self.noise * sum(weight * walk.covariance[:-1, :-1] for weight, walk in walks)
        self.bands = Uncertainty(
            statistics,
            self.noise_variance,
            steady.mean,
            self.kernel,
            self.theta,
            self.segment.prior_covariance,
            excess,
        )


def _is_drift(notes: Array, count: int) -> bool:
    """Whether the walks were already in charge, and the last `count` rows did not surprise them."""
    before, after = notes[:-count][-200:], notes[-count:]
    if len(before) == 0:
        before = after[: max(count // 4, 1)]
    usual, now = (float(np.mean(part[:, _DRIFT_ERROR] ** 2)) for part in (before, after))
    return bool(before[-1, _DRIFTING] > 0.5 and now < 3.0 * usual)
