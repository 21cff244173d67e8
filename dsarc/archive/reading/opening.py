"""Opens an archive for reading, from a file, a stream or a URL."""

import os
import stat
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from dsarc.archive.options import Reporter
from dsarc.archive.reading import lookup
from dsarc.archive.reading.catalog import Catalog
from dsarc.archive.storage import journal, locks
from dsarc.archive.storage.file import ArchiveFile
from dsarc.archive.storage.output import STANDARD, FileSink
from dsarc.archive.storage.urls import is_remote, local_path
from dsarc.errors import DamagedError, DsarcError, TooNewError, UsageError, cause, shown
from dsarc.format.names import FRAME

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
def open_file(path: str, writer: Reporter | None = None) -> Iterator[ArchiveFile]:
    """A stream is first copied to a temporary file.

    With the reporter of a `writer`, the archive is locked and can be written to.
    """
    if is_remote(path):
        from dsarc.archive.storage.remote.file import open_remote
        from dsarc.archive.storage.remote.upload import working_copy

        with (
            open_remote(path) if writer is None else working_copy(path, writer) as file,
            naming_newer(path),
        ):
            yield file
        return
    path = local_path(path)
    if writer is not None and is_stream(path):
        raise UsageError(f"{shown(path)} is a pipe. Only an archive in a file can be changed.")
    name = STANDARD_INPUT if path == STANDARD else path
    with open_input(path, writer is not None) as fd, naming_newer(name), ExitStack() as held:
        if writer is not None:
            held.enter_context(locks.locked(fd, path, path, writer))
        if not is_stream(path):
            file = ArchiveFile(fd, name)
            file.is_local = True
            journal.hide_unfinished(file)
            yield file
            return
        with tempfile.TemporaryFile() as spool:
            copy = FileSink(spool.fileno(), tempfile.gettempdir())
            while data := os.read(fd, 1 << 20):
                copy.write(data)
            yield ArchiveFile(copy.fd, name)


@contextmanager
def open_catalog(path: str, generation: int | None = None) -> Iterator[Catalog]:
    with open_file(path) as file:
        catalog = Catalog(file, generation)
        if catalog.has_torn_tail and _is_padded_stream(catalog):
            file.size = catalog.end
            catalog = Catalog(file, generation)
        if is_stream(path):
            catalog.count_tail_as_damage()
        yield catalog


def _is_padded_stream(catalog: Catalog) -> bool:
    """tar pads its filter's output with zeros. No generation ever follows a filtered stream."""
    file, step = catalog.file, 1 << 20
    if not catalog.within([lookup.exactly(FRAME)]):
        return False
    tail = (file.read_at(offset, step) for offset in range(catalog.end, file.size, step))
    return not any(data.strip(b"\0") for data in tail)


@contextmanager
def naming_newer(name: str) -> Iterator[None]:
    try:
        yield
    except TooNewError as error:
        raise TooNewError(f"{shown(name)} needs a newer dsarc: {error}") from error
