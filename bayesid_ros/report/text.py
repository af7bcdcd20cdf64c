"""Text, numbers and units as a report writes them."""

from __future__ import annotations

import html
import math
import re
from dataclasses import dataclass

from bayesid_ros.report.record import Record

# Control characters, direction overrides, and what neither UTF-8 nor XML can hold.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_LONGEST_UNIT = 24  # characters; a longer one would not fit along an axis
_MOST_DIGITS = 5
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def printable(text: str) -> str:
    """`text` on one line, with a visible mark for each character that cannot be shown."""
    return _UNPRINTABLE.sub("\ufffd", re.sub(r"[\t\r\n]", " ", text))


def escaped(text: str) -> str:
    """`text` as HTML that shows it and does nothing else."""
    return html.escape(printable(text))


def with_margin(value: float, margin: float) -> str:
    """`value ± margin`, rounded so that the margin keeps two digits."""
    size = max(abs(value), margin)
    if size == 0:
        return "0"
    leading = math.floor(math.log10(size))
    power = 0 if -3 <= leading < _MOST_DIGITS else leading
    last = math.floor(math.log10(margin)) - 1 if margin > 0 else leading - 2
    decimals = max(power - max(last, leading - _MOST_DIGITS + 1), 0)
    rounded = (round(number / 10.0**power, decimals) + 0.0 for number in (value, margin))
    text = " ± ".join(f"{number:.{decimals}f}".replace("-", "−") for number in rounded)
    return f"({text}) × 10{str(power).translate(_RAISED)}" if power else text


@dataclass(frozen=True)
class Units:
    """The units of a record's quantities, with a stand-in for those that are unknown."""

    time: str
    frequency: str
    output: str
    gain: str

    @classmethod
    def of(cls, record: Record) -> Units:
        """The units in which `record` is shown."""
        given = (printable(unit).strip() for unit in (record.input_unit, record.output_unit))
        per, output = (_shortened(unit) for unit in given)
        return cls(
            time="s" if record.has_time else "samples",
            frequency="Hz" if record.has_time else "cycles/sample",
            output=output or "output units",
            gain=f"{output or 'output'} per {per or 'input'}" if per or output else "output/input",
        )


def _shortened(unit: str) -> str:
    return unit if len(unit) <= _LONGEST_UNIT else unit[: _LONGEST_UNIT - 1] + "…"
