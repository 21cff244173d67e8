"""Writes records one after another, never seeking, and closes a generation."""

from collections.abc import Iterator, Sequence
from typing import Protocol

from dsarc.errors import DsarcError
from dsarc.format import index, names, records
from dsarc.format.blocks import Block, build_block
from dsarc.format.index import Commit, Entry
from dsarc.format.limits import MAX_TEXT
from dsarc.format.records import Record
from dsarc.members import Member

_MEMBERS_A_RECORD = 1 << 15


class Sink(Protocol):
    def write(self, data: bytes) -> None: ...

    def sync(self) -> None:
        """Returns once all that was written is safe from a crash."""


class Writer:
    def __init__(self, sink: Sink, offset: int = 0, stream_end: int = 0) -> None:
        self._sink = sink
        if offset == 0:
            sink.write(records.file_header())
        self.offset = offset or records.FILE_HEADER_SIZE
        self.stream_end = stream_end
        self.entries: list[Entry] = []
        """The records that the next index lists."""
        self._uncopied: list[bytes] = []

    def add_names(self, members: Sequence[Member], provisional: bool = False) -> None:
        """Provisional names are followed by final ones, so they need no copy."""
        for group in _groups(sorted(members, key=lambda member: member.path)):
            payload = names.build_names(group)
            if not provisional and names.parse_names(payload) != group:
                raise DsarcError("the list of names did not read back as written")
            self._add_guarded(Record.NAMES, payload, copied=not provisional)

    def add_model(self, payload: bytes, copied: bool) -> None:
        self._add_guarded(Record.MODEL, payload, copied)

    def add_block(self, block: Block) -> None:
        assert block.start == self.stream_end
        payload = build_block(block)
        self._add(
            Entry(Record.BLOCK, self.offset, len(payload), block.start, block.size, block.codec),
            payload,
        )
        self.stream_end += block.size

    def end_chunk(self) -> None:
        """The copies follow the blocks, so that one stretch of damage seldom takes both."""
        for payload in self._uncopied:
            original = index.parse_copy(payload)[0]
            self._add(Entry(Record.COPY, self.offset, len(payload), original=original), payload)
        self._uncopied.clear()

    def commit(self, generation: int, digest: int) -> None:
        """The commit record is written only once all that it vouches for is on disk."""
        self.end_chunk()
        at = self.offset
        listing = index.build_index(self.entries[0].offset if self.entries else at, self.entries)
        self._add(Entry(Record.INDEX, at, len(listing)), listing)
        self._sink.sync()
        stated = (digest % names.DIGEST_MODULUS).to_bytes(16, "little")
        payload = index.build_commit(Commit(generation, at, stated))
        self._add(Entry(Record.COMMIT, self.offset, len(payload)), payload)
        self._sink.sync()

    def _add_guarded(self, kind: Record, payload: bytes, copied: bool) -> None:
        if copied:
            self._uncopied.append(index.build_copy(self.offset, kind, payload))
        self._add(Entry(kind, self.offset, len(payload)), payload)

    def _add(self, entry: Entry, payload: bytes) -> None:
        self._sink.write(records.record_header(entry.kind, entry.offset, payload) + payload)
        self.entries.append(entry)
        self.offset = entry.end


def _groups(members: Sequence[Member]) -> Iterator[list[Member]]:
    group: list[Member] = []
    text = 0
    for member in members:
        group.append(member)
        text += (
            64 + len(member.path) + len(member.target) + sum(len(n + v) for n, v in member.xattrs)
        )
        if len(group) == _MEMBERS_A_RECORD or text > MAX_TEXT // 4:
            yield group
            group, text = [], 0
    if group:
        yield group
