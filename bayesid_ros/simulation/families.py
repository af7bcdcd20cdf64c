"""Families of random plants, and the ways in which they change."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from bayesid_ros.arrays import Array
from bayesid_ros.simulation.plant import Plant

DEAD_TIME = 20  # samples before the "delayed" family first responds
DRIFT_SAMPLES = 2000

_MODES = 30
_RADIUS = 0.95
_SETTLED = 600  # lags after which a mode of the largest radius is below 1e-13
_DRIFT_STAGES = 41  # close enough that a blend of two neighbours is a resonance too


@dataclass(frozen=True)
class Family:
    """How to draw the plants that one record passes through, in order."""

    description: str
    draw: Callable[[Generator], Sequence[Plant]]
    transition: int = 0  # samples from the first plant to the last; 0 is a switch
    noise_follows: bool = False  # the SNR holds for each plant, not only for the first


def random_plant(rng: Generator) -> Plant:
    """The sum of 30 random modes, with a response that starts at lag 1."""
    pairs = int(rng.integers(8, _MODES // 2 + 1))
    singles = _MODES - 2 * pairs
    poles = np.append(_complex_roots(rng, pairs), rng.uniform(-_RADIUS, _RADIUS, singles))
    residues = np.append(
        rng.standard_normal(pairs) + 1j * rng.standard_normal(pairs), rng.standard_normal(singles)
    )
    response = (residues @ np.vander(poles, _SETTLED, increasing=True)).real
    return Plant(response, np.ones(1)).delayed(1)


def random_pair(seed: int | Generator) -> tuple[Plant, Plant]:
    """The study's plants: a random one, and the same in series with two more zeros and poles."""
    rng = np.random.default_rng(seed)
    before = random_plant(rng)
    zero, pole = _complex_roots(rng, 2)
    return before, before.then(Plant(_conjugate_pair(zero), _conjugate_pair(pole)))


def _complex_roots(rng: Generator, count: int) -> np.ndarray:
    return rng.uniform(0, _RADIUS, count) * np.exp(1j * rng.uniform(0, np.pi, count))


def _conjugate_pair(root: complex) -> Array:
    return np.array([1.0, -2 * root.real, abs(root) ** 2])


def _first_order(time_constant: float, gain: float) -> Plant:
    pole = np.exp(-1 / time_constant)
    return Plant(np.array([gain * (1 - pole)]), np.array([1.0, -pole]))


def _motor(rng: Generator) -> Plant:
    """A first-order lag that responds at once and settles within 60 samples."""
    return _first_order(rng.uniform(3, 12), rng.uniform(0.5, 2))


def _gain_doubles(rng: Generator) -> list[Plant]:
    before = _motor(rng).delayed(1)
    return [before, Plant(2 * before.numerator, before.denominator)]


def _dead_time_grows(rng: Generator) -> list[Plant]:
    before = _motor(rng).delayed(int(rng.integers(2, 7)))
    return [before, before.delayed(int(rng.integers(4, 11)))]


def _resonances(rng: Generator, stages: int) -> list[Plant]:
    """One resonance of gain 1, whose frequency rises or falls by a factor of 1.3 to 1.6."""
    radius, angle = rng.uniform(0.88, 0.94), rng.uniform(0.3, 0.8)
    shift = rng.uniform(1.3, 1.6) ** rng.choice([-1, 1])
    poles = radius * np.exp(1j * angle * np.geomspace(1, shift, stages))
    return [Plant(np.array([0.0, pair.sum()]), pair) for pair in map(_conjugate_pair, poles)]


def _long_tail(rng: Generator) -> list[Plant]:
    """A slow lag that has 4% to 8% of its gain beyond 100 taps."""
    return [_first_order(rng.uniform(30, 40), rng.uniform(0.5, 2)).delayed(1)]


def _slow(rng: Generator) -> list[Plant]:
    """A fast motor that drives a slow lag, which takes 500 to 900 samples to settle."""
    return [_motor(rng).then(_first_order(rng.uniform(100, 180), 1.0)).delayed(1)]


FAMILIES = {
    "paper": Family("30 random modes gain two poles and two zeros", random_pair, 0, True),
    "gain": Family("a motor's gain doubles", _gain_doubles),
    "resonance": Family("a resonance shifts", lambda rng: _resonances(rng, 2)),
    "dead_time": Family("a motor's dead time grows", _dead_time_grows),
    "drift": Family("the paper's change, spread out", random_pair, DRIFT_SAMPLES, True),
    "resonance_drift": Family(
        "a resonance drifts", lambda rng: _resonances(rng, _DRIFT_STAGES), DRIFT_SAMPLES
    ),
    "steady": Family("30 random modes", lambda rng: [random_plant(rng)]),
    "motor": Family("a motor", lambda rng: [_motor(rng).delayed(1)]),
    "delayed": Family("a motor with dead time", lambda rng: [_motor(rng).delayed(DEAD_TIME)]),
    "long_tail": Family("a response a little longer than 100 taps", _long_tail),
    "slow": Family("a response that needs 1000 taps", _slow),
}
