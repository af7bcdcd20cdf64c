"""Where an impulse response begins."""

from __future__ import annotations

import numpy as np

from bayesid_ros.arrays import Array


def onset(h: Array) -> float:
    """The index of the first tap that responds."""
    size = np.abs(h)
    return float(np.argmax(size >= 0.3 * size.max()))
