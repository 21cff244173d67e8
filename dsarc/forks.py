"""Keeps a forked child free of locks that belong to the parent's other threads.

Those threads do not exist in the child, so nobody there would ever release their locks.
"""

import _imp
import concurrent.futures.thread  # noqa: F401 (see the end of this file)
import fcntl
import logging
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import FrameType
from typing import Any, Generic, TypeVar

T = TypeVar("T")

_LOCKING_MODULES = ("importlib._bootstrap", "_frozen_importlib", "tempfile")
"""They take locks that Python does not renew in a child."""
_PATIENCE = 60
"""Seconds that a fork waits at most, since an import may itself be waiting for the fork."""
_POLL_SECONDS = 0.002

_lock_owners: dict[int, int] = {}
"""The thread that has locked a file, by the file's descriptor."""
_delaying: set[int] = set()
"""The threads that are in `delaying_forks`."""
_gate = threading.RLock()
"""A fork holds it, so that no further thread joins those."""


class cached_property(Generic[T]):
    """Like that of functools, which in Python 3.11 has one lock for all instances of a class.

    Threads that ask at once may each compute a value, but all get the first that is stored.
    """

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: object, _: type | None = None) -> T:
        if instance is None:
            return self  # type: ignore[return-value]
        value: T = vars(instance).setdefault(self._compute.__name__, self._compute(instance))
        return value


@contextmanager
def owning_file_lock(fd: int) -> Iterator[None]:
    """A `flock` that the body takes on `fd` ends with the body, or with this process.

    Otherwise it would last until every child had closed its copy of the descriptor.
    """
    process, _lock_owners[fd] = os.getpid(), threading.get_ident()
    try:
        yield
    finally:
        if os.getpid() == process:
            with suppress(OSError):
                fcntl.flock(fd, fcntl.LOCK_UN)
        _lock_owners.pop(fd, None)


@contextmanager
def delaying_forks() -> Iterator[None]:
    """Around a call into a library that a fork would break. It must not be nested.

    OpenBLAS hangs the parent if a fork comes during a product, and Numba compiles under a lock.
    """
    with _gate:
        _delaying.add(threading.get_ident())
    try:
        yield
    finally:
        _delaying.discard(threading.get_ident())


def _before_fork() -> None:
    """Waits for dsarc's imports and delicate calls in other threads, and lets no new one begin.

    A child could not make up for half an import, since NumPy loads only once in a process.
    """
    deadline = time.monotonic() + _PATIENCE
    _gate.acquire()
    while True:
        # A fork takes these two anyway, and in this order.
        logging._lock.acquire()  # type: ignore[attr-defined]
        _imp.acquire_lock()
        stacks = sys._current_frames()
        del stacks[threading.get_ident()]
        is_busy = any(n in _delaying or _locks_for_dsarc(top) for n, top in stacks.items())
        if not is_busy or time.monotonic() > deadline:
            return
        _allow_imports()
        time.sleep(_POLL_SECONDS)


def _locks_for_dsarc(frame: FrameType | None) -> bool:
    """Whether dsarc has called one of the locking modules, in the stack that ends in `frame`."""
    is_locking = False
    while frame:
        module = str(frame.f_globals.get("__name__"))
        if is_locking and module.partition(".")[0] == "dsarc":
            return True
        is_locking |= module in _LOCKING_MODULES
        frame = frame.f_back
    return False


def _allow_imports() -> None:
    _imp.release_lock()
    logging._lock.release()  # type: ignore[attr-defined]


def _after_fork_in_parent() -> None:
    with suppress(RuntimeError):  # If Ctrl-C ended the wait, not all the locks were taken.
        _gate.release()
        _allow_imports()


def _after_fork_in_child() -> None:
    global _gate
    _gate = threading.RLock()
    _delaying.clear()
    with suppress(RuntimeError):
        _imp.release_lock()  # The logging module renews its own.
    for fd in [fd for fd, owner in _lock_owners.items() if owner != threading.get_ident()]:
        # The number stays taken, in case an object of the lost thread closes it later.
        stand_in = os.open(os.devnull, os.O_RDONLY)
        os.dup2(stand_in, fd, inheritable=False)
        os.close(stand_in)
        del _lock_owners[fd]


# The hook that is registered last runs first. Those of logging and of the thread pools take locks
# that an import may need, so both modules are imported above, and the wait comes before them.
os.register_at_fork(
    before=_before_fork, after_in_parent=_after_fork_in_parent, after_in_child=_after_fork_in_child
)
