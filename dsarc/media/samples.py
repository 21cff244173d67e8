"""Files that hold their samples uncompressed, between a header and a trailer."""

import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from dsarc.media.piece import Buffer, Medium, Piece, RecipeError, Shape

MAX_SIDE = 1 << 20
MAX_TRAILER = 1 << 12
_MAX_IMAGE = 1 << 23
_PIECE_BYTES = 1 << 22
_PIECE_IMAGES = 1 << 14
_HEADER_SIZE = struct.Struct("<I")


@dataclass(frozen=True, slots=True)
class Layout:
    header_size: int
    shape: Shape
    planar: bool = False

    def fits(self, file_size: int) -> bool:
        trailer = file_size - self.header_size - self.shape.total_bytes
        sides = self.shape.height, self.shape.width
        return 0 <= trailer <= MAX_TRAILER and min(self.shape) > 0 and max(sides) <= MAX_SIDE


def split(layout: Layout, file_size: int, read: Callable[[int], Buffer]) -> Iterator[Piece]:
    """Cuts the file into pieces of a block's size at most. `read` gives its next bytes."""
    shape, planar = layout.shape, layout.planar and layout.shape.channels > 1
    if planar and shape.image_bytes > _MAX_IMAGE:
        shape, planar = Shape(shape.images * shape.channels, shape.height, shape.width, 1), False
    header, left = layout.header_size, shape.total_bytes
    for part in _cut(shape):
        left -= part.total_bytes
        trailer = 0 if left else file_size - layout.header_size - shape.total_bytes
        data = memoryview(read(header + part.total_bytes + trailer))
        end = header + part.total_bytes
        recipe = b"".join([_HEADER_SIZE.pack(header), data[:header], data[end:]])
        pixels = (
            _transpose(data[header:end], part, part.channels, -1) if planar else data[header:end]
        )
        yield Piece(data, Medium.PLANAR if planar else Medium.INTERLEAVED, recipe, part, pixels)
        header = 0


def join_interleaved(recipe: bytes, shape: Shape, pixels: Buffer) -> bytes:
    end = _HEADER_SIZE.size + int.from_bytes(recipe[: _HEADER_SIZE.size], "little")
    if end > len(recipe):
        raise RecipeError("a recipe is cut short")
    return b"".join([recipe[_HEADER_SIZE.size : end], pixels, recipe[end:]])


def join_planar(recipe: bytes, shape: Shape, pixels: Buffer) -> bytes:
    return join_interleaved(recipe, shape, _transpose(pixels, shape, -1, shape.channels))


def _cut(shape: Shape) -> Iterator[Shape]:
    if shape.image_bytes <= _MAX_IMAGE:
        most = min(max(_PIECE_BYTES // shape.image_bytes, 1), _PIECE_IMAGES)
        yield from (shape._replace(images=images) for images in _even_parts(shape.images, most))
        return
    strips = _even_parts(shape.height, _PIECE_BYTES // (shape.width * shape.channels))
    for _ in range(shape.images):
        yield from (shape._replace(images=1, height=rows) for rows in strips)


def _even_parts(total: int, most: int) -> list[int]:
    count = -(-total // most)
    return [(total + i) // count for i in range(count)]


def _transpose(data: Buffer, shape: Shape, rows: int, columns: int) -> bytes:
    import numpy as np

    images = np.frombuffer(data, np.uint8).reshape(shape.images, rows, columns)
    return images.transpose(0, 2, 1).tobytes()
