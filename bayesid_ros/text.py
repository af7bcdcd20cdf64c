"""Text from outside, made safe to show in a terminal or on a page."""

from __future__ import annotations


def printable(text: str) -> str:
    """`text` on one line, with control characters spelt out so that a terminal obeys none."""
    return "".join(
        char if char.isprintable() else char.encode("unicode_escape").decode() for char in text
    )
