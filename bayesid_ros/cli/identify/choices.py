"""The rate, the taps and the block size that the user left out, from a preview of the data."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from bayesid_ros.cli.identify.duration import MOST_TAPS_SHARE, response_length
from bayesid_ros.cli.identify.playback import Part, Playback
from bayesid_ros.cli.identify.preview import Preview
from bayesid_ros.estimation.settings import EstimatorSettings
from bayesid_ros.signals.settings import SignalSettings

_FEWEST_TAPS = 20  # fewer save no time worth having
# A longer response is sampled more slowly, if the rate is free; and cut off, if it is not.
_MOST_TAPS_FREE, _MOST_TAPS_FIXED = 400, 1000
_USUAL_TAPS = 200  # at most, after the rate was lowered
# An update costs much the same for any block, so long records take fewer, larger ones.
_MOST_BLOCKS, _LARGEST_BLOCK = 10000, 1000


@dataclass
class Choices:
    """Complete settings, and a sentence on each that the user did not give."""

    signals: SignalSettings
    estimator: EstimatorSettings
    notes: list[str] = dataclasses.field(default_factory=list)
    warnings: list[str] = dataclasses.field(default_factory=list)


def complete_settings(
    playback: Playback, parts: Iterator[Part], signals: SignalSettings, given: dict[str, Any]
) -> tuple[Choices, list[Part]]:
    """Fill in what `given` and `signals` leave open. Also returns the parts taken for that."""
    choices = Choices(signals, EstimatorSettings(**given))
    if "forgetting" in given and choices.estimator.tracking != "fixed":
        choices.warnings.append("--forgetting has no effect without --tracking fixed.")
    preview = Preview(parts, signals, _MOST_TAPS_FREE)
    if not len(preview.y):
        return choices, preview.parts
    total = len(preview.y) / preview.share
    if "taps" not in given:
        length = response_length(preview.u, preview.y, choices.estimator)
        total /= _choose_taps(choices, length or choices.estimator.taps, preview)
        span = choices.estimator.taps / (choices.signals.rate or preview.rate)
        spanned = f" ({span:.3g} s)" if playback.has_time else ""
        why = (
            " to cover the response"
            if length
            else ", as the data do not show the response's length"
        )
        choices.notes.append(f"Chose {choices.estimator.taps} taps{spanned}{why}.")
    if "block" not in given and total > _MOST_BLOCKS * choices.estimator.block:
        block = min(_round_up(total / _MOST_BLOCKS), _LARGEST_BLOCK)
        choices.estimator = dataclasses.replace(choices.estimator, block=block)
        choices.notes.append(f"Chose blocks of {block} samples, since the recording is long.")
    choices.warnings += preview.warnings(choices.estimator)
    return choices, preview.parts


def _choose_taps(choices: Choices, length: int, preview: Preview) -> int:
    """Set the taps for a response of `length` samples. Returns the factor taken off the rate."""
    factor, rate, samples = 1, preview.rate, len(preview.y)
    if length > _MOST_TAPS_FREE and not choices.signals.rate and not choices.estimator.first_lag:
        factor = _slowdown(length, preview)
    if factor > 1:
        choices.signals = dataclasses.replace(choices.signals, rate=rate / factor)
        choices.notes.append(
            f"Chose a rate of {rate / factor:.6g} Hz, 1/{factor} of the signals', since the "
            "response is slow."
        )
    affordable = max(int(MOST_TAPS_SHARE * samples / factor), 1)
    taps = min(max(math.ceil(length / factor), _FEWEST_TAPS), affordable, _MOST_TAPS_FIXED)
    choices.estimator = dataclasses.replace(choices.estimator, taps=taps)
    return factor


def _slowdown(length: int, preview: Preview) -> int:
    """The factor to take off the rate for a long response, which may be a fast one that rings."""
    factor = _round_up(length / _USUAL_TAPS)
    while factor > _round_up(length / _MOST_TAPS_FIXED) and not preview.is_smooth(factor):
        factor = _round_up(factor / 3)
    return factor


def _round_up(number: float) -> int:
    """The next of 1, 2, 5, 10, 20 and so on, for a positive number."""
    decade = 10 ** max(math.floor(math.log10(number)), 0)
    return next(int(step * decade) for step in (1, 2, 5, 10) if step * decade >= number)
