"""The paper's formulas, written densely and with no regard for cost, and a simple test plant."""

import numpy as np
from scipy.signal import lfilter


def kernel_matrix(name, taps, scale, decay, correlation=None):
    k, j = np.meshgrid(np.arange(1, taps + 1), np.arange(1, taps + 1))
    later = np.maximum(k, j)
    if name == "tc":
        return scale * decay**later
    if name == "dc":
        return scale * decay ** ((k + j) / 2) * correlation ** np.abs(k - j)
    return scale * (decay ** (k + j + later) / 2 - decay ** (3 * later) / 6)


def regressors(u, taps, first_lag=0):
    """One row for each sample from the first with a full window."""
    times = range(taps - 1 + first_lag, len(u))
    return np.array([[u[t - first_lag - i] for i in range(taps)] for t in times])


def marginal_likelihood(x, y, prior, noise):
    sigma = x @ prior @ x.T + noise * np.eye(len(y))
    return y @ np.linalg.solve(sigma, y) + np.linalg.slogdet(sigma)[1]


def posterior(x, y, prior, noise):
    gain = np.linalg.solve(x @ prior @ x.T + noise * np.eye(len(y)), x @ prior).T
    return gain @ y, prior - gain @ x @ prior


def motor(u, pole=0.7, gain=2.0, delay=1):
    return lfilter([0.0] * delay + [gain * (1 - pole)], [1, -pole], u)


def motor_data(samples, seed=0, noise=0.1, steps=False):
    rng = np.random.default_rng(seed)
    u = rng.normal(size=samples)
    if steps:
        u = np.repeat(u, rng.integers(5, 40, samples))[:samples]
    return u, motor(u) + noise * rng.normal(size=samples)


def motor_taps(taps, **plant):
    return motor(np.eye(taps)[0], **plant)


def distance(h, reference):
    return np.linalg.norm(h - reference) / np.linalg.norm(reference)
