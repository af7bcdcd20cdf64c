"""Progress for a terminal."""

from __future__ import annotations

import sys
import time

_QUIET_START = 1.0  # s: a short job needs no progress
_TERMINAL_PERIOD, _LOG_PERIOD = 0.2, 5.0  # s between updates


class Progress:
    """A percentage on standard error: one line that is redrawn in a terminal, or a few in a log."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._redraws = sys.stderr.isatty()
        self._due = time.monotonic() + _QUIET_START
        self._drawn = False

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *_: object) -> None:
        if self._drawn and self._redraws:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)

    def show(self, fraction: float) -> None:
        """Say how much is done, if it is time to. A job that ends unannounced stays so."""
        if time.monotonic() < self._due or (fraction >= 1.0 and not self._drawn):
            return
        self._due = time.monotonic() + (_TERMINAL_PERIOD if self._redraws else _LOG_PERIOD)
        start, end = ("\r", "\x1b[K") if self._redraws else ("", "\n")
        print(f"{start}{self._label}: {fraction:.0%}", end=end, file=sys.stderr, flush=True)
        self._drawn = True
