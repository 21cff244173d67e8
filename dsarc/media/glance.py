"""A quick look at a file of one image: enough to tell what it resembles, and no recipe."""

from collections.abc import Callable
from typing import NamedTuple

from dsarc import kernels
from dsarc.media import jpeg, jpeg_markers, png, samples
from dsarc.media.kinds import HEAD_SIZE, find_layout
from dsarc.media.piece import TILE_BYTES, Buffer, Frame, Shape, reader_of
from dsarc.media.png import header

_JPEG_HEAD_SIZE = 1 << 18


class Glance(NamedTuple):
    shape: Shape
    pixels: Buffer
    """Of a JPEG, the DC coefficients of its first component, which are signed."""
    frame: Frame = ()
    """Empty unless it is a JPEG."""


def glance(data: bytes) -> Glance | None:
    if decoded := png.decode(data):
        return Glance(decoded.frames[0].run.header.shape, decoded.frames[0].pixels)
    if data.startswith(jpeg.START):
        return _at_jpeg(data)
    layout = find_layout(data[:HEAD_SIZE], len(data))
    if not layout or layout.shape.images > 1:
        return None
    first = next(samples.split(layout, len(data), reader_of(data)))
    return Glance(first.shape, first.pixels)


def split_size(read_at: Callable[[int, int], bytes], size: int) -> tuple[int, int] | None:
    """The bytes of a file's pixels and of its coefficients, by its head, if it is one image."""
    head = read_at(0, HEAD_SIZE)
    if found := header.read(head[: header.HEAD_SIZE]):
        return found.shape.total_bytes, 0
    if head.startswith(jpeg.START):
        return 0, tile_bytes(tuple(jpeg_markers.walk(read_at(0, _JPEG_HEAD_SIZE)).components))
    layout = find_layout(head, size)
    return (layout.shape.total_bytes, 0) if layout and layout.shape.images == 1 else None


def tile_bytes(frame: Frame) -> int:
    return TILE_BYTES * sum(component.tiles for component in frame)


def _at_jpeg(data: bytes) -> Glance | None:
    """The first scan has those coefficients in all but odd files."""
    structure = jpeg_markers.walk(data)
    frame = tuple(structure.components)
    if not structure.scans or tile_bytes(frame) > TILE_BYTES * jpeg.most_tiles(len(data)):
        return None
    scan, tiles = structure.scans[0], memoryview(bytearray(tile_bytes(frame)))
    kernels.scan_read(scan.layout, tiles, memoryview(data)[scan.start : scan.end])
    levels = tiles[: TILE_BYTES * frame[0].tiles].cast("h")[:: TILE_BYTES // 2]
    return Glance(Shape(1, frame[0].height, frame[0].width, 1, 2), levels.tobytes(), frame)
