"""Where the ROS package's files are, in a checkout and in a pip install."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]
BUNDLE = "ros_package"  # the folder of a wheel's package that holds the parts below
BUILT_PARTS = ("CMakeLists.txt", "package.xml", "msg", "scripts")  # a change needs a new build
LINKED_PARTS = ("config", "launch")  # used where they lie


def ros_package() -> Path:
    """The folder that holds package.xml."""
    return PACKAGE / BUNDLE if (PACKAGE / BUNDLE).is_dir() else PACKAGE.parent


def files_of(root: Path, parts: Iterable[str]) -> list[Path]:
    """The files that make up `parts`, relative to `root`."""
    found = (path for part in parts for path in (root / part, *(root / part).glob("[!.]*")))
    return sorted(path.relative_to(root) for path in found if path.is_file())


def fingerprint(root: Path, parts: Iterable[str], *context: object) -> str:
    """A short name that changes with the content of `parts` and with `context`."""
    content = [(str(name), (root / name).read_bytes()) for name in files_of(root, parts)]
    return hashlib.sha256(repr((content, context)).encode()).hexdigest()[:12]
