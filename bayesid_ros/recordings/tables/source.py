"""Telling a wide table from a long one."""

from __future__ import annotations

import itertools
from pathlib import Path

from bayesid_ros.recordings.samples import (
    Log,
    Source,
)
from bayesid_ros.recordings.settings import RecordingSettings
from bayesid_ros.recordings.tables.long import LongTable
from bayesid_ros.recordings.tables.names import split_unit, time_rank, words
from bayesid_ros.recordings.tables.table import Table
from bayesid_ros.recordings.tables.wide import WideTable

_NAME_WORDS = {"topic", "name", "signal", "variable", "key", "channel", "tag", "series", "field"}
_VALUE_NAMES = {("value",), ("val",), ("data",), ("reading",)}
_COUNTER_WORDS = {"index", "id", "seq", "row", "unnamed"}


def open_table(path: Path, content: Path, settings: RecordingSettings, log: Log) -> Source:
    """Open the table whose text is in `content`."""
    table = Table(path, content, settings, log)
    names, layout = [words(split_unit(name)[0]) for name in table.layout.names], table.layout
    text = [column for column in table.columns if not layout.is_numeric(column)]
    keys = [column for column in text if _NAME_WORDS.intersection(names[column])]
    values = [column for column in table.columns if names[column] in _VALUE_NAMES]
    others = [c for c in table.columns if c not in text + values and layout.column(c)]
    others = [c for c in others if names[c] and not time_rank(layout.names[c])]
    others = [c for c in others if not _COUNTER_WORDS.intersection(names[c])]
    if keys and len(values) == 1 and (not others or ("topic",) in names):
        return LongTable(table, keys, values[0])
    if len(table.columns) == 3 and text == [1]:
        topics = layout.column(1)
        changes = sum(a != b for a, b in itertools.pairwise(topics))
        if topics[0].startswith("/") or 10 * changes > len(topics):  # a mode changes seldom
            return LongTable(table, [1], 2)
    return WideTable(table)
