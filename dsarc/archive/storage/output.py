"""Writes the bytes of an archive, and says where its temporary files go."""

import os
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from dsarc.archive.storage.file import ArchiveFile
from dsarc.archive.storage.urls import is_remote, local_path
from dsarc.errors import DsarcError, cause, shown
from dsarc.fs.folding import is_same_file
from dsarc.fs.restore import write_all

STANDARD = "-"
"""In place of an archive's name, standard input or output."""

_COPY_STEP = 1 << 22


class FileSink:
    def __init__(self, fd: int, name: str, readable: bool = True, copy: int | None = None) -> None:
        """What cannot be read back can have a `copy` that can."""
        self.fd, self.name, self._copy = fd, name, copy
        self.reader = fd if readable else copy
        self.resumable = False
        self._is_file = stat.S_ISREG(os.fstat(fd).st_mode)

    def write(self, data: bytes) -> None:
        with writing_to(self.name):
            write_all(self.fd, memoryview(data))
        if self._copy is not None:
            with writing_to(tempfile.gettempdir()):
                write_all(self._copy, memoryview(data))

    def copy(self, file: ArchiveFile, start: int = 0) -> None:
        for offset in range(start, file.size, _COPY_STEP):
            self.write(file.read_at(offset, _COPY_STEP))

    def sync(self) -> None:
        """Returns once all that was written is safe from a crash."""
        if self._is_file:
            with writing_to(self.name):
                os.fsync(self.fd)

    def will_end_at(self, end: int) -> None:
        """All so far is synced, and only the records that close the generation follow."""

    def cut_to(self, size: int) -> None:
        with writing_to(self.name):
            os.ftruncate(self.fd, size)
            os.lseek(self.fd, size, os.SEEK_SET)


@contextmanager
def writing_to(name: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise DsarcError(f"{shown(name)}: could not be written: {cause(error)}") from error


def folder_for(path: str) -> str:
    """Where temporary files as large as the archive go."""
    if is_remote(path):
        return tempfile.gettempdir()
    return os.path.dirname(os.path.realpath(local_path(path)))


def is_same(archive: str, other: str) -> bool:
    if is_remote(archive):
        return archive == other
    return is_same_file(os.fsencode(local_path(archive)), os.fsencode(local_path(other)))


def existing(path: str) -> DsarcError:
    return DsarcError(
        f"{shown(path)} already exists. Use `dsarc append` to add to it, or --force to replace it."
    )


def sync_folder(path: str) -> None:
    """Makes it safe from a crash that the file at `path` has come or gone."""
    with suppress(OSError):
        fd = os.open(os.path.dirname(path) or ".", os.O_RDONLY)
        try:
            os.fsync(fd)
        finally:
            os.close(fd)
