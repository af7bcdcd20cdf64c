"""Running the slow steps of a set-up: one at a time, with progress on standard error."""

from __future__ import annotations

import contextlib
import fcntl
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NoReturn

from bayesid_ros.errors import InputError

TICK = 2.0  # s between signs of life
LOG_TAIL = 25  # lines shown of a failed step


def say(text: str, end: str = "\n") -> None:
    print(text, end=end, file=sys.stderr, flush=True)


class Steps:
    """The right to change one folder, held by one process at a time."""

    def __init__(self, lock: int, log: Path) -> None:
        self._lock = lock
        self._log = log

    def run(
        self, title: str, command: Sequence[str | Path], env: Mapping[str, str] | None = None
    ) -> None:
        """Run `command`. A failure shows the end of its log and raises an InputError."""
        say(f"{title} ", end="")
        start = time.monotonic()
        with open(self._log, "w") as log:
            # The child shares the lock, so the next run waits for it even if this one is killed.
            process = subprocess.Popen(
                command,
                env=env,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
                pass_fds=[self._lock],
            )
        status = _wait(process)
        if status != 0:
            lines = self._log.read_text(errors="replace").splitlines()
            say("\n".join([" failed", *lines[-LOG_TAIL:]]))
            raise InputError(f"{title} failed. Mend the cause and run again; see {self._log}")
        say(f" done in {time.monotonic() - start:.0f} s")


def _wait(process: subprocess.Popen[bytes]) -> int:
    while True:
        try:
            return process.wait(TICK)
        except subprocess.TimeoutExpired:
            say(".", end="")


@contextlib.contextmanager
def exclusive(folder: Path) -> Iterator[Steps]:
    """Wait until no other process is setting up `folder`."""
    folder.mkdir(parents=True, exist_ok=True)
    with open(folder / "setup.lock", "w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            say(f"Waiting for another set-up in {folder}")
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield Steps(lock.fileno(), folder / "setup.log")


def become(command: Sequence[str], env: Mapping[str, str]) -> NoReturn:
    """Replace this process by `command`, so that signals and the exit status are its own."""
    if not command:
        raise InputError("Name a command to run.")
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # Python ignores it, and that is inherited
    try:
        os.execvpe(command[0], list(command), env)
    except OSError as error:
        raise InputError(f"Cannot run {command[0]!r}: {error.strerror}.") from None


def guarded(action: Callable[[], object]) -> int:
    """Run `action` and return an exit status, with one line in place of a traceback."""
    try:
        action()
    except (InputError, OSError) as error:
        say(f"error: {error}")
        return 2
    except KeyboardInterrupt:
        say("\nInterrupted. The next run finishes the set-up.")
        return 128 + signal.SIGINT
    return 0
