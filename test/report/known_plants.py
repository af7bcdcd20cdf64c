"""Plants with known answers, for the tests of responses and reports."""

import dataclasses
import functools

import numpy as np
from scipy import signal

from bayesid_ros import fit_batch
from bayesid_ros.estimation.fir.posterior import FirPosterior
from bayesid_ros.estimation.scaling import Scaling


class GivenPosterior(FirPosterior):
    """Given taps and covariance, as if learned from a white input."""

    def __init__(self, h, first_lag, offset, covariance, colour):
        scaling = Scaling(np.zeros((1, 1)), np.ones((1, 1)), 0.0, 1.0)
        super().__init__(h, offset, first_lag, scaling, None, None)
        self.given_covariance, self.given_colour = covariance, colour

    def h(self, input):
        return self.model

    def covariance(self, input):
        return self.given_covariance

    def colour(self, omega):
        return np.full(np.shape(omega), self.given_colour)

    def autocovariance(self, input):
        return np.eye(len(self.model))[0]


@functools.cache
def _any_estimate():
    u = np.random.default_rng(0).standard_normal(50)
    return fit_batch(u, u, taps=2)


def known(h, *, first_lag=0, dt=1.0, offset=0.0, covariance=None, colour=1.0):
    """An estimate with given taps."""
    h = np.array(h, dtype=float)
    covariance = np.zeros((len(h),) * 2) if covariance is None else covariance
    posterior = GivenPosterior(h, first_lag, offset, covariance, colour)
    return dataclasses.replace(
        _any_estimate(), h=h, first_lag=first_lag, dt=dt, offset=offset, _posterior=posterior
    )


def sampled(numerator, denominator, taps=100, delay=0):
    """The taps of a continuous plant behind a hold, with the first that responds at `delay`."""
    _, step = signal.step((numerator, denominator), T=np.arange(taps - delay + 1.0))
    return np.concatenate((np.zeros(delay), np.diff(step)))


def second_order(frequency, damping, **options):
    return sampled([frequency**2], [1, 2 * damping * frequency, frequency**2], **options)


def excitation(kind, count, random):
    if kind == "steps":
        return np.repeat(random.standard_normal(count), random.integers(3, 20, count))[:count]
    white = random.standard_normal(count)
    return white if kind == "white" else signal.lfilter(*signal.butter(8, 0.8), white)


def measure(h, u, snr, random):
    clean = np.convolve(u, h)[: len(u)]
    return clean + random.standard_normal(len(u)) * clean.std() / np.sqrt(snr)
