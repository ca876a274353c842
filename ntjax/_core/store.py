"""What is slow to compute and large to hold."""

import collections
import threading
from collections.abc import Callable, Hashable
from typing import Any

import jax


class Store:
    """The arrays that were used last, up to a number of bytes. Threads may share it."""

    def __init__(self, most_bytes: float) -> None:
        self._most_bytes = most_bytes
        self._items: collections.OrderedDict[Hashable, tuple[Any, int]] = collections.OrderedDict()
        self._building: dict[Hashable, threading.Lock] = collections.defaultdict(threading.Lock)
        self._lock = threading.Lock()

    def get(self, key: Hashable, build: Callable[[], Any]) -> Any:
        with self._lock:
            building = self._building[key]
        with building:
            if (item := self._items.get(key)) is None:
                value = build()
                item = value, sum(leaf.nbytes for leaf in jax.tree.leaves(value))
            with self._lock:
                self._items[key] = item
                self._items.move_to_end(key)
                while len(self._items) > 1 and self._bytes() > self._most_bytes:
                    self._building.pop(self._items.popitem(last=False)[0], None)
        return item[0]

    def _bytes(self) -> int:
        return sum(size for _, size in self._items.values())
