"""Noticing that a signal has stopped, on the wall clock, which runs when a bag's does not."""

from __future__ import annotations

import statistics
from collections import deque

_STALLED = 0.5  # s after which the samples that wait for a next message are finished
_SILENT = 2.5  # s: leaves time to name the topic within five
_USUAL_PAUSES = 3.0  # a slow signal gets this many of its own intervals instead


class Pulse:
    """Follows when the count of a signal's messages last grew."""

    def __init__(self) -> None:
        self._count = 0
        self._since: float | None = None
        self._pauses: deque[float] = deque(maxlen=5)
        self._quiet = 0.0

    def observe(self, count: int, wall: float) -> None:
        """Note that `count` messages have come by the time `wall`."""
        if self._since is None:
            self._since = wall
        if count != self._count:
            if self._count:
                self._pauses.append(wall - self._since)
            self._count, self._since = count, wall
        self._quiet = wall - self._since

    @property
    def stalled(self) -> bool:
        return self._quiet_for(_STALLED)

    @property
    def silent(self) -> bool:
        return self._quiet_for(_SILENT)

    def _quiet_for(self, least: float) -> bool:
        if self._quiet < least:
            return False
        return self._quiet >= _USUAL_PAUSES * statistics.median_low(self._pauses or [0.0])
