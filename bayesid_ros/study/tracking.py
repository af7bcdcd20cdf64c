"""How well the default settings follow other plants: ones that switch and ones that drift."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bayesid_ros.simulation import Record
from bayesid_ros.study.cases import CASE_HEADER, SAMPLES, SWITCH, Study, every_condition
from bayesid_ros.study.methods import Run, fits_by_method, new_identifier, run_methods, run_online
from bayesid_ros.study.settings import StudySettings
from bayesid_ros.study.tables import Cell, Figure, Table, Target, counted

_SWITCH_RECORDS = 20
_SWITCH_TIMES = (1000, 1100, 1500, 3000)
_SWITCH_METHODS = ("adaptive", "switch_oracle", "fixed")

_DRIFT_RECORDS = 12
_DRIFT_TIMES = tuple(range(SWITCH + 100, SAMPLES + 1, 100))
# Memories that halve from 1000 samples to 16, which brackets the best one even at SNR 1000.
_FORGETTING_GRID = (1.0, 0.999, 0.998, 0.996, 0.992, 0.984, 0.968, 0.936)
_NEAR_BEST = Target(-3)


def run_families(study: Study) -> Iterator[Table]:
    """The fit before and after a switch of gain, resonance or dead time."""
    records = study.settings.count(_SWITCH_RECORDS)
    cases = every_condition("gain", "resonance", "dead_time")
    rows: list[list[Cell]] = [
        [*case.cells, method, *map(Figure, np.median(fits, axis=0))]
        for case, results in study.measure("families", _run_switch, cases, records).items()
        for method, fits in fits_by_method(results).items()
    ]
    yield Table(
        "Fit on other plants that switch",
        f"Median fit in percent by sample, over {counted(records)} per case. After sample {SWITCH} "
        "the gain doubles, the resonance shifts or the dead time grows; the noise stays the same.",
        [*CASE_HEADER, "Method", *map(str, _SWITCH_TIMES)],
        rows,
    )


def _run_switch(record: Record, settings: StudySettings) -> dict[str, Run]:
    return run_methods(record, _SWITCH_TIMES, settings.methods or _SWITCH_METHODS, settings.kernel)


def run_drift(study: Study) -> Iterator[Table]:
    """Adaptive tracking against the fixed forgetting factor that turns out best for each case."""
    records = study.settings.count(_DRIFT_RECORDS)
    cases = every_condition("drift", "resonance_drift")
    rows: list[list[Cell]] = []
    for case, results in study.measure("drift", _run_drift, cases, records).items():
        adaptive, *fixed = np.median(results, axis=0)
        best = int(np.argmax(fixed))
        at_edge = " (end of the grid)" if best == len(fixed) - 1 else ""
        rows.append(
            [
                *case.cells,
                Figure(adaptive),
                Figure(fixed[best]),
                f"{_FORGETTING_GRID[best]:g}{at_edge}",
                Figure(adaptive - fixed[best], _NEAR_BEST),
            ]
        )
    yield Table(
        "Fit during a drift",
        f"The plant drifts from sample {SWITCH} to {SAMPLES}. A record's score is its mean fit in "
        f"percent over that time; the table has medians over {counted(records)} per case. The best "
        f"fixed factor is picked afterwards from {', '.join(map(str, _FORGETTING_GRID))}.",
        [*CASE_HEADER, "Adaptive", "Best fixed", "Its factor", "Difference"],
        rows,
    )


def _run_drift(record: Record, settings: StudySettings) -> list[float]:
    identifiers = [new_identifier(settings.kernel)] + [
        new_identifier(settings.kernel, tracking="fixed", forgetting=factor)
        for factor in _FORGETTING_GRID
    ]
    return [float(run_online(record, _DRIFT_TIMES, each).fits.mean()) for each in identifiers]
