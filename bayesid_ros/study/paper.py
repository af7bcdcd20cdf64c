"""The paper's experiment: every method on the switching plants, with the paper's claims."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from bayesid_ros.arrays import Array
from bayesid_ros.simulation import Record
from bayesid_ros.study import plots
from bayesid_ros.study.cases import SAMPLES, SWITCH, WARMUP, Case, Study
from bayesid_ros.study.methods import Run, fits_by_method, run_methods
from bayesid_ros.study.settings import METHODS, StudySettings
from bayesid_ros.study.tables import Cell, Figure, Table, Target, counted

RECORDS = 200
CHECKPOINTS = (1000, 1050, 1100, 1200, 1500, 2000, 3000)
BOX_TIMES = (1000, 1100, 1500, 3000)
# Close together where the fit moves fast, since the oracle pays for a batch fit at each.
TIMES = (*range(WARMUP, 1001, 100), 1020, 1050, 1100, 1150, *range(1200, 1500, 100))
TIMES += tuple(range(1500, SAMPLES + 1, 250))

_FIXED_TARGETS = [Target(low) for low in (75, 30, 35, 45, 63, 74, 78)]
_LIKE_OPT = Target(-1.5, 1.5)
_DIFFERENCE_TARGETS = {
    ("estimated", "fixed"): [Target(low) for low in (-3, 0, 1, 3, 2, -1, 1.5)],
    ("adaptive", "switch_oracle"): [Target(low) for low in (-1.5, 6, 4, 2, -0.5, -1, -1)],
    ("fixed", "fixed_opt"): [_LIKE_OPT] * len(CHECKPOINTS),
    ("estimated", "estimated_opt"): [_LIKE_OPT] * len(CHECKPOINTS),
}
# The paper's figure is in words only, so each claim is given the range that would bear it out.
_FIT_CLAIMS = (
    ("TC is ahead of the PEM oracle before the switch", "fixed", "pem_oracle", 1000, Target(0)),
    ("An estimated factor recovers faster", "estimated", "fixed", 1200, Target(0)),
    ("An estimated factor is ahead at the end", "estimated", "fixed", 3000, Target(0)),
    ("One step fits like OPT", "fixed", "fixed_opt", 3000, _LIKE_OPT),
    ("The PEM oracle is ahead after the switch", "pem_oracle", "fixed", 1200, Target(0)),
    ("The PEM oracle is comparable at the end", "pem_oracle", "fixed", 3000, Target(-3, 3)),
    ("PEM with BIC is very poor", "pem_bic", "fixed", 3000, Target(high=-20)),
)
_TIME_CLAIMS = (
    ("One step is an order of magnitude faster", "fixed_opt", "fixed", Target(10)),
    ("An estimated factor is slower", "estimated", "fixed", Target(1)),
    ("PEM is about three times slower than OPT", "pem_bic", "fixed_opt", Target(2, 4)),
)
_PAPER_SECONDS = {
    "fixed_opt": "6.70 +- 1.28",
    "fixed": "0.44 +- 0.03",
    "estimated": "5.45 +- 0.67",
    "pem_oracle": "18.44 +- 0.69",
    "pem_bic": "18.44 +- 0.69",
}


def run(study: Study) -> Iterator[Table]:
    """Draw the plots, and give the tables of fits, times and claims."""
    records = study.settings.count(RECORDS)
    for results in study.measure("paper", _run_record, [Case()], records).values():
        fits = fits_by_method(results)
        seconds = {name: np.array([runs[name].seconds for runs in results]) for name in fits}
        folder = Path(study.settings.output)
        boxes = {
            time: {name: fits[name][:, TIMES.index(time)] for name in fits} for time in BOX_TIMES
        }
        plots.box_plots(boxes, folder / "paper_fit_boxes.png")
        plots.fit_against_time(TIMES, fits, SWITCH, folder / "paper_fit_over_time.png")
        medians = {
            name: dict(zip(TIMES, np.median(fits[name], axis=0), strict=True)) for name in fits
        }
        yield fit_table(medians, records)
        yield _time_table(seconds)
        yield claim_table(medians, {name: float(seconds[name].mean()) for name in seconds})


def _run_record(record: Record, settings: StudySettings) -> dict[str, Run]:
    methods = [name for name in METHODS if name in (settings.methods or METHODS)]
    return run_methods(record, TIMES, methods, settings.kernel)


def fit_table(medians: Mapping[str, Mapping[int, float]], records: int) -> Table:
    """The median fit of each method by sample, and the differences that have targets."""
    rows: list[list[Cell]] = []
    for name, fits in medians.items():
        targets = _FIXED_TARGETS if name == "fixed" else [None] * len(CHECKPOINTS)
        rows.append([name, *map(Figure, (fits[time] for time in CHECKPOINTS), targets)])
    for (name, rival), bounds in _DIFFERENCE_TARGETS.items():
        if name in medians and rival in medians:
            leads = (medians[name][time] - medians[rival][time] for time in CHECKPOINTS)
            rows.append([f"{name} less {rival}", *map(Figure, leads, bounds)])
    return Table(
        "Fit on the paper's study",
        f"Median fit of the impulse response in percent, over {counted(records)}, and differences "
        f"of medians. The plant switches after sample {SWITCH}.",
        ["At sample", *map(str, CHECKPOINTS)],
        rows,
    )


def _time_table(seconds: Mapping[str, Array]) -> Table:
    rows: list[list[Cell]] = [
        [
            name,
            Figure(float(times.mean()), digits=3),
            Figure(float(times.std()), digits=3),
            _PAPER_SECONDS.get(name, ""),
        ]
        for name, times in seconds.items()
    ]
    return Table(
        "Cumulative time",
        f"CPU seconds per record of {SAMPLES} samples, on one BLAS thread. Both PEM rows run the "
        f"same 20 models. The switch oracle makes {len(TIMES)} batch fits.",
        ["Method", "Mean", "Standard deviation", "In the paper"],
        rows,
    )


def claim_table(medians: Mapping[str, Mapping[int, float]], seconds: Mapping[str, float]) -> Table:
    """Each claim of the paper's results whose methods were run, and whether it reproduces."""
    findings = [
        (claim, f"{name} less {rival} at {time}", medians[name][time] - medians[rival][time], bound)
        for claim, name, rival, time, bound in _FIT_CLAIMS
        if name in medians and rival in medians
    ] + [
        (claim, f"time of {name} over {rival}", seconds[name] / seconds[rival], bound)
        for claim, name, rival, bound in _TIME_CLAIMS
        if name in seconds and rival in seconds
    ]
    return Table(
        "The paper's claims",
        "The ranges are this study's reading of the paper's words. The plants and the PEM code "
        "are stand-ins for the paper's, so a claim may fail here and hold there.",
        ["Claim", "Measure", "Value", "Range", "Reproduced"],
        [
            [claim, measure, Figure(value), str(bound), "yes" if bound.holds(value) else "no"]
            for claim, measure, value, bound in findings
        ],
    )
