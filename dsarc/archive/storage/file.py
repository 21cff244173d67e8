"""The records of an archive that can be read at any offset."""

import errno
import os
from collections.abc import Iterable, Iterator, Sequence

from dsarc.archive.storage import locks
from dsarc.errors import DamagedError, DsarcError, cause, shown
from dsarc.format import records
from dsarc.format.blocks import parse_block
from dsarc.format.index import COMMIT_SIZE, Entry, parse_copy
from dsarc.format.names import parse_summary
from dsarc.format.records import HEADER_SIZE, Header, Record
from dsarc.format.schemas import SYNC

_SEARCH_STEP = 1 << 20
_SECTOR = 4096


class ArchiveFile:
    is_local = False
    """Whether it is the file that `name` leads to, not a copy of a stream or a URL."""
    unfinished = 0
    """The bytes after `size` that an append has written, and not committed."""

    def __init__(self, fd: int, name: str) -> None:
        self.fd, self.name = fd, name
        self.size = os.lseek(fd, 0, os.SEEK_END)

    def require_in_place(self) -> None:
        """A lock does not keep other programs from moving or replacing the file."""
        if self.is_local and not locks.is_at(self.fd, self.name):
            raise DsarcError(
                f"{shown(self.name)} was moved or replaced while dsarc was writing to it, "
                "so it does not hold the result"
            )

    @property
    def written_ns(self) -> int:
        return os.fstat(self.fd).st_mtime_ns

    def learn(self, entries: Iterable[Entry]) -> None:
        """Where the records lie, for a file in which each read is costly."""

    def fetching(self, entries: Sequence[Entry]) -> Iterator[Entry]:
        """The entries, for a caller that reads each. A remote file fetches several at once."""
        return iter(entries)

    def read_at(self, offset: int, size: int) -> bytes:
        """A sector that the disk cannot read comes back as zeros, and so is found as damage."""
        size = min(size, self.size - offset)
        try:
            return os.pread(self.fd, size, offset) if size > 0 and offset >= 0 else b""
        except OSError as error:
            if error.errno != errno.EIO:
                raise DsarcError(f"{shown(self.name)}: {cause(error)}") from error
        if size <= _SECTOR:
            return bytes(size)
        ends = range(offset, offset + size, _SECTOR)
        return b"".join(self.read_at(at, min(_SECTOR, offset + size - at)) for at in ends)

    def header(self, offset: int) -> Header | None:
        return records.parse_header(self.read_at(offset, HEADER_SIZE), offset)

    def payload(self, offset: int, kind: bytes) -> bytes:
        header = self.header(offset)
        if header and header.kind == kind:
            payload = self.read_at(offset + HEADER_SIZE, header.size)
            if header.vouches_for(payload):
                return payload
        raise DamagedError("its checksum does not match")

    def read(self, entry: Entry) -> bytes:
        return self.payload(entry.offset, entry.kind)

    def ends_in_commit(self) -> bool:
        try:
            return bool(self.payload(self.size - COMMIT_SIZE, Record.COMMIT))
        except DamagedError:
            return False

    def scan(self, only: bytes | None = None, start: int = 0) -> Iterator[Entry]:
        """Every whole record from `start` on, or those of one kind, found without the index."""
        offset = max(start, records.FILE_HEADER_SIZE)
        while header := self.header(offset) or self._search(offset + 1):
            offset = header.end
            if only and header.kind != only:
                continue
            try:
                yield entry_for(header, self.payload(header.offset, header.kind))
            except DamagedError:
                continue

    def _search(self, start: int) -> Header | None:
        for offset in range(start, self.size, _SEARCH_STEP):
            window, at = self.read_at(offset, _SEARCH_STEP + HEADER_SIZE), -1
            while (at := window.find(SYNC, at + 1)) >= 0:
                if header := records.parse_header(window[at : at + HEADER_SIZE], offset + at):
                    return header
        return None


def entry_for(header: Header, payload: bytes) -> Entry:
    """What the index would say of a record."""
    if header.kind == Record.BLOCK:
        block = parse_block(payload)
        return Entry(header.kind, header.offset, header.size, block.start, block.size, block.codec)
    original = parse_copy(payload)[0] if header.kind == Record.COPY else 0
    original = parse_summary(payload).start if header.kind == Record.SUMMARY else original
    return Entry(header.kind, header.offset, header.size, original=original)
