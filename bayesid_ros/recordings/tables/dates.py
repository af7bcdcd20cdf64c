"""Dates and times of day, as seconds."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Sequence

import numpy as np

from bayesid_ros.arrays import Array
from bayesid_ros.errors import InputError
from bayesid_ros.recordings.samples import quoted
from bayesid_ros.recordings.settings import AUTO
from bayesid_ros.recordings.tables.cells import clean

_DAY = 86400.0
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*"
_DATE = (
    rf"\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}|\d{{8}}(?=[T _])|\d+ days?"
    rf"|\d\d?\.?[- ]{_MONTH}\.?[- ]\d{{2,4}}|{_MONTH}\.? \d\d?,? \d{{4}}"
)
_MOMENT = re.compile(
    rf"{_WEEKDAY}(?:(?P<date>{_DATE})(?:$|,? +|[-/T_]))?"
    r"(?:(?P<h>\d{1,3})(?::|(?<=[T_]\d\d))(?P<m>\d\d)(?::?(?P<s>\d\d))?(?:[.,:](?P<f>\d+))?"
    r" ?(?P<half>[ap]m)? ?(?:Z|UTC|GMT)?(?: ?(?P<sign>[-+])(?P<zh>\d\d):?(?P<zm>\d\d)?)?)?",
    re.I,
)


def is_moment(cell: str) -> bool:
    """Whether a clean cell is a date, a time of day or both."""
    match = _MOMENT.fullmatch(cell)
    return bool(match and (match["date"] or match["h"]))


class DateColumn:
    """Converts one column's cells in order. A time with no zone counts as UTC.

    Only differences of times matter, so 01/02/2024 is no problem until the date changes. Then an
    order stands if it alone is possible, or if it alone makes the new date the next day.
    """

    def __init__(self, label: str, order: str) -> None:
        self._label = label
        self._orders = ["dmy", "mdy"] if order == AUTO else [order]
        self._date = ""  # the latest, with its midnight in seconds
        self._midnight = 0.0
        self._previous = math.nan

    def __call__(self, cells: Sequence[str]) -> Array:
        """Seconds, or NaN for a cell that is no time."""
        return np.array([self._convert(cell) for cell in cells], dtype=float)

    def _convert(self, cell: str) -> float:
        match = _MOMENT.fullmatch(cell) or _MOMENT.fullmatch(clean(cell))
        if not match or not (match["date"] or match["h"]):
            return math.nan
        seconds, period = _time_of_day(match)
        if not match["date"]:
            if seconds < self._previous - period / 2:  # past midnight, or the full hour
                self._midnight += period
            self._previous = seconds
        elif match["date"] != self._date and not self._move_to(match["date"]):
            return math.nan
        return self._midnight + seconds

    def _move_to(self, date: str) -> bool:
        days = {order: day for order in self._orders if (day := _day(date, order)) is not None}
        if not days:
            return False
        if self._date:
            steps = {order: day - (_day(self._date, order) or 0) for order, day in days.items()}
            if len(set(steps.values())) > 1:
                steps = {order: step for order, step in steps.items() if step == 1}
            if not steps:
                raise InputError(
                    f"{self._label} goes from {quoted(self._date)} to {quoted(date)}, where day "
                    "and month could be either way round. Give --date-order dmy or mdy."
                )
            self._orders = list(steps)
            self._midnight += _DAY * steps[self._orders[0]]
        else:
            self._orders = list(days)
            self._midnight = _DAY * days[self._orders[0]]
        self._date = date
        return True


def _time_of_day(match: re.Match[str]) -> tuple[float, float]:
    """Seconds since midnight, and the time after which such a clock starts again."""
    if not match["h"]:
        return 0.0, _DAY
    hours, minutes = int(match["h"]), int(match["m"])
    fraction = float(f"0.{match['f'] or 0}")
    if match["f"] and not match["s"]:  # a spreadsheet's mm:ss.0
        return 60 * hours + minutes + fraction, 3600.0
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"].lower() == "pm")
    if match["sign"]:
        minutes -= int(match["sign"] + "1") * (60 * int(match["zh"]) + int(match["zm"] or 0))
    return 3600 * hours + 60 * minutes + int(match["s"] or 0) + fraction, _DAY


def _day(date: str, order: str) -> int | None:
    """Days since 1970, or None if there is no such date."""
    parts = re.findall(r"\d+|[a-z]+", date.lower())
    if parts[-1].startswith("day"):
        return int(parts[0])
    if len(parts) == 1:
        parts = [date[:4], date[4:6], date[6:]]
    if name := next((part for part in parts if part.isalpha()), ""):
        order = "mdy" if parts[0] == name else "dmy"
        parts[parts.index(name)] = str(_MONTHS.index(name[:3]) + 1)
    elif len(parts[0]) == 4:
        order = "ymd"
    year, month, day = (int(parts[order.index(letter)]) for letter in "ymd")
    try:
        return datetime.date(year + 2000 * (year < 100), month, day).toordinal() - _EPOCH
    except ValueError:
        return None
