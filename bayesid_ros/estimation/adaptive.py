"""Adaptive tracking: keep all data while the plant is steady, and start anew when it changes.

Three parts work together. A `Segment` holds the plant since its last change. A `ChangeDetector`
watches that segment's prediction errors. A `DriftBank` takes over while the plant drifts.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from bayesid_ros.arrays import Array
from bayesid_ros.estimation.challenger import Challenger, Trial
from bayesid_ros.estimation.changes import (
    FEATURES,
    ChangeDetector,
    change_basis,
    likely_change,
    locate_change,
)
from bayesid_ros.estimation.drift import SPEEDS, DriftBank
from bayesid_ros.estimation.forgetting import ForgettingTracker
from bayesid_ros.estimation.kernels import Kernel, expit
from bayesid_ros.estimation.noise import Whitener
from bayesid_ros.estimation.recent import HORIZON, RecentRows
from bayesid_ros.estimation.rows import Statistics, residuals
from bayesid_ros.estimation.segment import ENOUGH, Segment
from bayesid_ros.estimation.settings import EstimatorSettings
from bayesid_ros.estimation.sgp import MOST_STEPS
from bayesid_ros.estimation.uncertainty import Uncertainty

# Log odds of a change: below the first it is ignored, above the second it is put on trial, and
# below the third its trial ends. In between, the detector's own guess is mixed into the estimate.
_NEGLIGIBLE, TRIED, _DISMISSED = -2.0, 2.0, -1.0
# A change is certain when the detector's log Bayes factor passes the first and the challenger
# leads by the second, or when the challenger leads by the third.
EVIDENCE, SUPPORTED_LEAD, LEAD = 13.0, 3.0, 9.0
# Louder errors alone open a trial, but add no more than this to the odds.
_TELLING_SURPRISE = 3.0
# A first model of fewer rows has yet to meet the plant's whole range.
_PROVEN_ROWS = 200
# A plant that has been steady for this many rows is as likely to change as one just met. The odds
# fall in proportion after that.
_USUAL_LIFE = 1000.0
# The hyperparameters are refitted when the rows, or the input's energy, have grown by this factor.
REFRESH_GROWTH = 1.5
_RENEWAL_GROWTH = 1.7  # the same for a challenger
# A challenger keeps what it inherited if that holds no more than this many rows of the new plant.
_HARMLESS_ROWS = 3
# The bands are renewed when the rows have grown by this factor.
_BAND_GROWTH = 1.05
# Longer blocks are taken in pieces, since the update is cubic in their length.
_PIECE = 50
# The notes kept with each row: the detector's scores, then these three.
_TIME, _DRIFTING, _DRIFT_ERROR = range(FEATURES + 1, FEATURES + 4)
_STEPS = 2
_CONVERGED = 1e-6  # a fall in f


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
    whitener: Whitener = field(default_factory=lambda: Whitener.of(FEATURES + len(SPEEDS) + 3))
    challenger: Challenger | None = None
    odds: float = -math.inf  # the log odds of a change
    suspected_age: int = 0
    doubt: Array | None = None
    rows_seen: float = 0.0
    energy: float = 0.0
    refreshed_rows: float = 0.0
    refreshed_energy: float = 0.0
    banded_rows: float = 0.0
    banded_drift: float = 0.0
    first_time: float = math.inf  # of the first batch's first row
    last_change: float = -math.inf

    @classmethod
    def start(cls, fit: ForgettingTracker, errors: Array) -> AdaptiveTracker:
        """Go on from the first batch's fit, whose residuals are `errors`."""
        segment, statistics, none = Segment.first(fit), fit.statistics.plain(), np.empty(0)
        recent = RecentRows.after(statistics, _DRIFT_ERROR + 1)
        inputs, drift = statistics.input_covariance(), DriftBank([], none)
        tracker = cls(segment, recent, inputs, none, drift, fit.uncertainty(), fit.model, 0.0)
        tracker._refresh(_STEPS)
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
    def kernel_scale(self) -> float:
        """λ; after a change, where θ scales only the free part, that of the whole response."""
        scale = self.kernel.scale(self.theta)
        if self.segment.prior is self.segment.free_prior:
            return scale
        h = self.model[:-1]
        return scale * float(h @ h) / self.kernel.total_variance(self.theta)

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
        change, self.first_time = None, min(self.first_time, float(times[0]) - self.rows_seen)
        for start in range(0, len(rows), _PIECE):
            piece = slice(start, start + _PIECE)
            if not moving:
                self._rest(rows[piece])
                continue
            self._observe(rows[piece], times[piece])
            if self._try_change() and self.challenger is not None:
                found = self._restart(self.challenger)
                change = change if found is None else found
            elif self._has_grown():
                self._refresh(_STEPS)
        if settings.optimizer == "opt":
            self._refresh(MOST_STEPS, _CONVERGED)
        self._mix()
        return change

    def refine(self) -> None:
        for _ in range(2):  # σ² is refitted between the two
            self._refresh(MOST_STEPS, _CONVERGED)
        self._mix()

    def _rest(self, rows: Array) -> None:
        """A constant input cannot tell a new gain from a new offset, so no change is looked for."""
        steady = self.segment.belief
        steady.update(rows[:, :-1], residuals(rows, steady.mean))
        self.recent.settled = self.recent.settled.add(rows)
        self.rows_seen += len(rows)

    def _observe(self, rows: Array, times: Array) -> None:
        """Update every member, and score its errors."""
        steady, regressors = self.segment.belief, np.ascontiguousarray(rows[:, :-1])
        self.drift.diffuse(len(rows), steady)
        rival = steady if self.challenger is None else self.challenger.segment.belief
        members = [*self.drift.members(steady), rival]
        errors = rows[:, -1] - np.array([member.mean for member in members]).dot(regressors.T)
        normaliser = steady.update(regressors, errors[0])
        for walk, error in zip(self.drift.walks, errors[1:], strict=False):
            walk.update(regressors, error)
        if rival is not steady:
            rival.update(regressors, errors[-1])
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
        notes[:, _DRIFT_ERROR] = self.drift.weights @ errors[:-1] * math.sqrt(self.noise)
        self.detector.observe(scores[:, :_TIME], HORIZON)
        self.drift.compare(scores[:, _TIME:-1], self._maturity)
        if self.challenger is not None:
            self.challenger.age += len(rows)
            self.challenger.trial.score(scores[:, _TIME], scores[:, -1])
        self.rows_seen += len(rows)
        self.energy += float(rows[:, 0] @ rows[:, 0])

    def _has_grown(self) -> bool:
        if self.challenger is not None and self.challenger.age == self.challenger.fitted_age:
            return False  # one refit is enough for a block
        return (
            self.rows_seen > REFRESH_GROWTH * self.refreshed_rows
            or self.energy > REFRESH_GROWTH**2 * self.refreshed_energy + 10.0
        )

    def _refresh(self, steps: int, enough: float = ENOUGH) -> None:
        statistics = self.recent.statistics()
        noise = self.segment.refresh(statistics, steps, enough).noise
        if self.noise:
            self.whitener.rescale(self.noise / noise)
        self._derive(statistics)

    def _derive(self, statistics: Statistics) -> None:
        """Renew all that follows from a freshly fitted segment."""
        self.noise = statistics.regularising_noise(self.noise_variance)
        self.rows_seen = self.refreshed_rows = statistics.weight
        self.energy = self.refreshed_energy = float(statistics.gram[0, 0])
        # A young segment has seen too little of the input to describe it alone.
        share = statistics.weight / (statistics.weight + 2.0 * statistics.taps + 100.0)
        self.inputs = (1.0 - share) * self.inputs + share * statistics.input_covariance()
        envelope = self.kernel.envelope(self.theta)
        self.basis = change_basis(self.segment.belief.mean, envelope, self.inputs)
        self.drift.shape = self.segment.change_covariance(self.inputs).T
        self._renew_bands(statistics)

    @property
    def _maturity(self) -> float:
        """The log odds against any change that a long steady run has earned."""
        return math.log(max(self.rows_seen / _USUAL_LIFE, 1.0))

    def _try_change(self) -> bool:
        """Open, renew or close the trial. Returns whether the challenger has won."""
        odds, surprise, self.suspected_age = self.detector.suspicion()
        suspicion, rival = odds + surprise - self._maturity, self.challenger
        self.odds = odds + min(surprise, _TELLING_SURPRISE) - self._maturity
        if rival is None:
            if suspicion > TRIED:
                self._challenge(Trial())
            return False
        lead = rival.trial.lead
        won = lead > LEAD or (lead > SUPPORTED_LEAD and self.detector.evidence.max() > EVIDENCE)
        outgrown = rival.age > _RENEWAL_GROWTH * rival.fitted_age
        self.odds = min(self.odds, 2.0 * TRIED) + lead
        if not won and (suspicion + max(lead, 0.0) < _DISMISSED or rival.age > HORIZON):
            self.challenger, self.odds = None, -math.inf
        elif won or outgrown or self.suspected_age < rival.age / 4:
            self._challenge(rival.trial if lead > 0.0 else Trial())
        return won

    def _challenge(self, trial: Trial) -> None:
        """Place the change anew, and fit the segment after it."""
        age = locate_change(self.recent.notes[:, :_TIME], self.suspected_age)
        rival = self.challenger
        if _is_braking(self.recent.rows[-age:], self.segment):
            self._discard(age)
        elif rival is not None and 0.7 * rival.age <= age <= rival.age + _HARMLESS_ROWS:
            rival.trial = trial
            rival.refit(self.recent, age, self.inputs)
        else:
            self.challenger = Challenger.against(self.segment, self.recent, age, self.inputs, trial)

    def _discard(self, count: int) -> None:
        """Go on as if the last rows had never come."""
        self.recent.discard(count)
        self.detector, self.challenger, self.odds = ChangeDetector(), None, -math.inf
        self.segment.freedom = 0.0  # keeps σ², which the belief's present mean would spoil
        self.whitener.restart()
        self._refresh(0)
        self.drift = DriftBank.around(self.segment.belief, self.drift.shape)

    def _restart(self, winner: Challenger) -> int | None:
        """Put the challenger in charge. Returns the time of its change, unless that is no news."""
        notes, count = self.recent.notes, winner.age
        time, drifting = float(notes[-count, _TIME]), _is_drift(notes, count)
        proven = time - self.first_time >= _PROVEN_ROWS
        notable = winner.is_notable(self.segment, self.rows_seen - count, proven)
        self.recent.restart(count)
        self.segment, self.challenger, self.odds = winner.segment, None, -math.inf
        self.detector = ChangeDetector()
        self.whitener.restart()
        self._derive(self.recent.statistics())
        if drifting:
            return None
        self.drift = DriftBank.around(self.segment.belief, self.drift.shape)
        # A real plant takes up to its response's length to pass from one behaviour to the next.
        if time < self.last_change + self.kernel.taps or not notable:
            return None
        self.last_change = time
        return int(time)

    def _mix(self) -> None:
        weights, steady = self.drift.weights, self.segment.belief.mean
        members = self.drift.members(self.segment.belief)
        self.model = weights @ np.array([member.mean for member in members])
        self.doubt = None
        if self.odds > _NEGLIGIBLE:
            weight = expit(min(self.odds, 30.0))
            if self.challenger is not None:
                change = self.challenger.segment.belief.mean - steady
            else:
                scores = self.recent.notes[-self.suspected_age :, :_TIME]
                change = self.basis @ likely_change(scores) * math.sqrt(self.noise)
            # Once the walks are in charge, they have followed the change themselves.
            weight *= weights[0]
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
            walks = zip(self.drift.weights[1:], self.drift.walks, strict=False)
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


def _is_braking(rows: Array, segment: Segment) -> bool:
    """Whether input and output both stand still, while the model expects the output to settle.

    That is a brake or an emergency stop, which says nothing about the plant in motion.
    """
    rows = rows[1:]
    if len(rows) < 3 or np.ptp(rows[:, 0]) > 0.0:
        return False
    expected, seen = np.var(rows[:, :-1] @ segment.belief.mean), np.var(rows[:, -1])
    return bool(seen < 4.0 * segment.noise_variance + 1e-12 and expected > 4.0 * seen)


def _is_drift(notes: Array, count: int) -> bool:
    """Whether the walks were already in charge, and the last `count` rows did not surprise them."""
    before, after = notes[:-count][-200:], notes[-count:]
    if len(before) == 0:
        before = after[: max(count // 4, 1)]
    usual, now = (float(np.mean(part[:, _DRIFT_ERROR] ** 2)) for part in (before, after))
    return bool(before[-1, _DRIFTING] > 0.5 and now < 3.0 * usual)
