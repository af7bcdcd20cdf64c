"""Reading and writing one number of a message, named by a text such as `velocity[elbow]`.

A field is a path of member names joined by dots. An array takes an index or an item's name in
brackets, and a quaternion has the extra members roll, pitch and yaw. The member that a stamped
type wraps is optional, so `angular.z` and `twist.angular.z` both suit Twist and TwistStamped.
"""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesid_ros.errors import InputError
from bayesid_ros.signals import messages
from bayesid_ros.signals.messages import header_stamp, numeric_fields

__all__ = ["FieldReader", "header_stamp", "numeric_fields", "split_signal", "write_field"]

_STEP = re.compile(r"([A-Za-z_]\w*)(?:\[([^\]]+)\])?(?:[./](?!$)|$)")
_MOST_LISTED = 40  # fields in an error message: enough for Odometry, and still one readable line
_MOST_ITEMS = 10000  # an array grows to hold a written index, and a typo must not fill the memory


def split_signal(text: str) -> tuple[str, str]:
    """Split TOPIC:FIELD. The field is empty if there is none."""
    topic, _, field = text.partition(":")
    return topic.strip(), field.strip()


@dataclass(frozen=True)
class _Step:
    member: str
    key: int | str | None = None


class FieldReader:
    """Reads one field from each message of a topic, in order.

    A call returns None where this message does not hold the value (an array that is too short,
    a joint that is absent), and raises InputError where no message of its type could.
    Angles of a quaternion are unwrapped from call to call.
    """

    def __init__(self, spec: str) -> None:
        self.spec = spec.strip()
        self._steps = _parse(self.spec)
        self._type: type | None = None
        self._read: Callable[[Any], float | None] = self._walk
        self._angle: float | None = None

    def __call__(self, message: Any) -> float | None:
        if type(message) is not self._type:
            self._read = self._compile(message)
            self._type = type(message)
        return self._read(message)

    def explain_absence(self, message: Any) -> str:
        """Why a call on `message` gave None, with the fields that it does hold."""
        return f"The message holds no {self.spec!r}. {_available(message)}"

    def _compile(self, message: Any) -> Callable[[Any], float | None]:
        """A plain path costs one attrgetter per message; any other is walked each time."""
        self._path = _resolve(message, self._steps or _only_field(message), self.spec)
        if any(step.key is not None or step.member in messages.ANGLES for step in self._path):
            return self._walk
        get = operator.attrgetter(".".join(step.member for step in self._path))
        self._number(get(message), message)
        if isinstance(get(message), bytes):
            return self._walk
        return lambda message: float(get(message))

    def _walk(self, message: Any) -> float | None:
        value, names = message, None
        try:
            for step in self._path:
                if step.member in messages.ANGLES and not hasattr(value, step.member):
                    return self._unwrap(_angle(value, step.member))
                if isinstance(step.key, str) or len(self._path) > 1:
                    listed = messages.name_list(value)
                    names = getattr(value, listed) if listed else names
                value = getattr(value, step.member)
                if step.key is not None:
                    index = _find(value, step.key, names)
                    if index is None:
                        return None
                    value = value[index]
        except (AttributeError, TypeError):
            raise _no_such_field(message, self.spec) from None
        return self._number(value, message)

    def _number(self, value: Any, message: Any) -> float:
        if type(value) is float:
            return value
        if not messages.is_number(value):
            raise InputError(f"The field {self.spec!r} is not one number. {_available(message)}")
        return float(value[0] if isinstance(value, bytes) else value)

    def _unwrap(self, angle: float) -> float:
        if math.isnan(angle):
            return angle
        if self._angle is not None:
            angle += math.tau * round((self._angle - angle) / math.tau)
        self._angle = angle
        return angle


def write_field(message: Any, spec: str, value: float) -> None:
    """Set a field of an rclpy message. Arrays of numbers grow as needed, and names are added."""
    path = _resolve(message, _parse(spec.strip()) or _only_field(message), spec)
    owner, names = message, None
    try:
        for step in path:
            listed = messages.name_list(owner)
            names = getattr(owner, listed) if listed else names
            if step is path[-1]:
                _assign(owner, step, names, value)
            elif step.key is None:
                owner = getattr(owner, step.member)
            else:
                items = getattr(owner, step.member)
                owner = items[_find(items, step.key, names)]
    except (AttributeError, IndexError, TypeError):
        raise InputError(f"The field {spec!r} cannot be written. {_available(message)}") from None
    except (AssertionError, OverflowError, ValueError):
        field = f"The field {spec!r}" if spec.strip() else messages.type_name(message)
        raise InputError(f"{field} cannot hold the value {value:g}.") from None


def _assign(owner: Any, step: _Step, names: Any, value: float) -> None:
    if step.member in messages.ANGLES and not hasattr(owner, step.member):
        angles = {name: _angle(owner, name) for name in messages.ANGLES} | {step.member: value}
        owner.x, owner.y, owner.z, owner.w = _quaternion(*np.nan_to_num(list(angles.values())))
        return
    current = getattr(owner, step.member)
    if step.key is None:
        setattr(owner, step.member, _like(current, value))
        return
    if isinstance(step.key, str) and step.key not in names:
        names.append(step.key)
    index = names.index(step.key) if isinstance(step.key, str) else step.key
    size = max(index + 1, len(names) if isinstance(step.key, str) else 0)
    if len(current) < size <= _MOST_ITEMS:
        current.extend([messages.zero(owner, step.member)] * (size - len(current)))
    current[index] = _like(current[index], value)


def _like(current: Any, value: float) -> Any:
    """`value` in the type of `current`, which rclpy insists on."""
    if not messages.is_number(current):
        raise TypeError
    if isinstance(current, bool | np.bool_):
        return bool(round(value))
    if isinstance(current, bytes):
        return bytes([round(value)])
    return float(value) if isinstance(current, float | np.floating) else round(value)


def _parse(spec: str) -> list[_Step]:
    steps, position = [], 0
    while position < len(spec):
        match = _STEP.match(spec, position)
        if match is None:
            raise InputError(
                f"{spec!r} is not a field. Write it like twist.angular.z, data[2] or "
                "velocity[elbow_joint]."
            )
        key = match[2] and match[2].strip()
        if key is not None:
            key = int(key) if re.fullmatch(r"-?[0-9]{1,9}", key) else key.strip("'\"")
        steps.append(_Step(match[1], key))
        position = match.end()
    return steps


def _only_field(message: Any) -> list[_Step]:
    fields = numeric_fields(message, max_items=2)
    if len(fields) != 1:
        raise InputError(f"Name a field of {messages.type_name(message)}. {_available(message)}")
    return _parse(fields[0])


def _resolve(message: Any, steps: list[_Step], spec: str) -> list[_Step]:
    """Fit the steps before the first array to this type, adding or dropping wrappers."""
    path: list[_Step] = []
    value, rest = message, list(steps)
    while rest:
        step = rest[0]
        if step.member in messages.members(value):
            value = getattr(value, step.member)
            if step.key is not None:
                if not messages.is_array(value):
                    raise _no_such_field(message, spec)
                return path + rest
            path.append(rest.pop(0))
        elif rest == [_Step(step.member)] and _is_angle(value, step.member):
            return path + rest
        elif inner := messages.payload(value):
            path.append(_Step(inner))
            value = getattr(value, inner)
        elif len(rest) > 1 and step == _Step(messages.type_name(value).lower()):
            rest.pop(0)
        else:
            raise _no_such_field(message, spec)
    return path


def _is_angle(value: Any, member: str) -> bool:
    return member in messages.ANGLES and messages.is_quaternion(value)


def _find(items: Any, key: int | str, names: Any) -> int | None:
    if isinstance(key, int):
        return key if -len(items) <= key < len(items) else None
    if names is None:
        names = [messages.item_name(item) for item in items]
    if key not in names:
        return None
    index: int = names.index(key)
    return index if index < len(items) else None


def _angle(quaternion: Any, name: str) -> float:
    """An angle of the rotation Rz(yaw) Ry(pitch) Rx(roll), as in tf2. The norm need not be 1."""
    x, y, z, w = quaternion.x, quaternion.y, quaternion.z, quaternion.w
    norm = x * x + y * y + z * z + w * w
    if not 0.0 < norm < math.inf:
        return math.nan
    if name == "roll":
        return math.atan2(2 * (w * x + y * z), w * w - x * x - y * y + z * z)
    if name == "pitch":
        return math.asin(max(-1.0, min(1.0, 2 * (w * y - z * x) / norm)))
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)


def _quaternion(roll: float, pitch: float, yaw: float) -> tuple[float, float, float, float]:
    cr, cp, cy = (math.cos(angle / 2) for angle in (roll, pitch, yaw))
    sr, sp, sy = (math.sin(angle / 2) for angle in (roll, pitch, yaw))
    return (
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
        cr * cp * cy + sr * sp * sy,
    )


def _no_such_field(message: Any, spec: str) -> InputError:
    return InputError(f"{messages.type_name(message)} has no field {spec!r}. {_available(message)}")


def _available(message: Any) -> str:
    fields = [field for field in numeric_fields(message, 12) if "covariance[" not in field]
    arrays = (name for name in messages.members(message) if name != messages.name_list(message))
    fields += [f"{name}[...]" for name in arrays if _is_empty_array(getattr(message, name))]
    if not fields:
        return "It has no numeric field."
    more = ", ..." if len(fields) > _MOST_LISTED else ""
    return f"Its numeric fields are: {', '.join(fields[:_MOST_LISTED])}{more}."


def _is_empty_array(value: Any) -> bool:
    return messages.is_array(value) and len(value) == 0
