"""Limiting how often costly work is done. This module needs no ROS."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager


class Throttle:
    """Spaces the runs of a job so that it takes at most `share` of one core."""

    def __init__(self, share: float) -> None:
        self._share = share
        self._started = -math.inf
        self._rest = 0.0

    def is_due(self, interval: float = 0.0) -> bool:
        """Whether the job may run, if its runs also have to be `interval` seconds apart."""
        return time.monotonic() - self._started >= max(interval, self._rest)

    @contextmanager
    def run(self) -> Iterator[None]:
        """Wrap one run of the job."""
        self._started, cpu = time.monotonic(), time.thread_time()
        yield
        self._rest = (time.thread_time() - cpu) / self._share
