"""An even sample of a sequence of unknown length, in bounded memory."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Generic, TypeVar

T = TypeVar("T")

MOST_KEPT = 4096  # items: enough to see a signal's range and what it follows


class Thinned(Generic[T]):
    """Keeps every item at first, then every second one, every fourth one, and so on."""

    def __init__(self) -> None:
        self.items: list[T] = []
        self.count = 0
        self._stride = 1

    def extend(self, items: Sequence[T], most: int = MOST_KEPT) -> None:
        """Count the items and keep some, at most `most` in all."""
        self.items += items[-self.count % self._stride :: self._stride]
        self.count += len(items)
        while len(self.items) > most:
            self.items = self.items[::2]
            self._stride *= 2
