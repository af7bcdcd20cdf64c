"""What a predictor, fitted to the history, says about the plant and about the record.

The predictor is right under feedback, for any length of response and with friction. So it serves
as the reference for either form of model, and names what would mislead the other.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from bayesid_ros.analysis.band import relative_errors, widest_band
from bayesid_ros.analysis.transfer import rms
from bayesid_ros.arrays import Array, Complex
from bayesid_ros.estimation.deferred import Pieces
from bayesid_ros.estimation.predictor.form import (
    DIRECTION,
    LEVEL,
    POSITION,
    SPEED,
    PredictorForm,
)
from bayesid_ros.estimation.predictor.posterior import PredictorPosterior
from bayesid_ros.estimation.screening.history import Excerpt
from bayesid_ros.estimation.settings import EstimatorSettings
from bayesid_ros.estimation.validation.clock import is_output_early
from bayesid_ros.estimation.validation.collinearity import are_collinear
from bayesid_ros.estimation.validation.excitation import is_plain
from bayesid_ros.estimation.validation.feedback import find_feedback
from bayesid_ros.estimation.validation.nonlinearity import find_nonlinearity
from bayesid_ros.estimation.validation.reference import FEWEST_ROWS, ReferenceFit

SLOW = ("integrating", "unstable", "long_response")
# Standard deviations by which an effect must stand out to be found, and to be kept once found.
_FOUND, _KEPT = 3.5, 2.0
# Friction under this share of the input's standard deviation is not worth its lost rows, unless
# those rows do this much harm.
_LEAST_FRICTION, _GREAT_HARM = 0.03, 5.0
# With fewer sliding rows than this share, the speed may just be too noisy to show a direction.
_SLIDING = 0.3
# A response begins with the first weight of this share of the largest, or a few samples earlier.
_ONSET, _BEFORE_ONSET = 0.4, 3
# A response outlasts the taps if this share of its step comes after them.
_LATE_SHARE = 0.05
# A step response that grows by this factor after the last tap may never settle.
_GROWING = 1.5
# A nonlinearity that moves the response by this share is worth a warning.
_NOTABLE_MISFIT = 0.04
# Rounding, friction and the hold between samples leave a bias that more data do not lessen.
_LEAST_MISFIT = 0.007
# Coupled joints stick too, which this output does not show. That biases the response by about this.
_UNSEEN_FRICTION = 0.11
# The jackknife's variance rests on few parts, and so is often too small. This allows for that.
_CAUTION = 1.3


@dataclass(frozen=True)
class Diagnosis:
    """The default is that of a finite impulse response whose residual is white."""

    samples: int = 0  # that it rests on
    causes: tuple[str, ...] = ()  # keys of `FATAL`, `HANDLED` or `WARNINGS`
    inflation: float = 1.0  # of the model's variance, by the jackknife
    misfit: float = 0.0  # a further standard deviation, as a share of the gain
    lag: float = 0.0  # and one of the delay, in samples
    bias: float = 0.0  # the share by which a finite impulse response may be off the reference

    @property
    def slowness(self) -> tuple[str, ...]:
        """Why the response does not settle within the taps; empty if it does."""
        return tuple(cause for cause in self.causes if cause in SLOW)

    @property
    def nonlinearities(self) -> tuple[str, ...]:
        return tuple(cause for cause in self.causes if cause.startswith("nonlinear"))


@dataclass(frozen=True, eq=False)
class Reference:
    """The fit of the form that suits a record, and its response where that is known best."""

    diagnosis: Diagnosis
    fit: ReferenceFit
    posterior: PredictorPosterior
    omega: Array
    value: Complex
    std: Array

    def distance(self, values: Complex) -> float:
        """The root mean square of the relative difference of another response, at `omega`."""
        return _distance(values, self.value)

    @property
    def precision(self) -> float:
        """The median relative standard deviation."""
        return float(np.median(self.std / (np.abs(self.value) + 1e-300)))


def diagnose(
    record: Excerpt,
    settings: EstimatorSettings,
    last: Diagnosis,
    theta: Array | None,
) -> Pieces[Reference | None]:
    """None if the record is too short. `last` and `theta` are from the diagnosis before."""
    if not record.has_row(0).any() or np.ptp(record.y) == 0.0:
        return None
    fit = yield from ReferenceFit.of(record, PredictorForm.around(record, settings), theta)
    if fit is None:
        return None
    causes = ["collinear_inputs"] * are_collinear(record.u)
    causes += ["plain_input"] * is_plain(fit.rows[:, fit.structure.inputs[0].taps])
    yield
    feedback = yield from find_feedback(record, fit)
    yield
    if feedback.only_reacts:
        causes.append("feedback:constant_set_point")
    elif is_output_early(record, fit):
        causes.append("clock_offset")
    elif feedback.reacts:
        causes.append("feedback")
    elif not settings.first_lag:
        fit = yield from _with_feedthrough(record, fit)
    fit = yield from _with_dead_time(record, fit)
    fit = yield from _with_friction(record, fit, _KEPT if "friction" in last.causes else _FOUND)
    causes += ["friction"] * (fit.form.friction is not None)
    yield
    posterior, omega, value, std = calibrated(fit, settings)
    yield
    causes += _slowness(fit, posterior, last)
    misfit, lag = _LEAST_MISFIT, 0.0
    if fit.form.friction is not None and len(record.u) > 1:
        misfit = _UNSEEN_FRICTION
    if (found := (yield from find_nonlinearity(record, fit))) is not None:
        rival = _posterior(found[1], settings).values(0, omega)
        distance = _distance(rival, value)
        causes += [f"nonlinear:{found[0]}"] * (distance > _NOTABLE_MISFIT)
        misfit = max(misfit, distance)
        lag = abs(float(np.median(np.angle(rival / value) / omega)))
    samples = int(np.count_nonzero(record.depth >= 0))
    diagnosis = Diagnosis(samples, tuple(causes), posterior.inflation, misfit, lag)
    return Reference(diagnosis, fit, posterior, omega, value, std)


def _with_feedthrough(record: Excerpt, fit: ReferenceFit) -> Pieces[ReferenceFit]:
    """With lag 0 if the output follows the input within the sample, as after resampling."""
    moves = np.diff(record.u)[:, fit.places - 1]
    energies = np.einsum("ij,ij->i", moves, moves) * fit.errors.dot(fit.errors)
    if not (len(fit.errors) * (moves @ fit.errors) ** 2 > _FOUND**2 * energies).any():
        return fit
    rival = yield from ReferenceFit.of(
        record, replace(fit.form, feedthrough=True), fit.tracker.theta
    )
    return rival or fit


def _with_dead_time(record: Excerpt, fit: ReferenceFit) -> Pieces[ReferenceFit]:
    """With the inputs' terms moved to the end of a long dead time, which groups would blur."""
    form = fit.form
    sizes = np.abs(fit.model @ form.numerator_maps * form.scaling.input_scales).max(axis=0)
    onset = int(np.argmax(sizes > _ONSET * sizes.max()))
    first_lag = onset - _BEFORE_ONSET - onset // 8
    if form.feedthrough or first_lag < form.first_lag + _BEFORE_ONSET:
        return fit
    rival = yield from ReferenceFit.of(record, form.delayed(first_lag), fit.tracker.theta)
    is_better = (
        rival is not None and rival.tracker.noise_variance < 0.97 * fit.tracker.noise_variance
    )
    return rival if rival is not None and is_better else fit


def _with_friction(record: Excerpt, fit: ReferenceFit, needed: float) -> Pieces[ReferenceFit]:
    """With Coulomb friction if the output, as a speed or as a position, clearly shows any."""
    best, strongest = fit, needed
    for output in (SPEED, POSITION):
        yield
        form = fit.form.with_friction(output, record)
        rival = yield from ReferenceFit.of(record, form, fit.tracker.theta, FEWEST_ROWS // 2)
        if rival is None:
            continue
        yield
        friction = -rival.model[rival.structure.slice_of(DIRECTION)].item(0)
        gains = (rival.model @ form.numerator_maps).sum(axis=1) * form.scaling.input_scales.ravel()
        strength = -rival.significance(DIRECTION)
        harm = _harm(fit, rival)
        is_notable = friction * form.step_scale > _LEAST_FRICTION * np.abs(gains).max()
        is_notable = is_notable or (strength > needed and harm > _GREAT_HARM)
        if strength > 0.0 and (strength > _KEPT or len(rival.places) > _SLIDING * len(fit.places)):
            strength += 2.0 * min(harm, 2.0)
        if is_notable and strength > strongest:
            best, strongest = rival, strength
    return best


def _harm(fit: ReferenceFit, rival: ReferenceFit) -> float:
    """How much the rows that `rival` leaves out have spoilt `fit` for the others; 1 is notable.

    Sticking shows in this even where a wandering load hides the friction's size.
    """
    errors = fit.errors[np.searchsorted(fit.places, rival.places)]
    ratio = (errors.dot(errors) + 1e-300) / (rival.errors.dot(rival.errors) + 1e-300)
    return len(errors) * math.log(ratio) / rival.tracker.freedom


def _posterior(fit: ReferenceFit, settings: EstimatorSettings) -> PredictorPosterior:
    uncertainty = fit.tracker.uncertainty()
    return PredictorPosterior(fit.form, fit.model, uncertainty, settings.first_lag, settings.taps)


def calibrated(
    fit: ReferenceFit, settings: EstimatorSettings
) -> tuple[PredictorPosterior, Array, Complex, Array]:
    """The posterior with the jackknife's variance, and its response where it is known best."""
    posterior = replace(_posterior(fit, settings), doubts=tuple(fit.deviations))
    omega = 2.0 * np.pi * np.geomspace(posterior.lowest, 0.5, 60)
    value, errors = posterior.transfer(0).at(omega)
    plain, jackknife = rms(errors[: fit.structure.size]), rms(errors[fit.structure.size :])
    shares = relative_errors(omega, value, np.maximum(plain, jackknife))
    # Five times the least error marks the frequencies that the record is about.
    best = widest_band(shares, min(5.0 * shares.min(), max(0.2, 1.5 * shares.min())))
    ratios = (jackknife[best] / (plain[best] + 1e-300)) ** 2
    inflation = max(_CAUTION * float(ratios.mean()), 1.0)
    posterior = replace(posterior, doubts=(), inflation=inflation)
    return posterior, omega[best], value[best], plain[best] * math.sqrt(inflation)


def _slowness(fit: ReferenceFit, posterior: PredictorPosterior, last: Diagnosis) -> list[str]:
    """Whether the response to any input goes on after the taps, and how."""
    needed, growth = _KEPT if last.slowness else _FOUND, 0.0
    for index in range(len(fit.form.scaling.gains)):
        steps, errors = posterior.steps(index)
        end = posterior.taps - 1
        late, stds = np.abs(steps[end:] - steps[end]), rms(errors[:, end:] - errors[:, end, None])
        peak = float(np.abs(steps[: end + 1]).max())
        if np.any((late > _LATE_SHARE * peak) & (late > needed * stds)):
            growth = max(growth, 1.0, float(np.abs(steps).max()) / (peak + 1e-300))
    pull = fit.significance(LEVEL)  # negative where the output is drawn back to a level
    # Under a drifting noise that coefficient is vague, but the gain that it gives need not be.
    gains = map(posterior.final_gain, range(len(fit.form.scaling.gains)))
    pull = math.copysign(max(abs(pull), *(abs(gain) / (std + 1e-300) for gain, std in gains)), pull)
    is_position = fit.form.friction is not None and fit.form.friction.output == POSITION
    if pull > _FOUND and (growth or is_position):
        return ["unstable"]
    if pull > -_FOUND and (growth > _GROWING or is_position):
        return ["integrating"]
    return ["long_response"] * bool(growth)


def _distance(value: Complex, reference: Complex) -> float:
    # Notches have large relative errors and little weight, so the median sets a floor.
    sizes = np.maximum(np.abs(reference), 0.3 * np.median(np.abs(reference))) + 1e-100
    return float(np.sqrt(np.mean((np.abs(value - reference) / sizes) ** 2)))
