"""The names of columns: their units, and matching what the user typed."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Sequence

_BRACKETED = re.compile(r"(.*\S)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\])")
_ONE_UNIT = (
    r"(?:[kmcnuµμ]?(?:s|secs?|m|g|v|a|w|n|nm|hz|pa|l|rad|bar)|seconds?|min|h|deg|°[cf]?|deg ?[cf]"
    r"|[ck%1-]|rpm|rps|rev|ticks?|counts?|psi|volts?|amps?|pwm)(?:\^?-?\d|[²³])?"
)
_UNIT = re.compile(rf"{_ONE_UNIT}(?:[/*·. ]{_ONE_UNIT})*|\[.*\]|\(.*\)", re.I)


def is_unit(cell: str) -> bool:
    """Whether a cell looks like one of a row of units."""
    return bool(_UNIT.fullmatch(cell))


def split_unit(name: str) -> tuple[str, str]:
    """'speed (m/s)' as its name and its unit. The index in 'data[2]' is no unit."""
    match = _BRACKETED.fullmatch(name)
    unit = (match[2] or match[3] or "").strip() if match else ""
    if (
        match
        and not re.fullmatch(r"[\d,; ]*", unit)
        and (match[2] or " [" in name or is_unit(unit))
    ):
        return match[1], unit
    return name, ""


def words(name: str) -> tuple[str, ...]:
    """A name's letters and numbers: the same for /a/b[0], a:b.0 and rostopic's field.a.b0."""
    folded = unicodedata.normalize("NFKC", name).casefold().removeprefix("field.")
    return tuple(re.findall(r"[^\W\d_]+|\d+", folded))


def matches(wanted: str, names: Sequence[str]) -> list[int]:
    """The positions of the names that fit best: exactly, in any case, or in other punctuation."""
    keys: list[Callable[[str], object]] = [
        str,
        str.casefold,
        lambda name: split_unit(name)[0],
        words,
        lambda name: words(split_unit(name)[0]),
        lambda name: "".join(words(name)) if name.replace(" ", "").isalpha() else "",
    ]
    for key in keys[: 1 if wanted.isdecimal() else None]:
        target = key(wanted)
        if found := [index for index, name in enumerate(names) if target and key(name) == target]:
            return found
    return []


def time_rank(name: str) -> int:
    """How surely a name means time: 3 by a tool's convention, 2 in words, 1 perhaps, 0 not."""
    if name.casefold() in ("__time", "%time"):
        return 3
    parts = [part for part in _spaced_words(name) if part != "in"]
    if len(parts) > 1 and parts[-1] in TIME_UNITS:
        parts.pop()
    joined = "".join(parts)
    if re.fullmatch(r"(ros|unix|epoch|elapsed|sim|date|log|rosbag)?time(stamp)?", joined):
        return 2
    return int(
        joined in _PERHAPS_TIME or joined in TIME_UNITS or joined.endswith(("time", "stamp"))
    )


def time_unit(name: str) -> str:
    """The unit of time that ends a name, as in t_ms, TimeUS or nanosec; or nothing."""
    return TIME_UNITS.get("".join(_spaced_words(name)[-1:]), "")


def _spaced_words(name: str) -> tuple[str, ...]:
    """The words of a name without its unit in brackets. In timeMs, a capital starts a word."""
    return words(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", split_unit(name)[0]))


_PERHAPS_TIME = ("t", "ts", "date", "elapsed", "epoch", "zeit", "temps", "tiempo", "tempo", "tijd")
TIME_UNITS = {
    spelling: unit
    for unit, spellings in {
        "ns": "ns nsec nsecs nanos nanosec nanosecs nanosecond nanoseconds",
        "us": "us μs usec usecs micros microsecond microseconds",
        "ms": "ms msec msecs millis millisecond milliseconds",
        "s": "s sec secs second seconds sek sekunden",
        "min": "min mins minute minutes minuten",
        "h": "h hr hrs hour hours",
        "d": "day days",
    }.items()
    for spelling in spellings.split()
}
