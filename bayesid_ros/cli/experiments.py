"""What `bayesid study` and `bayesid benchmark` share: run parts, print and save their tables."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from bayesid_ros.errors import InputError
from bayesid_ros.study.settings import BenchmarkSettings, StudySettings
from bayesid_ros.study.tables import Table, save, verdict


def run_parts(
    parts: Mapping[str, Callable[[], Iterable[Table]]], settings: StudySettings | BenchmarkSettings
) -> None:
    """Run the chosen parts. Each is printed and saved as it ends, so a stop loses only one."""
    if settings.output:
        _prepare(Path(settings.output))
    shown: list[Table] = []
    for name, part in parts.items():
        if settings.parts and name not in settings.parts:
            continue
        tables = [table for table in part() if table.rows]
        for table in tables:
            print(table.markdown(), flush=True)
        if tables and settings.output:
            save(tables, dataclasses.asdict(settings), Path(settings.output, name))
        shown += tables
    if not shown:
        raise InputError(
            "No case of the chosen parts has these --families, --inputs and --snr. "
            "Leave one of those flags out."
        )
    print(verdict(shown) + (" A quick run is too short to judge them." if settings.quick else ""))
    if settings.output:
        print(f"The results are in {os.path.abspath(settings.output)}.")


def _prepare(folder: Path) -> None:
    """Fail now rather than after minutes of work."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give --output a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"{folder} cannot be written to. Give --output another folder.")
