"""When a message was sent, on the node's clock. Times are in seconds. This module needs no ROS.

The moment at which Python sees a message says little: it is late by however long the node was
busy, and simulated time moves only in ticks. DDS records a better time for every message.
"""

from __future__ import annotations

import bisect
from collections import deque

# A sender's clock counts as behind once all its messages for this long looked late (s).
_OFFSET_MEMORY = 2.0
# Ticks are kept for messages that were held up; this is some seconds of a 1 kHz clock.
_TICKS_KEPT = 20000


class SenderClock:
    """Moves a topic's send times to this machine's clock.

    The offset stays zero while the two clocks can be right, as on one machine. Otherwise it moves
    just enough for the quickest recent message to have been sent within its arrival window.
    """

    def __init__(self) -> None:
        self._offset = 0.0
        self._lateness: deque[tuple[float, float]] = deque()  # a sliding minimum: (when, value)

    def localize(self, sent: float, earliest: float, latest: float) -> float:
        """The local time of a message that arrived between `earliest` and `latest`."""
        if sent <= 0.0:
            return latest
        lateness, window = earliest - sent, self._lateness
        while window and window[-1][1] >= lateness:
            window.pop()
        window.append((latest, lateness))
        while abs(latest - window[0][0]) > _OFFSET_MEMORY:
            window.popleft()
        self._offset = min(max(self._offset, window[0][1]), latest - sent)
        return sent + self._offset


class SimulatedClock:
    """Turns wall time into simulated time, by interpolating between the ticks of /clock."""

    def __init__(self) -> None:
        self._wall: list[float] = []
        self._simulated: list[float] = []

    @property
    def newest(self) -> float:
        """The wall time of the last tick; 0 before the first."""
        return self._wall[-1] if self._wall else 0.0

    def tick(self, wall: float, simulated: float) -> None:
        """Note a message of /clock."""
        while self._wall and self._wall[-1] >= wall:
            del self._wall[-1], self._simulated[-1]
        self._wall.append(wall)
        self._simulated.append(simulated)
        if len(self._wall) > 2 * _TICKS_KEPT:
            del self._wall[:_TICKS_KEPT], self._simulated[:_TICKS_KEPT]

    def at(self, wall: float) -> float | None:
        """The simulated time; None before any tick, and between the two ticks of a jump back."""
        if not self._wall:
            return None
        if wall <= self._wall[0] or len(self._wall) == 1:
            return self._simulated[0]
        after = min(bisect.bisect_left(self._wall, wall), len(self._wall) - 1)
        start, end = self._simulated[after - 1], self._simulated[after]
        if end < start:
            return end if wall >= self._wall[after] else None
        part = (wall - self._wall[after - 1]) / (self._wall[after] - self._wall[after - 1])
        # A clock that stopped can have run on until the tick that never came, and no further.
        return start + min(part, 2.0) * (end - start)
