"""The order of a stack of images: by label, then along the tree of their similarity."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

from blake3 import blake3

from dsarc.archive.chunks import references
from dsarc.archive.options import PackOptions
from dsarc.archive.packing.chunker import CHUNK_BYTES
from dsarc.archive.unordered.files import ArrayFile, Movable
from dsarc.archive.workers import Workers
from dsarc.errors import shown
from dsarc.fs.source import SourceReader
from dsarc.media import samples
from dsarc.media.lines import UncertainError
from dsarc.media.piece import Shape
from dsarc.media.samples import Layout

_LABEL_BYTES = 16
_FEWEST_IN_A_CLASS = 256
_LARGEST_IMAGE = 1 << 23
_LARGEST_TEXT = 1 << 28

_Row = Callable[[int], bytes]


def ordered_rows(
    files: Sequence[Movable],
    readers: Sequence[SourceReader],
    layout: Layout,
    options: PackOptions,
    workers: Workers,
) -> Iterator[Sequence[bytes]]:
    """The first file has the images. Gives each file's part of each row."""
    rows = [*map(_by_number, files, readers)]
    labels = [row for row, file in zip(rows, files, strict=True) if _is_narrow(file)]
    runs = _sorted_runs(rows, labels, files[0].count)
    if options.reorder and layout.shape.image_bytes <= _LARGEST_IMAGE:
        step = max(CHUNK_BYTES // layout.shape.image_bytes, 1)
        cut = (run[at : at + step] for run in runs for at in range(0, len(run), step))
        runs = [*workers.map(lambda run: _walk(rows[0], layout, run, options), cut)]
    return ([row(number) for row in rows] for run in runs for number in run)


def _by_number(file: Movable, reader: SourceReader) -> _Row:
    if not isinstance(file, ArrayFile):
        if file.source.member.size > _LARGEST_TEXT:
            name = shown(file.source.location)
            raise UncertainError(f"{name} may hold its labels, but is too large to move with it")
        listed = [*file.rows(reader)]
        if len(listed) != file.count:
            raise OSError("it changed while it was read")
        return listed.__getitem__
    start, width = file.array.header_size, file.width

    def read(number: int) -> bytes:
        data = reader.read_at(start + number * width, width)
        if len(data) < width:
            raise OSError("it changed while it was read")
        return data

    return read


def _sorted_runs(rows: Sequence[_Row], labels: Sequence[_Row], count: int) -> list[list[int]]:
    """Rows by their labels, then by their hash. Each class is a run, unless classes are tiny."""
    keys = [
        (b"".join(row(n) for row in labels), blake3(b"".join(row(n) for row in rows)).digest(16))
        for n in range(count)
    ]
    order = sorted(range(count), key=keys.__getitem__)
    runs = [[*run] for _, run in groupby(order, key=lambda number: keys[number][0])]
    return runs if count >= _FEWEST_IN_A_CLASS * len(runs) or len(runs) <= 16 else [order]


def _is_narrow(file: Movable) -> bool:
    width = file.width if isinstance(file, ArrayFile) else file.source.member.size / file.count
    return width <= _LABEL_BYTES


def _walk(image: _Row, whole: Layout, run: list[int], options: PackOptions) -> list[int]:
    layout = Layout(0, Shape(len(run), *whole.shape[1:]), whole.planar, whole.form)
    unread = iter(run)

    def read(size: int) -> bytes:
        return b"".join(image(next(unread)) for _ in range(size // layout.shape.image_bytes))

    pieces = [*samples.split(layout, layout.shape.total_bytes, read)]
    return [run[i] for i in references.similarity(pieces, options.level == "best").walk]
