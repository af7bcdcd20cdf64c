"""Writing a file so that a crash or a full disk leaves the old one whole."""

from __future__ import annotations

import contextlib
import os
import re
import time
from pathlib import Path

_ABANDONED = 60.0  # s: no living writer leaves its draft untouched for this long


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    """Replace `path` by `content` in one step. Raises OSError and keeps the old file on failure."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name}.{os.getpid()}.tmp")
    _remove_abandoned_drafts(target)
    try:
        with open(draft, "wb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def _remove_abandoned_drafts(target: Path) -> None:
    """A writer that is killed, or loses power, cannot remove its own."""
    is_draft = re.compile(rf"\.{re.escape(target.name)}\.\d+\.tmp").fullmatch
    with contextlib.suppress(OSError):
        for name in filter(is_draft, os.listdir(target.parent)):
            draft = target.with_name(name)
            if time.time() - draft.stat().st_mtime > _ABANDONED:
                draft.unlink()
