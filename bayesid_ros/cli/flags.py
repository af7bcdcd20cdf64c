"""Command-line flags made from a group of settings."""

from __future__ import annotations

import argparse
import contextlib
from collections.abc import Collection
from typing import Any, TypeVar

from bayesid_ros.settings import Setting, Settings

S = TypeVar("S", bound=Settings)

_PLACEHOLDERS = {int: "N", float: "X", str: "TEXT"}


def flag_name(definition: Setting) -> str:
    """The flag of a setting: input.timeout is --input-timeout."""
    return "--" + definition.name.replace(".", "-").replace("_", "-")


def add_settings(
    parser: argparse.ArgumentParser,
    group: type[Settings],
    title: str | None = None,
    *,
    exclude: Collection[str] = (),
    defaults: dict[str, str] | None = None,
) -> None:
    """Add a flag for each setting whose attribute is not in `exclude`.

    `defaults` words the default of a setting that the command fills in itself.
    """
    section = parser.add_argument_group(title) if title else parser
    for definition in group.definitions():
        if definition.attribute not in exclude:
            section.add_argument(
                flag_name(definition),
                dest=definition.attribute,
                default=argparse.SUPPRESS,
                help=_help(definition, (defaults or {}).get(definition.attribute)),
                **_parsing(definition),
            )


def given_settings(args: argparse.Namespace, group: type[Settings]) -> dict[str, Any]:
    """The values of the group's flags that the user gave, by attribute."""
    attributes = (definition.attribute for definition in group.definitions())
    return {name: getattr(args, name) for name in attributes if hasattr(args, name)}


def settings_from(args: argparse.Namespace, group: type[S], **defaults: Any) -> S:
    """The checked settings. A flag that was given wins over `defaults`."""
    return group(**{**defaults, **given_settings(args, group)})


def _parsing(definition: Setting) -> dict[str, Any]:
    if definition.kind is bool:
        return {"action": argparse.BooleanOptionalAction if definition.default else "store_true"}
    kind = definition.item if definition.kind is tuple else definition.kind
    placeholder = definition.unit.upper() if kind is float and definition.unit.isalpha() else ""
    parsing: dict[str, Any] = {
        "type": str if kind is str else _number,
        "metavar": "|".join(definition.choices) or placeholder or _PLACEHOLDERS[kind],
    }
    if definition.kind is tuple:
        parsing.update(action="extend", nargs="+")
    return parsing


def _number(text: str) -> Any:
    """The number, or else the text, which the setting's own check then explains."""
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            if abs(number := kind(text)) < 1e300:
                return number
    return text


def _help(definition: Setting, default: str | None) -> str:
    if default is None and definition.kind is not bool and definition.default not in ("", ()):
        default = f"{definition.default} {definition.unit}".strip()
    text = definition.description + (f" Default: {default}." if default else "")
    return text.replace("%", "%%")
