"""Everything that a report shows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from bayesid_ros.arrays import Array
from bayesid_ros.estimation.status import Status
from bayesid_ros.report.history import History

if TYPE_CHECKING:
    from bayesid_ros.estimation.estimate import Estimate


@dataclass(frozen=True, eq=False)
class Record:
    """The outcome of one identification. All text is shown as it is, never as markup."""

    title: str
    input_name: str
    output_name: str
    estimate: Estimate | None
    status: Status
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()  # what was chosen or skipped, one sentence each
    fit: float | None = None  # percent, of the predictions over the second half
    changes: Sequence[float] = ()  # on the clock of `history`
    history: History = field(default_factory=History)
    input_unit: str = ""  # empty where unknown
    output_unit: str = ""
    has_time: bool = True  # False where time is the row number
    true_response: Array | None = None  # of a simulated plant, from lag 0 at the estimate's dt
