"""Telling a table's header from its titles, comments, units and data."""

from __future__ import annotations

import functools
import re

from bayesid_ros.recordings.tables.cells import is_number
from bayesid_ros.recordings.tables.dates import is_moment
from bayesid_ros.recordings.tables.names import is_unit, time_rank
from bayesid_ros.recordings.tables.text import SPACE

COMMENT = ("#", "%", "//")
RARE = 0.02  # of the rows. One that is shorter or longer than all but these is faulty.
_REMARK = re.compile(r"(comment|note|remark)s?", re.I)

Row = list[str]


@functools.lru_cache(maxsize=1 << 14)
def is_value(cell: str) -> bool:
    """Whether a clean cell is a number or a time."""
    return is_number(cell) or is_moment(cell)


def is_comment(row: Row) -> bool:
    """Whether a row starts with a comment sign, as a spreadsheet's error code also does."""
    first = row[0].lstrip() if row else ""
    return first.startswith(COMMENT) and not (first[1:].isupper() and any(map(is_value, row)))


def is_units(row: Row) -> bool:
    """Whether a row states the units of the columns."""
    cells = [cell for cell in row if cell]
    return any(c == "-" or not is_value(c) for c in cells) and 3 * sum(
        map(is_unit, cells)
    ) >= 2 * len(cells)


def header_cells(row: Row, separator: str) -> Row:
    """Names without a comment sign, and whole again where the separator is part of them."""
    if is_comment(row) and row[0].casefold() != "%time":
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


def without_remark(names: Row, width: int) -> Row:
    """Names without a last one for remarks, if the usual rows of `width` cells end before it."""
    return names[:-1] if len(names) == width + 1 and _REMARK.fullmatch(names[-1]) else names


def filled_width(rows: list[Row]) -> int:
    """The cells of the widest sound rows, up to the last that is not empty."""
    widths = sorted(max((i + 1 for i, cell in enumerate(row) if cell), default=0) for row in rows)
    return widths[int((1 - RARE) * (len(widths) - 1))]


def find_header(rows: list[Row], filled: int, usual: int, separator: str) -> int | None:
    """Of the rows above the data, the one that looks most like names; of equals, the last.

    The data usually have `usual` cells, of which the last may be empty beyond `filled`.
    """
    merits = {}
    for index, row in enumerate(rows):
        cells = without_remark(header_cells(row, separator), usual)
        names = [cell for cell in cells if cell]
        timed = max((min(time_rank(name), 2) for name in names if not is_unit(name)), default=0)
        if 2 * sum(map(is_value, names)) >= len(names) and not timed:
            continue
        fits = filled <= len(cells) and filled_width([cells]) <= usual and len(names) >= filled - 1
        title = len(names) == 1 and filled > 1 and bool(cells[0])
        # A header that does not fit is an error, but the words of a sentence are no header.
        if not title and (fits or (separator != SPACE and not is_comment(row))):
            textual = not is_units(cells) and not any(map(is_value, names))
            # Some loggers say one thing of every channel in each row above the names.
            varied = len(names) < 3 or len(set(names[1:])) > 1
            whole = len(names) >= filled
            merits[index] = fits, textual, varied, timed, whole, not is_comment(row), index
    return max(merits, key=merits.__getitem__, default=None)
