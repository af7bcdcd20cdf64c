"""A suspected change on trial: the segment that would follow it, against the one in charge.

The detector's evidence rests on a noise model, which real signals break. So a change counts only
once its segment has also predicted later samples better than the incumbent.
"""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass

from bayesid_ros.arrays import Array
from bayesid_ros.estimation.recent import RecentRows
from bayesid_ros.estimation.rows import Statistics
from bayesid_ros.estimation.segment import Segment

# Added to both sums of squared errors, in noise variances, so that tiny errors prove nothing.
_SLACK = 3.0
_TRIAL_MEMORY = 500.0


@dataclass
class Trial:
    """The whitened prediction errors of both sides since the suspicion arose."""

    rows: float = 0.0
    incumbent: float = 0.0
    challenger: float = 0.0

    def score(self, incumbent: Array, challenger: Array) -> None:
        keep = math.exp(-len(incumbent) / _TRIAL_MEMORY)
        self.rows = keep * self.rows + len(incumbent)
        self.incumbent = keep * self.incumbent + float(incumbent @ incumbent)
        self.challenger = keep * self.challenger + float(challenger @ challenger)

    @property
    def lead(self) -> float:
        """The challenger's log likelihood ratio, each side with its own noise level."""
        return self.rows / 2.0 * math.log((self.incumbent + _SLACK) / (self.challenger + _SLACK))


@dataclass
class Challenger:
    """The segment of the last `age` rows. It was fitted when their number was `fitted_age`."""

    segment: Segment
    old_model: Array
    age: int
    fitted_age: int
    trial: Trial

    @classmethod
    def against(
        cls, incumbent: Segment, recent: RecentRows, age: int, inputs: Array, trial: Trial
    ) -> Challenger:
        before = copy.copy(incumbent)
        before.search, before.belief = copy.copy(before.search), copy.copy(before.belief)
        posterior = before.refresh(recent.statistics(without=age), steps=0)
        after = Statistics.empty(len(inputs)).add(recent.rows[-age:])
        segment = before.successor(posterior, after, inputs)
        segment.refresh(after, steps=2, rounds=2)
        return cls(segment, posterior.mean, age, age, trial)

    def size(self, inputs: Array) -> float:
        """The variance that the change adds to the output, over the smaller of the two plants'."""
        old, new = self.old_model[:-1], self.segment.belief.mean[:-1]
        change, *plants = (float(h @ inputs @ h) for h in (new - old, old, new))
        return change / max(min(plants), 1e-12)
