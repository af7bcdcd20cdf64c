"""Nodes as child processes that never outlive their parent."""

from __future__ import annotations

import contextlib
import ctypes
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from bayesid_ros.errors import InputError

_PATIENCE = 5.0  # s for a node to end by itself
_PR_SET_PDEATHSIG = 1  # of Linux's prctl: a signal to get when the parent dies


class NodeProcess:
    """One of the package's nodes. Its output goes to a file in `folder`."""

    def __init__(self, name: str, arguments: Sequence[str], folder: Path) -> None:
        self._name = name
        self._log = folder / f"{name}.log"
        with open(self._log, "wb") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-m", "bayesid_ros.executables", name, "--ros-args", *arguments],
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
                start_new_session=True,  # Ctrl-C is for the parent, which then ends the nodes
                preexec_fn=_follow_parent if sys.platform == "linux" else None,
            )

    def require_running(self) -> None:
        """Raise an InputError with the node's last words if it has ended."""
        if (status := self._process.poll()) is not None:
            last = self._log.read_text(errors="replace").strip().rpartition("\n")[2]
            raise InputError(f"The {self._name} ended early, with status {status}. {last}")

    def stop(self) -> None:
        """End the node in good order, or else by force."""
        self._process.terminate()
        try:
            self._process.wait(_PATIENCE)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()


def _follow_parent() -> None:
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)


@contextlib.contextmanager
def running(name: str, arguments: Sequence[str], folder: Path) -> Iterator[NodeProcess]:
    """Run a node for the time of a `with` block."""
    process = NodeProcess(name, arguments, folder)
    try:
        yield process
    finally:
        process.stop()
