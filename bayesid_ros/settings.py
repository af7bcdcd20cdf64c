"""Settings defined once: the ROS parameters, the flags and the docs all come from here.

A group of settings is a frozen dataclass that derives from `Settings` and declares each
field with `setting()`. The default gives the type.
"""

from __future__ import annotations

import dataclasses
import math
import numbers
from dataclasses import dataclass
from enum import Enum
from typing import Any, TypeVar, cast

from bayesid_ros.errors import InputError

T = TypeVar("T")


@dataclass(frozen=True)
class Setting:
    """The definition of one setting."""

    default: Any
    description: str
    unit: str = ""
    low: float | None = None
    high: float | None = None
    choices: tuple[str, ...] = ()
    live: bool = False  # safe to change while running
    item: type = float  # the type of the items, where the default is a tuple
    name: str = ""  # the public name, which may hold dots
    attribute: str = ""  # the dataclass field

    @property
    def kind(self) -> type:
        """bool, int, float, str or tuple."""
        return type(self.default)

    @property
    def allowed(self) -> str:
        """The choices or the range in words; empty where any value will do."""
        if self.choices:
            return ", ".join(self.choices)
        if self.low is not None and self.high is not None:
            return f"{self.low:.10g} to {self.high:.10g}"
        if self.low is not None:
            return f"at least {self.low:.10g}"
        return "" if self.high is None else f"at most {self.high:.10g}"

    def check(self, value: Any) -> Any:
        """Return `value` in this setting's type, or raise an InputError that says what fits."""
        if self.kind is not tuple:
            return self._check_one(value, self.kind)
        if isinstance(value, str) or not hasattr(value, "__iter__"):
            raise InputError(f"{self.name} must be a list, not {value!r}.")
        return tuple(self._check_one(item, self.item) for item in value)

    def _check_one(self, value: Any, kind: type) -> Any:
        if isinstance(value, Enum):
            value = value.value
        if kind is bool:
            if value not in (True, False):
                raise InputError(f"{self.name} must be true or false, not {value!r}.")
        elif kind is str:
            if not isinstance(value, str) or (self.choices and value not in self.choices):
                wanted = f"one of {self.allowed}" if self.choices else "text"
                raise InputError(f"{self.name} must be {wanted}, not {value!r}.")
        elif not self._is_number_in_range(value, whole=kind is int):
            wanted = "a whole number" if kind is int else "a finite number"
            limits = f" ({self.allowed})" if self.allowed else ""
            raise InputError(f"{self.name} must be {wanted}{limits}, not {value!r}.")
        return kind(value)

    def _is_number_in_range(self, value: Any, whole: bool) -> bool:
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            return False
        number = float(value)
        return (
            math.isfinite(number)
            and (not whole or number.is_integer())
            and (self.low is None or number >= self.low)
            and (self.high is None or number <= self.high)
        )


def setting(default: T, description: str, **details: Any) -> T:
    """Declare a field of a `Settings` dataclass. `details` are fields of `Setting`."""
    definition = Setting(default, description, **details)
    return cast(T, dataclasses.field(default=default, metadata={"setting": definition}))


@dataclass(frozen=True)
class Settings:
    """Base of every group of settings. Values are checked and converted on construction."""

    def __post_init__(self) -> None:
        for definition in self.definitions():
            value = definition.check(getattr(self, definition.attribute))
            object.__setattr__(self, definition.attribute, value)

    @classmethod
    def definitions(cls) -> tuple[Setting, ...]:
        """The group's settings, in the order of their declaration."""
        declared = ((field.name, field.metadata["setting"]) for field in dataclasses.fields(cls))
        return tuple(
            dataclasses.replace(definition, attribute=name, name=definition.name or name)
            for name, definition in declared
        )
