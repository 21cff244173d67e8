"""Where an archive is written: a new file that appears only when whole, or a pipe."""

import fcntl
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from dsarc.errors import DsarcError, cause, shown
from dsarc.fs.restore import write_all


class FileSink:
    def __init__(self, fd: int, name: str) -> None:
        self.fd, self.name = fd, name
        self.is_file = stat.S_ISREG(os.fstat(fd).st_mode)

    def write(self, data: bytes) -> None:
        with self._naming_errors():
            write_all(self.fd, memoryview(data))

    def sync(self) -> None:
        if self.is_file:
            with self._naming_errors():
                os.fsync(self.fd)

    @contextmanager
    def _naming_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise DsarcError(f"{shown(self.name)}: could not be written: {cause(error)}") from error


def partial_name(path: str) -> str:
    folder, name = os.path.split(os.fsencode(path))
    return os.fsdecode(os.path.join(folder, name[:240] + b".partial"))


def refuse_existing(path: str, force: bool) -> None:
    if os.path.isdir(path):
        raise DsarcError(f"{shown(path)} is a folder. Give -o the name of the archive to write.")
    if not force and os.path.lexists(path):
        raise DsarcError(f"{shown(path)} already exists. Use --force to replace it.")


def lock(fd: int, path: str) -> None:
    """Keeps other writers out until the file is closed."""
    try:
        fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise DsarcError(
            f"{shown(path)} is being written by another dsarc. Try again later."
        ) from None
    except OSError:
        pass  # a file system without locks


@contextmanager
def new_archive(path: str, force: bool) -> Iterator[FileSink]:
    """Writes under another name, and takes `path` only if the body ends well."""
    refuse_existing(path, force)
    partial = partial_name(path)
    try:
        fd = os.open(partial, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
    except OSError as error:
        raise DsarcError(f"{shown(path)}: could not be created: {cause(error)}") from error
    try:
        lock(fd, path)
        try:
            os.ftruncate(fd, 0)
            yield FileSink(fd, path)
            refuse_existing(path, force)
            os.rename(partial, path)
        except BaseException:
            with suppress(OSError):
                os.unlink(partial)
            raise
        _sync_folder(os.path.dirname(path) or ".")
    finally:
        os.close(fd)


def _sync_folder(path: str) -> None:
    with suppress(OSError):
        fd = os.open(path, os.O_RDONLY)
        try:
            os.fsync(fd)
        finally:
            os.close(fd)
