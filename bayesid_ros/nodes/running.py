"""Running a node as a process: clean endings, and one line for a user's mistake."""

from __future__ import annotations

import os
import re
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import rclpy
from rclpy.clock import Clock, ClockType
from rclpy.duration import Duration
from rclpy.exceptions import ParameterException
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.signals import SignalHandlerOptions
from rclpy.timer import Timer
from rclpy.utilities import remove_ros_args
from std_srvs.srv import Trigger

from bayesid_ros.errors import InputError
from bayesid_ros.executables import LAUNCHER_PID
from bayesid_ros.text import printable

# Python runs signal handlers only between waits, so no wait may last longer than this (s).
_LONGEST_WAIT = 0.25
_DELIVERY_TIME = 1  # s: a subscriber that has died never confirms


class BaseNode(Node):
    """A node for `run_node`. Setting `finished` ends the process."""

    finished = False

    def create_wall_timer(self, period: float, callback: Callable[[], None]) -> Timer:
        """A timer that keeps running when simulated time stands still."""
        return self.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def create_trigger(self, action: Callable[[], str]) -> None:
        """Offer `action` as the service ~/<its name>. It fails by raising InputError."""

        def serve(_: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
            try:
                response.message, response.success = action(), True
            except InputError as error:
                response.message, response.success = str(error), False
            self.get_logger().info(printable(response.message))
            return response

        self.create_service(Trigger, f"~/{action.__name__}", serve)

    def wait_for_delivery(self, *publishers: Publisher) -> None:
        """Give reliable subscribers a moment to confirm the last messages."""
        for publisher in publishers:
            publisher.wait_for_all_acked(Duration(seconds=_DELIVERY_TIME))

    def close(self) -> None:
        """Called once at the end, for whatever reason, while the node can still publish."""


def run_node(create: Callable[[], BaseNode], args: list[str] | None = None) -> int:
    """Spin a node until it finishes or a signal ends it. Return the exit status."""
    try:
        with _stop_signals() as received, ros_context(args):
            _refuse_other_arguments(sys.argv if args is None else args)
            node = create()
            try:
                _spin(node, received)
            finally:
                node.close()
                node.destroy_node()
    except (InputError, ParameterException) as error:
        print(printable(f"error: {error}"), file=sys.stderr)
        return 2
    return 0


@contextmanager
def ros_context(args: list[str] | None = None) -> Iterator[None]:
    """Initialise rclpy without its signal handlers, which would cut off the last messages."""
    try:
        rclpy.init(args=args, signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        cause = re.sub(r", at \S+:\d+", "", " ".join(str(error).split()))
        raise InputError(f"ROS could not start: {cause}") from None
    try:
        yield
    finally:
        rclpy.try_shutdown()


@contextmanager
def _stop_signals() -> Iterator[list[int]]:
    """Collect the signals that ask for an end, so that none interrupts a callback."""
    received: list[int] = []
    numbers = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)  # a lost ssh connection, unless started with nohup
    for number in numbers:
        signal.signal(number, lambda number, _: received.append(number))
    try:
        yield received
    finally:
        # Under `ros2 launch`, Ctrl-C arrives twice; the second must not disturb the exit.
        for number in numbers:
            signal.signal(number, signal.SIG_IGN)


def _refuse_other_arguments(args: list[str]) -> None:
    if others := remove_ros_args(args)[1:]:
        raise InputError(
            f"{others[0]!r} is not understood. A node takes only ROS arguments: --ros-args "
            "-p NAME:=VALUE -r TOPIC:=NEW_TOPIC. docs/reference.md lists the names."
        )


def _spin(node: BaseNode, stop_signals: list[int]) -> None:
    launcher = int(os.environ.get(LAUNCHER_PID) or 0)
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    try:
        while not (stop_signals or node.finished or (launcher and _has_ended(launcher))):
            executor.spin_once(timeout_sec=_LONGEST_WAIT)
    finally:
        executor.remove_node(node)
        executor.shutdown()  # left to the garbage collector, it can print a traceback at exit


def _has_ended(launcher: int) -> bool:
    if os.getppid() == launcher:
        return False
    # It need not be the parent: a launch-prefix such as gdb stands between the two.
    try:
        state = Path(f"/proc/{launcher}/stat").read_bytes().rpartition(b")")[2].split()[0]
    except OSError:
        return True
    return state == b"Z"  # dead, but its own parent has not asked yet
