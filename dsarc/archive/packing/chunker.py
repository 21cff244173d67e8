"""Gathers contents into chunks of one kind, and has each chunk coded into blocks."""

from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from enum import IntEnum
from functools import partial
from itertools import chain, compress
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeVar

from dsarc.archive.chunks import blocks, deep_chunk, graphics_chunk, quick_chunk, table_chunk
from dsarc.archive.chunks.image_blocks import ImageBlock
from dsarc.archive.chunks.intake import LARGE_FILE, Content, Storable
from dsarc.archive.chunks.modelled import ModelledCoder
from dsarc.archive.chunks.table_chunk import TableBlock
from dsarc.archive.options import PackOptions, Reporter
from dsarc.archive.packing.nesting import Nester
from dsarc.archive.workers import Workers
from dsarc.archive.writing.history import History
from dsarc.archive.writing.writer import Sink
from dsarc.forks import cached_property
from dsarc.format.blocks import Block, Codec
from dsarc.media import samples
from dsarc.media.dialects import SNIFFED_BYTES, find_dialect
from dsarc.media.kinds import HEAD_SIZE, find_layout
from dsarc.media.piece import Buffer
from dsarc.media.wrapped import Wrapped

if TYPE_CHECKING:
    from dsarc.archive.chunks.jpeg_chunk import JpegCoder
    from dsarc.archive.chunks.raster_chunk import RasterCoder

Unmodelled = Buffer | ImageBlock | TableBlock | list[Wrapped]
"""A planned block that needs no model of its chunk."""

C = TypeVar("C", bound=Storable)
U = TypeVar("U", bound=Unmodelled)

CHUNK_BYTES = 64 << 20

_FILE_OVERHEAD = 768
"""The least that a content weighs, for the objects that describe it."""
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


ChunkKind = tuple[_Stuff, int, int]
"""With the channels and depth of images."""
GENERAL: ChunkKind = _Stuff.GENERAL, 0, 0


class Ledger(Protocol):
    def announce(self, contents: Sequence[Content]) -> None:
        """These contents are about to be written, in this order."""

    def end_chunk(self) -> None: ...


class Gatherer(ABC, Generic[C]):
    """Decides which contents share a chunk, and when it is written."""

    def __init__(self) -> None:
        self._open: dict[ChunkKind, dict[bytes, C]] = defaultdict(dict)
        self._weights: Counter[ChunkKind] = Counter()

    def add(self, content: C) -> C:
        """Returns the content, or its equal if a chunk holds that already."""
        kept = self._open.get(GENERAL, {}).get(content.hash)
        return kept or self._add(self.kind(content), content)

    def write_full(self, and_images: bool = False) -> bool:
        """Whether any chunk was written. `and_images` takes images and JPEGs, full or not."""
        weights = self._weights.items()
        full = [k for k, weight in weights if weight >= CHUNK_BYTES or (and_images and k > GENERAL)]
        for kind in full:
            self._close(kind)
        return bool(full)

    def finish(self) -> None:
        while self._open:
            self._close(min(self._open))

    @abstractmethod
    def kind(self, content: C) -> ChunkKind: ...

    @abstractmethod
    def weight(self, content: C) -> int: ...

    @abstractmethod
    def _write_chunk(self, kind: ChunkKind, contents: list[C]) -> list[C]:
        """Returns those that it leaves to the general chunk."""

    def _add(self, kind: ChunkKind, content: C) -> C:
        kept = self._open[kind].setdefault(content.hash, content)
        if kept is content:
            self._weights[kind] += self.weight(content)
        return kept

    def _close(self, kind: ChunkKind) -> None:
        del self._weights[kind]
        for content in self._write_chunk(kind, [*self._open.pop(kind).values()]):
            self._add(GENERAL, content)


class Chunker(Gatherer[Content]):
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
        super().__init__()
        self._sink, self._ledger, self._options = sink, ledger, options
        self._workers, self._reporter, self._history = workers, reporter, history
        self._nester = Nester(Chunker, options, workers, reporter, outer)

    def kind(self, content: Content) -> ChunkKind:
        if content.pieces:
            return _Stuff.IMAGES, *content.pieces[0].shape[3:]
        if content.photo:
            return _Stuff.JPEG, 0, 0
        if self._nester.accepts(content.data[:HEAD_SIZE]):
            return _Stuff.WRAPPERS, 0, 0
        return (_Stuff.TABLES, 0, 0) if content.dialect else GENERAL

    def weight(self, content: Content) -> int:
        pixels = sum(piece.shape.total_bytes for piece in content.pieces)
        return weight_of(
            len(content.data), pixels, len(content.photo.tiles) if content.photo else 0
        )

    def coder(self, codec: Codec) -> ModelledCoder[Any, Any]:
        return self._jpeg if codec == Codec.JPEG else self._raster

    def code(self, planned: Unmodelled, start: int) -> Block:
        options, reporter = self._options, self._reporter
        if isinstance(planned, list):
            return self._nester.code(planned, start)
        if isinstance(planned, TableBlock):
            return table_chunk.code_block(planned, start, options, reporter)
        if isinstance(planned, quick_chunk.QuickBlock):
            return quick_chunk.code_block(planned, start, options, reporter)
        if isinstance(planned, ImageBlock):
            code = deep_chunk.code_block if options.level == "best" else graphics_chunk.code_block
            return code(planned, start, options, reporter)
        if options.level == "best":
            from dsarc.archive.chunks import bytes_chunk  # Late, since it needs NumPy.

            return bytes_chunk.code_block(planned, start, options, reporter)
        return blocks.checked(blocks.general_block(planned, start, options.level), options)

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
            for cuts in image_chunks(layout, size):
                # If the file has shrunk, zeros fill its images. No member covers them.
                self._write_cuts(cuts, lambda count: bytes(read(count)).ljust(count, b"\0"))
        elif self._nester.accepts(head):
            for stretch in self._nester.stretches(read_at, size):
                passed(stretch if isinstance(stretch, bytes) else stretch.data)
                self._write_stretch(stretch)
        elif dialect := find_dialect(head, size):
            self._write_tables(
                TableBlock(dialect, [part]) for part in table_chunk.cut(read, size, dialect)
            )
        else:
            self._write_general(iter(lambda: read(LARGE_FILE), b""))

    # These two are imported late, since they need NumPy, which is slow to load.

    @cached_property
    def _raster(self) -> "RasterCoder":
        from dsarc.archive.chunks.raster_chunk import RasterCoder

        return RasterCoder(self._options, self._workers, self._reporter, self._history)

    @cached_property
    def _jpeg(self) -> "JpegCoder":
        from dsarc.archive.chunks.jpeg_chunk import JpegCoder

        return JpegCoder(self._options, self._workers, self._reporter, self._history)

    def _write_chunk(self, kind: ChunkKind, contents: list[Content]) -> list[Content]:
        left: list[Content] = []
        if kind[0] == _Stuff.IMAGES:
            self._write_images(contents)
        elif kind[0] == _Stuff.JPEG:
            contents, photos = self._jpeg.plan_contents(contents)
            self._write_modelled(Codec.JPEG, photos, partial(self._ledger.announce, contents))
        elif kind[0] == _Stuff.TABLES:
            contents, planned, left = table_chunk.plan_contents(contents)
            self._ledger.announce(contents)
            self._write_tables(planned)
        elif kind[0] == _Stuff.WRAPPERS:
            for group, wrapped in self._nester.groups(contents, left):
                self._ledger.announce(group)
                self._write_nested(wrapped)
        else:
            self._ledger.announce(contents)
            self._write_general(_group(content.data for content in contents))
        self._ledger.end_chunk()
        return left

    def _write_cuts(self, cuts: Sequence[samples.Cut], read: Callable[[int], Buffer]) -> None:
        pieces = [samples.piece_of(cut, read(cut.size)) for cut in cuts]
        if graphics_chunk.are_drawn([pieces], self._options)[0]:
            self._write_unmodelled(graphics_chunk.plan_pieces(pieces))
        elif self._options.is_quick(pieces[0].shape.channels):
            self._write_unmodelled(quick_chunk.plan_pieces(pieces))
        else:
            self._write_modelled(Codec.RASTER, self._raster.plan_pieces(pieces), lambda: None)

    def _write_stretch(self, stretch: Wrapped | bytes) -> None:
        if isinstance(stretch, bytes):
            self._write_general(_group([stretch]))
        else:
            self._write_nested([stretch])

    def _write_images(self, contents: list[Content]) -> None:
        are_drawn = graphics_chunk.are_drawn([c.pieces for c in contents], self._options)
        photos = [c for c, is_drawn in zip(contents, are_drawn, strict=True) if not is_drawn]
        if drawn := [*compress(contents, are_drawn)]:
            drawn, planned = graphics_chunk.plan_contents(drawn, self._options)
            self._ledger.announce(drawn)
            self._write_unmodelled(planned)
        if photos and self._options.is_quick(photos[0].pieces[0].shape.channels):
            photos, counted = quick_chunk.plan_contents(photos)
            self._ledger.announce(photos)
            self._write_unmodelled(counted)
        elif photos:
            photos, planned = self._raster.plan_contents(photos)
            self._write_modelled(Codec.RASTER, planned, partial(self._ledger.announce, photos))

    def _write_unmodelled(self, planned: Iterable[ImageBlock]) -> None:
        self._write_blocks(planned, lambda block: sum(map(len, block.parts)), 0)

    def _write_tables(self, planned: Iterable[TableBlock]) -> None:
        self._write_blocks(planned, lambda block: block.size, 4)

    def _write_general(self, stretches: Iterable[Buffer]) -> None:
        self._write_blocks(stretches, len, 2)

    # All that is written goes through these three.

    def _write_modelled(
        self, codec: Codec, plan: Sequence[Any], announce: Callable[[], None]
    ) -> None:
        self.coder(codec).write(plan, self._sink, announce)

    def _write_nested(self, files: list[Wrapped]) -> None:
        self._sink.add_block(self.code(files, self._sink.stream_end))

    def _write_blocks(self, jobs: Iterable[U], size: Callable[[U], int], growth: int) -> None:
        """`growth` is how many times its size a job takes in memory while it waits."""

        def placed(start: int) -> Iterator[tuple[U, int]]:
            for job in jobs:
                yield job, start
                start += size(job)

        def run(pair: tuple[U, int]) -> Block:
            with self._workers.heard(self._reporter, size(pair[0]) / (1 + self._options.verify)):
                return self.code(*pair)

        pairs = placed(self._sink.stream_end)
        for block in self._workers.map(run, pairs, lambda pair: growth * size(pair[0])):
            self._sink.add_block(block)
            self._reporter.advance(block.size)


def weight_of(size: int, pixel_bytes: int, tile_bytes: int) -> int:
    """How much of a chunk a content takes."""
    return max(size, pixel_bytes + tile_bytes // _TILE_DISCOUNT, _FILE_OVERHEAD)


def may_leave_contents(kind: ChunkKind) -> bool:
    return kind < GENERAL


def image_chunks(layout: samples.Layout, size: int) -> Iterator[list[samples.Cut]]:
    """Of a large file of samples, each of about one size."""
    even = size / -(-size // CHUNK_BYTES)
    chunk: list[samples.Cut] = []
    for cut in samples.cuts(layout, size):
        chunk.append(cut)
        if sum(own.size for own in chunk) >= even:
            yield chunk
            chunk = []
    if chunk:
        yield chunk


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
