"""The study's pictures."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from bayesid_ros.arrays import Array

# Label, colour and line. The colours stay apart for readers with colour blindness.
_STYLES = {
    "fixed": ("fixed", "#0072B2", "-"),
    "fixed_opt": ("fixed, OPT", "#0072B2", ":"),
    "estimated": ("estimated", "#009E73", "-"),
    "estimated_opt": ("estimated, OPT", "#009E73", ":"),
    "adaptive": ("adaptive", "#D55E00", "-"),
    "switch_oracle": ("switch oracle", "#000000", "--"),
    "pem_oracle": ("PEM, oracle order", "#CC79A7", "--"),
    "pem_bic": ("PEM, BIC order", "#E69F00", "-"),
}
_LOWEST_FIT = -20  # percent; a few wild fits would otherwise flatten every box
_DPI = 130


def box_plots(fits: Mapping[int, Mapping[str, Array]], path: Path) -> None:
    """One panel per sample, with a box of the records' fits for each method."""
    figure = Figure(figsize=(3 * len(fits), 4.8), constrained_layout=True)
    panels = figure.subplots(1, len(fits), sharey=True, squeeze=False)[0]
    for axes, (time, by_method) in zip(panels, fits.items(), strict=True):
        drawn = axes.boxplot(
            list(by_method.values()),
            patch_artist=True,
            medianprops={"color": "black"},
            flierprops={"marker": ".", "markersize": 3},
        )
        for place, (box, (name, values)) in enumerate(
            zip(drawn["boxes"], by_method.items(), strict=True), start=1
        ):
            box.set_facecolor(_STYLES[name][1] + "70")
            if hidden := np.count_nonzero(values < _LOWEST_FIT):
                axes.text(place, _LOWEST_FIT + 1, f"↓{hidden}", ha="center", size=8)
        axes.set_xticklabels([_STYLES[name][0] for name in by_method], rotation=50, ha="right")
        axes.set(title=f"After {time} samples", ylim=(_LOWEST_FIT, 100))
        axes.grid(axis="y", alpha=0.3)
    panels[0].set_ylabel("Fit (%); ↓ counts records below the axis")
    figure.savefig(path, dpi=_DPI)


def fit_against_time(
    times: Sequence[int], fits: Mapping[str, Array], switch: int, path: Path
) -> None:
    """The median over the records, which are the rows of each method's `fits`."""
    figure = Figure(figsize=(9, 4.8), constrained_layout=True)
    axes = figure.subplots()
    for name, values in fits.items():
        label, colour, line = _STYLES[name]
        axes.plot(times, np.median(values, axis=0), line, color=colour, label=label)
    axes.axvline(switch, color="grey", linewidth=0.8, label="the plant switches")
    axes.set(xlabel="Samples", ylabel="Median fit (%)", xlim=(times[0], times[-1]))
    axes.set_ylim(max(axes.get_ylim()[0], _LOWEST_FIT), 100)
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right", ncol=2)
    figure.savefig(path, dpi=_DPI)
