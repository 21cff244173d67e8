"""`--unordered`: gives arrays of images, and the files that go row for row with them, one order
that depends only on the set of rows."""

import os
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import accumulate, groupby
from typing import IO

from blake3 import blake3

from dsarc.archive import references
from dsarc.archive.options import PackOptions, Reporter
from dsarc.archive.packer import CHUNK_BYTES
from dsarc.archive.workers import Workers
from dsarc.errors import shown
from dsarc.fs.source import Source, SourceReader
from dsarc.media import arrays, samples
from dsarc.media.kinds import HEAD_SIZE, find_layout
from dsarc.media.piece import Shape
from dsarc.media.samples import Layout

_FEWEST_ROWS = 16
_LABEL_BYTES = 16
_LONGEST_LABEL = 256
_MOST_NAMED = 8
_FEWEST_IN_A_CLASS = 256
_LARGEST_IMAGE = 1 << 23
_LARGEST_TEXT = 1 << 28
_TEXT_TYPES = (b".csv", b".tsv", b".txt", b".jsonl", b".ndjson", b".labels", b".lst", b".dat")
_OPAQUE_TYPES = (
    *(b".npz", b".pkl", b".pickle", b".pt", b".pth", b".h5", b".hdf5", b".mat", b".safetensors"),
    *(b".parquet", b".feather", b".arrow", b".json", b".xlsx", b".gz", b".bz2", b".xz", b".zip"),
)


@dataclass(frozen=True, slots=True)
class _Rows:
    source: Source
    edges: Sequence[int]
    """Where each row begins, and where the last ends."""
    layout: Layout | None = None
    """Set if each row is an image."""
    line_end: bytes = b""
    """What the last row lacks to be like the others."""

    def read(self, reader: SourceReader, row: int) -> bytes:
        size = self.edges[row + 1] - self.edges[row]
        data = reader.read_at(self.edges[row], size)
        if len(data) < size:
            raise OSError("it changed while it was read")
        return data + self.line_end if row == len(self.edges) - 2 else data


class _UncertainError(Exception):
    """A file may go row for row with the images, but its rows cannot be moved."""


def in_canonical_order(
    sources: Sequence[Source],
    options: PackOptions,
    workers: Workers,
    reporter: Reporter,
    files: ExitStack,
) -> list[Source]:
    """Moved files are read from temporary copies, which live as long as `files`."""
    headers = {source: header for source in sources if (header := _array_header(source))}
    counts: dict[int, list[Source]] = defaultdict(list)
    for source, (array, _) in headers.items():
        counts[array.dimensions[0]].append(source)
    stacks = [n for n, group in counts.items() if any(headers[source][1] for source in group)]
    others = [s for s in sources if s.member.has_content and s.member.size and s not in headers]
    moved: dict[Source, Source] = {}
    for count in sorted(stacks):
        try:
            group = [_array_rows(source, *headers[source]) for source in counts[count]]
            group += [rows for source in others if (rows := _text_rows(source, count, stacks))]
            _check_left_behind(
                [s for s in [*others, *headers] if all(s != rows.source for rows in group)], count
            )
            moved |= _move(group, options, workers, files)
            names = ", ".join(shown(rows.source.location) for rows in group[:_MOST_NAMED])
            more = f" and {len(group) - _MOST_NAMED:,} more" if group[_MOST_NAMED:] else ""
            reporter.note(f"the {count:,} rows of {names}{more} are stored in a new order")
        except (_UncertainError, OSError) as error:
            reporter.note(f"{shown(counts[count][0].location)} keeps its order: {error}")
    return [moved.get(source, source) for source in sources]


def _array_header(source: Source) -> tuple[arrays.Array, Layout | None] | None:
    try:
        with SourceReader(source) as reader:
            head = reader.read(HEAD_SIZE)
    except OSError:
        return None
    array, layout = arrays.read_header(head), find_layout(head, source.member.size)
    if not array or not array.dimensions or array.dimensions[0] < _FEWEST_ROWS:
        return None
    is_stack = layout and layout.shape.images == array.dimensions[0]
    return array, layout if is_stack else None


def _array_rows(source: Source, array: arrays.Array, layout: Layout | None) -> _Rows:
    width, rest = divmod(source.member.size - array.header_size, array.dimensions[0])
    if not array.in_rows or rest or not width:
        raise _UncertainError(f"the rows of {shown(source.location)} do not lie one after another")
    return _Rows(source, range(array.header_size, source.member.size + 1, width), layout)


def _text_rows(source: Source, count: int, all_counts: Sequence[int]) -> _Rows | None:
    """A text file goes with the images if it has a line for each, perhaps below a header."""
    name, suffix = shown(source.location), os.path.splitext(source.member.path)[1].lower()
    if suffix in _OPAQUE_TYPES or (suffix in _TEXT_TYPES and source.member.size > _LARGEST_TEXT):
        raise _UncertainError(f"{name} may hold its labels, in a form whose rows cannot be moved")
    if suffix not in _TEXT_TYPES:
        return None
    with SourceReader(source) as reader:
        text = reader.read(source.member.size)
    lines = text.splitlines(keepends=True)
    spread = any(line.count(b'"') % 2 for line in lines) or b"\0" in text
    filled = sum(1 for line in lines if line.strip())
    if (filled if spread else len(lines)) < count or (not spread and filled > count + 8):
        return None
    header = len(lines) - count
    ends = {line[len(line.rstrip(b"\r\n")) :] for line in lines[:-1]}
    ambiguous = count + (-1, 1)[bool(header)] in all_counts
    if spread or filled < len(lines) or header > 1 or len(ends) > 1 or ambiguous:
        raise _UncertainError(
            f"{name} may hold its labels, but has not just one line for each image"
        )
    edges = [*accumulate(map(len, lines), initial=0)][header:]
    if not header and text.startswith(b"\xef\xbb\xbf"):
        edges[0] = 3
    return _Rows(source, edges, line_end=b"" if lines[-1].endswith((b"\n", b"\r")) else ends.pop())


def _check_left_behind(sources: Sequence[Source], count: int) -> None:
    """Labels can also be a row of an array, bare numbers, or words in a file of any name."""
    for source in sources:
        if not count <= source.member.size <= _LONGEST_LABEL * count + HEAD_SIZE:
            continue
        with SourceReader(source) as reader:
            data = reader.read(source.member.size)
        if array := arrays.read_header(data[:HEAD_SIZE]):
            alike = count in array.dimensions[1:] and array.dimensions[0] < _FEWEST_ROWS
        else:
            cells = (
                len(data.splitlines()),
                len(data.replace(b",", b" ").replace(b";", b" ").split()),
            )
            alike = len(data) in (count * size for size in (1, 2, 4, 8)) or not {
                count,
                count + 1,
            }.isdisjoint(cells)
        if alike:
            raise _UncertainError(
                f"{shown(source.location)} may hold its labels, which cannot be moved"
            )


def _move(
    group: Sequence[_Rows], options: PackOptions, workers: Workers, files: ExitStack
) -> dict[Source, Source]:
    with ExitStack() as opened:
        readers = [opened.enter_context(SourceReader(rows.source)) for rows in group]
        runs = _sorted_runs(group, readers)
        images, reader = next(pair for pair in zip(group, readers, strict=True) if pair[0].layout)
        if options.reorder:
            runs = [
                *workers.map(lambda run: _walk(images, reader, run, options), _cut(runs, images))
            ]
        order = [row for run in runs for row in run]
        spool = files.enter_context(tempfile.TemporaryFile())
        moved = {}
        for rows, reader in zip(group, readers, strict=True):
            moved[rows.source] = rows.source._replace(spool=spool, start=spool.tell())
            _copy(rows, reader, order, spool)
            if reader.has_changed():
                raise OSError(f"{shown(rows.source.location)} changed while it was read")
        return moved


def _sorted_runs(group: Sequence[_Rows], readers: Sequence[SourceReader]) -> list[list[int]]:
    """Rows by their labels, then by their hash. Each class is a run, unless classes are tiny."""
    count = len(group[0].edges) - 1
    narrow = [rows.edges[-1] - rows.edges[0] <= _LABEL_BYTES * count for rows in group]
    keys = []
    for row in range(count):
        cells = [rows.read(reader, row) for rows, reader in zip(group, readers, strict=True)]
        label = b"".join(cell for cell, is_label in zip(cells, narrow, strict=True) if is_label)
        keys.append((label, blake3(b"".join(cells)).digest(16)))
    order = sorted(range(count), key=keys.__getitem__)
    runs = [[*run] for _, run in groupby(order, key=lambda row: keys[row][0])]
    return runs if count >= _FEWEST_IN_A_CLASS * len(runs) or len(runs) <= 16 else [order]


def _cut(runs: Sequence[list[int]], images: _Rows) -> Iterator[list[int]]:
    step = max(CHUNK_BYTES // (images.edges[1] - images.edges[0]), 1)
    return (run[at : at + step] for run in runs for at in range(0, len(run), step))


def _walk(images: _Rows, reader: SourceReader, run: list[int], options: PackOptions) -> list[int]:
    assert images.layout
    if images.layout.shape.image_bytes > _LARGEST_IMAGE:
        return run
    layout = Layout(0, Shape(len(run), *images.layout.shape[1:]), images.layout.planar)
    unread = iter(run)

    def read(size: int) -> bytes:
        return b"".join(
            images.read(reader, next(unread)) for _ in range(size // layout.shape.image_bytes)
        )

    pieces = [*samples.split(layout, layout.shape.total_bytes, read)]
    return [run[i] for i in references.similarity(pieces, options.level == "best").walk]


def _copy(rows: _Rows, reader: SourceReader, order: Sequence[int], spool: IO[bytes]) -> None:
    spool.write(reader.read_at(0, rows.edges[0]))
    for row in order[:-1]:
        spool.write(rows.read(reader, row))
    spool.write(rows.read(reader, order[-1]).removesuffix(rows.line_end))
    spool.flush()
