"""What an archive holds: its records, generations and members, read as far as damage allows."""

from bisect import bisect_left
from contextlib import suppress
from functools import cached_property
from itertools import accumulate

from dsarc.archive.file import ArchiveFile
from dsarc.archive.options import Reporter
from dsarc.errors import DamagedError, DsarcError, shown
from dsarc.format import records
from dsarc.format.columns import require
from dsarc.format.index import COMMIT_SIZE, Commit, Entry, parse_commit, parse_copy, parse_index
from dsarc.format.names import FRAME, parse_names
from dsarc.format.parity import parse_parity
from dsarc.format.records import FILE_HEADER_SIZE, HEADER_SIZE, Record
from dsarc.format.schemas import MAGIC
from dsarc.members import Kind, Member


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
        """Where the last generation ends. What follows is from an append that did not finish."""
        self.commit: Commit | None = None
        self._names_lost = False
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
    def every_member(self) -> list[Member]:
        """As they were named, those since replaced or removed too."""
        members: list[Member] = []
        names = [entry for entry in self.with_originals if entry.kind == Record.NAMES]
        for entry in self.file.fetching(names):
            try:
                members += parse_names(self.guarded(entry.offset, Record.NAMES))
            except DamagedError:
                self._names_lost = True
                self.damage[f"the names at byte {entry.offset:,} are lost, with their files"] = None
        return members

    @cached_property
    def members(self) -> dict[bytes, Member]:
        """The live members, by path. Of two with one path, the later counts."""
        members = {member.path: member for member in self.every_member}
        return {path: member for path, member in members.items() if member.kind != Kind.REMOVED}

    @cached_property
    def with_originals(self) -> list[Entry]:
        """The entries, with those that a scan missed but a copy tells of."""
        entries = {entry.offset: entry for entry in self.entries}
        for original, copy in self.copies.items():
            if original not in entries:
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

    def report_torn_tail(self, as_damage: bool) -> str:
        """A cut and a crash look alike, and only the caller knows which to expect."""
        if self.end == self.file.size:
            return ""
        message = "its last generation is cut short, or an append did not finish"
        if as_damage:
            self.damage[message] = None
        return message

    def report_oddities(self, reporter: Reporter) -> None:
        """What is no damage, and yet may surprise someone who reads the archive."""
        if not self.damage and (torn := self.report_torn_tail(as_damage=False)):
            reporter.problem(f"{self.name}: {torn}. Reading the generation before.")
        if FRAME in self.members:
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

    def _find_entries(self) -> list[Entry]:
        head = self.file.read_at(0, FILE_HEADER_SIZE)
        try:
            records.check_file_header(head)
        except DamagedError as error:
            self.damage[str(error)] = None
        try:
            entries = self._from_index()
        except DamagedError:
            entries = self._from_scan()
        if not entries and not (head and MAGIC.startswith(head[: len(MAGIC)])):
            raise DamagedError(f"{self.name} is not a dsarc archive")
        return entries

    def _go_back_to(self, generation: int) -> None:
        last = self.commit.generation if self.commit else 0
        for count, entry in enumerate(self.entries, 1):
            if entry.kind == Record.COMMIT:
                with suppress(DamagedError):
                    if (commit := parse_commit(self.read(entry))).generation == generation:
                        self.commit, self.entries = commit, self.entries[:count]
                        self.end = self.file.size
                        return
        if self.damage or generation <= last:
            raise DamagedError(f"{self.name}: generation {generation} is damaged or missing")
        raise DsarcError(f"{self.name} has no generation {generation}. Its last is {last}.")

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
