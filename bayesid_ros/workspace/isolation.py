"""A ROS domain on this machine alone, so that the demo and the tests cannot reach a robot."""

from __future__ import annotations

import contextlib
import os
import socket
from collections.abc import Iterator

from bayesid_ros.errors import InputError

DOMAINS = range(101, 50, -1)  # up to 101, DDS ports stay below Linux's ephemeral ones
# A domain owns 250 ports. Its first participant listens 10 above the base; the last is unused.
PORT_BASE, PORTS_PER_DOMAIN, FIRST_PARTICIPANT = 7400, 250, 10
# Each of these can send discovery to other machines, whatever the discovery range.
_OUTWARD = (
    "ROS_STATIC_PEERS",
    "ROS_DISCOVERY_SERVER",
    "CYCLONEDDS_URI",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "FASTDDS_DEFAULT_PROFILES_FILE",
)


@contextlib.contextmanager
def private_domain() -> Iterator[int]:
    """Reserve an unused domain, and set this process's environment to it and to localhost."""
    before = dict(os.environ)
    domain, reservation = _reserve()
    for name in _OUTWARD:
        os.environ.pop(name, None)
    os.environ.update(ROS_DOMAIN_ID=str(domain), ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST")
    if os.environ.get("ROS_DISTRO") == "humble":  # later releases warn of this variable
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    try:
        yield domain
    finally:
        reservation.close()
        os.environ.clear()
        os.environ.update(before)


def _reserve() -> tuple[int, socket.socket]:
    for domain in DOMAINS:
        if str(domain) == os.environ.get("ROS_DOMAIN_ID"):
            continue
        base = PORT_BASE + PORTS_PER_DOMAIN * domain
        with contextlib.suppress(OSError):
            _bind(base + FIRST_PARTICIPANT).close()
            return domain, _bind(base + PORTS_PER_DOMAIN - 1)
    raise InputError("No ROS domain is free on localhost. Check that the loopback device is up.")


def _bind(port: int) -> socket.socket:
    listener = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        listener.bind(("127.0.0.1", port))
    except OSError:
        listener.close()
        raise
    return listener
