"""Keeps an archive to one writer at a time. Readers take no lock."""

import errno
import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager

from dsarc.archive.options import Reporter
from dsarc.errors import DsarcError, cause, shown
from dsarc.forks import owning_file_lock
from dsarc.fs.scan import identity

_HELD = (errno.EWOULDBLOCK, errno.EACCES)


@contextmanager
def locked(fd: int, path: str, archive: str, reporter: Reporter | None = None) -> Iterator[None]:
    """Keeps other writers away from `path`, which `fd` has open, until the body ends."""
    with owning_file_lock(fd):
        _lock(fd, path, archive, reporter)
        yield


def _lock(fd: int, path: str, archive: str, reporter: Reporter | None) -> None:
    """NFS emulates `flock` with a lock on the file's bytes.

    That can be exclusive only if the file is open for writing. A shared lock still keeps out every
    writer that could change the file.
    """
    try:
        try:
            fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno != errno.EBADF:
                raise
            fcntl.flock(fd, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in _HELD:
            raise _busy(archive) from None
        if reporter is not None:
            reporter.problem(
                f"{shown(archive)} cannot be locked on its file system ({cause(error)}). "
                "Make sure that no other dsarc writes to it meanwhile."
            )
    if not is_at(fd, path):
        raise _busy(archive)  # the other writer replaced it before letting go


@contextmanager
def holding(path: str, archive: str) -> Iterator[int | None]:
    """Locks the file at `path`, and gives its descriptor. It gives None if there is no file."""
    try:
        try:
            fd = os.open(path, os.O_RDWR | os.O_NONBLOCK)
        except OSError:
            fd = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    except FileNotFoundError:
        yield None
        return
    try:
        with locked(fd, path, archive):
            yield fd
    finally:
        os.close(fd)


def is_at(fd: int, path: str) -> bool:
    """Whether the path still leads to the open file."""
    try:
        return identity(os.stat(path)) == identity(os.fstat(fd))
    except OSError:
        return False


def _busy(archive: str) -> DsarcError:
    return DsarcError(
        f"{shown(archive)} is being written by another dsarc. Try again when it is done."
    )
