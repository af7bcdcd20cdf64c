"""An aligner and an identifier, with a bounded queue before each."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any

from bayesid_ros.errors import InputError
from bayesid_ros.estimation.identifier import Identifier
from bayesid_ros.estimation.settings import EstimatorSettings
from bayesid_ros.estimation.status import Notice, Status
from bayesid_ros.pipeline import notices
from bayesid_ros.pipeline.backlog import Backlog
from bayesid_ros.pipeline.feeder import Feeder, Update, is_revisable, saved_level
from bayesid_ros.pipeline.inspector import Inspector, as_extras, saved_corrections
from bayesid_ros.pipeline.silence import Pulse
from bayesid_ros.selection.inspection import MOST_MESSAGES, Findings
from bayesid_ros.signals.aligner import Aligner
from bayesid_ros.signals.settings import SignalSettings
from bayesid_ros.signals.traffic import OUTPUT, Counters, Inbox, Traffic, input_code

_SAME_RATE = 1e-4  # a rate copied from a log has six digits
_REPLAYED = 20  # blocks of a history in one call of `process`, so that a node stays responsive


class Pipeline:
    """Identifies the response of one output to its inputs.

    A node buffers with `add_input` and `add_output`, and calls `process` from a timer. A
    recording goes through `feed` and `finish`. All three are lazy: samples that the caller does
    not iterate to stay queued. `names` are those of each input and then the output, for warnings.

    With no rate in `signals`, it chooses one and revises it, and replaces `identifier` each time.
    So it does when it finds that the messages need a correction. A caller that has seen all the
    data may instead give the `halvings` of the signals' own rate, and its `findings`.
    """

    def __init__(
        self,
        signals: SignalSettings,
        estimator: EstimatorSettings,
        identifier: Identifier | None = None,
        *,
        names: Sequence[str] = ("input", "output"),
        halvings: int | None = None,
        findings: Findings | None = None,
    ) -> None:
        self._inputs = inputs = len(names) - 1
        self._signals, final, findings = signals, findings is not None, findings or Findings()
        adaptive, level = not signals.rate and halvings is None, halvings or 0
        if identifier is not None:
            if (saved := identifier.inputs) != inputs:
                raise InputError(
                    f"The saved model has {saved} inputs, not {inputs}. Name the same inputs or "
                    "use another state file."
                )
            level = saved_level(identifier)
            rate = restored_rate(identifier, signals.rate) * 2**level
            signals = dataclasses.replace(signals, rate=rate)
            if not is_revisable(identifier):
                self._signals, adaptive = signals, False
            estimator = identifier.settings
            findings = Findings(saved_corrections(identifier.extras))
        self.paused = False
        self._names, self._buffer = names, signals.buffer
        self._memory = (estimator.taps + estimator.first_lag) << level
        self._aligner = Aligner(signals, self._memory, inputs, findings.corrections)
        self._inspector = Inspector(self._signals, names, findings, final)
        self._inspector.has_past = identifier is not None
        self._inbox = Inbox(len(names) * signals.buffer)
        self._feeder = Feeder(estimator, inputs, identifier, level, adaptive)
        self._feeder.extras = as_extras(findings.corrections)
        self._pulses = [Pulse() for _ in names]
        self._recent = notices.RecentCounts()
        self._drained = True
        self._feeder.begin(self._aligner.rate)

    def add_input(self, received: float, stamp: float, value: float, index: int = 0) -> None:
        """Buffer a message of the input `index`. Times are in seconds; a stamp of 0 is none."""
        self._inbox.put((input_code(index), received, stamp, value))

    def add_output(self, received: float, stamp: float, value: float) -> None:
        """Buffer a message. Times are in seconds, and a stamp of 0 is none."""
        self._inbox.put((OUTPUT, received, stamp, value))

    def add_hole(self, lost: int) -> None:
        """Say that `lost` messages were dropped under overload, after those added so far."""
        self._align()
        self._aligner.counters.overflow += lost
        # Commands that are sent on change are too rare to have overflowed a queue.
        plan = self._aligner.plan
        rare = plan is None or not all(each.cadence.regular for each in plan.inputs)
        self._interrupt(keep_command=rare)

    def process(self, wall: float) -> Iterator[Update]:
        """The estimates for the buffered messages. `wall` is a steady clock, in seconds."""
        self._align()
        counters = self._aligner.counters
        for pulse, count in zip(self._pulses, self._message_counts(), strict=True):
            pulse.observe(count, wall)
        if not self._drained and self._pulses[-1].stalled:
            self._drained = True
            self._feeder.backlog.extend(self._aligner.drain())
        if len(self._feeder.backlog) > self._buffer + MOST_MESSAGES * self._feeder.is_catching_up:
            # Down to half, or holes would come so often that no window fits between them.
            counters.overflow += self._feeder.backlog.trim(self._buffer // 2)
        self._recent.observe(counters, wall)
        return self._run(_REPLAYED)

    def feed(self, traffic: Traffic, restart: bool = False) -> Iterator[Update]:
        """The estimates for a part of a recording. With `restart`, it begins another recording."""
        if restart:
            self._interrupt(keep_command=False)
        self._add(traffic)
        return self._run()

    def finish(self) -> Iterator[Update]:
        """The estimates for all that is left at the end of the data."""
        self._align()
        self._feeder.backlog.extend(self._aligner.drain())
        yield from self._run()
        if self._aligner.counters.samples:
            yield from map(self._judged, self._feeder.flush())

    def pause(self) -> None:
        """Stop learning, and keep the model as it is."""
        self._discard()
        self.paused = True

    def resume(self) -> None:
        """Go on learning from the next message."""
        self._align()
        self.paused = False

    def reset(self) -> None:
        """Forget the model and what waits. The rate stays."""
        self._discard()
        self._feeder.reset()
        self._inspector.reset()

    def configure(self, **changes: Any) -> None:
        """Change the estimator's settings that are safe to change while running."""
        self._feeder.configure(**changes)

    def take_notes(self) -> list[Notice]:
        """What was chosen or has happened since the last call, to be logged once."""
        notes, self._feeder.notes = self._feeder.notes, []
        return [Notice(*note) for note in dict.fromkeys([*self._aligner.take_notes(), *notes])]

    @property
    def identifier(self) -> Identifier | None:
        """None until the rate is chosen."""
        return self._feeder.identifier

    @property
    def rate(self) -> float:
        """The identifier's, in Hz; 0 until it is chosen."""
        if self.identifier is None:
            return self._aligner.rate
        rate = self._aligner.rate / 2 ** saved_level(self.identifier)
        return rate if math.isclose(rate * self.identifier.dt, 1.0) else 1.0 / self.identifier.dt

    @property
    def time_base(self) -> str:
        """header or receive; empty until it is chosen."""
        return self._aligner.plan.time_base if self._aligner.plan else ""

    @property
    def has_messages(self) -> bool:
        """Whether any were added since the last `process`, or it has left work to do."""
        return bool(self._inbox) or self._feeder.is_catching_up

    @property
    def backlog(self) -> int:
        """The number of aligned samples that wait."""
        return len(self._feeder.backlog)

    @property
    def counters(self) -> Counters:
        """A copy of the counts."""
        estimate = self.identifier.estimate if self.identifier else None
        spikes = self._aligner.counters.spikes + self._feeder.spikes
        spikes += estimate.outliers if estimate else 0
        return dataclasses.replace(self._aligner.counters.copy(), spikes=spikes)

    @property
    def status(self) -> Status:
        """The identifier's, unless it is paused, gets no samples or gets faulty ones."""
        if self.paused:
            return Status.PAUSED
        lacking = not all(self._message_counts()) or self._pulses[-1].silent
        if lacking or self._aligner.problem:
            return Status.NO_DATA
        return self.overruled(self.identifier.status if self.identifier else Status.WARMING_UP)

    def overruled(self, status: Status) -> Status:
        """`status`, unless it trusts a model that a fault of the messages forbids to."""
        return (
            Status.POOR_FIT if status.is_trusted and self._inspector.findings.is_fatal else status
        )

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """Those about the timing, and those of the newest estimate."""
        found: list[Notice] = []
        plan = self._aligner.plan
        timeout = self._signals.input_timeout or self._aligner.corrections.timeout
        for index, count in enumerate(self._message_counts()[:-1]):
            # Silence is normal for commands that are sent on change, or that end by a timeout.
            expected = (plan.inputs[index].cadence.regular and not timeout) if plan else True
            if self._pulses[index].silent and expected:
                silence = notices.silent_input(self._names[index], count > 0)
                found.append(notices.about(index, silence))
        if self._pulses[-1].silent:
            found.append(notices.about(self._inputs, notices.silent_output(self._names[-1])))
        found += self._inspector.findings.warnings
        recent = self._recent.of(self._aligner.counters)
        found += notices.timing_notices(self._aligner, recent, self._names)
        estimate = self.identifier.estimate if self.identifier else None
        return (*found, *(estimate.warnings if estimate else ()))

    def _message_counts(self) -> list[int]:
        counters = self._aligner.counters
        inputs = (counters.by_input["inputs", index] for index in range(self._inputs))
        return [*inputs, counters.outputs]

    def _align(self) -> None:
        if not self._inbox:
            return
        traffic, dropped = self._inbox.take()
        if self.paused:
            self._aligner.skip(traffic)
            return
        if dropped:
            self._aligner.counters.overflow += dropped
            self._interrupt()
        self._add(traffic)
        self._drained = False

    def _add(self, traffic: Traffic) -> None:
        while len(traffic):
            count = self._inspector.room(len(traffic))
            part, traffic = traffic[:count], traffic[count:]
            self._feeder.backlog.extend(self._aligner.add(part))
            if self._inspector.add(part, self._aligner.plan):
                self._realign()
            elif (corrections := self._inspector.findings.corrections) != self._aligner.corrections:
                self._aligner.corrections, self._feeder.extras = corrections, as_extras(corrections)
                self._feeder.backlog.extend(self._aligner.interrupt())

    def _realign(self) -> None:
        """Begin again from the recent messages, with the corrections that they need."""
        before, corrections = self._aligner, self._inspector.findings.corrections
        signals = self._signals
        if signals.rate or not corrections.may_change_rate:
            signals = dataclasses.replace(signals, rate=before.rate)
        self._aligner = aligner = Aligner(signals, self._memory, self._inputs, corrections)
        runs = aligner.add(self._inspector.recent())
        aligner.counters.take_totals(before.counters)
        self._feeder.notes[:0] = before.take_notes()
        self._feeder.extras, self._recent = as_extras(corrections), notices.RecentCounts()
        self._feeder.restart(runs)
        self._feeder.begin(aligner.rate)

    def _interrupt(self, keep_command: bool = True) -> None:
        self._feeder.backlog.extend(self._aligner.interrupt(keep_command))
        self._inspector.interrupt()

    def _judged(self, update: Update) -> Update:
        """Under a fault with no correction, neither the model nor a change can be believed."""
        if not self._inspector.findings.is_fatal:
            return update
        status = self.overruled(update.estimate.status)
        verdict = self.overruled(update.estimate.verdict)
        estimate = dataclasses.replace(
            update.estimate, status=status, verdict=verdict, changed=False
        )
        return dataclasses.replace(update, estimate=estimate)

    def _discard(self) -> None:
        self._align()
        self._interrupt()
        self._feeder.backlog = Backlog()

    def _run(self, most_replayed: float = math.inf) -> Iterator[Update]:
        self._feeder.begin(self._aligner.rate)
        return map(self._judged, self._feeder.run(most_replayed))


def restored_rate(identifier: Identifier, wanted: float) -> float:
    """The rate at which a saved identifier goes on. `wanted` must agree, or be 0."""
    rate = 1.0 / identifier.dt
    if wanted and not math.isclose(wanted, rate, rel_tol=_SAME_RATE):
        raise InputError(
            f"The saved model has a rate of {rate:.6g} Hz, not {wanted:.6g} Hz. Use that rate or "
            "another state file."
        )
    return wanted or rate
