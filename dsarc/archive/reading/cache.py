"""Keeps what was decoded last, within a bound, for any number of threads."""

import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar
from weakref import WeakSet

K = TypeVar("K", bound=Hashable)
V = TypeVar("V")


class Cache(Generic[K, V]):
    def __init__(self, make: Callable[[K], V], weigh: Callable[[V], int], room: int) -> None:
        """The newest value is kept even if it alone weighs more than `room`."""
        self._make, self._weigh, self._room = make, weigh, room
        self._kept: OrderedDict[K, V] = OrderedDict()
        self._making: set[K] = set()
        self._changed = threading.Condition()
        self._bound = room
        _CACHES.add(self)

    def get(self, key: K) -> V:
        """Threads that want one value at once wait for the first to make it."""
        with self._changed:
            self._changed.wait_for(lambda: key not in self._making)
            if key in self._kept:
                self._kept.move_to_end(key)
                return self._kept[key]
            self._making.add(key)
        try:
            value = self._make(key)
            with self._changed:
                self._kept[key] = value
                self._room -= self._weigh(value)
                while self._room < 0 and len(self._kept) > 1:
                    self._room += self._weigh(self._kept.popitem(last=False)[1])
            return value
        finally:
            with self._changed:
                self._making.discard(key)
                self._changed.notify_all()

    def clear(self) -> None:
        with self._changed:
            self._kept.clear()
            self._room = self._bound

    def _forget_other_threads(self) -> None:
        """They do not survive a fork, and may have held the lock or been making a value."""
        self._making, self._changed = set(), threading.Condition()
        self._room = self._bound - sum(map(self._weigh, self._kept.values()))


def _after_fork() -> None:
    for cache in _CACHES:
        cache._forget_other_threads()


_CACHES: WeakSet[Cache[Any, Any]] = WeakSet()
os.register_at_fork(after_in_child=_after_fork)
