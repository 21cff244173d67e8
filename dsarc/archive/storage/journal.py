"""Tells the tail of an unfinished `append` from the remains of a generation that was committed.

Their bytes can be the same. So a writer states in a journal beside the archive, before each write,
how far the archive will then reach. A tail is unfinished only if it fits the journal in every way.
"""

import os
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from dsarc.archive.options import Reporter
from dsarc.archive.storage import sidecars
from dsarc.archive.storage.file import ArchiveFile
from dsarc.archive.storage.output import FileSink, sync_folder, writing_to
from dsarc.errors import cause, shown
from dsarc.format.index import COMMIT_SIZE
from dsarc.format.records import HEADER_SIZE

MAGIC = b"dsarc journal 1\n"
_BOOT_SIZE = 36
_FIELDS = struct.Struct(f"<5Q{COMMIT_SIZE}s{HEADER_SIZE}s{_BOOT_SIZE}s")
_SIZE = len(MAGIC) + _FIELDS.size + 4
_MOST_LOOKS = 100


class _Intent(NamedTuple):
    inode: int
    """The archive's, so that a journal says nothing of a copy."""
    start: int
    """Where the last commit ends."""
    synced: int
    """The least size that the archive can have."""
    written: int
    """The same, unless the machine has stopped since."""
    most: int
    """The largest size that the archive can have before the new commit is whole."""
    commit: bytes
    first: bytes
    """The header of the first new record."""
    boot: bytes


def hide_unfinished(file: ArchiveFile) -> None:
    """If the file's tail is from a write that has not finished, makes it end at its last commit.

    A writer may finish, or undo its work, at any moment. So this looks again until the size and
    the journal have both held still.
    """
    path = sidecars.beside(file.name, sidecars.JOURNAL)
    for _ in range(_MOST_LOOKS):
        if file.ends_in_commit():
            return
        stated = _read(path)
        if (intent := _parsed(stated)) and _explains(intent, file):
            file.size, file.unfinished = intent.start, file.size - intent.start
            return
        before, file.size = file.size, os.lseek(file.fd, 0, os.SEEK_END)
        if before == file.size and stated == _read(path):
            return


def drop_unfinished(file: ArchiveFile, reporter: Reporter) -> None:
    """For a writer that holds the lock. The journal goes only once the tail is surely gone."""
    if file.unfinished:
        with writing_to(file.name):
            os.ftruncate(file.fd, file.size)
            os.fsync(file.fd)
        reporter.problem(
            f"{shown(file.name)}: dropped {file.unfinished:,} bytes "
            "of an append that did not finish"
        )
        file.unfinished = 0
    remove(file.name)


def remove(archive: str) -> None:
    """One that cannot be deleted is emptied, since a stale journal must explain nothing."""
    path = sidecars.beside(archive, sidecars.JOURNAL)
    if os.path.isfile(path) and not os.path.islink(path) and _is_journal(_read(path)):
        try:
            os.unlink(path)
        except OSError:
            with suppress(OSError):
                os.truncate(path, 0)
        sync_folder(path)


@contextmanager
def appending(file: ArchiveFile, reporter: Reporter) -> Iterator[FileSink]:
    """A sink at the end of the file. If the body fails, what it wrote is taken back."""
    os.lseek(file.fd, file.size, os.SEEK_SET)
    sink = _Journalled(file, reporter) if file.is_local else FileSink(file.fd, file.name)
    try:
        yield sink
    except BaseException:
        with suppress(OSError):
            os.ftruncate(file.fd, file.size)
            os.fsync(file.fd)
        raise
    finally:
        if isinstance(sink, _Journalled):
            sink.close()


class _Journalled(FileSink):
    """It makes the journal at the first write, and goes on without one if it must."""

    def __init__(self, file: ArchiveFile, reporter: Reporter) -> None:
        super().__init__(file.fd, file.name)
        self._reporter, self._path = reporter, sidecars.beside(file.name, sidecars.JOURNAL)
        end, commit = file.size, file.read_at(file.size - COMMIT_SIZE, COMMIT_SIZE)
        self._intent = _Intent(os.fstat(file.fd).st_ino, end, end, end, end, commit, b"", _boot())
        self._end, self._is_closing, self._has_failed = end, False, False
        self._journal: int | None = None

    def write(self, data: bytes) -> None:
        written, self._end = self._end, self._end + len(data)
        if not self._is_closing:
            first = self._intent.first or data[:HEADER_SIZE]
            self._state(self._intent._replace(written=written, most=self._end, first=first))
        super().write(data)

    def will_end_at(self, end: int) -> None:
        self._is_closing = True
        self._state(self._intent._replace(synced=self._end, written=self._end, most=end - 1))

    def close(self) -> None:
        """The journal stays if a tail does."""
        if self._journal is not None:
            os.close(self._journal)
            size = os.lseek(self.fd, 0, os.SEEK_END)
            if not self._intent.start < size <= self._intent.most:
                remove(self.name)

    def _state(self, intent: _Intent) -> None:
        self._intent, body = intent, MAGIC + _FIELDS.pack(*intent)
        if self._has_failed:
            return
        try:
            if self._journal is None:
                self._journal = os.open(self._path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
                with suppress(OSError):  # whoever may read the archive needs the journal too
                    os.chmod(self._journal, os.fstat(self.fd).st_mode & 0o666 | 0o444)
                sync_folder(self._path)
            os.pwrite(self._journal, body + zlib.crc32(body).to_bytes(4, "little"), 0)
            os.fsync(self._journal)
        except OSError as error:
            self._has_failed = True
            self._reporter.note(
                f"{shown(self._path)} could not be written: {cause(error)}. "
                "Until this command ends, readers will take the archive for one that is cut short."
            )


def _explains(intent: _Intent, file: ArchiveFile) -> bool:
    """`file.size` is from before the journal was read, and the status from after."""
    status, boot = os.fstat(file.fd), _boot()
    least = intent.written if boot and boot == intent.boot else intent.synced
    return (
        status.st_ino == intent.inode
        and intent.start < file.size <= intent.most
        and least <= status.st_size
        and file.read_at(intent.start - COMMIT_SIZE, COMMIT_SIZE) == intent.commit
        and intent.first.startswith(file.read_at(intent.start, HEADER_SIZE))
    )


def _boot() -> bytes:
    """What tells this run of this machine from all others, if the system has such a thing."""
    return (_read("/proc/sys/kernel/random/boot_id") or b"")[:_BOOT_SIZE]


def _read(path: str) -> bytes | None:
    try:
        with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb", 0) as journal:
            return journal.read(_SIZE + 1)
    except OSError:
        return None


def _is_journal(data: bytes | None) -> bool:
    """A crash can leave one empty, or full of zeros."""
    return (
        data is not None
        and len(data) <= _SIZE
        and MAGIC.startswith(data[: len(MAGIC)].rstrip(b"\0"))
    )


def _parsed(data: bytes | None) -> _Intent | None:
    if not data or len(data) != _SIZE or not data.startswith(MAGIC):
        return None
    if zlib.crc32(data[:-4]).to_bytes(4, "little") != data[-4:]:
        return None
    return _Intent(*_FIELDS.unpack_from(data, len(MAGIC)))
