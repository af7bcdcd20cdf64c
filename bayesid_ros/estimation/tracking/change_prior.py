"""What a change is expected to look like before the data have shown it."""

from __future__ import annotations

import math

import numpy as np

from bayesid_ros.arrays import Array, total
from bayesid_ros.estimation.regression import priors
from bayesid_ros.estimation.regression.linalg import add_to_diagonal, quadratic
from bayesid_ros.estimation.regression.priors import FirstPrior, InheritedPrior
from bayesid_ros.estimation.tracking import thresholds


def theta_for_change(
    prior: InheritedPrior,
    old_theta: Array,
    regressors: Array,
    size: float,
    shape: thresholds.ChangeShape,
) -> Array:
    """θ for a change that adds the variance `size` to the target, divided as `shape` says.

    A part of the prior with the covariance P adds ⟨P, C⟩, where C is the usual covariance of the
    `regressors`. The kernels keep their shapes from `old_theta`, but last at least as long as a
    change of the old response's poles would.
    """
    domain, rough = prior.domain, prior.free.roughness
    theta = np.zeros(len(domain.low))
    theta[: rough[0]], theta[priors.SERIES_DECAY] = old_theta[: rough[0]], shape.series_decay
    for kernel, taps, own, _ in prior.structure.kernels:
        energies = prior.old_model[taps] ** 2
        length = energies.dot(np.arange(0.5, kernel.taps)) / (total(energies) + 1e-300) + 1e-3
        decay = max(kernel.decay_for(thresholds.STRETCH * length), theta.item(own.start + 1))
        theta[own.start : own.start + 2] = 0.0, decay
    moments, constant = regressors.copy(), prior.structure.constant
    add_to_diagonal(moments, np.maximum(thresholds.LEAST_VARIANCE - moments.diagonal(), 0.0))
    moments[constant, constant] = 1.0
    effects = prior.slopes(theta, moments, moments[0])[0].tolist()
    shared = ([place] for place in (priors.GAIN, priors.SERIES, priors.ANYWHERE, priors.OFFSET))
    for places, share in zip((domain.scales, rough, *shared), shape[:-1], strict=True):
        for place in places:
            theta[place] = math.log(share * size / len(places) / max(effects[place], 1e-12))
    return np.clip(theta, domain.low, domain.high)


def drift_covariance(free: FirstPrior, theta: Array, model: Array, regressors: Array) -> Array:
    """The covariance of a typical drift that adds a variance of about 1 to the target."""
    prior = InheritedPrior(free, model, np.zeros_like(regressors))
    covariance = prior.covariance(theta_for_change(prior, theta, regressors, 1.0, thresholds.DRIFT))
    # A pole that moves scales the time axis of the response, or its rate of decay.
    inputs = free.structure.inputs
    for kernel, taps, _, _ in inputs:
        slower = np.arange(kernel.taps) * model[taps]
        stretched = np.convolve(slower, [0.5, 0.0, -0.5])[1:-1]
        for shape, share in zip((stretched, slower), thresholds.POLE_SHARES, strict=True):
            effect = quadratic(regressors[taps, taps], shape)
            effect = max(effect, 1e-6 * float(shape.dot(shape)), 1e-30) * len(inputs)
            covariance[taps, taps] += np.outer(shape, share / effect * shape)
    return covariance.T
