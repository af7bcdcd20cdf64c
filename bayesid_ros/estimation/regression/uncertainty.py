"""The error covariance of an estimate, computed when somebody asks for it.

The estimate is G y with the gain G = K Φᵀ (Φ K Φᵀ + σ² I)⁻¹. If the true model has a wider prior W
than the fitted K, the error has the covariance σ² G Gᵀ + (I - G Φ) W (I - G Φ)ᵀ.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.blas import dtrmm, dtrsm

from bayesid_ros.arrays import Array, total
from bayesid_ros.estimation.regression.kernels import tuned, tuned_times
from bayesid_ros.estimation.regression.likelihood import likelihood_of
from bayesid_ros.estimation.regression.linalg import cholesky, quadratic
from bayesid_ros.estimation.regression.priors import KernelPrior
from bayesid_ros.estimation.regression.statistics import Statistics
from bayesid_ros.estimation.regression.structure import KernelTerm

# The plain posterior is too sure of itself, because its prior was fitted to the same data and
# leaves out what those data barely show. The bands allow for such parts. The sizes were set on the
# study's families of plants, with seeds that the study does not use.
_STRETCH = 5.0  # they last this many times as long as the prior
_ROUGH_SHARE = 0.05  # detail from tap to tap, as a share of the energy of the response's own
# Energies in units of the least that the data can show: the most of such detail, a smooth tail,
# and a whole response where none is seen.
_FAINT_DETAIL, _FAINT_TAIL, _FAINT_RESPONSE = 70.0, 4.0, 10.0


@dataclass
class Uncertainty:
    """What the error covariance is made from, for scaled signals. Estimates may share one."""

    statistics: Statistics
    noise_variance: float
    model: Array
    theta: Array
    prior_covariance: Array | None = None  # where the prior is more than the kernel
    excess: Array | None = None  # a covariance that is added as it is
    pulls: Array | None = None  # `input_sums` times the posterior's covariance, over σ²

    @cached_property
    def covariance(self) -> Array:
        """Of the whole model, with shape (size, size)."""
        prior, structure = self.prior_covariance, self.statistics.structure
        if prior is None:
            prior = KernelPrior(structure).covariance(self.theta)
        # Joseph's form, on a root of R. It stays accurate where the input leaves a band unexcited.
        root = cholesky(self.statistics.plain().gram[:-1, :-1], clean=False)
        half = dtrmm(1.0, root, prior.T, side=1, lower=1)
        factor = cholesky(dtrmm(1.0, root, half, lower=1, trans_a=1), self._noise, clean=False)
        gain = dtrsm(1.0, factor, half, side=1, lower=1, trans_a=1)
        gain = dtrsm(1.0, factor, gain, side=1, lower=1, overwrite_b=1)
        bias = np.eye(len(root)) - dtrmm(1.0, root, gain, side=1, lower=1, trans_a=1)
        spread = bias @ prior
        for taps, smooth, rough in self._unseen:
            spread[:, taps] += bias[:, taps] @ tuned(smooth) + bias[:, taps] * rough
        covariance = self._noise * (gain @ gain.T) + spread @ bias.T
        if self.excess is not None:
            covariance += self.excess
        return (covariance + covariance.T) / 2.0

    @cached_property
    def gain_variances(self) -> Array:
        """Of the sum of each input's taps. With `pulls` it takes no factorisation."""
        statistics, pulls = self.statistics, self.pulls
        sums = statistics.structure.input_sums
        if pulls is None and self.prior_covariance is not None:
            return np.maximum(np.einsum("ij,ij->i", sums @ self.covariance, sums), 0.0)
        if pulls is None:
            posterior = likelihood_of(statistics, self.noise_variance)(self.theta)
            pulls = np.array([posterior.solve(each) for each in statistics.in_basis(sums)])
        variances = []
        for own, pull in zip(sums, pulls, strict=True):
            variance = self._noise * max(float(own.dot(pull)), 0.0)
            bias = own - statistics.times(pull)
            for taps, smooth, rough in self._unseen:
                variance += bias[taps].dot(tuned_times(smooth, bias[taps]) + rough * bias[taps])
            variances.append(variance + (0 if self.excess is None else quadratic(self.excess, own)))
        return np.maximum(variances, 0.0)

    def autocovariance(self, taps: slice) -> Array:
        """Of the signal of the term with these taps, at each distance between them."""
        covariance = self.statistics.regressor_covariance()[taps, taps]
        return np.array([np.diagonal(covariance, lag).mean() for lag in range(len(covariance))])

    @property
    def _noise(self) -> float:
        return self.statistics.regularising_noise(self.noise_variance)

    @cached_property
    def _unseen(self) -> list[tuple[slice, Array, Array]]:
        """W - K for each term: its taps, and the variances of a TC part and of a diagonal one."""
        structure = self.statistics.structure
        # A predictor has no such parts, and its bands are calibrated by the jackknife.
        terms = () if structure.has_past_targets else structure.kernels
        return [(term.taps, *self._unseen_variances(term)) for term in terms]

    def _unseen_variances(self, term: KernelTerm) -> tuple[Array, Array]:
        h = self.model[term.taps]
        steps = h[1:] - h[:-1]
        energy, detail = float(h.dot(h)), float(steps.dot(steps)) + h.item(-1) ** 2
        # About 1 for a response of many lively modes, and 0.1 or less for a motor's.
        liveliness = min(detail / max(energy, 1e-300), 1.0)
        visible = self.noise_variance / max(self.statistics.energy(term.taps), 1.0)
        slow = term.kernel.envelope(self.theta[term.theta]) ** (1.0 / _STRETCH)
        rough = min(_ROUGH_SHARE * detail, _FAINT_DETAIL * visible) * liveliness
        faint = max(_FAINT_TAIL * liveliness * visible, _FAINT_RESPONSE * visible - energy)
        slow /= total(slow)
        return faint * slow, rough * slow
