"""The settings that turn two streams of messages into uniform samples."""

from __future__ import annotations

from dataclasses import dataclass

from bayesid_ros.errors import InputError
from bayesid_ros.settings import Settings, setting

# One sample in thirty years. Far slower rates would overflow the grid's arithmetic.
LOWEST_RATE = 1e-9


@dataclass(frozen=True)
class SignalSettings(Settings):
    """Which numbers are read, and how they are aligned in time."""

    input_field: str = setting(
        "",
        "Field of the input message, such as angular.z, data[2] or effort[elbow_joint]. "
        "A message with one number needs none.",
        name="input.field",
    )
    output_field: str = setting(
        "",
        "Field of the output message, such as velocity[elbow_joint] or orientation.yaw. "
        "A message with one number needs none.",
        name="output.field",
    )
    rate: float = setting(
        0.0,
        "Rate of the grid on which both signals are sampled. 0 chooses it from the data.",
        unit="Hz",
        low=0.0,
        high=1e6,
    )
    time_base: str = setting(
        "auto",
        "Time of a sample: its header stamp, or when it was received. auto takes the stamps if "
        "both signals have them and their clocks agree.",
        choices=("auto", "header", "receive"),
    )
    input_timeout: float = setting(
        0.0,
        "Age at which a command falls to zero, as in a controller's watchdog. 0 holds it until "
        "the next one.",
        name="input.timeout",
        unit="s",
        low=0.0,
    )
    differentiate: bool = setting(
        False,
        "Use the output's rate of change, for a velocity command with a position sensor.",
    )
    buffer: int = setting(
        20000,
        "Most messages per signal, and most aligned samples, that may wait. Beyond it the oldest "
        "are dropped.",
        unit="samples",
        low=100,
        high=10000000,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if 0.0 < self.rate < LOWEST_RATE:
            raise InputError(f"rate must be 0 or at least {LOWEST_RATE:g} Hz, not {self.rate:g}.")
