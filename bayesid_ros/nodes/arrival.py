"""When a message was sent, on the node's clock. Times are in seconds. This module needs no ROS.

The moment at which Python sees a message says little: it is late by however long the node was
busy, and simulated time moves only in ticks. DDS records a better time for every message.
"""

from __future__ import annotations

import bisect
import math

# Messages that were held up arrive in a rush. If they look late for longer than this, it is the
# sender's clock that is behind (s).
_LONGEST_HOLD_UP = 2.0
# A first message that looks less late than this was only on its way while the queue was read, and a
# message that took less than the second to arrive shows that the clocks agree (s).
_ON_ITS_WAY, _QUICK = 0.02, 0.001
# Ticks are kept for messages that were held up; this is some seconds of a 1 kHz clock.
_TICKS_KEPT = 20000


class SenderClock:
    """Moves a topic's send times to this machine's clock.

    The offset stays zero while the two clocks can be right, as on one machine. Otherwise it moves
    just enough for the quickest recent message to have been sent within its arrival window.
    """

    def __init__(self) -> None:
        self._offset = 0.0
        self._on_time = False  # whether the message before was
        self._late_since = -math.inf  # so that the first message is believed at once
        self._least_lateness = math.inf
        self._newest = 0.0

    def localize(self, sent: float, earliest: float, latest: float) -> float:
        """The local time of a message that arrived between `earliest` and `latest`."""
        if sent <= 0.0:
            return latest
        if 0.0 <= latest - sent < _QUICK:
            self._offset = min(self._offset, 0.0)
        if not self._newest and earliest - sent < _ON_ITS_WAY:
            self._on_time = True
        if sent + self._offset < earliest:
            if self._on_time:
                self._on_time, self._late_since, self._least_lateness = False, latest, math.inf
            self._least_lateness = min(self._least_lateness, earliest - sent)
            if latest - self._late_since > _LONGEST_HOLD_UP:
                self._offset, self._on_time = self._least_lateness, True
        else:
            self._offset, self._on_time = min(self._offset, latest - sent), True
        local = sent + self._offset
        if local < min(self._newest, earliest):
            return latest  # out of order: from a second publisher, with a clock of its own
        self._newest = local
        return local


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
