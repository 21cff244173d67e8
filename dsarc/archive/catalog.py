"""What an archive holds: its records, generations and members, read as far as damage allows."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property

from dsarc.archive.file import ArchiveFile
from dsarc.errors import DamagedError, DsarcError, TooNewError, cause, shown
from dsarc.format import records
from dsarc.format.columns import require
from dsarc.format.index import COMMIT_SIZE, Commit, Entry, parse_commit, parse_copy, parse_index
from dsarc.format.names import parse_names
from dsarc.format.records import FILE_HEADER_SIZE, HEADER_SIZE, Record
from dsarc.format.schemas import MAGIC
from dsarc.members import Kind, Member


class Catalog:
    def __init__(self, file: ArchiveFile) -> None:
        self.file, self.name = file, shown(file.name)
        self.damage: dict[str, None] = {}
        """What has been found wrong so far, each once."""
        self.checked: set[int] = set()
        """The offsets of the records that have been read."""
        self.end = file.size
        """Where the last generation ends. What follows is from an append that did not finish."""
        self.commit: Commit | None = None
        head = file.read_at(0, FILE_HEADER_SIZE)
        try:
            records.check_file_header(head)
        except DamagedError as error:
            self.damage[str(error)] = None
        try:
            self.entries = self._from_index()
        except DamagedError:
            self.entries = self._from_scan()
        if not self.entries and not (head and MAGIC.startswith(head[: len(MAGIC)])):
            raise DamagedError(f"{self.name} is not a dsarc archive")
        for kind in {entry.kind for entry in self.entries}:
            records.check_kind(kind)

    @cached_property
    def members(self) -> dict[bytes, Member]:
        """The live members, by path. Of two with one path, the later counts."""
        members: dict[bytes, Member] = {}
        for offset in self._names_offsets():
            try:
                members.update((m.path, m) for m in parse_names(self.guarded(offset, Record.NAMES)))
            except DamagedError:
                self.damage[f"the names at byte {offset:,} are lost, and their files with them"] = (
                    None
                )
        return {path: member for path, member in members.items() if member.kind != Kind.REMOVED}

    @cached_property
    def blocks(self) -> list[Entry]:
        return [entry for entry in self.entries if entry.kind == Record.BLOCK]

    def read(self, entry: Entry) -> bytes:
        self.checked.add(entry.offset)
        return self.file.read(entry)

    def guarded(self, offset: int, kind: bytes) -> bytes:
        """The payload of a record, or of its copy."""
        self.checked.add(offset)
        with suppress(DamagedError):
            return self.file.payload(offset, kind)
        self.damage[damaged_record(offset)] = None
        require(offset in self._copies, "a record that it needs is damaged")
        original, copied_kind, payload = parse_copy(self.read(self._copies[offset]))
        require((original, copied_kind) == (offset, kind), "a record that it needs is damaged")
        return payload

    def check_unread(self) -> Iterator[Entry]:
        """Checks the checksum of every record not yet read, and yields those that fail."""
        for entry in self.entries:
            try:
                if entry.offset not in self.checked:
                    self.read(entry)
            except DamagedError:
                self.damage[damaged_record(entry.offset)] = None
                yield entry

    @cached_property
    def _copies(self) -> dict[int, Entry]:
        return {entry.original: entry for entry in self.entries if entry.kind == Record.COPY}

    def _names_offsets(self) -> list[int]:
        """A scan misses a damaged names record, but its copy tells where it was."""
        known = {entry.offset for entry in self.entries}
        offsets = [entry.offset for entry in self.entries if entry.kind == Record.NAMES]
        for original, copy in self._copies.items():
            if original not in known and parse_copy(self.read(copy))[1] == Record.NAMES:
                offsets.append(original)
        return sorted(offsets)

    def _from_index(self) -> list[Entry]:
        """Each index lists the records back to some earlier commit."""
        stretches, end, last = [], self.end, None
        while end != FILE_HEADER_SIZE or not last:
            at = end - COMMIT_SIZE
            commit = parse_commit(self.file.payload(at, Record.COMMIT))
            payload = self.file.payload(commit.index, Record.INDEX)
            index = Entry(Record.INDEX, commit.index, len(payload))
            require(index.end == at, "a commit does not follow its index")
            end, listed = parse_index(payload, commit.index)
            stretches.append([*listed, index, Entry(Record.COMMIT, at, COMMIT_SIZE - HEADER_SIZE)])
            last = last or commit
        self.commit = last
        return [entry for stretch in reversed(stretches) for entry in stretch]

    def _from_scan(self) -> list[Entry]:
        """An index with room for a commit after it ends a generation, readable commit or not."""
        entries, size = [*self.file.scan()], self.file.size
        ends = [entry.end for entry in entries if entry.kind == Record.COMMIT]
        ends += [
            e.end + COMMIT_SIZE
            for e in entries
            if e.kind == Record.INDEX and e.end + COMMIT_SIZE <= size
        ]
        if not ends:
            self.damage["it is cut short"] = None
            return entries
        self.end = max(ends)
        with suppress(DamagedError):
            return self._from_index()
        self.damage["its index is damaged"] = None
        with suppress(DamagedError):
            self.commit = parse_commit(self.file.payload(self.end - COMMIT_SIZE, Record.COMMIT))
        return [entry for entry in entries if entry.offset < self.end]


def damaged_record(offset: int) -> str:
    return f"the record at byte {offset:,} is damaged"


@contextmanager
def open_catalog(path: str) -> Iterator[Catalog]:
    try:
        fd = os.open(path, os.O_RDONLY)
    except OSError as error:
        raise DsarcError(f"{shown(path)}: {cause(error)}") from error
    try:
        if os.path.isdir(path):
            raise DamagedError(f"{shown(path)} is a folder, not a dsarc archive")
        yield Catalog(ArchiveFile(fd, path))
    except TooNewError as error:
        raise TooNewError(f"{shown(path)} needs a newer dsarc: {error}") from error
    finally:
        os.close(fd)
