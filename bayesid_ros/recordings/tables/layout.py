"""Working out a table's separator, header and first row of data from its first lines."""

from __future__ import annotations

import csv
import functools
import re
from collections import Counter
from dataclasses import dataclass

from bayesid_ros.errors import InputError
from bayesid_ros.recordings.samples import counted, quoted
from bayesid_ros.recordings.settings import RecordingSettings
from bayesid_ros.recordings.tables.cells import clean, is_number
from bayesid_ros.recordings.tables.dates import is_moment
from bayesid_ros.recordings.tables.names import is_unit, split_unit, time_rank
from bayesid_ros.recordings.tables.text import SPACE, TextFile, split

COMMENT = ("#", "%", "//")
_HEAD_LINES, _HEAD_CHARACTERS = 1000, 1 << 21
_JUDGED_LINES = 40  # at the end of the head, where a preamble is surely over
_SEPARATORS = ("\t", ";", "|", ",", SPACE)  # a tie goes to the earlier, which a number cannot hold
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": SPACE, "comma": ",", "semicolon": ";"}
_RUN = 3  # rows of data in a row that end the preamble
_RARE = 0.02  # of the rows. A row that is shorter than all but these was cut.

Row = list[str]


@dataclass(frozen=True)
class Layout:
    """How a table is laid out."""

    separator: str
    names: list[str]  # one for each column, empty if it has none
    units: list[str]
    skipped: int  # lines before the data
    least: int  # cells in a whole row; some programs leave out the empty ones at its end
    head: list[Row]  # the first rows of data, cleaned and as long as `names`

    def column(self, index: int) -> list[str]:
        """The first cells of a column that are not empty."""
        return [row[index] for row in self.head if row[index]]

    def is_numeric(self, index: int) -> bool:
        """Whether a column starts with more numbers than text, or with nothing."""
        cells = self.column(index)
        return 2 * sum(map(is_value, cells)) >= len(cells)


@functools.lru_cache(maxsize=1 << 14)
def is_value(cell: str) -> bool:
    """Whether a clean cell is a number or a time."""
    return is_number(cell) or is_moment(cell)


def find_layout(file: TextFile, settings: RecordingSettings) -> Layout:
    """Raises InputError if the file is no table, or could be read in several ways."""
    lines = _head(file)
    separator = _given_separator(settings.separator) or _find_separator(lines)
    rows, starts = _split_head(lines, separator)
    given = settings.header_line
    below = sum(start < given for start in starts)
    first, numeric = _find_data(rows, below)
    if first is None:
        raise InputError(
            f"{file.path} has no rows of numbers in its first {counted(len(lines), 'line')}. If it "
            "is a table, name what separates its cells with --separator."
        )
    body = [row for row in rows[first:] if _is_data(row, numeric)]
    widths = sorted(map(len, body))
    usual = Counter(widths).most_common(1)[0][0]
    headers = [_header_cells(row, separator) for row in rows[:first]]
    if given < 0:
        header = _find_header(headers, rows, _filled_width(body), usual, separator)
    else:
        header = below - 1 if given else None
    names, units = [""] * usual, []
    if header is not None:
        names = headers[header]
        _check_width(file, starts[header] + 1, names, body, separator)
        units = next((row for row in headers[header + 1 :] if _is_units(row)), [])
    width = max(len(names), usual)
    after = 0 if header is None else header + 1
    first = next(i for i in range(after, first + 1) if _is_data(rows[i], numeric, usual, first - i))
    rigid = separator == SPACE or header is None or names[0].casefold() == "%time"
    least = min(usual, _filled_width(body)) if rigid else widths[int(_RARE * len(widths))]
    names, units = _padded(names, width), _padded(units, width)
    units = [u.strip("[]()") or split_unit(n)[1] for n, u in zip(names, units, strict=True)]
    head = [_padded(row, width) for row in body if least <= len(row) and not any(row[width:])]
    return Layout(separator, names, units, starts[first], least, head)


def _head(file: TextFile) -> list[str]:
    lines, size = [], 0
    for line in file.lines():
        lines.append(line)
        size += len(line)
        if len(lines) == _HEAD_LINES or (size > _HEAD_CHARACTERS and len(lines) > 2 * _RUN):
            break
    if not any(line.strip() for line in lines):
        raise InputError(f"{file.path} is empty.")
    if re.match(r'\s*(\{\s*"|\[\s*[{\[]|<[?!a-zA-Z])', "".join(lines[:2])):
        raise InputError(f"{file.path} looks like JSON or XML. Save the data as CSV.")
    return lines


def _given_separator(text: str) -> str:
    separator = _SEPARATOR_NAMES.get(text.lower(), text)
    if len(separator) > 1 or separator in ('"', "\n", "\r"):
        raise InputError(f"--separator must be one character, 'tab' or 'space', not {text!r}.")
    return separator


def _find_separator(lines: list[str]) -> str:
    """The one that cuts the lines most evenly, and into the most numbers."""
    judged = [line for line in lines if re.search(r"\d", line) and not line.startswith(COMMENT)]

    def score(separator: str) -> float:
        rows = _split_head(judged[-_JUDGED_LINES:], separator)[0]
        rows = [row if len(row) > 1 else [] for row in rows]
        shares = [sum(map(is_value, row)) / sum(map(bool, row)) for row in rows if any(row)]
        if 2 * len(shares) <= len(rows):
            return 0.0
        return sum(shares) / len(rows) * Counter(map(len, rows)).most_common(1)[0][1]

    return max(_SEPARATORS, key=score)


def _split_head(lines: list[str], separator: str) -> tuple[list[Row], list[int]]:
    """The rows, and the index of the line on which each starts."""
    rows, starts, line = [], [], 0
    try:
        for row in split(lines, separator):
            rows.append([clean(cell) for cell in row])
            starts.append(line)
            line += 1 + sum(cell.count("\n") for cell in row)
    except csv.Error:
        pass  # reading the rows reports it, with its line
    return rows, starts


def _find_data(rows: list[Row], start: int) -> tuple[int | None, set[int]]:
    """The first row of the first run of data, and the columns that hold numbers."""
    filled = [i for i in range(start, len(rows)) if any(rows[i]) and not _is_comment(rows[i])]
    late = [rows[i] for i in filled if any(map(is_value, rows[i]))]
    late = late[len(late) // 2 :]
    votes: Counter[int] = Counter()
    for row in late:
        votes.update({i: 1 if is_value(cell) else -1 for i, cell in enumerate(row) if cell})
    numeric = {index for index, vote in votes.items() if vote > 0}
    least = min(2, max(map(len, late), default=0))
    flags = [len(rows[i]) >= least and _is_data(rows[i], numeric) for i in filled]
    runs = (filled[i] for i in range(len(filled)) if all(flags[i : i + _RUN]))
    any_row = (index for index, flag in zip(filled, flags, strict=True) if flag)
    return next(runs, next(any_row, None)), numeric


def _is_comment(row: Row) -> bool:
    return bool(row) and row[0].startswith(COMMENT) and not is_value(row[0])


def _is_data(row: Row, numeric: set[int], width: int = 0, before: int = 0) -> bool:
    """Whether a row has mostly numbers where they belong. `before` a run, it must be full too."""
    cells = [cell for index, cell in enumerate(row) if cell and index in numeric]
    values = sum(map(is_value, cells))
    if _is_comment(row) or (before and len(row) < width) or (row and time_rank(row[0]) > 1):
        return False
    return 2 * values > len(cells) and not _is_units(row)


def _is_units(row: Row) -> bool:
    cells = [cell for cell in row if cell]
    return any(not is_value(c) for c in cells) and 3 * sum(map(is_unit, cells)) >= 2 * len(cells)


def _header_cells(row: Row, separator: str) -> Row:
    """Names without a comment sign, and whole again where the separator is part of them."""
    if _is_comment(row) and row[0].casefold() != "%time":
        name = row[0].lstrip("#%/ ")
        row = [name, *row[1:]] if name or separator != SPACE else row[1:]
    cells: Row = []
    for cell in row:
        last = cells[-1] if cells else ""
        inside = last.count("[") > last.count("]") or last.count("(") > last.count(")")
        follows = cell.startswith(("(", "[")) and last and not last.startswith(("(", "["))
        if inside or (separator == SPACE and (follows or f"{last} {cell}".lower() == "date time")):
            cells[-1] += separator + cell
        else:
            cells.append(" ".join(cell.split()))
    return cells


def _filled_width(rows: list[Row]) -> int:
    """The cells that the rows usually have, up to the last that is not empty."""
    widths = sorted(max((i + 1 for i, cell in enumerate(row) if cell), default=0) for row in rows)
    return widths[int((1 - _RARE) * (len(widths) - 1))]


def _find_header(
    headers: list[Row], rows: list[Row], filled: int, usual: int, separator: str
) -> int | None:
    """The row above the data that looks most like names. Titles and units may surround it."""

    def merit(index: int) -> tuple[bool, ...]:
        cells = headers[index]
        named = sum(map(bool, cells))
        timed = any(time_rank(cell) for cell in cells if not is_unit(cell))
        fits = filled <= len(cells) and _filled_width([cells]) <= usual and named >= filled - 1
        return fits, named >= filled, not _is_units(cells), timed, not _is_comment(rows[index])

    def could_name(index: int) -> bool:
        cells = [cell for cell in headers[index] if cell]
        if 2 * sum(map(is_value, cells)) >= len(cells) and not any(map(time_rank, cells)):
            return False
        if merit(index)[0] and (len(cells) > 1 or filled == 1 or not headers[index][0]):
            return True
        # A header that does not fit is an error, but a title's words are no header.
        return len(cells) > 1 and separator != SPACE and not _is_comment(rows[index])

    return max(filter(could_name, reversed(range(len(headers)))), key=merit, default=None)


def _check_width(file: TextFile, line: int, names: Row, body: list[Row], separator: str) -> None:
    """Names that do not line up with the data would put one column's values under another's."""
    named, filled = _filled_width([names]), _filled_width(body)
    sparse = names[:1] == ["__time"]
    if len(names) >= filled and (sparse or named <= max(map(len, body))):
        return
    cause = "a name or a number holds the separator" if separator != SPACE else "names hold spaces"
    raise InputError(
        f"{file.path}: line {line} names {counted(named, 'column')} ({quoted(', '.join(names))}), "
        f"but the rows have {filled}. Perhaps {cause}. Give the right --separator or "
        "--header-line, or --header-line 0 to choose columns by number."
    )


def _padded(row: Row, width: int) -> Row:
    return (row + [""] * width)[:width]
