"""`repair`: a sound archive from a damaged one, which is left as it is."""

import tempfile
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain

from dsarc.archive.chunks.intake import placed
from dsarc.archive.commands.verify import check
from dsarc.archive.options import Reporter
from dsarc.archive.outcome import Tally
from dsarc.archive.reading.catalog import Catalog
from dsarc.archive.reading.contents import Contents
from dsarc.archive.reading.opening import open_file
from dsarc.archive.storage import output, replacing, sidecars
from dsarc.archive.storage.file import ArchiveFile
from dsarc.archive.storage.output import FileSink
from dsarc.archive.storage.urls import is_remote, local_path
from dsarc.archive.workers import Workers
from dsarc.archive.writing import parity
from dsarc.archive.writing.writer import Writer
from dsarc.errors import DamagedError, DsarcError, shown
from dsarc.forks import cached_property
from dsarc.format.blocks import Block, Codec, block_digest, parse_block, with_model
from dsarc.format.index import Entry, largest_closing
from dsarc.format.names import EMPTY_HASH, digest_bytes, digest_term, parse_names
from dsarc.format.records import Record
from dsarc.members import Kind, Member

_Hashes = Mapping[tuple[int, int], bytes | DamagedError]


@dataclass(frozen=True, slots=True)
class Repaired:
    files: int
    lost: int
    mended: int
    """Cells that parity restored."""
    rebuilt: bool
    """Whether damage was left that called for new records."""
    incomplete: bool
    """Whether members may be gone of which not even the names are known."""


def repair(
    archive: str, target: str, force: bool, workers: Workers, reporter: Reporter
) -> Repaired:
    working = [] if is_remote(target) else [sidecars.beside(local_path(target), sidecars.TEMPORARY)]
    if any(output.is_same(archive, name) for name in (target, *working)):
        raise DsarcError(
            f"{shown(target)}: give -o another name, so that the damaged archive is kept"
        )
    folder = output.folder_for(target)
    with (
        open_file(archive) as damaged,
        replacing.new_archive(target, force, reporter, like=damaged) as sink,
    ):
        if damaged.unfinished:
            reporter.note(
                f"{shown(archive)}: an append is still running, or did not finish. "
                f"Its {damaged.unfinished:,} bytes are no damage, and are left out."
            )
        sink.copy(damaged)
        copy = ArchiveFile(sink.fd, damaged.name)
        mended = sum(parity.mend(copy, grid) for grid in parity.find_grids(copy))
        catalog = Catalog(copy)
        sound = check(catalog, False, workers, Reporter())
        if not catalog.damage:
            sink.sync()
            return Repaired(sound.files, 0, mended, rebuilt=False, incomplete=False)
        if catalog.end < copy.size:  # perhaps a whole generation that lost only its closing records
            tail = [entry for entry in catalog.scanned if entry.offset >= catalog.end]
            catalog = Catalog(copy, entries=catalog.entries + tail)
        if not catalog.commit:
            reporter.note(f"{catalog.name}: its end is lost, and anything that lay there with it")
        with tempfile.TemporaryFile(dir=folder) as spool:
            rebuilder = _Rebuilder(catalog, FileSink(spool.fileno(), target), workers)
            tally = rebuilder.run(reporter)
            sink.cut_to(0)
            sink.copy(ArchiveFile(spool.fileno(), target))
        sink.sync()
        incomplete = catalog.has_lost_names or _has_lost_end(catalog)
        if catalog.commit and not tally.lost:
            incomplete |= digest_bytes(rebuilder.digest) != catalog.commit.digest
        return Repaired(tally.files, len(tally.lost), mended, True, incomplete)


def _has_lost_end(catalog: Catalog) -> bool:
    """Whether more follows the last whole record than the index and commit that would close it."""
    last = catalog.entries[-1] if catalog.entries else None
    if not last or last.kind == Record.COMMIT:
        return not last or last.end < catalog.file.size
    listed = [entry for entry in catalog.entries if entry.kind not in (Record.INDEX, Record.COMMIT)]
    return catalog.file.size - last.end > largest_closing(len(listed))


class _Rebuilder:
    """Writes every generation again, without the lost blocks and the files that need them."""

    def __init__(self, catalog: Catalog, sink: FileSink, workers: Workers) -> None:
        self._catalog, self._contents = catalog, Contents(catalog, workers)
        self._writer = Writer(sink)
        self._starts: dict[int, int] = {}
        """Where each block that is kept will begin, by its number."""
        self._models: dict[int, int] = {}
        self._terms: dict[bytes, int] = {}
        self._named: dict[bytes, Member] = {}
        """As the damaged archive has them."""

    @property
    def digest(self) -> int:
        return sum(self._terms.values())

    def run(self, reporter: Reporter) -> Tally:
        catalog, tally = self._catalog, Tally(reporter, "recovered")
        reporter.begin(catalog.stream_end)
        self._contents.check(range(len(catalog.blocks)), reporter)
        named = chain(*self._names.values(), catalog.members.values())
        distinct = {(m.offset, m.size): m for m in named if m.size}
        hashes = {
            (m.offset, m.size): found for m, found in self._contents.hashes([*distinct.values()])
        }
        self._place_blocks(m for own, m in distinct.items() if isinstance(hashes[own], bytes))
        self._write_records(hashes)
        for member in catalog.members.values():
            found = hashes.get((member.offset, member.size))
            tally.miss(member, found) if isinstance(found, DamagedError) else tally.done(member)
        return tally

    def _place_blocks(self, readable: Iterable[Member]) -> None:
        """A damaged block is kept too if files were salvaged from it."""
        needed = {
            number for member in readable for number in self._contents.blocks_of(member) or ()
        }
        end = 0
        for number, entry in enumerate(self._catalog.blocks):
            if number in needed or number not in self._contents.damaged:
                self._starts[number], end = end, end + entry.stream_size

    def _write_records(self, hashes: _Hashes) -> None:
        catalog, generation = self._catalog, 0
        numbers = {entry.offset: number for number, entry in enumerate(catalog.blocks)}
        closing = Record.INDEX, Record.COMMIT
        last = next((e for e in reversed(catalog.with_originals) if e.kind not in closing), None)
        for entry in catalog.with_originals:
            if entry.kind == Record.BLOCK and numbers[entry.offset] in self._starts:
                self._keep_block(entry, numbers[entry.offset])
            elif entry.offset in self._names:
                self._name(self._names[entry.offset], hashes)
            elif entry.kind == Record.COPY:
                self._writer.end_chunk()
            elif entry.kind in closing and self._writer.entries:
                generation += 1
                self._commit(generation)
            if entry is last:
                self._name(self._only_summarised(), hashes)
        if self._writer.entries or not generation:
            self._commit(generation + 1)

    @cached_property
    def _names(self) -> dict[int, list[Member]]:
        """Each names record that can be read, by its offset, whatever a summary says of it."""
        names, catalog = {}, self._catalog
        for offset in (e.offset for e in catalog.with_originals if e.kind == Record.NAMES):
            with suppress(DamagedError):
                names[offset] = parse_names(catalog.guarded(offset, Record.NAMES))
        return names

    def _name(self, members: list[Member], hashes: _Hashes) -> None:
        self._named.update((member.path, member) for member in members)
        self._writer.add_names([self._kept(member, hashes) for member in members])

    def _only_summarised(self) -> list[Member]:
        """What lost names did to the last generation, where a summary tells."""
        live, named = self._catalog.members, self._named
        gone = (p for p, member in named.items() if p not in live and member.kind != Kind.REMOVED)
        missed = (member for path, member in live.items() if named.get(path) != member)
        return [*missed, *(Member(path, Kind.REMOVED) for path in gone)]

    def _commit(self, generation: int) -> None:
        self._writer.commit(generation, self.digest, self._catalog.parity_percent, True)

    def _keep_block(self, entry: Entry, number: int) -> None:
        start = self._starts[number]
        if number in self._contents.damaged:
            data = self._contents.unchecked(number)
            self._writer.add_block(Block(Codec.STORED, start, len(data), block_digest(data), data))
            return
        block = replace(parse_block(self._catalog.read(entry)), start=start)
        self._writer.add_block(
            with_model(block, self._moved_model) if block.codec.has_model else block
        )

    def _moved_model(self, offset: int) -> int:
        if offset not in self._models:
            self._models[offset] = self._writer.offset
            self._writer.add_model(self._catalog.guarded(offset, Record.MODEL), copied=True)
        return self._models[offset]

    def _kept(self, member: Member, hashes: _Hashes) -> Member:
        """A lost file is withdrawn, so that no earlier version stands in for it unnoticed."""
        found = hashes.get((member.offset, member.size), EMPTY_HASH)
        if isinstance(found, DamagedError) or member.kind == Kind.REMOVED:
            self._terms.pop(member.path, None)
            return Member(member.path, Kind.REMOVED)
        self._terms[member.path] = digest_term(member, found)
        for first in (self._contents.blocks_of(member) or range(0))[:1]:
            inside = member.offset - self._catalog.blocks[first].stream_start
            return placed(member, self._starts[first] + inside, member.size, found)
        return member
