"""The error covariance of an estimate, computed when somebody asks for it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from bayesid_ros.arrays import Array
from bayesid_ros.estimation.kernels import Kernel, expit, powers
from bayesid_ros.estimation.rows import Statistics

# The plain posterior is too sure of itself, because its prior was fitted to the same data and
# leaves out what those data barely show. The bands allow for two such parts, each given as its
# energy over the response's. The values were set on the study's plants; see docs/method.md.
ROUGH_SHARE = 0.15  # detail from tap to tap, at frequencies that the input may not reach
TAIL_SHARE = 0.01  # a weak, smooth tail that outlasts the prior
TAIL_STRETCH = 3.0  # by this factor
_FAINT_RESPONSE = 50.0


@dataclass(frozen=True)
class Uncertainty:
    """What the error covariance is made from, in the frame. Estimates may share one."""

    statistics: Statistics
    noise_variance: float
    model: Array
    kernel: Kernel
    theta: Array
    prior_covariance: Array | None = None  # where the prior is more than the kernel
    excess: Array | None = None  # covariance of the taps that is added as it is

    @cached_property
    def covariance(self) -> Array:
        """Of the taps: the noise's part, and the bias under a prior wider than the fitted one."""
        prior = self.prior_covariance
        if prior is None:
            prior = self.kernel.covariance(self.theta)
        noise = self.statistics.regularising_noise(self.noise_variance)
        information = self.statistics.plain().gram[:-1, :-1] / noise
        bias = np.linalg.inv(np.eye(len(prior)) + prior @ information)[:-1]
        posterior = bias @ prior
        wider = prior + block_diag(self._unseen(), 0.0)
        covariance = posterior @ information @ posterior.T + bias @ wider @ bias.T
        if self.excess is not None:
            covariance += self.excess
        return (covariance + covariance.T) / 2.0

    @cached_property
    def input_autocovariance(self) -> Array:
        covariance = self.statistics.input_covariance()
        return np.array([np.diagonal(covariance, lag).mean() for lag in range(len(covariance))])

    def _unseen(self) -> Array:
        h = self.model[:-1]
        # Where the data show no response, one too weak to be seen may still be there.
        visible = self.noise_variance / max(float(self.statistics.gram[0, 0]), 1.0)
        energy = float(h @ h) + _FAINT_RESPONSE * visible
        lags = np.arange(float(len(h)))
        rough = self.kernel.envelope(self.theta)
        slow = powers(expit(self.theta[1]), lags / TAIL_STRETCH)
        tail = np.minimum.outer(slow, slow) / slow.sum()
        return energy * (ROUGH_SHARE * np.diag(rough / rough.sum()) + TAIL_SHARE * tail)
