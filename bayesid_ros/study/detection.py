"""How soon adaptive tracking flags a change, and how often it flags one that never was."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bayesid_ros.simulation import Record
from bayesid_ros.study.cases import CASE_HEADER, SWITCH, WARMUP, Case, Study
from bayesid_ros.study.methods import new_identifier
from bayesid_ros.study.settings import StudySettings
from bayesid_ros.study.tables import Cell, Figure, Table, Target, counted

_DETECTION_RECORDS = 40
_PATIENCE = 500  # samples after the switch, beyond which it counts as missed
_DELAY_TARGET = Target(high=30)  # for a doubled gain at SNR 10

_STEADY_RECORDS = 15
_STEADY_SAMPLES = 20_000
_QUICK_STEADY_SAMPLES = 2000
_PER = 100_000  # samples that the rate of false alarms refers to
_RARE = Target(high=1, strict=True)
_STEADY_CASES = (
    ("steady", 1, "noise", "white"),
    ("steady", 1, "noise", "coloured"),
    ("steady", 1, "noise", "heavy"),
    ("motor", 10, "steps", "white"),
    ("motor", 10, "steps", "coloured"),
    ("motor", 10, "steps", "heavy"),
    ("long_tail", 1000, "noise", "white"),
    ("long_tail", 10, "steps", "white"),
    ("long_tail", 1000, "steps", "white"),
)


@dataclass(frozen=True)
class Alarm:
    """A flagged change: the samples seen by then, and the index at which it was placed."""

    raised: int
    placed: int


def _alarms(record: Record, settings: StudySettings) -> list[Alarm]:
    return [
        Alarm(estimate.samples, estimate.change_sample or 0)
        for estimate in new_identifier(settings.kernel).stream(record.u, record.y)
        if estimate.changed
    ]


def detection_figures(alarms: Iterable[Sequence[Alarm]], target: Target | None) -> list[Figure]:
    """From each record's alarms: percent found, median delay, median misplacement, other alarms."""
    delays, errors, others = [], [], 0
    for raised in alarms:
        first = next((alarm for alarm in raised if alarm.raised > SWITCH), None)
        delays.append(first.raised - SWITCH if first else math.inf)
        errors.append(abs(first.placed - SWITCH) if first else math.inf)
        others += len(raised) - (first is not None)
    return [
        Figure(100 * float(np.isfinite(delays).mean()), digits=0),
        Figure(float(np.median(delays)), target, digits=0),
        Figure(float(np.median(errors)), digits=0),
        Figure(others, digits=0),
    ]


def run_detection(study: Study) -> Iterator[Table]:
    """The delay from a switch to its flag."""
    records = study.settings.count(_DETECTION_RECORDS)
    cases = [
        Case(family, 10, input_kind, samples=SWITCH + _PATIENCE)
        for family in ("gain", "resonance", "dead_time")
        for input_kind in ("noise", "steps")
    ] + [Case(samples=SWITCH + _PATIENCE)]
    rows: list[list[Cell]] = [
        [*case.cells, *detection_figures(alarms, _DELAY_TARGET if case.family == "gain" else None)]
        for case, alarms in study.measure("detection", _alarms, cases, records).items()
    ]
    yield Table(
        "Detection of a switch",
        f"Over {counted(records)} per case. The delay until the flag and the error of the reported "
        f"time are medians in samples; a switch not found within {_PATIENCE} counts as infinite. "
        "Other alarms are all that came before the switch or after its first flag.",
        [*CASE_HEADER, "Found (%)", "Delay", "Error of its time", "Other alarms"],
        rows,
    )


def run_false_alarms(study: Study) -> Iterator[Table]:
    """The rate of flags on plants that never change."""
    records = study.settings.count(_STEADY_RECORDS)
    samples = _QUICK_STEADY_SAMPLES if study.settings.quick else _STEADY_SAMPLES
    cases = [Case(*condition, samples=WARMUP + samples) for condition in _STEADY_CASES]
    rows: list[list[Cell]] = []
    for case, alarms in study.measure("false alarms", _alarms, cases, records).items():
        count = sum(map(len, alarms))
        rate = Figure(count * _PER / (records * samples), _RARE, digits=2)
        rows.append([*case.cells, Figure(count, digits=0), rate])
    yield Table(
        "False alarms",
        f"Flags on steady plants, in {counted(records)} per case of {samples} samples after the "
        "first estimate. Coloured noise has a pole at 0.8, and heavy noise is Student's t with 3 "
        "degrees of freedom. A long tail has 4% to 8% of its gain beyond the last tap.",
        [*CASE_HEADER, "Alarms", f"Per {_PER:,} samples"],
        rows,
    )
