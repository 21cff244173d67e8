"""Paths as archives hold them, and paths too long for the system to take whole."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")

WILDCARD = re.compile(rb"[*?[]")

_SHORT = 1000


def is_safe(path: bytes) -> bool:
    """Whether a stored path stays inside whatever folder it is joined to."""
    return {b"", b".", b".."}.isdisjoint(path.split(b"/"))


def tidy(path: bytes) -> bytes:
    """Without `.` parts, and without slashes that are doubled or at either end."""
    return b"/".join(part for part in path.split(b"/") if part not in (b"", b"."))


def ancestors(path: bytes) -> Iterator[bytes]:
    while path := path.rpartition(b"/")[0]:
        yield path


def folders_of(paths: Iterable[bytes]) -> set[bytes]:
    """All that lead to any of the paths."""
    folders: set[bytes] = set()
    for path in paths:
        while (path := path.rpartition(b"/")[0]) and path not in folders:
            folders.add(path)
    return folders


def tree_order(path: bytes) -> bytes:
    """A sort key that keeps everything in a folder together, straight after the folder."""
    return path.replace(b"/", b"\0")


def reach(path: bytes, action: Callable[[bytes, int | None], T]) -> T:
    """Calls `action(name, dir_fd)` with a name that is short enough, however long `path` is."""
    folder = None
    try:
        while len(path) > _SHORT and (cut := path.rfind(b"/", 1, _SHORT)) > 0 and path[cut + 1 :]:
            inner = os.open(path[:cut], os.O_RDONLY | os.O_DIRECTORY, dir_fd=folder)
            if folder is not None:
                os.close(folder)
            folder, path = inner, path[cut + 1 :]
        return action(path, folder)
    finally:
        if folder is not None:
            os.close(folder)


def open_long(path: bytes, flags: int) -> int:
    return reach(path, lambda name, folder: os.open(name, flags, dir_fd=folder))
