"""Telling late and wildly stamped messages from a real jump of the clock."""

from __future__ import annotations

from enum import Enum, auto

import numpy as np

from bayesid_ros.arrays import Array, Mask

# Messages in a row that must agree on a new time before it is believed.
CONFIRMATIONS = 5


class Break(Enum):
    """Why the messages that follow cannot be joined to those before."""

    GAP = auto()
    JUMP = auto()
    NEW_RATE = auto()


def first_trusted(times: Array, near: float) -> int:
    """The index of the first time that its successor bears out, as nothing precedes it."""
    steps = np.abs(np.diff(times[:CONFIRMATIONS]))
    return int(np.argmax(steps <= near)) if len(steps) else 0


def screen(times: Array, last: float, near: float, bridge: float) -> tuple[Mask, Break | None]:
    """Which of `times` go on from `last`, and what ends them.

    The mask is shorter than `times` at a break, or where later messages must decide. A step of
    up to `near` seconds forward is believed at once, and as far back is a late message. A
    confirmed step forward of more than `bridge` seconds is a break.
    """
    steps = times - np.concatenate([[last], times[:-1]])
    keep = np.ones(len(times), dtype=bool)
    index = 0
    for odd in ((steps < 0.0) | (steps > near)).nonzero()[0].tolist():
        if odd < index:
            continue
        last, index = (times[odd - 1] if odd else last), odd
        while index < len(times) and not 0.0 <= (step := times[index] - last) <= near:
            if abs(step) > near and _agree(times[index : index + CONFIRMATIONS], last, near):
                if index + CONFIRMATIONS > len(times):
                    return keep[:index], None
                if not 0.0 < step <= bridge:
                    return keep[:index], Break.GAP if step > 0.0 else Break.JUMP
                break
            keep[index] = False
            index += 1
        index += 1
    return keep, None


def _agree(times: Array, last: float, near: float) -> bool:
    """Whether all of `times` go on from the first of them, and none from `last`."""
    follow = times.min() >= times[0] - near
    return bool(follow and (times.min() > last + near or times.max() < last))
