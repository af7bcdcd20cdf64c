"""The adaptive tracker alone, on records of one input."""

from typing import NamedTuple

import numpy as np
from plain_formulas import distance, motor, motor_data, motor_taps

from bayesid_ros.estimation.regression.statistics import Statistics, residuals
from bayesid_ros.estimation.regression.structure import Structure, input_signals
from bayesid_ros.estimation.settings import EstimatorSettings
from bayesid_ros.estimation.tracking.adaptive import AdaptiveTracker
from bayesid_ros.estimation.tracking.forgetting import ForgettingTracker

OTHER = {"pole": -0.5, "delay": 5}


class Run(NamedTuple):
    models: dict  # the taps after each block, by its end
    changes: list  # their times
    reports: list  # the ends of the blocks that reported them
    tested: list  # the ends of the blocks in which a change was under test
    tracker: AdaptiveTracker


def follow(u, y, taps):
    structure, settings = Structure.fir(taps), EstimatorSettings()
    rows = structure.rows(input_signals(np.pad(u, (taps, 0))[None]), y)
    first = 30 * -(-taps // 10)
    fit = ForgettingTracker.fit(Statistics.empty(structure).add(rows[taps:first]), enough=0.1)
    tracker = AdaptiveTracker.start(fit, residuals(rows[taps:first], fit.model))
    models, changes, tested = {}, {}, []
    for times in np.arange(first, len(y)).reshape(-1, 10):
        if (change := tracker.update(rows[times], times, True, settings)) is not None:
            changes[times[-1] + 1] = change
        models[times[-1] + 1] = tracker.model[:taps]
        tested += [times[-1] + 1] * (tracker.test.candidate is not None)
    return Run(models, list(changes.values()), list(changes), tested, tracker)


def turning(seed, span):
    """The record of a motor that turns into another plant, by one radian in `span` samples."""
    (u, y), turn = motor_data(1200, seed, 0.03), np.arange(1200) / span
    return u, y + (np.cos(turn) - 1) * motor(u) + np.sin(turn) * motor(u, **OTHER)


def drift_error(seed):
    """The mean error of the taps during a fast turn."""
    models = follow(*turning(seed, 250), 25).models
    plants, ends = np.array([motor_taps(25), motor_taps(25, **OTHER)]), np.arange(400, 1201, 50)
    truths = np.column_stack((np.cos(ends / 250), np.sin(ends / 250))) @ plants
    return np.mean([distance(models[end], h) for end, h in zip(ends, truths, strict=True)])
