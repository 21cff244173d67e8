"""What an archive holds: its records, generations and members, read as far as damage allows."""

from bisect import bisect_left
from collections.abc import Iterable
from contextlib import suppress
from itertools import accumulate, chain, groupby, pairwise
from typing import Any

from dsarc.archive.options import Reporter
from dsarc.archive.reading import lookup
from dsarc.archive.storage.file import ArchiveFile
from dsarc.errors import DamagedError, DsarcError, shown
from dsarc.forks import cached_property
from dsarc.format import records
from dsarc.format.columns import require
from dsarc.format.index import COMMIT_SIZE, Commit, Entry, parse_commit, parse_copy, parse_index
from dsarc.format.names import FRAME, names_fields, parse_summary, unpack_members
from dsarc.format.parity import parse_parity
from dsarc.format.records import FILE_HEADER_SIZE, HEADER_SIZE, Record
from dsarc.format.schemas import MAGIC
from dsarc.members import Kind, Member

TORN = "its last generation is cut short, or an append did not finish"

_DAMAGED_INDEX = "its index is damaged"


class Catalog:
    def __init__(
        self, file: ArchiveFile, generation: int | None = None, entries: list[Entry] | None = None
    ) -> None:
        """With `entries`, it is the catalog of those records alone."""
        self.file, self.name = file, shown(file.name)
        self.damage: dict[str, None] = {}
        """What has been found wrong so far, each once."""
        self.checked: set[int] = set()
        """The offsets of the records that have been read."""
        self.end = file.size
        """Where the last generation ends. What follows is a torn tail."""
        self.indexed_end = file.size
        """Up to where the indexes and commits are whole."""
        self.scanned: list[Entry] = []
        """The whole records after that."""
        self.commit: Commit | None = None
        self.stretches: list[list[Entry]] = []
        """What each index of the chain lists, with that index and its commit."""
        self._is_chosen = generation is not None
        self._names_lost = False
        self._broken_chains: set[int] = set()
        """The ends of the commits from which the chain of indexes cannot be followed."""
        self._fields: dict[int, Any] = {}
        """Of each names or summary record that has been read, by its offset."""
        self._layers: dict[int, list[Member]] = {}
        self._summaries: dict[int, bool | None] = {}
        """Whether each that has been read is complete. None if it is damaged."""
        self.entries = self._find_entries() if entries is None else entries
        file.learn(self.entries)
        if generation is not None:
            self._go_back_to(generation)
        for kind in {entry.kind for entry in self.entries}:
            records.check_kind(kind)

    @classmethod
    def of(cls, fd: int, name: str) -> "Catalog":
        return cls(ArchiveFile(fd, name))

    @cached_property
    def members(self) -> dict[bytes, Member]:
        """The live members, by path."""
        return _live(self.layers())

    @cached_property
    def every_member(self) -> list[Member]:
        """At least one for each content of any generation, in the order of naming."""
        return [*chain.from_iterable(self.layers(complete=True))]

    def within(self, spans: Iterable[lookup.Span]) -> dict[bytes, Member]:
        """The live members in these spans of paths, found far sooner than all."""
        return _live(self.layers(bounds=lookup.bounds_of(spans)))

    def layers(
        self, complete: bool = False, bounds: tuple[bytes, ...] | None = None
    ) -> list[list[Member]]:
        """The members of each names record, or of the summaries that stand for some, in order."""
        layers, entries = [], self._naming(complete)
        unread = self.file.fetching([e for e in entries if e.offset not in self._fields])
        for entry in entries:
            try:
                if (offset := entry.offset) not in self._fields:
                    next(unread, None)
                    self._fields[offset] = names_fields(self.guarded(offset, Record.NAMES))
                layers.append(self._layer(offset, bounds))
            except DamagedError:
                self._names_lost = True
                self.damage[f"the names at byte {entry.offset:,} are lost, with their files"] = None
        return layers

    @cached_property
    def with_originals(self) -> list[Entry]:
        """The entries, with those that a scan missed but a copy tells of."""
        if self.stretches:
            return self.entries
        entries = {entry.offset: entry for entry in self.entries}
        for original, copy in self.copies.items():
            if original not in entries and original < copy.offset:
                _, kind, payload = parse_copy(self.read(copy))
                entries[original] = Entry(kind, original, len(payload))
        return [entries[offset] for offset in sorted(entries)]

    @property
    def has_lost_names(self) -> bool:
        """Whether there is data, or a names record, whose members are not known."""
        named = sorted({(m.offset, m.offset + m.size) for m in self.every_member if m.size})
        starts, reach = [start for start, _ in named], [*accumulate((end for _, end in named), max)]

        def is_named(block: Entry) -> bool:
            before = bisect_left(starts, block.stream_end)
            return before > 0 and reach[before - 1] > block.stream_start

        return self._names_lost or not all(map(is_named, self.blocks))

    @property
    def size(self) -> int:
        """The archive's bytes up to the end of the generation that is read."""
        return self.entries[-1].end if self._is_chosen else self.end

    @property
    def stream_end(self) -> int:
        return self.blocks[-1].stream_end if self.blocks else 0

    @cached_property
    def parity_percent(self) -> int:
        """What the last generation was given."""
        for entry in reversed(self.entries[:-1]):
            if entry.kind == Record.COMMIT:
                break
            if entry.kind == Record.PARITY:
                with suppress(DamagedError):
                    return parse_parity(self.file.read(entry)).grid.percent
        return 0

    @property
    def has_torn_tail(self) -> bool:
        """Whether bytes follow the last generation that may be the remains of a later one."""
        return self.end < self.file.size

    def count_tail_as_damage(self) -> None:
        if self.has_torn_tail:
            self.damage[TORN] = None

    def report_oddities(self, reporter: Reporter) -> None:
        """What is no damage, and yet may surprise someone who reads the archive."""
        if self.has_torn_tail and not self.damage:
            reporter.problem(f"{self.name}: {TORN}. Reading the generation before.")
        if self.file.unfinished:
            reporter.note(
                f"{self.name}: an append is still running, or did not finish. "
                "Reading what was committed before it."
            )
        if self.within([lookup.exactly(FRAME)]):
            reporter.note(f"{self.name} holds a stream in pieces. `dsarc filter -d` gives it back.")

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
        require(offset in self.copies, "a record that it needs is damaged")
        original, copied_kind, payload = parse_copy(self.read(self.copies[offset]))
        require((original, copied_kind) == (offset, kind), "a record that it needs is damaged")
        return payload

    def check_unread(self) -> None:
        """Checks the checksum of every record not yet read."""
        for entry in self.entries:
            try:
                if entry.offset not in self.checked:
                    self.read(entry)
            except DamagedError:
                self.damage[damaged_record(entry.offset)] = None

    @cached_property
    def copies(self) -> dict[int, Entry]:
        return {entry.original: entry for entry in self.entries if entry.kind == Record.COPY}

    def _layer(self, offset: int, bounds: tuple[bytes, ...] | None) -> list[Member]:
        fields = self._fields[offset]
        if bounds is not None:
            marks = lookup.marks(fields, bounds)
            return unpack_members(fields, marks) if 1 in marks else []
        if offset not in self._layers:
            self._layers[offset] = unpack_members(fields)
        return self._layers[offset]

    def _naming(self, complete: bool) -> list[Entry]:
        """The fewest records that give the members, or with `complete` every content too."""
        found: list[Entry] = []
        reach = self.file.size
        for run in reversed(self._naming_runs):
            if run[0].kind == Record.NAMES:
                found += (entry for entry in reversed(run) if entry.offset < reach)
            elif run[0].offset < reach and self._read_summary(run, complete):
                found += reversed(run)
                reach = run[0].original
        return found[::-1]

    @cached_property
    def _naming_runs(self) -> list[list[Entry]]:
        """Names records that follow each other, and the parts of each summary."""
        runs = groupby(self.with_originals, lambda entry: entry.kind)
        kinds = Record.NAMES, Record.SUMMARY
        return [[*run] for kind, run in runs if kind in kinds]

    def _read_summary(self, run: list[Entry], complete: bool) -> bool:
        """Whether it can be used. If not, the names that it stands for serve."""
        if run[0].offset not in self._summaries:
            self._summaries[run[0].offset] = None
            try:
                parts = [parse_summary(self.read(entry)) for entry in self.file.fetching(run)]
                stated = {(part.start, part.parts) for part in parts}
                is_whole = all(a.end == b.offset for a, b in pairwise(run))
                require(is_whole and stated == {(run[0].original, len(run))}, "a part is missing")
                require(run[0].original < run[0].offset, "it stands for nothing")
                for entry, part in zip(run, parts, strict=True):
                    self._fields[entry.offset] = names_fields(part.names)
                self._summaries[run[0].offset] = all(part.complete for part in parts)
            except DamagedError:
                self.damage[f"the summary at byte {run[0].offset:,} is damaged"] = None
        is_complete = self._summaries[run[0].offset]
        return is_complete is not None and (is_complete or not complete)

    def _find_entries(self) -> list[Entry]:
        head = self.file.read_at(0, FILE_HEADER_SIZE)
        try:
            records.check_file_header(head)
        except DamagedError as error:
            self.damage[str(error)] = None
        try:
            entries = self._from_index(self.file.size)
        except DamagedError:
            entries = self._from_scan()
        if not entries and not (head and MAGIC.startswith(head[: len(MAGIC)])):
            raise DamagedError(f"{self.name} is not a dsarc archive")
        return entries

    def _go_back_to(self, generation: int) -> None:
        last = self.commit.generation if self.commit else 0
        counts = [n for n, entry in enumerate(self.entries, 1) if entry.kind == Record.COMMIT]
        for count in reversed(counts[:generation]):  # it is the first, unless some are lost
            with suppress(DamagedError):
                commit = parse_commit(self.read(self.entries[count - 1]))
                if commit.generation == generation:
                    self.commit, self.entries = commit, self.entries[:count]
                    self.end = self.file.size
                    if self.entries[-1].end <= self.indexed_end:
                        self.damage.pop(_DAMAGED_INDEX, None)
                    return
        if self.damage or self.has_torn_tail or generation <= last:
            raise DamagedError(f"{self.name}: generation {generation} is damaged or missing")
        raise DsarcError(f"{self.name} has no generation {generation}. Its last is {last}.")

    def _from_index(self, end: int) -> list[Entry]:
        """Each index lists the records back to some earlier commit."""
        stretches, last = [], None
        while end != FILE_HEADER_SIZE or not last:
            require(end not in self._broken_chains, "an earlier index is damaged")
            self._broken_chains.add(end)  # there is no further attempt once one has succeeded
            at = end - COMMIT_SIZE
            commit = parse_commit(self.file.payload(at, Record.COMMIT))
            payload = self.file.payload(commit.index, Record.INDEX)
            index = Entry(Record.INDEX, commit.index, len(payload))
            require(index.end == at, "a commit does not follow its index")
            end, listed = parse_index(payload, commit.index)
            stretches.append([*listed, index, Entry(Record.COMMIT, at, COMMIT_SIZE - HEADER_SIZE)])
            last = last or commit
        self.commit, self.stretches = last, stretches[::-1]
        return [*chain.from_iterable(self.stretches)]

    def _from_scan(self) -> list[Entry]:
        """The indexes serve as far as they are whole, so only the rest is read in full.

        An index with room for a commit after it ends a generation, readable commit or not.
        """
        indexed: list[Entry] = []
        for commit in reversed([*self.file.scan(only=Record.COMMIT)]):
            with suppress(DamagedError):
                indexed = self._from_index(commit.end)
                break
        self.indexed_end = indexed[-1].end if indexed else 0
        self.scanned = [*self.file.scan(start=self.indexed_end)]
        ends = [entry.end for entry in self.scanned if entry.kind == Record.COMMIT]
        ends += [
            entry.end + COMMIT_SIZE
            for entry in self.scanned
            if entry.kind == Record.INDEX and entry.end + COMMIT_SIZE <= self.file.size
        ]
        if not ends and not indexed:
            self.damage["it is cut short"] = None
            return self.scanned
        self.end = max(ends, default=self.indexed_end)
        if ends:
            self.damage[_DAMAGED_INDEX], self.commit, self.stretches = None, None, []
            with suppress(DamagedError):
                self.commit = parse_commit(self.file.payload(self.end - COMMIT_SIZE, Record.COMMIT))
        return indexed + [entry for entry in self.scanned if entry.offset < self.end]


def damaged_record(offset: int) -> str:
    return f"the record at byte {offset:,} is damaged"


def _live(layers: Iterable[list[Member]]) -> dict[bytes, Member]:
    """Of two with one path, the later counts."""
    members = {member.path: member for layer in layers for member in layer}
    for path in [path for path, member in members.items() if member.kind == Kind.REMOVED]:
        del members[path]
    return members
