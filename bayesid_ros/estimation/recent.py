"""A segment's rows: the latest as they are, so that they can be split at a change."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesid_ros.arrays import Array
from bayesid_ros.estimation.rows import Statistics

# A change is placed at most this many rows back.
HORIZON = 1000
_CAPACITY = 1500


@dataclass
class RecentRows:
    """`table` holds the latest rows, each with its notes; older ones are summed in `settled`."""

    settled: Statistics
    table: Array
    count: int = 0

    @classmethod
    def after(cls, settled: Statistics, notes: int) -> RecentRows:
        return cls(settled, np.zeros((_CAPACITY, len(settled.gram) + notes)))

    @property
    def rows(self) -> Array:
        return self.table[: self.count, : len(self.settled.gram)]

    @property
    def notes(self) -> Array:
        return self.table[: self.count, len(self.settled.gram) :]

    def append(self, rows: Array) -> Array:
        """Add at most 500 rows, and return their notes to be filled in."""
        if self.count + len(rows) > _CAPACITY:
            self.settled = self.statistics(without=HORIZON)
            self._keep(HORIZON)
        entries = self.table[self.count : self.count + len(rows)]
        entries[:, : rows.shape[1]] = rows
        self.count += len(rows)
        return entries[:, rows.shape[1] :]

    def statistics(self, without: int = 0) -> Statistics:
        """Of the whole segment, less its last rows."""
        return self.settled.add(self.rows[: self.count - without])

    def last(self, count: int) -> Statistics:
        """Of the last rows alone."""
        return Statistics.empty(self.settled.taps).add(self.rows[-count:])

    def discard(self, count: int) -> None:
        self.count -= count

    def restart(self, count: int) -> None:
        """Make the last `count` rows a new segment."""
        self._keep(count)
        self.settled = Statistics.empty(self.settled.taps)

    def _keep(self, count: int) -> None:
        self.table[:count] = self.table[self.count - count : self.count]
        self.count = count
