"""Has the plant changed, or has it only met new motion? A test against like motion in the past.

No real plant is linear, so its model is a little off in every stretch of a record, and far off in
motion that it was not learned from. Here each stretch is fitted with a few corrections to the old
predictor: of its gain, its delay and its damping. The plant has changed if the stretch since the
suspected change needs a far larger correction than any earlier one with as much motion did.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from bayesid_ros.arrays import Array, Indices, Mask
from bayesid_ros.estimation.deferred import finish
from bayesid_ros.estimation.predictor.form import LEVEL, POSITION, SPEED, Friction, PredictorForm
from bayesid_ros.estimation.regression.linalg import cholesky
from bayesid_ros.estimation.regression.statistics import residuals
from bayesid_ros.estimation.regression.structure import TARGET
from bayesid_ros.estimation.screening.history import Excerpt
from bayesid_ros.estimation.validation.excitation import is_rough
from bayesid_ros.estimation.validation.reference import ReferenceFit

# A sample is new motion if a signal lies this share of its earlier range beyond that range. The
# plant is taken to remember it for this many samples.
_MARGIN, _MEMORY = 0.15, 30
_RARE = 0.02  # and so is a reversal, if one direction had under this share of the other's samples
# An input is at a new operating point if its mean is this many deviations off that of so many
# samples before.
_LEVEL_SHIFT, _LEVEL_SAMPLES = 0.5, 300
_FEWEST_ROWS = 8
_MOVES = 12.0  # an input's travel in its standard deviations: about ten steps
# An earlier stretch is like the new one if it has this share of its motion. So many that do not
# overlap are needed to tell what is usual.
_LIKE, _FEWEST_LIKE = 0.05, 2
# The correction must be this share of the motion, and this many times the largest earlier one.
# The largest of few is easily passed, so the last constant over their number is added.
_LEAST_SIZE, _FAR_LARGER, _CHANCE = 0.15, 1.6, 6.0


def is_familiar(record: Excerpt, split: int) -> Mask:
    """Which samples follow only inputs, and directions of motion, like those before `split`."""
    low, high = record.u[:, :split].min(axis=1), record.u[:, :split].max(axis=1)
    margin = _MARGIN * (high - low)
    is_new = ((low - margin > record.u.T) | (high + margin < record.u.T)).any(axis=1)
    for output in (SPEED, POSITION):
        direction = Friction.of(output, record.y).direction(record.y)
        forwards, backwards = (np.count_nonzero(direction[:split] == way) for way in (1.0, -1.0))
        if min(forwards, backwards) < _RARE * max(forwards, backwards):
            is_new |= direction != np.sign(forwards - backwards)
    return np.convolve(is_new, np.ones(_MEMORY))[: len(is_new)] == 0.0


def keeps_its_level(record: Excerpt, split: int) -> bool:
    """Whether inputs like white noise have the same mean from `split` on as just before."""
    before, after = record.u[:, :split][:, -_LEVEL_SAMPLES:], record.u[:, split:]
    limit = before.std(axis=1) * max(_LEVEL_SHIFT, 3.5 / max(after.shape[1], 1) ** 0.5)
    shift = np.abs(after.mean(axis=1) - before.mean(axis=1))
    return is_rough(before) and bool((shift <= limit).all())


def is_known(record: Excerpt, time: int) -> bool:
    """Whether the plant had moved enough before `time` to tell a change from a first sight."""
    u = record.u[:, : int(np.searchsorted(record.times, time))]
    return not u.size or bool((np.abs(np.diff(u)).sum(axis=1) > _MOVES * u.std(axis=1)).any())


def compare(
    record: Excerpt, time: int, form: PredictorForm, theta: Array | None, misfit: float
) -> int | None:
    """The likeliest time of a change at about `time`, or None if the samples show none so far."""
    split = int(np.searchsorted(record.times, time))
    before_split = replace(record, depth=np.where(record.times < time, record.depth, -1))
    old = finish(ReferenceFit.of(before_split, form, theta))
    if old is None:
        return None
    rows, places, sliding = form.rows(record)
    kept = sliding & is_familiar(record, split)[places]
    rows, places = rows[kept], places[kept]
    count = int(np.count_nonzero(places >= split))
    before = len(places) - count
    if count < _FEWEST_ROWS:
        return None
    directions = _corrections(old)
    errors = residuals(rows, old.model)
    table = np.column_stack((np.ones(len(rows)), rows[:, :-1] @ directions.T, errors))
    length = min(count, before // (3 * _FEWEST_LIKE))
    if length < _FEWEST_ROWS:
        return None
    totals = np.cumsum(table[:, :, None] * table[:, None, :], axis=0)
    ends = np.append(np.arange(before - 1, length - 1, -max(length // 2, 1)), len(rows) - 1)
    starts = np.append(ends[:-1] - length, before - 1)
    grams = totals[ends] - totals[starts]
    # What one model for all rows can take up is no change, but something that the old rows hid.
    later, earlier = rows[-count:, :-1], old.grams.sum(axis=0)[:-1, :-1]
    both = earlier + later.T @ later
    seen = solve_triangular(
        cholesky(both, 1e-9 * both.diagonal()), later.T @ table[-count:], lower=True
    )
    plain, grams[-1] = _regress(grams[-1:])[1][0], grams[-1] - seen.T @ seen
    motions, parts = _regress(grams)
    # A stretch that has shaped the old model hides that share of its own gain's correction.
    shares = np.minimum(motions[:-1] / _regress(totals[before - 1][None])[0], 0.7)
    parts[:-1, 0] /= (1.0 - shares) ** 2
    energies = parts.sum(axis=1)
    # The constant and the damping also take up the load of the moment, which would blur the date.
    own = [1, 2] if plain[:2].sum() > plain.sum() / 2.0 else list(range(len(table.T) - 1))
    effect = table[:, own] @ np.linalg.lstsq(table[-count:, own], errors[-count:], rcond=None)[0]
    noise = max(float(np.median(energies[:-1])), old.tracker.noise_variance)
    date = _date(errors, effect, noise, record.times[places])
    is_like = motions[:-1] >= _LIKE * motions[-1] * length / count
    is_like &= record.times[places[ends[:-1]]] < date
    like = int(np.count_nonzero(is_like))
    if like < 2 * _FEWEST_LIKE - 1:
        return None
    # A wrong gain's energy grows with the motion, and that of friction or a load does not. An
    # earlier correction is scaled up by the mean of the two.
    usual = energies[:-1] * np.maximum(motions[-1] / motions[:-1], 1.0) ** 0.5
    size, limit = (float(e / motions[-1]) ** 0.5 for e in (energies[-1], usual[is_like].max()))
    needed = max(_LEAST_SIZE, (_FAR_LARGER + _CHANCE / like) * limit) + 2.0 * misfit
    return date if size > needed else None


def _corrections(fit: ReferenceFit) -> Array:
    """Each as a row of coefficients. The first is a new gain."""
    structure, model = fit.structure, fit.model
    directions = np.zeros((4 + len(structure.inputs), structure.size))
    directions[0] = model * structure.exogenous
    directions[0, structure.slice_of(LEVEL)] = 0.0
    for index, term in enumerate(structure.inputs):
        taps = model[term.taps]
        directions[1, term.taps] = np.append(0.0, taps[:-1]) - taps
        directions[4 + index, term.taps] = taps
    directions[2, structure.slice_of(LEVEL)] = 1.0
    directions[3, structure.slice_of(TARGET)][:4] = 1.0
    return directions[: 3 + len(structure.inputs)]


def _regress(grams: Array) -> tuple[Array, Array]:
    """For each stretch: its motion, and the energy that each correction adds.

    The constant is fitted too but does not count, since a new load is no new plant.
    """
    diagonals = np.abs(np.einsum("kii->ki", grams))
    factors = np.linalg.cholesky(
        grams + (1e-9 * diagonals + 1e-12)[:, None] * np.eye(grams.shape[1])
    )
    return factors[:, 1, 1] ** 2, factors[:, -1, 1:-1] ** 2


def _date(errors: Array, effect: Array, noise: float, times: Indices) -> int:
    """The posterior median. Where the plant stood still, any moment is as likely as another."""
    gains = (errors**2 - (errors - effect) ** 2) / (2.0 * noise)
    evidence = np.cumsum(gains[::-1])[::-1][1:]
    weights = np.cumsum(np.exp(evidence - evidence.max()) * np.diff(times))
    return round(float(np.interp(weights[-1] / 2.0, np.append(0.0, weights), times + 0.5)))
