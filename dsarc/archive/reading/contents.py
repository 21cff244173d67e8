"""Members' bytes out of the blocks, decoding only those that are needed, ahead and in parallel."""

import os
import tempfile
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import groupby
from typing import IO, TypeVar

from blake3 import blake3

from dsarc.archive.options import Reporter
from dsarc.archive.reading.catalog import Catalog, damaged_record
from dsarc.archive.reading.decoding import Model, ModelFinder, decode_block, parse_model
from dsarc.archive.storage.output import writing_to
from dsarc.archive.workers import Workers
from dsarc.errors import DamagedError
from dsarc.format.blocks import Block, Codec, model_offset, parse_block
from dsarc.format.columns import require
from dsarc.format.names import WHOLE_FINGERPRINT
from dsarc.format.records import Record
from dsarc.members import Member

T = TypeVar("T")

Chunks = Iterator[memoryview]
"""A member's bytes. It raises DamagedError where they are lost, and is valid until the next."""

_SPOOL_READ = 1 << 22
_WITH_MODELS = frozenset(codec for codec in Codec if codec.has_model)


class Contents:
    def __init__(
        self, catalog: Catalog, workers: Workers, reporter: Reporter | None = None
    ) -> None:
        self._catalog, self._workers, self._reporter = catalog, workers, reporter or Reporter()
        self._starts = [entry.stream_start for entry in catalog.blocks]
        self.model = lru_cache(16)(self._read_model)
        self._is_block_sound = lru_cache(None)(self._check_block)
        self.unchecked = lru_cache(1)(self._read_unchecked)
        self.damaged: set[int] = set()
        """The numbers of the blocks that have failed to decode."""

    def decode(self, number: int) -> bytes | DamagedError:
        return self.decode_with(decode_block, number)

    def decode_with(
        self, decode: Callable[[Block, ModelFinder], T], number: int
    ) -> T | DamagedError:
        entry = self._catalog.blocks[number]
        try:
            block = parse_block(self._catalog.read(entry))
            listed = (block.start, block.size) == (entry.stream_start, entry.stream_size)
            require(listed, "it is not the block that the index lists")
            with self._workers.heard(self._reporter, block.size):
                return decode(block, self.model)
        except DamagedError as error:
            self.damaged.add(number)
            self._catalog.damage[f"block {number + 1} is damaged ({error})"] = None
            return DamagedError(f"block {number + 1} is damaged")

    def check(self, numbers: Sequence[int], progress: Reporter | None = None) -> None:
        """Decodes blocks only to find damage."""
        for number, _ in zip(numbers, self._decoded(numbers), strict=True):
            if progress is not None:
                progress.advance(self._catalog.blocks[number].stream_size)

    def salvaged(self, member: Member) -> memoryview | None:
        """A file's bytes from a damaged block that is stored as it is, if they match its hash."""
        numbers = self.blocks_of(member) or ()
        if len(numbers) != 1 or len(member.fingerprint) != WHOLE_FINGERPRINT:
            return None
        start = member.offset - self._starts[numbers[0]]
        data = memoryview(self.unchecked(numbers[0]))[start : start + member.size]
        return data if blake3(data).digest() == member.fingerprint else None

    def sound_parts(self, member: Member) -> Iterator[tuple[int, memoryview]]:
        """What is left of a damaged file, each part with its offset in the file."""
        first = max(bisect_right(self._starts, member.offset) - 1, 0)
        last = bisect_left(self._starts, member.offset + member.size)
        numbers = [number for number in range(first, last) if number not in self.damaged]
        for number, data in zip(numbers, self._decoded(numbers), strict=True):
            start = member.offset - self._starts[number]
            if isinstance(data, bytes) and start < len(data):
                yield max(-start, 0), memoryview(data)[max(start, 0) : start + member.size]

    def blocks_of(self, member: Member) -> range | None:
        """None if part of the member is in no block."""
        if not member.size:
            return range(0)
        end = member.offset + member.size
        first, last = (bisect_right(self._starts, at) - 1 for at in (member.offset, end - 1))
        blocks = self._catalog.blocks
        if first < 0 or blocks[last].stream_end < end:
            return None
        whole = all(blocks[i].stream_end == self._starts[i + 1] for i in range(first, last))
        return range(first, last + 1) if whole else None

    def as_stored(self, members: Sequence[Member]) -> Iterator[tuple[Member, Chunks]]:
        """In the order that needs the least decoding. A file comes before its hard links."""
        return self._read(sorted(members, key=lambda member: (member.offset, member.kind)))

    def in_order(self, members: Sequence[Member]) -> Iterator[tuple[Member, Chunks]]:
        """In the order given, through a temporary file if that would decode blocks many times."""
        visits = self._visits(members)
        return (
            self._read(members)
            if len(visits) <= 1.25 * len(set(visits))
            else self._spooled(members)
        )

    def is_sound(self, member: Member) -> bool:
        """Whether the checksums of its blocks, and of their models, hold."""
        if self.is_known_damaged(member):
            return False
        return all(map(self._is_block_sound, self.blocks_of(member) or ()))

    def is_known_damaged(self, member: Member) -> bool:
        """Whether a block of it is missing, or has failed to decode."""
        numbers = self.blocks_of(member)
        return numbers is None or not self.damaged.isdisjoint(numbers)

    def hashes(self, members: Sequence[Member]) -> Iterator[tuple[Member, bytes | DamagedError]]:
        for member, chunks in self.as_stored(members):
            hasher = blake3()
            try:
                for chunk in chunks:
                    hasher.update(chunk)
            except DamagedError as error:
                yield member, error
            else:
                yield member, hasher.digest()

    def spool(
        self, members: Sequence[Member], file: IO[bytes], reporter: Reporter
    ) -> dict[tuple[int, int], int | DamagedError]:
        """Writes each content once. Returns where, by the content's offset and size."""
        places: dict[tuple[int, int], int | DamagedError] = {}
        distinct = [*{(member.offset, member.size): member for member in members}.values()]
        reporter.begin(sum(member.size for member in distinct))
        for member, chunks in self.as_stored(distinct):
            try:
                places[member.offset, member.size] = file.tell()
                file.writelines(chunks)
            except DamagedError as error:
                places[member.offset, member.size] = error
            reporter.advance(member.size)
        file.flush()
        return places

    def _check_block(self, number: int) -> bool:
        entry = self._catalog.blocks[number]
        try:
            payload = self._catalog.read(entry)
        except DamagedError:
            self._catalog.damage[damaged_record(entry.offset)] = None
            return False
        try:
            if entry.codec in _WITH_MODELS:
                self.model(model_offset(parse_block(payload)))
        except DamagedError as error:
            self._catalog.damage[f"block {number + 1} is damaged ({error})"] = None
            return False
        return True

    def _read_unchecked(self, number: int) -> bytes:
        """A stored block's bytes end its record. Of any other block, this gives none."""
        entry = self._catalog.blocks[number]
        if entry.codec != Codec.STORED or entry.size <= entry.stream_size:
            return b""
        return self._catalog.file.read_at(entry.end - entry.stream_size, entry.stream_size)

    def _read_model(self, offset: int) -> Model:
        return parse_model(self._catalog.guarded(offset, Record.MODEL))

    def _visits(self, members: Sequence[Member]) -> list[int]:
        numbers = (number for member in members for number in self.blocks_of(member) or ())
        return [number for number, _ in groupby(numbers)]

    def _decoded(self, numbers: Iterable[int]) -> Iterator[bytes | DamagedError]:
        blocks = self._catalog.blocks
        return self._workers.map(self.decode, numbers, lambda n: 2 * blocks[n].stream_size)

    def _read(self, members: Sequence[Member]) -> Iterator[tuple[Member, Chunks]]:
        decoded = self._decoded(self._visits(members))
        current: tuple[int, bytes | DamagedError] = (-1, b"")

        def parts(member: Member) -> Iterator[memoryview | DamagedError]:
            nonlocal current
            numbers = self.blocks_of(member)
            if numbers is None:
                self._catalog.damage["blocks are missing"] = None
                yield DamagedError("a block of it is missing")
            for number in numbers or ():
                if number != current[0]:
                    current = number, next(decoded)
                data, start = current[1], member.offset - self._starts[number]
                if isinstance(data, DamagedError):
                    yield self.salvaged(member) or data
                else:
                    yield memoryview(data)[max(start, 0) : start + member.size]

        for member in members:
            unread = parts(member)
            yield member, map(_raised, unread)
            for _ in unread:  # keeps in step with the decoding when a reader stops early
                pass

    def _spooled(self, members: Sequence[Member]) -> Iterator[tuple[Member, Chunks]]:
        with tempfile.TemporaryFile() as spool:
            with writing_to(tempfile.gettempdir()):
                places = self.spool(members, spool, Reporter())

            def read(place: int | DamagedError, size: int) -> Chunks:
                if isinstance(place, DamagedError):
                    raise DamagedError(*place.args)
                for at in range(0, size, _SPOOL_READ):
                    yield memoryview(
                        os.pread(spool.fileno(), min(size - at, _SPOOL_READ), place + at)
                    )

            for member in members:
                yield member, read(places[member.offset, member.size], member.size)


def _raised(part: memoryview | DamagedError) -> memoryview:
    if isinstance(part, DamagedError):
        raise DamagedError(*part.args)
    return part
