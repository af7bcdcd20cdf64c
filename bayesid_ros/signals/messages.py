"""The structure of a message, for the classes of rclpy and of rosbags alike."""

from __future__ import annotations

import array
import dataclasses
import numbers
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

ANGLES = ("roll", "pitch", "yaw")
# Members that name the items of the arrays beside or below them, as in JointState.
_NAME_LISTS = ("name", "names", "joint_names", "interface_names")
# Members that name the array item that holds them, as in TFMessage.
_ITEM_NAMES = ("child_frame_id", "name")
# Members that describe the payload. They can be read, but are not listed as signals.
_METADATA = ("header", "layout")
_ZEROS = ((("double", "float"), 0.0), (("int", "uint"), 0), ("boolean", False), ("octet", b"\0"))


def members(message: Any) -> list[str]:
    """The names of a message's fields; none for a value that is not a message."""
    if hasattr(message, "get_fields_and_field_types"):
        return list(message.get_fields_and_field_types())
    if dataclasses.is_dataclass(message):
        # rosbags keeps a type's constants, which have defaults, among its fields.
        fields = dataclasses.fields(message)
        plain = (f.name for f in fields if f.default is dataclasses.MISSING or f.name.islower())
        return [name for name in plain if not name.startswith(("_", "structure_needs_"))]
    return []


def type_name(message: Any) -> str:
    """The type's name without its package, such as Twist."""
    return type(message).__name__.rpartition("__")[2]


def is_number(value: Any) -> bool:
    """True for numbers and booleans, and for ROS's byte, which rclpy holds as bytes."""
    return isinstance(value, numbers.Real | np.bool_) or (
        isinstance(value, bytes) and len(value) == 1
    )


def is_array(value: Any) -> bool:
    """True for each of the containers that hold a ROS array."""
    return isinstance(value, list | tuple | array.array | np.ndarray)


def is_quaternion(value: Any) -> bool:
    """True for a message of just x, y, z and w."""
    return sorted(members(value)) == ["w", "x", "y", "z"]


def payload(message: Any) -> str | None:
    """The member that a wrapper such as TwistStamped or PoseWithCovariance wraps."""
    inner = [name for name in members(message) if name not in ("header", "covariance")]
    return inner[0] if len(inner) == 1 and members(getattr(message, inner[0])) else None


def name_list(message: Any) -> str | None:
    """The member that lists the names of array items, if there is one."""
    return next((name for name in _NAME_LISTS if is_array(getattr(message, name, None))), None)


def item_name(item: Any) -> str | None:
    """The name that an array item gives itself, if it does."""
    names = (getattr(item, member, None) for member in _ITEM_NAMES)
    return next((name for name in names if isinstance(name, str)), None)


def zero(message: Any, member: str) -> Any:
    """Zero in the type of an array's items. Raises TypeError unless they are numbers."""
    typed = hasattr(message, "get_fields_and_field_types")
    declared = message.get_fields_and_field_types()[member] if typed else "double"
    kind = declared.removeprefix("sequence<")
    for prefixes, value in _ZEROS:
        if kind.startswith(prefixes) and "/" not in kind:
            return value
    raise TypeError(declared)


def header_stamp(message: Any) -> float:
    """The message's stamp in seconds; 0.0 if it has none."""
    stamp = getattr(getattr(message, "header", message), "stamp", None)
    try:
        return float(stamp.sec + 1e-9 * stamp.nanosec)  # type: ignore[union-attr]
    except AttributeError:
        return 0.0


def numeric_fields(message: Any, max_items: int = 64) -> list[str]:
    """The text of every numeric field of `message`, with `max_items` at most of each array."""
    return list(_walk(message, "", (), max_items))


def _walk(value: Any, path: str, names: Sequence[str], max_items: int) -> Iterator[str]:
    if is_number(value):
        yield path
    elif is_array(value):
        for index, item in enumerate(value[:max_items]):
            name = names[index] if len(names) == len(value) else item_name(item)
            yield from _walk(item, f"{path}[{_key(name, index)}]", names, max_items)
    else:
        prefix = f"{path}." if path else ""
        listed = name_list(value)
        names = getattr(value, listed) if listed else names
        for member in members(value):
            if member not in _METADATA:
                yield from _walk(getattr(value, member), prefix + member, names, max_items)
        if is_quaternion(value):
            yield from (prefix + angle for angle in ANGLES)


def _key(name: Any, index: int) -> str:
    if not isinstance(name, str) or not name or "]" in name:
        return str(index)
    return f'"{name}"' if name.lstrip("-").isdigit() else name
