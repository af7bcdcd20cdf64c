"""A table as a source of signals: wide, with a column for each, or long, with a row per sample."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from bayesid_ros.arrays import Array, Mask
from bayesid_ros.errors import InputError
from bayesid_ros.recordings.samples import (
    Log,
    MissingSignalError,
    Piece,
    Signal,
    Source,
    Topic,
    Trace,
    listing,
    quoted,
)
from bayesid_ros.recordings.settings import RecordingSettings
from bayesid_ros.recordings.tables.cells import clean
from bayesid_ros.recordings.tables.clock import Clock, find_clock, find_stamp
from bayesid_ros.recordings.tables.names import matches, split_unit, time_rank, words
from bayesid_ros.recordings.tables.reading import read_pieces
from bayesid_ros.recordings.tables.rows import Block, Faults
from bayesid_ros.recordings.tables.table import Table
from bayesid_ros.recordings.thinning import MOST_KEPT, Thinned

_NAME_WORDS = {"topic", "name", "signal", "variable", "key", "channel", "tag", "series", "field"}
_VALUE_NAMES = {("value",), ("val",), ("data",), ("reading",)}
_MOST_TOPICS = 10000  # in a long table. More are free text, not names.
_SURVEYED_SAMPLES = 1 << 21  # kept in all, however many signals there are


def open_table(path: Path, content: Path, settings: RecordingSettings, log: Log) -> Source:
    """Open the table whose text is in `content`."""
    table = Table(path, content, settings, log)
    names, layout = [words(split_unit(name)[0]) for name in table.layout.names], table.layout
    text = [column for column in table.columns if not layout.is_numeric(column)]
    keys = [column for column in text if _NAME_WORDS.intersection(names[column])]
    values = [column for column in table.columns if names[column] in _VALUE_NAMES]
    others = [c for c in table.columns if c not in text + values and layout.column(c)]
    others = [c for c in others if names[c] and not time_rank(layout.names[c])]
    if keys and len(values) == 1 and (len(others) < 2 or ("topic",) in names):
        return LongTable(table, keys, values[0])
    if len(table.columns) == 3 and text == [1]:
        topics = layout.column(1)
        changes = sum(a != b for a, b in itertools.pairwise(topics))
        if topics[0].startswith("/") or 10 * changes > len(topics):  # a mode changes seldom
            return LongTable(table, [1], 2)
    return WideTable(table)


class WideTable:
    """A column for each signal. An empty cell is no sample."""

    def __init__(self, table: Table) -> None:
        self.path, self.files = table.path, [table.path]
        self._table = table

    def find(self, spec: str) -> Signal:
        """A column's name, or its number from 1."""
        table = self._table
        column = table.find(spec)
        if not table.layout.is_numeric(column) or self._holds_no_numbers(column):
            numeric = [table.name(c) for c in table.columns if table.layout.is_numeric(c)]
            raise InputError(
                f"{table.label(column)} holds text such as {quoted(table.layout.column(column)[0])}"
                f", not numbers (if it does, give --decimal). Numeric columns: {listing(numeric)}."
            )
        name = split_unit(table.layout.names[column])[0] or f"column {column + 1}"
        return Signal(name, member=column, unit=table.layout.units[column])

    def has_time(self, signals: Sequence[Signal]) -> bool:
        """Whether a time column was found."""
        return find_clock(self._table, [int(signal.member) for signal in signals]) is not None

    def read(self, signals: Sequence[Signal]) -> Iterator[Piece]:
        """The signals' columns, with the stamps of their messages where the table has them."""
        table, faults = self._table, Faults()
        columns = [int(signal.member) for signal in signals]
        clock = find_clock(table, columns)
        stamps = [
            find_stamp(table, c) if clock and not table.settings.time else None for c in columns
        ]
        return read_pieces(table, table.blocks(faults), faults, clock, columns, stamps)

    def survey(self) -> list[Topic]:
        """Every numeric column but the time."""
        table, faults = self._table, Faults()
        clock = find_clock(table, ())
        columns = [
            column
            for column in table.columns
            if column not in (clock.columns if clock else ())
            and table.layout.is_numeric(column)
            and not self._holds_no_numbers(column)
        ]
        kept = [_Kept(len(columns)) for _ in columns]
        rows = 0
        for piece in read_pieces(table, table.blocks(faults), faults, clock, columns, None):
            rows += len(piece)
            for row, each in enumerate(kept):
                each.add(piece.time, piece.value[row], piece.present[row])
        traces = [each.trace(table.name(c)) for c, each in zip(columns, kept, strict=True)]
        return [Topic("", rows, [t for t in traces if t.count], has_time=bool(clock))]

    def _holds_no_numbers(self, column: int) -> bool:
        """True for dates, and for numbers with another decimal mark than the user gave."""
        cells = self._table.layout.column(column)
        return bool(cells) and self._table.numbers(column)(cells)[2].mean() > 0.5


class LongTable:
    """Rows of time, topic and value. A topic and a field in two columns make TOPIC:FIELD."""

    def __init__(self, table: Table, keys: list[int], value: int) -> None:
        self.path, self.files = table.path, [table.path]
        self._table = table
        self._keys = keys
        self._value = value

    def find(self, spec: str) -> Signal:
        """A topic's name. The search ends as soon as it is seen spelt exactly so."""
        seen: dict[str, None] = {}
        for block in self._table.blocks(Faults()):
            seen.update(dict.fromkeys(self._topics(block)))
            self._check_count(len(seen))
            if spec in seen:
                break
        topics = list(filter(None, seen))
        found = matches(spec, topics)
        if len(found) != 1:
            raise MissingSignalError(
                f"{self.path} has a row for each sample, and no topic {spec!r}. Its topics are: "
                f"{listing(topics, spec)}."
            )
        return Signal(topics[found[0]], group=topics[found[0]])

    def has_time(self, signals: Sequence[Signal]) -> bool:
        """Whether a time column was found. Without one, each topic's rows are counted."""
        return self._clock() is not None

    def read(self, signals: Sequence[Signal]) -> Iterator[Piece]:
        """The rows of one topic."""
        faults, count = Faults(), len(signals)
        blocks = (self._only(block, signals[0].group) for block in self._table.blocks(faults))
        columns, stamps = [self._value] * count, [None] * count
        return read_pieces(self._table, blocks, faults, self._clock(), columns, stamps)

    def survey(self) -> list[Topic]:
        """Every topic."""
        table, clock = self._table, self._clock()
        read_time: Callable[..., Array] | None = clock.reader(table) if clock else None
        convert = table.numbers(self._value)
        kept: dict[str, _Kept] = {}
        rows = 0
        for block in table.blocks(Faults()):
            topics, rows = self._topics(block), rows + len(block.rows)
            value, filled, unreadable = convert(block.column(self._value))
            time = read_time(block.rows) if read_time else np.array(block.lines, dtype=float)
            usable, names = filled & ~unreadable & np.isfinite(time), np.array(topics, dtype=object)
            self._check_count(len({*kept, *topics}))
            for topic in filter(None, dict.fromkeys(topics)):
                kept.setdefault(topic, _Kept(_MOST_TOPICS // 10))
                kept[topic].add(time, value, usable & (names == topic))
        traces = [each.trace(topic) for topic, each in sorted(kept.items())]
        return [Topic("", rows, [t for t in traces if t.count], has_time=bool(clock))]

    def _clock(self) -> Clock | None:
        return find_clock(self._table, [*self._keys, self._value])

    def _topics(self, block: Block) -> list[str]:
        cells = list(zip(*(block.column(key) for key in self._keys), strict=True))
        names = {each: ":".join(filter(None, map(clean, each))) for each in set(cells)}
        return [names[each] for each in cells]

    def _only(self, block: Block, topic: str) -> Block:
        chosen = [name == topic for name in self._topics(block)]
        rows = list(itertools.compress(block.rows, chosen))
        lines = list(itertools.compress(block.lines, chosen))
        return Block(rows, lines, block.progress)

    def _check_count(self, count: int) -> None:
        if count > _MOST_TOPICS:
            raise InputError(f"{self._table.label(self._keys[0])} has over {_MOST_TOPICS} topics.")


class _Kept:
    """The thinned samples of one of `count` signals."""

    def __init__(self, count: int) -> None:
        self._time: Thinned[float] = Thinned()
        self._value: Thinned[float] = Thinned()
        self._most = max(16, min(MOST_KEPT, _SURVEYED_SAMPLES // 2 // max(count, 1)))

    def add(self, time: Array, value: Array, present: Mask) -> None:
        self._time.extend(time[present].tolist(), self._most)
        self._value.extend(value[present].tolist(), self._most)

    def trace(self, name: str) -> Trace:
        return Trace(
            name, self._time.count, np.array(self._time.items), np.array(self._value.items)
        )
