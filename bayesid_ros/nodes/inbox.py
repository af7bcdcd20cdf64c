"""Receiving messages in batches, each with the time at which it was sent.

Waking rclpy's executor costs several times as much as reading a message. So messages wait in the
DDS queues, and the node's timer collects them.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node

from bayesid_ros.nodes.arrival import SenderClock, SimulatedClock
from bayesid_ros.nodes.graph import TopicFollower, resolve_topic

QUEUE_DEPTH = 5000  # messages per topic: five seconds of a stalled node at 1 kHz
# A message waits this long for the next tick of /clock, before the clock counts as stopped (s).
_TICK_PATIENCE = 0.5
# Messages that keep coming this long after the last tick mean that the clock is missing (s).
_CLOCK_MISSING = 2.0


class Unattended(ReentrantCallbackGroup):
    """A callback group that the executor neither waits for nor runs."""

    def can_execute(self, entity: Any) -> bool:
        return False


@dataclass(frozen=True)
class _Hole:
    """Stands among the messages for those that a full queue dropped."""

    lost: int


class Feed:
    """The one subscription to a topic, and those who read from it."""

    def __init__(self, node: Node, topic: str, best_effort: bool = False) -> None:
        self.follower = TopicFollower(
            node, topic, lambda _: None, QUEUE_DEPTH, Unattended(), best_effort
        )
        self.on_message: list[Callable[[float, Any], None]] = []
        self.on_overflow: list[Callable[[int], None]] = []
        self._clock = SenderClock()
        self._emptied = time.time()
        self._last_sent = 0.0

    def take(self) -> list[tuple[float, Any]]:
        """The waiting messages, each after the wall time at which it was sent."""
        earliest, self._emptied = self._emptied, time.time()
        batch: list[tuple[float, Any]] = []
        for message, info in self._waiting():
            # Not every DDS records the reception.
            latest = 1e-9 * info["received_timestamp"] or time.time()
            sent = 1e-9 * info["source_timestamp"]
            batch.append((self._clock.localize(sent, min(earliest, latest), latest), message))
        if len(batch) == QUEUE_DEPTH:
            self._mark_hole(batch)
        if batch:
            self._last_sent = batch[-1][0]
        return batch

    def hand_over(self, when: float | None, message: Any) -> None:
        """Give the readers an item of `take`, unless it has no time on the node's clock."""
        if isinstance(message, _Hole):
            for report in self.on_overflow:
                report(message.lost)
        elif when is not None:
            for receive in self.on_message:
                receive(when, message)

    def _waiting(self) -> Iterator[tuple[Any, dict[str, int]]]:
        subscription = self.follower.subscription
        if subscription is None:
            return
        with subscription.handle:
            for _ in range(QUEUE_DEPTH):
                taken = subscription.handle.take_message(subscription.msg_type, False)
                if taken is None:
                    return
                yield taken

    def _mark_hole(self, batch: list[tuple[float, Any]]) -> None:
        """A full queue drops its oldest messages. The time that is missing tells how many."""
        first, last = batch[0][0], batch[-1][0]
        if self._last_sent and last > first:
            lost = round((first - self._last_sent) * (len(batch) - 1) / (last - first)) - 1
            if lost > 0:
                batch.insert(0, (self._last_sent, _Hole(lost)))


class Inbox:
    """Hands the messages of all topics to their readers in order, timed on the node's clock."""

    def __init__(self, node: Node, best_effort: bool = False) -> None:
        self._node, self._best_effort = node, best_effort
        self._feeds: dict[str, Feed] = {}
        self._held: list[tuple[float, float, Feed, Any]] = []  # sent, taken, feed, message
        self._ticks = Feed(node, "/clock") if node.get_parameter("use_sim_time").value else None
        self._clock = SimulatedClock()
        self._ticked = 0.0  # when a tick was last taken
        self._last_sent = 0.0

    def feed(self, topic: str) -> Feed:
        """The topic's feed, which all that read the topic share."""
        name = resolve_topic(self._node, topic)
        if name not in self._feeds:
            self._feeds[name] = Feed(self._node, topic, self._best_effort)
        return self._feeds[name]

    @property
    def lacks_clock(self) -> bool:
        """Whether messages arrive while simulated time does not."""
        return self._ticks is not None and self._last_sent > self._clock.newest + _CLOCK_MISSING

    def refresh(self) -> None:
        """Follow the publishers that came and went."""
        for feed in filter(None, (self._ticks, *self._feeds.values())):
            feed.follower.refresh()

    def deliver(self) -> None:
        """Pass on what has arrived."""
        # What comes while the queues are read could be out of order with another topic's.
        horizon, now = time.time(), time.monotonic()
        waiting, self._held = self._held, []
        # The clock first: what was sent before its newest tick is then in the queues already.
        if self._ticks is not None:
            for sent, tick in self._ticks.take():
                self._ticked = now
                if not isinstance(tick, _Hole):
                    self._clock.tick(sent, tick.clock.sec + 1e-9 * tick.clock.nanosec)
            horizon = min(horizon, self._clock.newest)
        for feed in self._feeds.values():
            waiting += [(sent, now, feed, message) for sent, message in feed.take()]
        waiting.sort(key=itemgetter(0))
        for entry in waiting:
            sent, taken, feed, message = entry
            if sent > horizon and now - max(taken, self._ticked) < _TICK_PATIENCE:
                self._held.append(entry)
                continue
            self._last_sent = sent
            feed.hand_over(sent if self._ticks is None else self._clock.at(sent), message)
