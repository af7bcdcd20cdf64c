"""One block's way from screened samples to an estimate, once a first model exists."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from bayesid_ros.arrays import Array
from bayesid_ros.estimation.adaptive import AdaptiveTracker
from bayesid_ros.estimation.forgetting import FIRST_FORGETTING, ForgettingTracker
from bayesid_ros.estimation.health import Health
from bayesid_ros.estimation.inputs import Block, spoiled_rows
from bayesid_ros.estimation.kernels import Kernel
from bayesid_ros.estimation.record_fit import fit_record
from bayesid_ros.estimation.rows import Frame, build_rows
from bayesid_ros.estimation.settings import EstimatorSettings
from bayesid_ros.estimation.spikes import SpikeGate

# The first review looks at no more than the last so many samples of a long record.
_LONGEST_REVIEW = 200_000


@dataclass(frozen=True)
class Outcome:
    """What became of a block. The arrays are those of `Estimate`."""

    measured: Array
    predicted: Array
    spikes: int = 0
    change: int | None = None

    def repeated(self) -> Outcome:
        """For a second estimate of the same block, which must not announce its change again."""
        return Outcome(self.measured, self.predicted)


@dataclass
class Learner:
    """The tracker, with the gate before it and the health checks beside it."""

    frame: Frame
    tracker: ForgettingTracker | AdaptiveTracker
    gate: SpikeGate
    health: Health

    @classmethod
    def start(cls, record: Block, settings: EstimatorSettings) -> tuple[Learner, Outcome]:
        """Fit the first batch."""
        gamma = {"fixed": settings.forgetting, "estimated": FIRST_FORGETTING, "adaptive": 1.0}
        kernel = Kernel(settings.kernel, settings.taps)
        fit = fit_record(record.span, record.staleness, record.y, kernel, gamma[settings.tracking])
        errors = fit.errors[~np.isnan(fit.errors)]
        tracker: ForgettingTracker | AdaptiveTracker = fit.tracker
        if settings.tracking == "estimated":
            fit.tracker.estimate_forgetting()
        elif settings.tracking == "adaptive":
            tracker = AdaptiveTracker.start(fit.tracker, errors)
        y = fit.y[-_LONGEST_REVIEW:]
        u = fit.frame.inputs(record.inputs[len(fit.y) - len(y) :])
        bands, freedom = fit.tracker.uncertainty(), fit.tracker.freedom
        health = Health.start(u, y, errors, settings.first_lag, bands, freedom)
        measured = np.where(np.isnan(fit.y), np.nan, record.y)
        outcome = Outcome(measured, np.full(len(measured), np.nan), fit.spikes)
        return cls(fit.frame, tracker, SpikeGate.for_errors(errors), health), outcome

    @property
    def noise_as_input(self) -> float:
        """The input variance whose effect is at most as large as the noise."""
        reach = float(np.abs(self.tracker.model[:-1]).sum()) / self.frame.input_scale
        return self.tracker.noise_variance / reach**2 if reach > 1e-100 else math.inf

    def process(
        self, block: Block, start: int, learn: bool, moving: bool, settings: EstimatorSettings
    ) -> Outcome:
        """Predict the block that begins at sample `start`, screen it and, if `learn`, use it."""
        frame, model = self.frame, self.tracker.model
        u, y = frame.inputs(block.inputs), frame.outputs(block.y)
        span = u[: len(block.span)]
        rows = build_rows(span, y)
        predicted = rows[:, :-1] @ model
        usable = ~np.isnan(y)
        if block.blind is not None:
            predicted[block.blind] = np.nan
            spoiled = spoiled_rows(span, block.staleness, model[:-1], self.tracker.noise_variance)
            usable &= ~(block.blind | spoiled)
        errors, kept, measured = y - predicted, np.flatnonzero(usable), block.y
        spikes = self.gate.screen(y[kept], errors[kept], learn) if len(kept) else None
        if spikes is not None:
            measured = measured.copy()
            measured[kept[spikes]] = np.nan
            kept = kept[~spikes]
        change = None
        if learn:
            if len(kept) < len(y):
                rows, errors, y = rows[kept], errors[kept], np.full(len(y), np.nan)
                y[kept] = rows[:, -1]
            self.health.add(u[-len(y) :], y)
            if len(kept):
                self.health.score(rows[:, -1], errors)
                change = self.tracker.update(rows, start + kept, moving, settings)
            self._review(change is not None)
        predicted = predicted * frame.output_scale + frame.output_centre
        return Outcome(measured, predicted, 0 if spikes is None else int(spikes.sum()), change)

    def _review(self, changed: bool) -> None:
        if changed:
            self.health.note_change(self.tracker.model[:-1])
        elif self.health.is_due:
            self.health.review(self.tracker.model, self.tracker.uncertainty)
