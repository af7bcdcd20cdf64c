"""From a tracker's new start to a change event, and what that event says has changed."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from bayesid_ros.analysis.change import Change
from bayesid_ros.analysis.dead_time import onset
from bayesid_ros.analysis.figures import rise_samples
from bayesid_ros.analysis.mechanics import Mechanics
from bayesid_ros.analysis.transfer import rms
from bayesid_ros.arrays import Array
from bayesid_ros.estimation.estimate import ModelPosterior
from bayesid_ros.estimation.predictor.form import PredictorForm
from bayesid_ros.estimation.screening.history import Excerpt
from bayesid_ros.estimation.validation.like_motion import compare

# A suspected change is tested again whenever the samples since have grown by this factor, and is
# dropped after this many. No more than so many suspicions are open at once.
_GROWTH, _LEAST_WAIT, LONGEST_DOUBT, _MOST_SUSPICIONS = 1.5, 20, 800, 3
# The test looks at no more than this many samples before it.
LOOK_BACK = 6000
# A response has changed if it has moved by this share, and by this many of its old standard
# deviations, in this much of its band.
_NOTABLE, _DEVIATIONS, _OF_THE_BAND = 0.12, 3.0, 0.25


@dataclass
class Suspicions:
    """The times at which the tracker has started anew, for no reason that is confirmed yet."""

    times: tuple[int, ...] = ()
    due: int = 0

    def add(self, time: int) -> None:
        self.times, self.due = (*self.times, time)[-_MOST_SUSPICIONS:], 0

    def settle(
        self, record: Excerpt, form: PredictorForm, theta: Array | None, misfit: float
    ) -> int | None:
        """The time of a confirmed change. A nonlinearity may explain the share `misfit` of one."""
        for time in reversed(self.times):
            if (found := compare(record, time, form, theta, misfit)) is not None:
                self.times = ()
                return found
        self.postpone(record.times.item(-1) + 1)
        return None

    def postpone(self, now: int) -> None:
        """Nothing is confirmed so far. Suspicions that have come to nothing are dropped."""
        self.due = now + max(int((_GROWTH - 1.0) * (now - self.times[-1])), _LEAST_WAIT)
        self.times = tuple(time for time in self.times if now - time < LONGEST_DOUBT)


@dataclass
class Figures:
    """What describes a plant, in the order in which a change is best told by it."""

    values: dict[str, float] = field(default_factory=dict)
    # Of shape (inputs, 3, frequencies): the responses' real and imaginary parts and standard
    # deviations, where a diagnosis has found their band.
    response: Array = field(default_factory=lambda: np.zeros((0, 3, 0)))

    @classmethod
    def of(
        cls,
        posterior: ModelPosterior,
        inputs: int,
        mechanics: Mechanics | None,
        omega: Array,
        dt: float,
        with_stds: bool,
    ) -> Figures:
        values, response = {}, np.zeros((inputs, 3, len(omega)))
        if mechanics is not None:
            values["inertia"] = mechanics.inertia
            values["Coulomb friction"] = mechanics.coulomb
            values["viscous friction"] = mechanics.viscous
        for index in range(inputs):
            of = f" of input {index + 1}" * (inputs > 1)
            if len(omega):
                value = posterior.values(index, omega)
                response[index, :2] = value.real, value.imag
            if len(omega) and with_stds:
                errors = posterior.transfer(index).at(omega)[1]
                response[index, 2] = rms(errors) * np.sqrt(posterior.colour(omega))
            if len(omega) and posterior.name == "predictor":
                place = 2 * len(omega) // 3
                hertz = omega[place] / (2.0 * np.pi * dt)
                values[f"gain{of} at {hertz:.2g} Hz"] = abs(value.item(place))
            elif not index or posterior.gain_std(index) < _NOTABLE * abs(posterior.h(index).sum()):
                values[f"gain{of}"] = float(posterior.h(index).sum())
        if not len(omega) or posterior.name == "fir":
            h = posterior.h(0)
            values["delay"], values["rise time"] = (onset(h) + 1.0) * dt, rise_samples(h) * dt
        return cls(values, response)

    def as_sure_as(self, earlier: Figures) -> Figures:
        """With the standard deviations of `earlier`, where it has any."""
        if earlier.response.shape != self.response.shape:
            return self
        return Figures(self.values, np.hstack((self.response[:, :2], earlier.response[:, 2:])))

    def differs(self, new: Figures) -> bool:
        """Whether the response to any input has moved notably where it was well known."""
        if not self.response.size or self.response.shape != new.response.shape:
            return True
        old, moves = self.response.swapaxes(0, 1), (new.response - self.response).swapaxes(0, 1)
        limits = np.maximum(_NOTABLE * np.hypot(*old[:2]), _DEVIATIONS * old[2])
        return bool(np.mean(np.hypot(*moves[:2]) > limits, axis=1).max() >= _OF_THE_BAND)

    def change_to(self, new: Figures) -> Change | None:
        """The first figure that has moved notably, or else the one that has moved most."""
        after = dict(new.values)
        if "inertia" in self.values and "inertia" not in after and self.response.size:
            # Too few samples for the mechanics. Where inertia rules, the gain is its inverse.
            gains = [list(figures.values.values())[-1] for figures in (self, new)]
            after["inertia"] = self.values["inertia"] * gains[0] / (gains[1] + 1e-300)
        changes = [
            Change(name, old, after[name]) for name, old in self.values.items() if name in after
        ]
        sizes = [
            abs(c.after - c.before) / (max(abs(c.after), abs(c.before)) + 1e-300) for c in changes
        ]
        if not changes:
            return None
        return next(
            c
            for c, size in zip(changes, sizes, strict=True)
            if size >= min(2 * _NOTABLE, max(sizes))
        )
