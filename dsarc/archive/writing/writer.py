"""Writes records one after another, never seeking, and closes a generation."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

from dsarc.archive.storage.file import ArchiveFile
from dsarc.archive.storage.output import FileSink
from dsarc.archive.writing import merging, parity
from dsarc.errors import DamagedError, DsarcError, shown
from dsarc.format import index, names, records
from dsarc.format.blocks import Block, build_block
from dsarc.format.index import Commit, Entry, Settings
from dsarc.format.limits import MAX_CELL, MAX_ROWS
from dsarc.format.parity import Grid, plan_grid
from dsarc.format.records import Record
from dsarc.members import Member

_TINY = 1 << 15
_COSTLY_COPY = 1 << 20


class Sink(Protocol):
    """Where a chunk's models and blocks go."""

    offset: int
    """What the next model will be known by."""
    stream_end: int

    def add_model(self, payload: bytes, copied: bool) -> None: ...
    def add_model_copy(self, offset: int, payload: bytes) -> None: ...
    def add_block(self, block: Block) -> None: ...


class Writer:
    def __init__(
        self, sink: FileSink, offset: int = 0, stream_end: int = 0, settings: Settings | None = None
    ) -> None:
        """It writes checkpoints if it is given the `settings` that a later `pack` must repeat."""
        self._sink, self._settings = sink, settings
        if offset == 0:
            sink.write(records.file_header())
        self.start = offset
        """Where the generation begins."""
        self.offset = offset or records.FILE_HEADER_SIZE
        self.stream_end = stream_end
        self.entries: list[Entry] = []
        """The generation's records."""
        self.stretches: list[merging.Stretch] = []
        """The records of the generations before."""
        self._uncopied: list[bytes] = []
        self._named = 0

    def add_names(self, members: Sequence[Member], provisional: bool = False) -> None:
        """Provisional names are followed by final ones, so they need no copy."""
        self._named += len(members)
        for group in names.name_groups(members):
            payload = names.build_names(group) if provisional else names.checked_names(group)
            self._add_guarded(Record.NAMES, payload, copied=not provisional)

    def add_model(self, payload: bytes, copied: bool) -> None:
        self._add_guarded(Record.MODEL, payload, copied)

    def add_model_copy(self, offset: int, payload: bytes) -> None:
        self._uncopied.append(index.build_copy(offset, Record.MODEL, payload))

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
        if self._named == 1 and self.start == 0 and self.offset < _TINY:
            return  # a copy would be much of the archive, and guard no more than its one block
        for payload in self._uncopied:
            original = index.parse_copy(payload)[0]
            self._add(Entry(Record.COPY, self.offset, len(payload), original=original), payload)
        self._uncopied.clear()

    def checkpoint(self, digest: int) -> None:
        """Marks a point from which an interrupted `pack` can go on."""
        if self._settings is not None:
            if not any(entry.kind == Record.OPTIONS for entry in self.entries):
                payload = index.build_options(self._settings)
                self._add(Entry(Record.OPTIONS, self.offset, len(payload)), payload)
            payload = index.build_checkpoint(digest)
            self._add(Entry(Record.CHECKPOINT, self.offset, len(payload)), payload)
            self._sink.sync()
            self._sink.resumable = True

    def commit(self, generation: int, digest: int, percent: int, read_back: bool) -> Commit:
        """The commit record is written only once all that it vouches for is on disk."""
        self.end_chunk()
        earlier = self._merge()
        self._sink.sync()
        if read_back and self._sink.reader is not None:
            self._read_back(ArchiveFile(self._sink.reader, self._sink.name))
        grid, parity_entries = None, []
        if percent:  # laid out before the index that lists it, so it allows for the largest
            cells = (self.offset - self.start) // MAX_CELL
            room = index.largest_closing(len(earlier) + len(self.entries) + cells)
            grid = plan_grid(self.start, self.offset - self.start, room, percent)
            parity_entries = parity.parity_entries(grid)
        at = parity_entries[-1].end if parity_entries else self.offset
        listed = earlier + self.entries + parity_entries
        if len(listed) > MAX_ROWS:
            raise DsarcError(
                f"{shown(self._sink.name)}: one generation cannot have over {MAX_ROWS:,} records. "
                "Pack a part and append the rest, or ask for less parity."
            )
        listing = index.build_index(listed[0].offset if listed else at, listed)
        closing = records.record_header(Record.INDEX, at, listing) + listing
        commit = Commit(generation, at, names.digest_bytes(digest))
        stated = index.build_commit(commit)
        seal = records.record_header(Record.COMMIT, at + len(closing), stated) + stated
        self._sink.will_end_at(at + len(closing + seal))
        if grid:
            self._add_parity(replace(grid, tail_size=len(closing + seal)), closing + seal)
        for record in (closing, seal):
            self._sink.sync()
            self._sink.write(record)
        self._sink.sync()
        self.start = self.offset = at + len(closing + seal)
        sealing = Entry(Record.COMMIT, at + len(closing), len(stated))
        self.stretches.append([*listed, Entry(Record.INDEX, at, len(listing)), sealing])
        self.entries = []
        return commit

    def _merge(self) -> list[Entry]:
        """Returns the earlier records that the index is to list."""
        first = len(self.stretches) - merging.taken_in(self.stretches, self.entries)
        earlier = [entry for stretch in self.stretches[first:] for entry in stretch]
        del self.stretches[first:]
        if earlier and self._sink.reader is not None:
            file, start = ArchiveFile(self._sink.reader, self._sink.name), earlier[0].offset
            for payload in merging.summary(file, earlier + self.entries):
                self._add(Entry(Record.SUMMARY, self.offset, len(payload), original=start), payload)
        return earlier

    def _read_back(self, file: ArchiveFile) -> None:
        try:
            for entry in self.entries:
                file.read(entry)
        except DamagedError as error:
            raise DsarcError(f"{shown(file.name)}: what was written did not read back") from error

    def _add_parity(self, grid: Grid, tail: bytes) -> None:
        """The parity also covers `tail`, which is written after it."""
        assert self._sink.reader is not None
        assert grid.head_size + len(tail) <= grid.columns * grid.stripes * grid.cell_size
        file, tail_start = ArchiveFile(self._sink.reader, self._sink.name), grid.tail_start

        def read_at(offset: int, size: int) -> bytes:
            return (
                file.read_at(offset, size)
                if offset < tail_start
                else tail[offset - tail_start :][:size]
            )

        for entry, payload in zip(
            parity.parity_entries(grid), parity.parity_payloads(grid, read_at), strict=True
        ):
            self._add(entry, payload)

    def _add_guarded(self, kind: Record, payload: bytes, copied: bool) -> None:
        if copied:
            self._uncopied.append(index.build_copy(self.offset, kind, payload))
        self._add(Entry(kind, self.offset, len(payload)), payload)

    def _add(self, entry: Entry, payload: bytes) -> None:
        header = records.record_header(entry.kind, entry.offset, payload)
        for part in (header, payload) if len(payload) > _COSTLY_COPY else (header + payload,):
            self._sink.write(part)
        self.entries.append(entry)
        self.offset = entry.end
