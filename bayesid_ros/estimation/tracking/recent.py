"""A segment's rows: the latest as they are, so that they can be split at a change."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesid_ros.arrays import Array, Indices
from bayesid_ros.estimation.regression.statistics import Statistics
from bayesid_ros.estimation.tracking import thresholds

_CAPACITY = thresholds.HORIZON + 500
# The table's columns after a row and its scores.
_TIME, _DRIFT_WEIGHT, _ERROR = range(-3, 0)


@dataclass
class RecentRows:
    """`table` holds the latest rows, with notes on each; older ones are summed in `settled`."""

    settled: Statistics
    table: Array
    whole: Statistics  # `settled` and the first `included` rows, to spare summing them again
    included: int = 0
    count: int = 0

    @classmethod
    def after(cls, settled: Statistics, features: int) -> RecentRows:
        return cls(
            settled, np.zeros((_CAPACITY, len(settled.gram) + features + 1 - _TIME)), settled
        )

    @property
    def rows(self) -> Array:
        return self.table[: self.count, : len(self.settled.gram)]

    @property
    def scores(self) -> Array:
        """What the change detector was given for each row."""
        return self.table[: self.count, len(self.settled.gram) : _TIME]

    def append(
        self, rows: Array, scores: Array, times: Indices, drift_weight: float, errors: Array
    ) -> None:
        """Add at most 500 rows, with the walks' weight and the errors of the members' mixture."""
        if self.count + len(rows) > _CAPACITY:
            self.settled = self.statistics(without=thresholds.HORIZON)
            self.included -= self.count - thresholds.HORIZON
            self._keep(thresholds.HORIZON)
        new = self.table[self.count : self.count + len(rows)]
        width = rows.shape[1]
        new[:, :width], new[:, width:_TIME], new[:, _TIME] = rows, scores, times
        new[:, _DRIFT_WEIGHT], new[:, _ERROR] = drift_weight, errors
        self.count += len(rows)

    def time(self, age: int) -> int:
        """The sample's index of the row `age` from the end."""
        return int(self.table[self.count - age, _TIME])

    def drift_weight(self, age: int) -> float:
        return float(self.table[self.count - age, _DRIFT_WEIGHT])

    def is_calm(self, age: int) -> bool:
        """Whether the errors of the last `age` rows show no jump from those before."""
        errors = self.table[: self.count, _ERROR]
        before = (
            errors[:-age][-thresholds.USUAL_ROWS :]
            if age < self.count
            else errors[: max(age // 4, 1)]
        )
        return bool(np.mean(errors[-age:] ** 2) < thresholds.JUMP_LOUDNESS * np.mean(before**2))

    def statistics(self, without: int = 0) -> Statistics:
        """Of the whole segment, less its last rows."""
        end = self.count - without
        if end < self.included:
            return self.settled.add(self.rows[:end])
        self.whole, self.included = self.whole.add(self.rows[self.included : end]), end
        return self.whole

    def settle(self, rows: Array) -> None:
        """Add rows at which no change will be placed."""
        self.settled, self.whole = self.settled.add(rows), self.whole.add(rows)

    def last(self, count: int) -> Statistics:
        """Of the last rows alone."""
        return Statistics.empty(self.settled.structure).add(self.rows[-count:])

    def discard(self, count: int) -> None:
        self.count -= count
        self.whole, self.included = self.settled, 0

    def restart(self, count: int, statistics: Statistics) -> None:
        """Make the last `count` rows, which have these statistics, a new segment."""
        self._keep(count)
        self.settled = Statistics.empty(self.settled.structure)
        self.whole, self.included = statistics, count

    def _keep(self, count: int) -> None:
        self.table[:count] = self.table[self.count - count : self.count]
        self.count = count
