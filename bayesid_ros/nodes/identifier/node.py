"""The identifier node: one timer collects the messages, runs the full blocks and publishes."""

from __future__ import annotations

import dataclasses
import math
import time
from collections import deque
from collections.abc import Iterable, Iterator
from operator import attrgetter
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.msg import ParameterDescriptor, ParameterType

from bayesid_ros.errors import InputError
from bayesid_ros.estimation.identifier import Identifier
from bayesid_ros.estimation.status import Notice
from bayesid_ros.nodes.conversions import diagnostic
from bayesid_ros.nodes.identifier.clock_speed import ClockSpeed
from bayesid_ros.nodes.identifier.pair import Pair
from bayesid_ros.nodes.identifier.pair_settings import declare_pairs
from bayesid_ros.nodes.identifier.preload import prepare_process
from bayesid_ros.nodes.identifier.settings import IdentifierNodeSettings
from bayesid_ros.nodes.identifier.state_file import StateFile
from bayesid_ros.nodes.inbox import Inbox, Unattended
from bayesid_ros.nodes.parameters import Parameters
from bayesid_ros.nodes.running import BaseNode, run_node
from bayesid_ros.nodes.throttle import Throttle

_FIRST_TICK = 0.1  # s
_SHORTEST_TICK = 0.0005  # s: waking up more often for new samples would cost more than the work
_AT_ONCE = 1e-6  # s until the next tick, while work is left
_SPARE_MARGIN = 0.003  # s before the next tick, in which no spare work begins
# A tick begins no more blocks after this share of a block's duration, or after this time (s), and
# no spare work after twice that.
_BLOCK_SHARE, _WORK_PER_TICK = 0.1, 0.05
_GRAPH_PERIOD = 0.25  # s: how long a new publisher may go unnoticed
_DIAGNOSTICS_PERIOD = 1.0  # s, as is the custom on /diagnostics
_CHORE_SHARE = 0.02  # of a core, for each of the periodic chores
_NO_CLOCK = Notice(
    "no_clock",
    "use_sim_time is set, but nothing comes on /clock. Play the bag with --clock, start a "
    "simulator that publishes it, such as Gazebo, or set use_sim_time to false.",
)
_OTHER_SPEED = Notice(
    "sim_time",
    "/clock runs at another speed than the wall clock, by which the messages are timed. So the "
    "model's times are stretched. For simulated times, set use_sim_time.",
)


class IdentifierNode(BaseNode):
    """Identifies one or several input/output pairs from live topics."""

    def __init__(self) -> None:
        super().__init__("identifier")
        parameters = Parameters(self)
        self._settings = parameters.declare(IdentifierNodeSettings(), on_change=self._configure)
        self._state = StateFile(self._settings.state_file) if self._settings.state_file else None
        pairs = declare_pairs(parameters, self._settings.pairs, self._state, self._configure_pair)
        self.set_descriptor(
            "use_sim_time", ParameterDescriptor(type=ParameterType.PARAMETER_BOOL, read_only=True)
        )
        parameters.warn_about_unknown()
        self._inbox = Inbox(self, self._settings.best_effort)
        self._pairs = {pair.name: Pair(self, self._inbox, pair, len(pairs)) for pair in pairs}
        self._turns = deque(self._pairs.values())
        self._slow_pair: Pair | None = None  # whose block has left the publishing to the next tick
        if self._state and any(pair.saved for pair in pairs):
            self.get_logger().info(f"Restored the state from {self._state.path}.")
        self._diagnostics = self.create_publisher(
            DiagnosticArray, "/diagnostics", 10, callback_group=Unattended()
        )
        for action in (self.reset, self.pause, self.resume, self.save):
            self.create_trigger(action)
        self._graph_job, self._diagnostics_job, self._save_job = (
            Throttle(_CHORE_SHARE) for _ in range(3)
        )
        self._warnings: tuple[Notice, ...] = ()
        self._clock_speed = None if self.get_parameter("use_sim_time").value else ClockSpeed(self)
        self._is_clock_off = False
        self._timer = self.create_wall_timer(_FIRST_TICK, self._tick)

    def reset(self) -> str:
        """Forget every model and start again."""
        for pair in self._pairs.values():
            pair.reset()
        return "The models are forgotten."

    def pause(self) -> str:
        """Keep the models, and ignore the signals."""
        for pair in self._pairs.values():
            pair.pipeline.pause()
        return "Learning is paused."

    def resume(self) -> str:
        """Go on learning after a pause."""
        for pair in self._pairs.values():
            pair.pipeline.resume()
        return "Learning goes on."

    def save(self) -> str:
        """Write state_file now."""
        if self._state is None:
            raise InputError("There is nowhere to save. Start the node with state_file set.")
        if failure := self._state.save(self._identifiers()):
            raise InputError(failure)
        if not self._identifiers():
            raise InputError("There is nothing to save before the first samples.")
        return f"Saved {self._state.path}."

    def close(self) -> None:
        """Save for the last time."""
        if self._state is not None:
            self._state.save(self._identifiers())
            self._update_warnings()

    def _tick(self) -> None:
        start = time.monotonic()
        if self._graph_job.is_due(_GRAPH_PERIOD):
            with self._graph_job.run():
                self._inbox.refresh()
                self._check_clock()
        delivered = time.monotonic()
        self._inbox.deliver()
        pairs = self._pairs.values()
        shortest_block = min(pair.block_duration for pair in pairs)
        budget = min(_BLOCK_SHARE * shortest_block, _WORK_PER_TICK)
        end = start + budget
        if (slow := self._slow_pair) is not None:
            self._slow_pair = None
            slow.publish_model(self._settings.publish_rate)
        else:
            self._slow_pair = self._work(delivered, end, end + budget)
        due = -math.inf if self._slow_pair else min(pair.due for pair in pairs)
        if self._slow_pair is None:
            self._report(end, min(due - _SPARE_MARGIN, end + budget))
        period = self._settings.save_period
        if self._state is not None and period and self._save_job.is_due(period):
            with self._save_job.run():
                self._state.start_saving(self._identifiers())
        pause = _AT_ONCE if due <= delivered else max(due - time.monotonic(), _SHORTEST_TICK)
        self._timer.timer_period_ns = round(1e9 * pause)
        self._timer.reset()

    def _work(self, delivered: float, end: float, limit: float) -> Pair | None:
        """Run the pairs' blocks until `end`. Returns a pair that took until after `limit`.

        Pairs whose blocks fill together take turns, so that no one tick does all their work.
        """
        waiting = (pair for pair in self._pairs.values() if pair.due <= delivered)
        for pair in _until(end, sorted(waiting, key=attrgetter("due"))):
            pair.work(delivered, end)
            if time.monotonic() > limit:
                return pair
            pair.publish_model(self._settings.publish_rate)
        return None

    def _report(self, end: float, end_of_spare_time: float) -> None:
        """Publish what is new at once, and do the routine work of pairs in turn until `end`."""
        changed = self._update_warnings()
        for pair in [pair for pair in self._pairs.values() if changed or pair.has_new_status]:
            changed |= pair.publish_report(self._warnings)
        for pair in _until(end, list(self._turns)):
            self._turns.rotate(-1)
            if pair.report_is_due:
                changed |= pair.publish_report(self._warnings)
            pair.spend(end_of_spare_time)
        if changed or self._diagnostics_job.is_due(_DIAGNOSTICS_PERIOD):
            with self._diagnostics_job.run():
                name = self.get_fully_qualified_name().lstrip("/")
                array = DiagnosticArray(
                    status=[diagnostic(pair.report, name) for pair in self._pairs.values()]
                )
                array.header.stamp = self.get_clock().now().to_msg()
                self._diagnostics.publish(array)

    def _check_clock(self) -> None:
        """Header stamps are in simulated time already, so only receive times need this."""
        on_wall_clock = any(pair.pipeline.time_base == "receive" for pair in self._pairs.values())
        if self._clock_speed is not None and on_wall_clock:
            self._clock_speed.read()
        self._is_clock_off = bool(self._clock_speed and on_wall_clock and self._clock_speed.is_off)

    def _update_warnings(self) -> bool:
        """Log the new warnings that concern the whole node. Return whether they changed."""
        before = self._warnings
        self._warnings = self._state.warnings if self._state else ()
        if self._inbox.lacks_clock:
            self._warnings += (_NO_CLOCK,)
        if self._is_clock_off:
            self._warnings += (_OTHER_SPEED,)
        for warning in self._warnings:
            if warning not in before:
                self.get_logger().warning(str(warning))
        return self._warnings != before

    def _identifiers(self) -> dict[str, Identifier]:
        identifiers = ((name, pair.identifier_to_save()) for name, pair in self._pairs.items())
        return {name: identifier for name, identifier in identifiers if identifier is not None}

    def _configure(self, **values: Any) -> None:
        self._settings = dataclasses.replace(self._settings, **values)

    def _configure_pair(self, name: str, **values: Any) -> None:
        self._pairs[name].pipeline.configure(**values)


def _until(deadline: float, pairs: Iterable[Pair]) -> Iterator[Pair]:
    """The first pair in any case, and the others while time is left on the steady clock."""
    for pair in pairs:
        yield pair
        if time.monotonic() > deadline:
            return


def main() -> int:
    """Run the node, and return the exit status."""
    prepare_process()
    return run_node(IdentifierNode)
