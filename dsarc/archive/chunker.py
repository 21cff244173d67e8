"""Gathers contents into chunks of one kind, and has each chunk coded into blocks."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from enum import IntEnum
from functools import cached_property, partial
from itertools import chain, compress
from typing import TYPE_CHECKING, Protocol, TypeVar

from dsarc.archive import blocks, deep_chunk, graphics_chunk, table_chunk
from dsarc.archive.history import History
from dsarc.archive.image_blocks import ImageBlock
from dsarc.archive.intake import LARGE_FILE, Content
from dsarc.archive.nesting import Nester
from dsarc.archive.options import PackOptions, Reporter
from dsarc.archive.table_chunk import TableBlock
from dsarc.archive.workers import Workers
from dsarc.archive.writer import Sink
from dsarc.format.blocks import Block
from dsarc.media import samples
from dsarc.media.dialects import SNIFFED_BYTES, find_dialect
from dsarc.media.kinds import HEAD_SIZE, find_layout
from dsarc.media.piece import Buffer, Piece

if TYPE_CHECKING:
    from dsarc.archive.jpeg_chunk import JpegCoder
    from dsarc.archive.raster_chunk import RasterCoder

T = TypeVar("T")

CHUNK_BYTES = 64 << 20

_FILE_OVERHEAD = 256
_TILE_DISCOUNT = 4
"""Coefficients take much more memory than their files, and a model needs many."""
_GENERAL_BLOCK = 16_000_000


class _Stuff(IntEnum):
    """In the order of writing. Those before GENERAL may leave contents to it."""

    WRAPPERS = 0
    TABLES = 1
    GENERAL = 2
    IMAGES = 3
    JPEG = 4


_Kind = tuple[_Stuff, int, int]
"""With the channels and depth of images."""
_GENERAL: _Kind = _Stuff.GENERAL, 0, 0


class Ledger(Protocol):
    def announce(self, contents: Sequence[Content]) -> None:
        """These contents are about to be written, in this order."""

    def end_chunk(self) -> None: ...


class Chunker:
    def __init__(
        self,
        sink: Sink,
        ledger: Ledger,
        options: PackOptions,
        workers: Workers,
        reporter: Reporter,
        history: History | None = None,
        outer: Nester | None = None,
    ) -> None:
        self._sink, self._ledger, self._options = sink, ledger, options
        self._workers, self._reporter, self._history = workers, reporter, history
        self._nester = Nester(Chunker, options, workers, reporter, outer)
        self._open: dict[_Kind, dict[bytes, Content]] = defaultdict(dict)
        self._weights: Counter[_Kind] = Counter()

    def add(self, content: Content) -> Content:
        """Returns the content, or its equal if a chunk holds that already."""
        kept = self._open.get(_GENERAL, {}).get(content.hash)
        return kept or self._add(self._kind(content), content)

    def write_full(self) -> bool:
        """Whether any chunk was full."""
        full = [kind for kind, weight in self._weights.items() if weight >= CHUNK_BYTES]
        for kind in full:
            self._write_chunk(kind)
        return bool(full)

    def finish(self) -> None:
        while self._open:
            self._write_chunk(min(self._open))

    def stream(
        self, read_at: Callable[[int, int], Buffer], size: int, seen: Callable[[Buffer], None]
    ) -> None:
        """Writes the blocks of a large file. `seen` is given all that they hold, in order."""
        done = 0

        def passed(data: Buffer) -> Buffer:
            nonlocal done
            done += len(data)
            seen(data)
            return data

        def read(count: int) -> Buffer:
            return passed(read_at(done, min(count, size - done)))

        head = bytes(read_at(0, SNIFFED_BYTES))
        if layout := find_layout(head[:HEAD_SIZE], size):
            # If the file has shrunk, zeros fill its images. No member covers them.
            pieces = samples.split(
                layout, size, lambda count: bytes(read(count)).ljust(count, b"\0")
            )
            for chunk in _chunks(pieces, size):
                if graphics_chunk.are_drawn([chunk], self._options)[0]:
                    self._write_graphics(graphics_chunk.plan_pieces(chunk))
                else:
                    self._write_photos(self._raster.plan_pieces(chunk), lambda: None)
        elif self._nester.accepts(head):
            for stretch in self._nester.stretches(read_at, size):
                if isinstance(stretch, bytes):
                    self._write_general(_group([passed(stretch)]))
                else:
                    passed(stretch.data)
                    self._sink.add_block(self._nester.code([stretch], self._sink.stream_end))
        elif dialect := find_dialect(head, size):
            self._write_tables(
                TableBlock(dialect, [part]) for part in table_chunk.cut(read, size, dialect)
            )
        else:
            self._write_general(iter(lambda: read(LARGE_FILE), b""))

    # These two are imported late, since they need NumPy, which is slow to load.

    @cached_property
    def _raster(self) -> "RasterCoder":
        from dsarc.archive.raster_chunk import RasterCoder

        return RasterCoder(self._options, self._workers, self._reporter, self._history)

    @cached_property
    def _jpeg(self) -> "JpegCoder":
        from dsarc.archive.jpeg_chunk import JpegCoder

        return JpegCoder(self._options, self._workers, self._reporter, self._history)

    def _kind(self, content: Content) -> _Kind:
        if content.pieces:
            return _Stuff.IMAGES, *content.pieces[0].shape[3:]
        if content.photo:
            return _Stuff.JPEG, 0, 0
        if self._nester.accepts(content.data[:HEAD_SIZE]):
            return _Stuff.WRAPPERS, 0, 0
        return (_Stuff.TABLES, 0, 0) if content.dialect else _GENERAL

    def _add(self, kind: _Kind, content: Content) -> Content:
        kept = self._open[kind].setdefault(content.hash, content)
        if kept is content:
            pixels = sum(piece.shape.total_bytes for piece in content.pieces)
            pixels += len(content.photo.tiles) // _TILE_DISCOUNT if content.photo else 0
            self._weights[kind] += max(pixels, len(content.data), _FILE_OVERHEAD)
        return kept

    def _write_chunk(self, kind: _Kind) -> None:
        contents, left = [*self._open.pop(kind).values()], list[Content]()
        del self._weights[kind]
        if kind[0] == _Stuff.IMAGES:
            self._write_images(contents)
        elif kind[0] == _Stuff.JPEG:
            contents, photos = self._jpeg.plan_contents(contents)
            self._jpeg.write(photos, self._sink, partial(self._ledger.announce, contents))
        elif kind[0] == _Stuff.TABLES:
            contents, planned, left = table_chunk.plan_contents(contents)
            self._ledger.announce(contents)
            self._write_tables(planned)
        elif kind[0] == _Stuff.WRAPPERS:
            for group, wrapped in self._nester.groups(contents, left):
                self._ledger.announce(group)
                self._sink.add_block(self._nester.code(wrapped, self._sink.stream_end))
        else:
            self._ledger.announce(contents)
            self._write_general(_group(content.data for content in contents))
        for content in left:
            self._add(_GENERAL, content)
        self._ledger.end_chunk()

    def _write_images(self, contents: list[Content]) -> None:
        are_drawn = graphics_chunk.are_drawn([c.pieces for c in contents], self._options)
        photos = [c for c, is_drawn in zip(contents, are_drawn, strict=True) if not is_drawn]
        if drawn := [*compress(contents, are_drawn)]:
            drawn, planned = graphics_chunk.plan_contents(drawn, self._options)
            self._ledger.announce(drawn)
            self._write_graphics(planned)
        if photos:
            photos, planned = self._raster.plan_contents(photos)
            self._write_photos(planned, partial(self._ledger.announce, photos))

    def _write_photos(self, planned: list[ImageBlock], announce: Callable[[], None]) -> None:
        if self._options.is_deep(planned[0].pieces[0].shape.channels):
            announce()
            self._write_graphics(planned)
        else:
            self._raster.write(planned, self._sink, announce)

    def _write_graphics(self, planned: Iterable[ImageBlock]) -> None:
        def code(block: ImageBlock, start: int) -> Block:
            is_deep = self._options.level == "best"
            code_block = deep_chunk.code_block if is_deep else graphics_chunk.code_block
            return code_block(block, start, self._options, self._reporter)

        self._write_blocks(code, planned, lambda block: sum(map(len, block.parts)), 0)

    def _write_tables(self, planned: Iterable[TableBlock]) -> None:
        def code(block: TableBlock, start: int) -> Block:
            return table_chunk.code_block(block, start, self._options, self._reporter)

        self._write_blocks(code, planned, lambda block: block.size, 4)

    def _write_general(self, stretches: Iterable[Buffer]) -> None:
        def code(data: Buffer, start: int) -> Block:
            if self._options.level == "best":
                from dsarc.archive import bytes_chunk  # Late, since it needs NumPy.

                return bytes_chunk.code_block(data, start, self._options, self._reporter)
            block = blocks.general_block(data, start, self._options.level)
            return blocks.checked(block, self._options)

        self._write_blocks(code, stretches, len, 2)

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

        def run(pair: tuple[T, int]) -> Block:
            with self._workers.heard(self._reporter, size(pair[0]) / (1 + self._options.verify)):
                return code(*pair)

        pairs = placed(self._sink.stream_end)
        for block in self._workers.map(run, pairs, lambda pair: growth * size(pair[0])):
            self._sink.add_block(block)
            self._reporter.advance(block.size)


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
