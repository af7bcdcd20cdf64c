"""The plant since its last change: all of that data, with nothing forgotten."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bayesid_ros.arrays import Array
from bayesid_ros.estimation.regression.kalman import Belief
from bayesid_ros.estimation.regression.likelihood import DenseLikelihood, DensePosterior
from bayesid_ros.estimation.regression.newton import Hyperprior
from bayesid_ros.estimation.regression.priors import ANYWHERE, OLD_ERROR, FirstPrior, InheritedPrior
from bayesid_ros.estimation.regression.statistics import Statistics, residuals
from bayesid_ros.estimation.tracking import thresholds
from bayesid_ros.estimation.tracking.change_prior import theta_for_change
from bayesid_ros.estimation.tracking.forgetting import ForgettingTracker


@dataclass
class Refit:
    """A search for θ on a snapshot of the statistics, which can take one step per block."""

    prior: FirstPrior | InheritedPrior
    theta: Array
    statistics: Statistics
    noise_variance: float
    steps: int  # that are left
    enough: float  # the least fall in f that is worth a step
    later: list[Array] = field(default_factory=list)  # the rows since the snapshot

    @cached_property
    def posterior(self) -> DensePosterior:
        """At `theta`."""
        centre = self.prior.old_model if isinstance(self.prior, InheritedPrior) else None
        noise = self.statistics.regularising_noise(self.noise_variance)
        return DensePosterior(
            DenseLikelihood(self.statistics, self.prior, centre), noise, self.theta
        )

    @property
    def is_young(self) -> bool:
        return self.statistics.weight < thresholds.YOUNG_ROWS

    def step(self, hyperprior: Hyperprior) -> None:
        # Nothing holds a first segment's σ², and few rows would take it to 0.
        is_held = isinstance(self.prior, FirstPrior)
        floor = self.posterior.noise if is_held else self.statistics.regularising_noise(0.0)
        posterior, fall = hyperprior.step(self.posterior, self.prior.domain, floor, self.enough)
        self._move_to(posterior)
        self.steps = self.steps - 1 if fall > thresholds.LANDING * self.enough else 0

    def try_old_noise(self, hyperprior: Hyperprior) -> None:
        """Start from the old σ² and a change at any lag, if that is likelier than a louder noise.

        No step leads from the one to the other, since f is flat while that change is small.
        """
        start, point = self.posterior, hyperprior.anchor.copy()
        point[:-1][ANYWHERE] -= math.log(thresholds.JUMP.anywhere)
        point[-1] = math.log(self.statistics.regularising_noise(math.exp(point.item(-1))))
        if start.noise > thresholds.JUMP_LOUDNESS * math.exp(point.item(-1)):
            rival = start.moved(point - np.append(start.theta, math.log(start.noise)))
            self._move_to(min(start, rival, key=hyperprior.objective))

    def _move_to(self, posterior: DensePosterior) -> None:
        if posterior is not self.posterior:
            self.posterior = posterior
            self.theta, self.noise_variance = posterior.theta, posterior.noise


@dataclass
class Segment:
    """Hyperparameters from the last refit, and a belief that each block keeps exact for them."""

    prior: FirstPrior | InheritedPrior
    hyperprior: Hyperprior
    theta: Array
    noise_variance: float
    belief: Belief
    prior_covariance: Array
    freedom: float
    refit: Refit | None = None  # that is under way

    @classmethod
    def first(cls, fit: ForgettingTracker) -> Segment:
        """The segment that starts from the plain kernels' fit. It needs a refit."""
        theta, prior = fit.reopened_theta(), FirstPrior(fit.structure)
        theta = np.append(theta, theta[prior.domain.scales] + thresholds.ROUGH_START)
        hyperprior = Hyperprior(
            np.append(theta, 0.0), np.append(np.full(len(theta), thresholds.STIFFNESS), 0.0)
        )
        belief = Belief(fit.model, np.empty(0))
        return cls(prior, hyperprior, theta, fit.noise_variance, belief, np.empty(0), fit.freedom)

    @property
    def is_first(self) -> bool:
        """Whether it has inherited nothing."""
        return isinstance(self.prior, FirstPrior)

    @property
    def free_prior(self) -> FirstPrior:
        return self.prior if isinstance(self.prior, FirstPrior) else self.prior.free

    def update(self, rows: Array, regressors: Array, errors: Array) -> Array:
        """`Belief.update`, for rows whose regressors and errors the caller has at hand."""
        if self.refit is not None:
            self.refit.later.append(rows)
        return self.belief.update(regressors, errors)

    def learn(self, rows: Array) -> None:
        """The same for any number of rows."""
        for start in range(0, len(rows), thresholds.PIECE):
            piece = rows[start : start + thresholds.PIECE]
            self.update(piece, piece[:, :-1], residuals(piece, self.belief.mean))

    def begin_refit(
        self, statistics: Statistics, steps: int | None = None, enough: float = thresholds.ENOUGH
    ) -> Refit:
        """Estimate σ², and prepare to step θ until a step promises less than `enough`."""
        noise, size = self.noise_variance, statistics.structure.size
        if self.freedom:
            noise = statistics.noise_variance(self.belief.mean, self.freedom)
        most = thresholds.LONG_STEPS if size > thresholds.LONG_SIZE else thresholds.STEPS
        self.refit = refit = Refit(self.prior, self.theta, statistics, noise, most, enough)
        refit.steps = (1 if refit.is_young else most) if steps is None else steps
        _ = refit.posterior  # this block's piece of the work
        if refit.steps and not self.is_first and size < statistics.weight < 4 * size:
            refit.try_old_noise(self.hyperprior)  # fewer rows cannot tell, and more have told
        return refit

    def advance_refit(self, refit: Refit) -> bool:
        """Take one step, or else rebuild the belief. Returns whether the refit has ended."""
        if refit.steps:
            refit.step(self.hyperprior)
            if refit.steps or not refit.is_young:
                return False
        posterior, self.refit = refit.posterior, None
        self.theta, self.noise_variance = refit.theta, refit.noise_variance
        self.prior_covariance, self.freedom = posterior.prior_covariance, posterior.freedom
        self.belief = Belief(posterior.mean, (posterior.covariance / posterior.noise).T)
        if refit.later:
            self.learn(np.concatenate(refit.later))
        return True

    def refit_now(
        self, statistics: Statistics, steps: int | None = None, enough: float = thresholds.ENOUGH
    ) -> DensePosterior:
        refit = self.begin_refit(statistics, steps, enough)
        while not self.advance_refit(refit):
            pass
        return refit.posterior

    def successor(self, noise: float, rows: Array, regressors: Array) -> Segment:
        """The segment that follows this one, whose belief is scaled by `noise`, before its rows.

        Those `rows` show the size of the change, and `regressors` is their usual covariance.
        """
        prior = InheritedPrior(self.free_prior, self.belief.mean, noise * self.belief.covariance)
        errors = residuals(rows, prior.old_model)
        misfit = float(errors.dot(errors)) / len(rows)
        size = max(misfit - self.noise_variance, misfit / 4.0, noise)
        theta = theta_for_change(prior, self.theta, regressors, size, thresholds.JUMP)
        held = thresholds.STIFFNESS, thresholds.SHAPE_STIFFNESS
        stiffness = np.where(prior.domain.is_amplitude, *held)
        stiffness[OLD_ERROR] = thresholds.SHAPE_STIFFNESS
        # What the errors owe to the change is not known yet, so σ² starts half-way.
        guess = max(math.sqrt(noise * misfit), noise)
        belief = Belief(prior.old_model, np.empty(0))
        hyperprior = Hyperprior(
            np.append(theta, math.log(noise)), np.append(stiffness, thresholds.STIFFNESS)
        )
        return Segment(prior, hyperprior, theta, guess, belief, np.empty(0), 0.0)
