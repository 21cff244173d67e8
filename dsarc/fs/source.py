"""Something to be packed, and the reading of its bytes."""

import os
from types import TracebackType
from typing import IO, NamedTuple

from blake3 import blake3

from dsarc.fs.paths import open_long
from dsarc.fs.stamps import Stamp
from dsarc.members import Member

_NO_STAMP = Stamp()


class Source(NamedTuple):
    member: Member
    location: bytes
    """Where the user knows it from."""
    stamp: Stamp = _NO_STAMP
    """The file's status when it was found."""
    spool: IO[bytes] | None = None
    """A temporary file that holds the bytes from `start` on, if `location` does not."""
    start: int = 0


class SourceReader:
    """Reads a source in order."""

    def __init__(self, source: Source) -> None:
        self._source, self.position = source, 0
        if source.spool:
            self._fd = source.spool.fileno()
            return
        # Without O_NONBLOCK, a file that has become a FIFO since the scan would block. Now
        # reading it fails, or `has_changed` tells.
        self._fd = open_long(source.location, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)

    def __enter__(self) -> "SourceReader":
        return self

    def __exit__(self, kind: object, error: object, trace: TracebackType | None) -> None:
        if not self._source.spool:
            os.close(self._fd)

    def read_at(self, offset: int, size: int) -> bytes:
        """Fewer bytes only at the end of the file, or of the size that it was found with."""
        size, data = min(size, self._source.member.size - offset), b""
        while len(data) < size:
            more = os.pread(self._fd, size - len(data), self._source.start + offset + len(data))
            if not more:
                break
            data += more
        return data

    def read(self, size: int) -> bytes:
        data = self.read_at(self.position, size)
        self.position += len(data)
        return data

    def hash(self) -> bytes:
        """The BLAKE3 hash of what is left to read."""
        hasher = blake3()
        while data := self.read(1 << 22):
            hasher.update(data)
        return hasher.digest()

    def has_changed(self) -> bool:
        if self._source.spool:
            return False
        if not self._source.stamp.matches(os.fstat(self._fd)):
            return True
        is_empty = self._source.member.size == 0
        return is_empty and bool(os.pread(self._fd, 1, 0))  # some file systems state no size
