"""Engines to the bytes of a state file, and back."""

from __future__ import annotations

import io
import os
from collections.abc import Mapping
from typing import IO

from bayesid_ros.errors import InputError
from bayesid_ros.estimation.engine import Engine
from bayesid_ros.estimation.state import document, format1, format2, schema

VERSION = 3
# Each takes a document of its version to the next.
_MIGRATIONS = {1: format1.migrate, 2: format2.migrate}


def pack(engines: Mapping[str, Engine]) -> bytes:
    return document.write({name: schema.describe(e) for name, e in engines.items()}, VERSION)


def read(path: str | os.PathLike[str]) -> dict[str, Engine]:
    try:
        with open(path, "rb") as file:
            return _load(file, f"The state file {path}")
    except OSError as error:
        raise InputError(f"Cannot read the state file {path}: {error.strerror}.") from None


def unpack(data: bytes, subject: str) -> dict[str, Engine]:
    """The engines by name. `subject` starts the message of any InputError."""
    return _load(io.BytesIO(data), subject)


def _load(file: IO[bytes], subject: str) -> dict[str, Engine]:
    """Only the reader and the checks blame the file. Any other error is a bug, and passes."""
    try:
        documents, version = document.read(file, VERSION)
        for older in range(version, VERSION):
            documents = {name: _MIGRATIONS[older](part) for name, part in documents.items()}
    except document.UnusableFileError as error:
        raise InputError(f"{subject} {error}") from None
    return {name: schema.build(part) for name, part in documents.items()}
