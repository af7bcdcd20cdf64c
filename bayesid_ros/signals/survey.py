"""A look at the first messages, which settles the time base and the rate."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from bayesid_ros.arrays import Array, Mask
from bayesid_ros.signals.cadence import Cadence, measure
from bayesid_ros.signals.traffic import IS_OUTPUT, RECEIVED, STAMP, VALUE, Traffic

# A survey takes this many outputs and the shorter time, or the longer time if inputs are few.
_MESSAGES = 50
_SHORT_SPAN, _LONG_SPAN = 0.5, 2.0  # s
_MOST_OUTPUTS = 4000
LEAD = 1000  # messages kept from before both signals have begun

_STAMPED_SHARE = 0.8
# How much older than an input an output may be on arrival, in seconds, if both were stamped by
# one clock. Sensors take time to deliver; commands are stamped as they are sent.
_AGREEING = (-0.03, 0.15)
_MOST_SKEW = 10.0  # s: beyond it, stamps that the user insists on would buffer without end

# A grid at the rate of a slow command would hide dynamics that a fast sensor shows.
_MOST_DECIMATION = 10
_EVENT_RATE = 100.0  # Hz at most for commands on change: the default taps then span a second
_MOST_UPSAMPLING = 100.0
_SAME_RATE = 0.02  # timers that sleep between messages run this much slow
# The relative change that may make a rate a round number. A stream with jitter gets a wide
# margin; exact stamps get a narrow one, so that the grid stays on them.
_EXACT, _JITTERY = 1e-5, 0.005


class UnusableTimingError(Exception):
    """The surveyed messages cannot be aligned. The text gives the cause and the cure."""


@dataclass(frozen=True)
class Plan:
    """How a stretch of messages is to be aligned."""

    time_base: str  # header or receive
    reason: str  # why this time base, as a clause
    rate: float
    input: Cadence
    output: Cadence
    skew: float  # s by which an input's time is ahead of an output's that arrives with it
    origin: float  # a time that a free-running grid passes through

    @property
    def column(self) -> int:
        """The column of `Traffic` that holds the time."""
        return STAMP if self.time_base == "header" else RECEIVED

    @property
    def locked(self) -> bool:
        """Whether each output message is one sample of the grid."""
        tolerance = _SAME_RATE + min(self.output.uncertainty, _SAME_RATE)
        return self.output.regular and abs(self.rate * self.output.period - 1.0) <= tolerance


def beginning(traffic: Traffic) -> int:
    """The index of the message with which both signals have begun, or the length."""
    others = np.flatnonzero(traffic[:, IS_OUTPUT] != traffic[:1, IS_OUTPUT])
    return int(others[0]) if len(others) else len(traffic)


def survey_length(traffic: Traffic) -> int | None:
    """How many messages the survey takes, or None if there are too few yet."""
    start = beginning(traffic)
    is_output = traffic[start:, IS_OUTPUT] > 0.0
    rows = np.flatnonzero(is_output)[:_MOST_OUTPUTS]
    outputs = np.arange(1, len(rows) + 1)
    received = traffic[start + rows, RECEIVED]
    span = np.abs(received - received[:1])
    needed = np.where(rows + 1 - outputs >= _MESSAGES, _SHORT_SPAN, _LONG_SPAN)
    enough = ((outputs >= _MESSAGES) & (span >= needed)) | (outputs == _MOST_OUTPUTS)
    return start + int(rows[np.argmax(enough)]) + 1 if enough.any() else None


def make_plan(traffic: Traffic, time_base: str, rate: float) -> Plan:
    """Plan from messages of both signals. `time_base` may be auto, and `rate` 0."""
    is_output = traffic[:, IS_OUTPUT] > 0.0
    inputs, outputs = traffic[~is_output], traffic[is_output]
    time_base, reason, skew = _choose_time_base(inputs, outputs, time_base)
    if time_base == "header":
        input_times, output_times = (
            rows[~repeats(rows[:, STAMP], rows[:, VALUE]), STAMP] for rows in (inputs, outputs)
        )
    else:
        input_times, output_times = inputs[:, RECEIVED], outputs[:, RECEIVED]
    of_input, of_output = measure(input_times), measure(output_times)
    if not of_output.period:
        raise UnusableTimingError(
            "Time stands still from one output to the next. Check the time column, or with "
            "use_sim_time that /clock is published."
        )
    rate = rate or _choose_rate(of_input, of_output)
    if rate * of_output.period > _MOST_UPSAMPLING:
        raise UnusableTimingError(
            f"The output comes at {1 / of_output.period:.3g} Hz, far too slowly for a rate of "
            f"{rate:g} Hz. Lower the rate."
        )
    beats = np.sort(input_times if of_input.regular else output_times)
    return Plan(time_base, reason, rate, of_input, of_output, skew, float(beats[len(beats) // 2]))


def repeats(times: Array, values: Array, before: tuple[float, float] = (math.nan, 0.0)) -> Mask:
    """Which messages are copies of the one before them. `before` precedes the first."""
    times, values = np.concatenate([before[:1], times]), np.concatenate([before[1:], values])
    copies: Mask = (times[1:] == times[:-1]) & (values[1:] == values[:-1])
    return copies


def _choose_time_base(inputs: Traffic, outputs: Traffic, wanted: str) -> tuple[str, str, float]:
    if wanted == "receive":
        return "receive", "as asked", 0.0
    lacking = [name for name, rows in (("input", inputs), ("output", outputs)) if _unstamped(rows)]
    if lacking:
        verb = "have" if len(lacking) > 1 else "has"
        return "receive", f"since the {' and the '.join(lacking)} {verb} no usable stamps", 0.0
    if np.mean(np.isin(inputs[:, STAMP], outputs[:, STAMP])) > 0.5:
        return "header", "which both signals share", 0.0
    if np.ptp(outputs[:, RECEIVED]) == 0.0:
        return "header", "since the receiving clock stands still", 0.0
    skew = _skew(inputs, outputs)
    if _AGREEING[0] <= skew <= _AGREEING[1]:
        return "header", "since both signals' clocks agree", skew
    side = "behind" if skew > 0.0 else "ahead of"
    offset = f"the output's stamps run {_duration(abs(skew))} {side} the input's"
    if wanted == "auto":
        return "receive", f"since {offset}", 0.0
    if abs(skew) > _MOST_SKEW:
        raise UnusableTimingError(f"Stamps cannot be used: {offset}. Set the time base to receive.")
    return "header", f"as asked, although {offset}", skew


def _unstamped(rows: Traffic) -> bool:
    stamps = rows[rows[:, STAMP] != 0.0, STAMP]
    frozen = len(stamps) > 2 and np.ptp(stamps) == 0.0
    return bool(frozen or len(stamps) < _STAMPED_SHARE * len(rows))


def _skew(inputs: Traffic, outputs: Traffic) -> float:
    """Each input is compared with the outputs around it, as stamps may run at another speed."""
    outputs = outputs[np.argsort(outputs[:, RECEIVED], kind="stable")]
    during = inputs[inputs[:, RECEIVED] >= outputs[0, RECEIVED]]
    inputs = during if len(during) else inputs
    ages = outputs[:, RECEIVED] - outputs[:, STAMP]
    output_ages = np.interp(inputs[:, RECEIVED], outputs[:, RECEIVED], ages)
    return float(np.median(output_ages - (inputs[:, RECEIVED] - inputs[:, STAMP])))


def _duration(seconds: float) -> str:
    return f"{1000 * seconds:.0f} ms" if seconds < 1.0 else f"{seconds:.4g} s"


def _choose_rate(of_input: Cadence, of_output: Cadence) -> float:
    """The rate of the slower signal, within the limits above."""
    rate = round_rate(of_output)
    if not of_input.regular:
        return rate / max(math.ceil(rate / _EVENT_RATE - _SAME_RATE), 1)
    if of_input.period < of_output.period * (1.0 + 2 * _SAME_RATE):
        return rate
    return max(round_rate(of_input), rate / _MOST_DECIMATION)


def round_rate(cadence: Cadence) -> float:
    """The roundest rate, or the rate of the roundest period, that the measurement allows."""
    rate = 1.0 / cadence.period
    least = _JITTERY if cadence.uncertainty > _EXACT else _EXACT
    tolerance = min(max(cadence.uncertainty, least), _SAME_RATE)
    for digits in range(1, 6):
        for rounded in (float(f"{rate:.{digits}g}"), 1.0 / float(f"{cadence.period:.{digits}g}")):
            if abs(rounded / rate - 1.0) <= tolerance:
                return rounded
    return rate
