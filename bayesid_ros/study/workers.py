"""Processes that work through a list of records, each with one BLAS thread."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from multiprocessing.pool import Pool
from typing import TypeVar

from tqdm import tqdm

from bayesid_ros.threads import limit_blas_threads

Task = TypeVar("Task")
Result = TypeVar("Result")


class Workers:
    """A pool of processes with a progress bar. Get one from `open_workers`."""

    def __init__(self, pool: Pool) -> None:
        self._pool = pool

    def map(
        self, label: str, function: Callable[[Task], Result], tasks: Sequence[Task]
    ) -> list[Result]:
        """The results, in the order of the tasks."""
        results = self._pool.imap(function, tasks)
        return list(progress(results, label, len(tasks), "record"))

    def call(self, function: Callable[[], Result]) -> Result:
        """The result of one long job, which shows its own progress."""
        return self._pool.apply(function)


def progress(items: Iterable[Result], label: str, total: int, unit: str) -> Iterator[Result]:
    """The `items`, with a bar on standard error that is rarely redrawn in a log file."""
    tqdm.set_lock(threading.RLock())  # tqdm's own lock is a semaphore, which a worker would leak
    interval = 0.2 if os.isatty(2) else 30.0
    yield from tqdm(items, label, total, unit=unit, mininterval=interval, maxinterval=interval)


@contextmanager
def open_workers(jobs: int) -> Iterator[Workers]:
    """Start `jobs` processes, or one per core for 0. Leaving the block ends them at once."""
    with _child_settings():
        pool = multiprocessing.get_context("spawn").Pool(jobs or _cores())
    handler = signal.signal(signal.SIGTERM, _end_with_workers)
    try:
        with pool:
            yield Workers(pool)
    finally:
        signal.signal(signal.SIGTERM, handler)


def _end_with_workers(number: int, frame: object) -> None:
    """An orderly stop could wait for ever on a lock whose worker got the same signal."""
    for child in multiprocessing.active_children():
        child.kill()
    os._exit(128 + number)


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def _child_settings() -> Iterator[None]:
    """Processes started in this block get one BLAS thread, and leave Ctrl-C to their parent."""
    environment = dict(os.environ)
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        for name in environment:
            if name.endswith("_NUM_THREADS"):
                del os.environ[name]
        limit_blas_threads()
        yield
    finally:
        os.environ.clear()
        os.environ.update(environment)
        signal.signal(signal.SIGINT, handler)
