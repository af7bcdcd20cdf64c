"""A diagnosis of the history, as a job that is spread over blocks."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from bayesid_ros.analysis.mechanics import Mechanics
from bayesid_ros.arrays import Array
from bayesid_ros.estimation.deferred import Job, Pieces
from bayesid_ros.estimation.predictor.mechanics import mechanics_of
from bayesid_ros.estimation.screening.history import Excerpt
from bayesid_ros.estimation.settings import EstimatorSettings
from bayesid_ros.estimation.validation.diagnosis import Diagnosis, Reference, diagnose
from bayesid_ros.estimation.validation.reference import PIECE_ROWS


class Reviewed(NamedTuple):
    """The reference, and the mechanics of its own form with time in samples."""

    reference: Reference
    mechanics: Mechanics | None


@dataclass
class Review(Job[Reviewed | None]):
    """`last` and `theta` are from the diagnosis before."""

    record: Excerpt
    last: Diagnosis
    theta: Array | None
    seen: int  # the supervisor's count at the start
    anew: bool = False  # whether the model's older rows are to go

    @property
    def _expected_pieces(self) -> int:
        inputs, samples = self.record.u.shape
        return 22 + 5 * inputs + (4 + inputs) * samples // PIECE_ROWS

    def _pieces(self, settings: EstimatorSettings) -> Pieces[Reviewed | None]:
        reference = yield from diagnose(self.record, settings, self.last, self.theta)
        if reference is None:
            return None
        yield
        form, found = reference.fit.form, reference.diagnosis
        return Reviewed(reference, mechanics_of(reference, self.record, form, found))
