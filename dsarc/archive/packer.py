"""Turns sources into chunks: each content once, among others of its kind."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain
from typing import TYPE_CHECKING, TypeVar

from blake3 import blake3

from dsarc.archive import blocks, intake, table_chunk
from dsarc.archive.history import History
from dsarc.archive.intake import LARGE_FILE, Content
from dsarc.archive.options import PackOptions, Reporter
from dsarc.archive.table_chunk import TableBlock
from dsarc.archive.workers import Workers
from dsarc.archive.writer import Writer
from dsarc.format.blocks import Block
from dsarc.format.names import EMPTY_HASH, digest_term
from dsarc.fs.source import Source, SourceReader
from dsarc.media import samples
from dsarc.media.dialects import SNIFFED_BYTES, find_dialect
from dsarc.media.kinds import HEAD_SIZE, find_layout
from dsarc.media.piece import Buffer, Piece
from dsarc.members import Kind, Member

if TYPE_CHECKING:
    from dsarc.archive.jpeg_chunk import JpegCoder
    from dsarc.archive.raster_chunk import RasterCoder

T = TypeVar("T")

CHUNK_BYTES = 64 << 20

_FILE_OVERHEAD = 256
_GENERAL, _JPEG, _TABLES = 0, 5, 6
"""The kinds of chunk, beside those for images of 1 to 4 channels."""
_TILE_DISCOUNT = 4
"""Coefficients take much more memory than their files, and a model needs many."""
_GENERAL_BLOCK = 8_000_000
_THOROUGH_BYTES = 32_000_000


class Packer:
    def __init__(
        self,
        writer: Writer,
        options: PackOptions,
        workers: Workers,
        reporter: Reporter,
        history: History | None = None,
    ) -> None:
        self.digest = 0
        """The sum of the digest terms of the members written."""
        self.files = self.size = 0
        self.general_bytes = 0
        self._history = history
        self._writer, self._options, self._workers, self._reporter = (
            writer,
            options,
            workers,
            reporter,
        )
        self._offsets = {EMPTY_HASH: 0}
        """Where each content that has been written lies, by its hash."""
        self._open: dict[int, dict[bytes, Content]] = defaultdict(dict)
        """The chunks being filled, by their kind."""
        self._weights: Counter[int] = Counter()
        self._unwritten: list[Member] = []
        self._sizes = set(history.sizes if history else ())
        """A large file of any other size is no duplicate, and need not be read twice."""

    def add(self, sources: Sequence[Source]) -> None:
        for source in sources:
            if not source.member.has_content:
                self._name(source.member)
        files = (source for source in sources if source.member.has_content)
        for reading in intake.read_sources(files, self._options, self._workers):
            if reading.trouble:
                self._reporter.skip(reading.trouble)
            if reading.content:
                self._add_content(reading.source.member, reading.content)
            elif not reading.trouble:
                self._add_large(reading.source)

    def remove(self, members: Iterable[Member]) -> None:
        for member in members:
            assert self._history
            self.digest -= self._history.term(member)
            self._unwritten.append(Member(member.path, Kind.REMOVED))

    def finish(self) -> None:
        for kind in sorted(self._open):
            self._write_chunk(kind)
        self._write_names()

    # These two are imported late, since they need NumPy, which is slow to load.

    @cached_property
    def _raster(self) -> "RasterCoder":
        from dsarc.archive.raster_chunk import RasterCoder

        return RasterCoder(self._options, self._workers, self._reporter, self._history)

    @cached_property
    def _jpeg(self) -> "JpegCoder":
        from dsarc.archive.jpeg_chunk import JpegCoder

        return JpegCoder(self._options, self._workers, self._reporter, self._history)

    def _name(
        self, member: Member, offset: int = 0, size: int = 0, content_hash: bytes = b""
    ) -> None:
        member = intake.placed(member, offset, size, content_hash)
        if known := self._known(member):
            assert self._history
            if known == member:
                return
            self.digest -= self._history.term(known)
        self._unwritten.append(member)
        self.digest += digest_term(member, content_hash)
        self.files += member.has_content
        self.size += size

    def _known(self, member: Member) -> Member | None:
        return self._history.members.get(member.path) if self._history else None

    def _find(self, size: int, content_hash: bytes) -> int | None:
        if content_hash in self._offsets or not self._history:
            return self._offsets.get(content_hash)
        return self._history.find(size, content_hash)

    def _write_names(self) -> None:
        self._writer.add_names(self._unwritten)
        self._unwritten = []

    def _add_content(self, member: Member, content: Content) -> None:
        member = member._replace(reason=content.reason)
        self._reporter.advance(member.size - len(content.data))
        if (offset := self._find(len(content.data), content.hash)) is not None:
            self._name(member, offset, len(content.data), content.hash)
            self._reporter.advance(len(content.data))
            return
        kind = _kind(content)
        kept = self._open[kind].setdefault(content.hash, content)
        kept.members.append(member)
        if kept is not content:
            self._reporter.advance(len(content.data))
            return
        pixels = sum(piece.shape.total_bytes for piece in content.pieces)
        pixels += len(content.photo.tiles) // _TILE_DISCOUNT if content.photo else 0
        self._weights[kind] += max(pixels, len(content.data), _FILE_OVERHEAD)
        if self._weights[kind] >= CHUNK_BYTES:
            self._write_chunk(kind)
            self._writer.checkpoint(self.digest, self.general_bytes)

    def _write_chunk(self, kind: int) -> None:
        contents = [*self._open.pop(kind).values()]
        del self._weights[kind]
        if kind == _JPEG:
            contents, photos = self._jpeg.plan_contents(contents)
            self._jpeg.write(photos, self._writer, lambda: self._announce(contents))
        elif kind == _TABLES:
            contents, planned, left = table_chunk.plan_contents(contents)
            self._announce(contents + left)
            self._write_tables(planned)
            self._write_general(_group(content.data for content in left))
        elif kind == _GENERAL:
            self._announce(contents)
            self._write_general(_group(content.data for content in contents))
        else:
            contents, images = self._raster.plan_contents(contents)
            self._raster.write(images, self._writer, lambda: self._announce(contents))
        self._writer.end_chunk()

    def _announce(self, contents: Sequence[Content]) -> None:
        """Names the members of contents that are about to be written, in this order."""
        offset = self._writer.stream_end
        for content in contents:
            self._offsets[content.hash] = offset
            for member in content.members:
                self._name(member, offset, len(content.data), content.hash)
            offset += len(content.data)
        self._write_names()

    def _write_general(self, stretches: Iterable[Buffer]) -> None:
        def code(job: tuple[Buffer, int], start: int) -> Block:
            return blocks.checked(blocks.general_block(job[0], start, job[1]), self._options)

        jobs = ((data, self._zstd_level(len(data))) for data in stretches)
        self._write_blocks(code, jobs, lambda job: len(job[0]), 2)

    def _write_tables(self, planned: Iterable[TableBlock]) -> None:
        def code(block: TableBlock, start: int) -> Block:
            return table_chunk.code_block(block, start, self._options, self._reporter)

        self._write_blocks(code, planned, lambda block: block.size, 4)

    def _write_blocks(
        self,
        code: Callable[[T, int], Block],
        jobs: Iterable[T],
        size: Callable[[T], int],
        growth: int,
    ) -> None:
        """`growth` is how many times its size a job takes in memory while it waits."""

        def placed(start: int) -> Iterator[tuple[T, int]]:
            for job in jobs:
                yield job, start
                start += size(job)

        for block in self._workers.map(
            lambda pair: code(*pair),
            placed(self._writer.stream_end),
            lambda pair: growth * size(pair[0]),
        ):
            self._writer.add_block(block)
            self._reporter.advance(block.size)

    def _zstd_level(self, size: int) -> int:
        """At the default level, zstd's slowest search is spent on the first few megabytes only."""
        self.general_bytes += size
        if self._options.level == "default":
            return 19 if self.general_bytes <= _THOROUGH_BYTES else 7
        return 19 if self._options.level == "best" else 3

    def _add_large(self, source: Source) -> None:
        """Its names are written before it is read, and again after, when its hash is known."""
        member, start, announced = source.member, self._writer.stream_end, False
        try:
            with SourceReader(source) as reader:
                content_hash = reader.hash() if member.size in self._sizes else b""
                if content_hash and (offset := self._find(member.size, content_hash)) is not None:
                    start = offset
                    self._reporter.advance(member.size)
                else:
                    self._writer.add_names([member._replace(offset=start)], provisional=True)
                    announced, reader.position = True, 0
                    content_hash = self._stream(reader, member.size)
                size = reader.position
                if size < member.size or reader.has_changed():
                    self._reporter.skip(intake.changed(source))
        except OSError as error:
            self._reporter.skip(intake.unreadable(source, error))
            if announced:
                self._unwritten.append(self._known(member) or Member(member.path, Kind.REMOVED))
        else:
            self._offsets[content_hash] = start
            self._sizes.add(size)
            self._name(member, start, size, content_hash)
        if announced:
            self._write_names()
            self._writer.end_chunk()
            self._writer.checkpoint(self.digest, self.general_bytes)

    def _stream(self, reader: SourceReader, size: int) -> bytes:
        """Writes the blocks of a large file, and returns its hash."""
        hasher = blake3()

        def read(count: int) -> bytes:
            data = reader.read(count)
            hasher.update(data)
            return data

        if layout := find_layout(reader.read_at(0, HEAD_SIZE), size):
            # If the file has shrunk, zeros fill its images. No member covers them.
            pieces = samples.split(layout, size, lambda count: read(count).ljust(count, b"\0"))
            for chunk in _chunks(pieces, size):
                self._raster.write(self._raster.plan_pieces(chunk), self._writer)
        elif dialect := find_dialect(reader.read_at(0, SNIFFED_BYTES), size):
            parts = table_chunk.cut(read, size, dialect)
            self._write_tables(TableBlock(dialect, [part]) for part in parts)
        else:
            self._write_general(iter(lambda: read(LARGE_FILE), b""))
        return hasher.digest()


def _kind(content: Content) -> int:
    if content.pieces:
        return content.pieces[0].shape.channels
    return _JPEG if content.photo else _TABLES if content.dialect else _GENERAL


def _group(contents: Iterable[Buffer]) -> Iterator[Buffer]:
    """Blocks that end where files do, unless a file is longer than a block."""
    parts: list[Buffer] = []
    size = 0
    for data in chain.from_iterable(map(_slices, contents)):
        if parts and size + len(data) > _GENERAL_BLOCK:
            yield blocks.joined(parts)
            parts, size = [], 0
        parts.append(data)
        size += len(data)
    if parts:
        yield blocks.joined(parts)


def _slices(data: Buffer) -> Iterator[Buffer]:
    return (memoryview(data)[at : at + LARGE_FILE] for at in range(0, len(data), LARGE_FILE))


def _chunks(pieces: Iterable[Piece], total: int) -> Iterator[list[Piece]]:
    even = total / -(-total // CHUNK_BYTES)
    chunk: list[Piece] = []
    for piece in pieces:
        chunk.append(piece)
        if sum(len(piece.data) for piece in chunk) >= even:
            yield chunk
            chunk = []
    if chunk:
        yield chunk
