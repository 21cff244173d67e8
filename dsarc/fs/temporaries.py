"""The hidden names that `unpack` writes under, and what it does with those that a kill left."""

import fcntl
import os
import re
import stat
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress

from dsarc.errors import shown
from dsarc.forks import owning_file_lock

_PREFIX = b".dsarc-"
_NAME = re.compile(rb"\.dsarc-[0-9a-f]{16}-?")


def new_name() -> bytes:
    return _PREFIX + os.urandom(8).hex().encode()


@contextmanager
def claim(fd: int, name: bytes) -> Iterator[None]:
    """A lock tells another `unpack` that the file is still being written."""
    if not name.startswith(_PREFIX):
        yield
        return
    with owning_file_lock(fd):
        with suppress(OSError):
            fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield


def clear(
    names: Iterable[bytes], folder: int, location: bytes, warn: Callable[[str], None]
) -> Iterator[bytes]:
    """Removes or names the leftovers among a folder's names. It gives the names that remain."""
    for name in names:
        if _NAME.fullmatch(name):
            path = shown(os.path.normpath(os.path.join(location, name)))
            if _remove(name, folder):
                warn(f"removed {path}, from an unpack that did not finish")
                continue
            warn(f"{path} is from an unpack that did not finish, unless that still runs")
        yield name


def _remove(name: bytes, folder: int) -> bool:
    """A file that has been given a mode or a time is about to be renamed, or is a member."""
    with suppress(OSError):
        found = os.lstat(name, dir_fd=folder)
        if found.st_mode == stat.S_IFREG | 0o600 and found.st_mtime_ns == found.st_ctime_ns:
            fd = os.open(name, os.O_RDWR | os.O_NOFOLLOW | os.O_NONBLOCK, dir_fd=folder)
            try:
                fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
                os.unlink(name, dir_fd=folder)
            finally:
                os.close(fd)
            return True
    return False
