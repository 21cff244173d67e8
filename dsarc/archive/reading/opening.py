"""Opens an archive for reading, from a file, a stream or a URL."""

import os
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

from dsarc.archive.reading.catalog import Catalog
from dsarc.archive.storage.file import ArchiveFile
from dsarc.archive.storage.output import STANDARD, FileSink, lock
from dsarc.archive.storage.urls import is_remote, local_path
from dsarc.errors import DamagedError, DsarcError, TooNewError, UsageError, cause, shown

STANDARD_INPUT = "standard input"


def is_stream(path: str) -> bool:
    """Whether an archive can only be read once, from start to end."""
    return path == STANDARD or (os.path.exists(path) and stat.S_ISFIFO(os.stat(path).st_mode))


@contextmanager
def open_input(path: str, writable: bool = False) -> Iterator[int]:
    if path == STANDARD:
        if os.isatty(0):
            raise UsageError("an archive is not read from a terminal. Redirect it, or name a file.")
        yield 0
        return
    if os.path.isdir(path):
        raise DamagedError(f"{shown(path)} is a folder, not a dsarc archive")
    try:
        fd = os.open(path, os.O_RDWR if writable else os.O_RDONLY)
    except OSError as error:
        raise DsarcError(f"{shown(path)}: {cause(error)}") from error
    try:
        yield fd
    finally:
        os.close(fd)


@contextmanager
def open_file(path: str, locked: bool = False) -> Iterator[ArchiveFile]:
    """A stream is first copied to a temporary file. A `locked` archive can be written to."""
    if is_remote(path):
        from dsarc.archive.storage.remote.file import open_remote
        from dsarc.archive.storage.remote.upload import working_copy

        with (working_copy if locked else open_remote)(path) as file, naming_newer(path):
            yield file
        return
    path = local_path(path)
    name = STANDARD_INPUT if path == STANDARD else path
    with open_input(path, locked) as fd, naming_newer(name):
        if locked:
            lock(fd, path, path)
        if not is_stream(path):
            yield ArchiveFile(fd, name)
            return
        with tempfile.TemporaryFile() as spool:
            copy = FileSink(spool.fileno(), tempfile.gettempdir())
            while data := os.read(fd, 1 << 20):
                copy.write(data)
            yield ArchiveFile(copy.fd, name)


@contextmanager
def open_catalog(
    path: str, generation: int | None = None, locked: bool = False
) -> Iterator[Catalog]:
    with open_file(path, locked) as file:
        catalog = Catalog(file, generation)
        catalog.report_torn_tail(as_damage=is_stream(path))
        yield catalog


@contextmanager
def naming_newer(name: str) -> Iterator[None]:
    try:
        yield
    except TooNewError as error:
        raise TooNewError(f"{shown(name)} needs a newer dsarc: {error}") from error
