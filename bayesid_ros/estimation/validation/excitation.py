"""Is the input persistently exciting?"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from scipy.linalg.lapack import dsyev

from bayesid_ros.arrays import Array, Indices, Mask
from bayesid_ros.estimation.validation.moments import Moments, lags

_ROUGH = 0.6  # the variance of an input's moves over its own; white noise has 2
_SLOW_POWER = 0.15  # of white noise's, inside the response's bandwidth


@dataclass
class PersistentExcitationTest:
    """Can the input reveal the response? One sine or a ramp gives at most two numbers, and an
    input with no slow part leaves the gain to the prior.
    """

    moments: Moments = field(default_factory=lambda: Moments(2000.0))
    slow_part: Moments = field(default_factory=lambda: Moments(2000.0))
    slow_span: float = 1.0  # samples over which the slow part hardly changes

    def observe(self, u: Array, h: Array, usable: Mask) -> None:
        """`usable` marks which of the last samples end a window of real inputs."""
        taps, count = len(h), len(usable)
        if taps > 2:
            u = u[-count - taps + 1 :]
            self.moments.add(count, lags(u, taps)[:, _spread(taps)].compress(usable, 0))
            # Twice the response's own envelope, since a model is too quick without slow inputs.
            sizes = np.abs(h)
            low_pass = np.convolve(sizes, sizes)[sizes.argmax() :][:taps]
            size = math.sqrt(low_pass.dot(low_pass))
            if size > 0.0:  # white noise keeps its variance through this low-pass
                smooth = np.correlate(u, low_pass[::-1] / size)
                self.slow_span = (float(low_pass.sum()) / size) ** 2
                self.slow_part.add(count, smooth[usable], u[taps - 1 :][usable])

    @property
    def is_poor(self) -> bool:
        if len(self.moments.gram) < 4:
            return False
        if self.slow_part.weight > 100:
            smooth, whole = self.slow_part.covariance().diagonal()
            # A few spans can be quiet by chance.
            if (
                smooth
                < _SLOW_POWER * math.exp(-6.0 * self.slow_span / self.slow_part.weight) * whole
            ):
                return True
        return _has_rank_two(self.moments.covariance())


@cache
def _spread(taps: int) -> Indices:
    """A few lags, evenly spaced on a log scale."""
    return np.array(sorted({round(taps ** (step / 5)) - 1 for step in range(6)}))


def is_rough(u: Array) -> bool:
    """Whether each row of `u` is like white noise, which soon shows all the motion that it has."""
    return bool((np.diff(u).var(axis=1) > _ROUGH * u.var(axis=1)).all())


def is_plain(lagged: Array) -> bool:
    """Whether an input, with its lags in the columns, is no more than a sine or a ramp."""
    return _has_rank_two(np.cov(lagged[:: 1 + len(lagged) // 2000].T))


def _has_rank_two(covariance: Array) -> bool:
    strengths = dsyev(covariance, compute_v=0)[0]
    return bool(strengths[-3] < 1e-4 * strengths[-1])
