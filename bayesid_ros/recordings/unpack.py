"""Recognising a file by its first bytes, and undoing its compression."""

from __future__ import annotations

import atexit
import bz2
import functools
import shutil
import sys
import tempfile
import zlib
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import Any, BinaryIO

from bayesid_ros.errors import InputError
from bayesid_ros.recordings.samples import Log

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
MOST_EXPANDED = 1 << 28  # bytes of one chunk or message; recorders write chunks of 1 to 4 MB
_FILE_METHODS = {ZSTD_MAGIC: "zstd", b"\x1f\x8b\x08": "gzip"}
_STEP = 1 << 14  # bytes. What a step expands is lost if it then meets damage.


class DamageError(Exception):
    """The data end early or make no sense from here on."""


def first_bytes(path: Path, count: int = 16) -> bytes:
    """The start of a file."""
    with path.open("rb") as stream:
        return stream.read(count)


def scratch_file() -> Path:
    """A new name in a temporary folder that goes when the program ends."""
    return Path(tempfile.mkdtemp(dir=_scratch_folder())) / "copy"


def unpacked(path: Path, log: Log) -> Path:
    """`path` itself, or a temporary copy of what it holds if it is compressed as a whole."""
    start = first_bytes(path)
    method = next((name for magic, name in _FILE_METHODS.items() if start.startswith(magic)), "")
    if not method:
        return path
    copy = scratch_file()
    try:
        with path.open("rb") as source, copy.open("wb") as target:
            target.writelines(_expand(source, method))
    except DamageError:
        log.warn(cut_short(path))
    except OSError as error:
        raise InputError(
            f"{path} cannot be unpacked into {tempfile.gettempdir()}: {error.strerror}. Set TMPDIR "
            "to a folder with room for it."
        ) from None
    return copy


def expand(data: bytes, method: str) -> tuple[bytes, bool]:
    """As much of a compressed chunk as can be had, and whether that is all of it."""
    parts, size = [], 0
    try:
        for part in _expand(BytesIO(data), method):
            parts.append(part)
            size += len(part)
            if size > MOST_EXPANDED:
                raise DamageError
    except DamageError:
        return b"".join(parts), False
    return b"".join(parts), True


def cut_short(path: Path) -> str:
    """The warning about a file of which only a part could be read."""
    return f"{path} is cut short or damaged, as after a power loss. What is readable was used."


@functools.cache
def _scratch_folder() -> str:
    folder = tempfile.mkdtemp(prefix="bayesid-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _expand(source: BinaryIO, method: str) -> Iterator[bytes]:
    """Expand frame after frame in bounded steps, so that all before a fault is handed on."""
    data = source.read(_STEP)
    while data:
        decoder = _decoder(method)
        while not decoder.eof:
            try:
                part = decoder.decompress(data, _STEP)
            except Exception:  # each library has an error type of its own
                raise DamageError from None
            yield part
            data = getattr(decoder, "unconsumed_tail", b"")
            if not (part or data or decoder.eof) and not (data := source.read(_STEP)):
                raise DamageError
        data = decoder.unused_data or source.read(_STEP)


def _decoder(method: str) -> Any:
    if method == "gzip":
        return zlib.decompressobj(wbits=zlib.MAX_WBITS | 16)
    if method == "bz2":
        return bz2.BZ2Decompressor()
    if method not in ("lz4", "zstd"):
        raise DamageError
    import rosbags  # noqa: F401  # it brings both libraries, so it is the package to ask for

    if method == "lz4":
        import lz4.frame

        return lz4.frame.LZ4FrameDecompressor()
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd
    return zstd.ZstdDecompressor()
