"""Frees a forked child from its parent's locks, requests and event loops.

Only the thread that forks lives on in the child, so whatever another thread held stays held.
"""

import os
import selectors
from typing import Any, Protocol
from weakref import WeakSet

import fsspec.asyn


class Inherited(Protocol):
    def after_fork(self) -> None:
        """Runs in the child, before it can have a second thread."""


_objects: WeakSet[Inherited] = WeakSet()
_loops: WeakSet[Any] = WeakSet()
_kept: list[object] = []


def watch(inherited: Inherited) -> None:
    _objects.add(inherited)


def watch_loop(loop: Any) -> None:
    _loops.add(loop)


def keep(*connections: object) -> None:
    """If the child collected these, it would say goodbye on sockets that the parent still uses."""
    _kept.extend(connections)


def _after_fork() -> None:
    for loop in _loops:
        # Both processes share the kernel's list of the sockets that the loop waits for. A child
        # that closed its copy of a session would take them off it, and the parent would hang.
        # asyncio has no public way to give up a loop that another process runs.
        keep(loop, getattr(loop, "_selector", None))
        loop._selector, loop._thread_id = selectors.SelectSelector(), None
    _loops.clear()
    fsspec.asyn.reset_lock()  # an older fsspec would hand out its parent's loop
    for inherited in _objects:
        inherited.after_fork()


os.register_at_fork(after_in_child=_after_fork)
