"""Does the plant see a distorted input? A score test of some Hammerstein models.

Each candidate passes the input through one element, such as a saturation. The one whose difference
from the plain input best explains the predictor's errors is fitted in full. If it then predicts
clearly better, its response tells how far the linear model's is off.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.fft import irfft, rfft

from bayesid_ros.arrays import Array, fft_size
from bayesid_ros.estimation.deferred import Pieces
from bayesid_ros.estimation.screening.history import Excerpt
from bayesid_ros.estimation.validation.reference import PARTS, PIECE_ROWS, ReferenceFit

# The element must take this share off the squared errors, by this many standard errors: more than
# usual, since it is the best of many.
_NOTABLE, _SIGNIFICANT = 0.03, 4.0
_FINER = (1.5, 1.25, 1.12, 1.05)  # factors by which the best size is searched, in turn


def _saturation(u: Array, limit: float) -> Array:
    return u.clip(-limit, limit)


def _dead_zone(u: Array, width: float) -> Array:
    return u - u.clip(-width, width)


def _backlash(u: Array, play: float) -> Array:
    x = u.item(0)
    pairs = zip((u - play).tolist(), (u + play).tolist(), strict=True)
    return np.array([x := low if low > x else high if high < x else x for low, high in pairs])


def _rate_limit(u: Array, step: float) -> Array:
    x, back = u.item(0), -step
    return np.array(
        [
            x := x + step if new - x > step else x - step if new - x < back else new
            for new in u.tolist()
        ]
    )


class _Element(NamedTuple):
    name: str
    apply: Callable[[Array, float], Array]
    size: float


def _elements(u: Array) -> list[_Element]:
    limits = np.quantile(np.abs(u), [0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.92]).tolist()
    spread = float(u.std())
    return [
        *(_Element("saturation", _saturation, limit) for limit in limits[2:]),
        *(_Element("dead_zone", _dead_zone, width) for width in limits[:4]),
        *(_Element("backlash", _backlash, spread * share) for share in (0.05, 0.12, 0.3)),
        *(_Element("rate_limit", _rate_limit, spread / rise) for rise in (3, 8, 20, 50)),
    ]


def find_nonlinearity(
    record: Excerpt, fit: ReferenceFit
) -> Pieces[tuple[str, ReferenceFit] | None]:
    """The element's name, and the fit of the plant behind it."""
    found = []
    for index, u in enumerate(record.u):
        score, best = yield from _best(u, _elements(u), index, fit)
        if score > _NOTABLE / 3.0:  # the score is a lower bound of what a full fit gains
            for factor in _FINER:
                sizes = best.size / factor, best.size * factor
                finer = yield from _best(
                    u, [best._replace(size=size) for size in sizes], index, fit
                )
                score, best = max((score, best), finer, key=_first)
            found.append((score, best, index))
    if not found:
        return None
    _, element, index = max(found, key=_first)
    u = record.u.copy()
    u[index] = element.apply(u[index], element.size)
    rival = yield from ReferenceFit.of(replace(record, u=u), fit.form, fit.tracker.theta)
    if rival is None:
        return None
    # By ratios, so that a part with large errors does not drown the others.
    parts = (np.array_split(each.errors**2, PARTS) for each in (fit, rival))
    gains = np.array(
        [math.log((a.sum() + 1e-30) / (b.sum() + 1e-30)) for a, b in zip(*parts, strict=True)]
    )
    is_notable = rival.errors.var() < (1.0 - _NOTABLE) * fit.errors.var()
    is_clear = gains.mean() > _SIGNIFICANT * gains.std() / math.sqrt(PARTS - 1)
    return (element.name, rival) if is_notable and is_clear else None


def _first(item: tuple) -> float:
    return float(item[0])


def _best(
    u: Array, elements: list[_Element], index: int, fit: ReferenceFit
) -> Pieces[tuple[float, _Element]]:
    """The element that explains the largest share of the errors, beyond what the model could."""
    response = fit.model @ fit.form.numerator_maps[index] / fit.form.step_scale
    size = fft_size(len(u) + len(response))
    spectrum, effects = rfft(response, size), np.empty((len(elements), len(fit.places)))
    for count, (effect, element) in enumerate(zip(effects, elements, strict=True)):
        if count % (1 + 5 * PIECE_ROWS // len(u)) == 0:
            yield
        distortion = element.apply(u, element.size) - u
        effect[:] = irfft(rfft(distortion, size) * spectrum, size)[fit.places]
    yield
    overlaps = effects @ fit.rows[:, :-1]
    energies = np.einsum("ij,ij->i", effects, effects)
    new = np.maximum(
        energies - np.einsum("ij,ij->i", overlaps @ fit.gain, overlaps), 1e-6 * energies
    )
    shares = np.maximum(effects @ fit.errors, 0.0) ** 2 / (
        new * fit.errors.dot(fit.errors) + 1e-300
    )
    return float(shares.max()), elements[int(shares.argmax())]
