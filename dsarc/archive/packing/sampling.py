"""A bounded sample of the images and JPEGs among some inputs, wrapped or not."""

import os
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence

from blake3 import blake3

from dsarc.archive.chunks import intake
from dsarc.archive.chunks.intake import Content
from dsarc.archive.options import PackOptions, Reporter
from dsarc.archive.workers import Workers
from dsarc.format.limits import MAX_BLOCK, MAX_NESTING
from dsarc.fs.source import Source, SourceReader
from dsarc.media import samples, wrappers
from dsarc.media.kinds import HEAD_SIZE, find_layout
from dsarc.media.piece import Buffer, Piece, ranges_of
from dsarc.media.wrapped import Wrapped, part_bytes
from dsarc.members import Reason

_KIND_BYTES = 64 << 20
"""The pixels that are kept of each kind: as many as a chunk has."""
_TYPE_BYTES = 128 << 20
"""What is looked at of the files with one extension, so that a rare type is still met."""
_LEAST_WEIGHT = 2048
_TILE_DISCOUNT = 4
_RUN_FILES, _RUN_BYTES = 32, 2 << 20
_STRETCH_BYTES = 16 << 20


def sample(
    sources: Sequence[Source], options: PackOptions, workers: Workers, reporter: Reporter
) -> dict[int, list[Content]]:
    """By the number of channels, or 0 for JPEG."""
    types = defaultdict(list)
    for source in sorted(sources, key=lambda source: source.member.path):
        if source.member.has_content:
            types[os.path.splitext(source.member.path)[1].lower()].append(source)
    finder = _Finder(options, workers, reporter)
    kept: dict[int, dict[bytes, Content]] = defaultdict(dict)
    weights: Counter[int] = Counter()
    reporter.begin(sum(min(_TYPE_BYTES, sum(s.member.size for s in t)) for t in types.values()))
    for _, files in sorted(types.items()):
        seen = 0
        for content in finder.in_runs(_shuffled_runs(files)):
            kind, weight = _kind(content), _weight(content)
            if kind is not None and weights[kind] < _KIND_BYTES and content.hash not in kept[kind]:
                kept[kind][content.hash] = content
                weights[kind] += weight
            reporter.advance(len(content.data))
            if (seen := seen + weight) >= _TYPE_BYTES:
                break
    return {kind: [*contents.values()] for kind, contents in sorted(kept.items())}


class _Finder:
    """Yields contents only as they are asked for, so that most of a large input is never read."""

    def __init__(self, options: PackOptions, workers: Workers, reporter: Reporter) -> None:
        self._options, self._workers, self._reporter = options, workers, reporter

    def in_runs(self, runs: Iterable[list[Source]]) -> Iterator[Content]:
        def read(run: list[Source]) -> list[intake.Reading]:
            return [*intake.read_sources(intake.by_type(run), self._options, Workers(1))]

        for readings in self._workers.map(read, runs, lambda run: 8 * _size(run)):
            for reading in readings:
                if reading.content:
                    yield from self._in_content(reading.content, 0)
                elif reading.trouble:
                    self._reporter.skip(reading.trouble)
                else:
                    yield from self._in_large_file(reading.source)

    def _in_large_file(self, source: Source) -> Iterator[Content]:
        try:
            with SourceReader(source) as reader:
                yield from self._in_stream(reader.read_at, source.member.size, 0)
        except OSError as error:
            self._reporter.skip(intake.unreadable(source, error))

    def _in_content(self, content: Content, depth: int) -> Iterator[Content]:
        opens = not content.pieces and _opens(bytes(content.data[:HEAD_SIZE]), depth)
        if opens and (wrapped := wrappers.unwrap(content.data, MAX_BLOCK)):
            yield from self._in_wrapper(wrapped, depth + 1)
        else:
            yield content

    def _in_wrapper(self, wrapped: Wrapped, depth: int) -> Iterator[Content]:
        contents = intake.read_parts(wrapped.parts, self._options, self._workers)
        for part, content in zip(wrapped.parts, contents, strict=True):
            if content:
                yield from self._in_content(content, depth)
            else:
                data = memoryview(part_bytes(part))
                yield from self._in_stream(ranges_of(data), len(data), depth)

    def _in_stream(
        self, read_at: Callable[[int, int], Buffer], size: int, depth: int
    ) -> Iterator[Content]:
        done = 0

        def read(count: int) -> bytes:
            nonlocal done
            done += count
            return bytes(read_at(done - count, count)).ljust(count, b"\0")

        head = bytes(read_at(0, HEAD_SIZE))
        if layout := find_layout(head, size):
            for piece in samples.split(layout, size, read):
                yield _content(piece.data, [piece])
        elif _opens(head, depth):
            for stretch in wrappers.unwrap_stream(
                lambda at, count: bytes(read_at(at, count)), size, _STRETCH_BYTES, MAX_BLOCK
            ):
                if isinstance(stretch, bytes):
                    yield _content(stretch, [])
                else:
                    yield from self._in_wrapper(stretch, depth + 1)


def _shuffled_runs(files: Sequence[Source]) -> list[list[Source]]:
    """Neighbours stay together, since they show best what references are worth."""
    runs: list[list[Source]] = []
    for source in files:
        if not runs or len(runs[-1]) == _RUN_FILES or _size(runs[-1]) >= _RUN_BYTES:
            runs.append([])
        runs[-1].append(source)
    return sorted(runs, key=lambda run: blake3(run[0].member.path).digest())


def _size(run: Sequence[Source]) -> int:
    return sum(source.member.size for source in run)


def _opens(head: bytes, depth: int) -> bool:
    return depth < MAX_NESTING and wrappers.is_wrapper(head)


def _content(data: Buffer, pieces: list[Piece]) -> Content:
    return Content(data, blake3(data).digest(), pieces, None, None, Reason.SPLIT)


def _kind(content: Content) -> int | None:
    if content.pieces and content.pieces[0].shape.depth == 1:
        return content.pieces[0].shape.channels
    return 0 if content.photo else None


def _weight(content: Content) -> int:
    pixels = sum(piece.shape.total_bytes for piece in content.pieces)
    pixels += len(content.photo.tiles) // _TILE_DISCOUNT if content.photo else 0
    return max(pixels, len(content.data), _LEAST_WEIGHT)
