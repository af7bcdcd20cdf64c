"""Aligned samples that wait for the estimator, and the times of those that it has had."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable

from bayesid_ros.signals.sampler import Samples

_ANCHORS = 10000  # blocks: far more than a change can lie behind its detection


class Backlog:
    """A queue of samples."""

    def __init__(self) -> None:
        self._runs: deque[Samples] = deque()
        self._length = 0
        self._after_hole = False

    def __len__(self) -> int:
        return self._length

    def extend(self, runs: Iterable[Samples]) -> None:
        for run in runs:
            self._runs.append(run)
            self._length += len(run.y)

    def pop(self, most: int) -> Samples:
        """Up to `most` of the oldest samples, with no hole among them."""
        run = self._runs.popleft()
        if len(run.y) > most:
            self._runs.appendleft(run.part(slice(most, None), fresh=False))
        part = run.part(slice(most), run.fresh or self._after_hole)
        self._length -= len(part.y)
        self._after_hole = False
        return part

    def trim(self, keep: int) -> int:
        """Drop the oldest samples until `keep` are left. Returns how many went."""
        dropped = max(self._length - keep, 0)
        while self._length > keep:
            self.pop(self._length - keep)
            self._after_hole = True
        return dropped


class Timeline:
    """The time of a recent sample, from its index."""

    def __init__(self) -> None:
        self._anchors: deque[tuple[int, float]] = deque(maxlen=_ANCHORS)

    def mark(self, index: int, time: float) -> None:
        """Note the time of the last of some consecutive samples."""
        self._anchors.append((index, time))

    def time(self, index: int, dt: float) -> float:
        """Counted back from the end of the sample's own run, so that holes do not matter."""
        end, time = self._anchors[-1]
        for anchor in reversed(self._anchors):
            if anchor[0] < index:
                break
            end, time = anchor
        return time - (end - index) * dt
