"""Files that hold their samples uncompressed, between a header and a trailer."""

import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from dsarc.media.piece import Buffer, Medium, Piece, RecipeError, Shape

MAX_SIDE = 1 << 20
MAX_CHANNELS = 4
MAX_TRAILER = 1 << 12
BIG_ENDIAN, SIGNED = 1, 2
"""The bits of a *form*, which says how a file writes 16-bit samples."""

_MAX_IMAGE = 1 << 23
_PIECE_BYTES = 1 << 22
_PIECE_IMAGES = 1 << 14
_OPENING = struct.Struct("<I")
"""The header's size, with the form above it."""
_FORM_SHIFT = 30
_SIGN_BIT = 0x8000


@dataclass(frozen=True, slots=True)
class Layout:
    header_size: int
    shape: Shape
    planar: bool = False
    form: int = 0

    def fits(self, file_size: int) -> bool:
        trailer = file_size - self.header_size - self.shape.total_bytes
        sides = self.shape.height, self.shape.width
        return 0 <= trailer <= MAX_TRAILER and min(self.shape) > 0 and max(sides) <= MAX_SIDE


@dataclass(frozen=True, slots=True)
class Cut:
    """A stretch of a file that makes one piece."""

    layout: Layout
    size: int


def split(layout: Layout, file_size: int, read: Callable[[int], Buffer]) -> Iterator[Piece]:
    """Cuts the file into pieces of a block's size at most. `read` gives its next bytes."""
    return (piece_of(cut, read(cut.size)) for cut in cuts(layout, file_size))


def cuts(layout: Layout, file_size: int) -> Iterator[Cut]:
    shape, planar = layout.shape, layout.planar and layout.shape.channels > 1
    if planar and shape.image_bytes > _MAX_IMAGE:
        shape, planar = shape._replace(images=shape.images * shape.channels, channels=1), False
    header, left = layout.header_size, shape.total_bytes
    for part in _cut(shape):
        left -= part.total_bytes
        trailer = 0 if left else file_size - layout.header_size - shape.total_bytes
        yield Cut(Layout(header, part, planar, layout.form), header + part.total_bytes + trailer)
        header = 0


def piece_of(cut: Cut, data: Buffer) -> Piece:
    layout, shape, view = cut.layout, cut.layout.shape, memoryview(data)
    header, end = layout.header_size, layout.header_size + shape.total_bytes
    opening = _OPENING.pack(header | layout.form << _FORM_SHIFT)
    recipe = b"".join([opening, view[:header], view[end:]])
    pixels = _from_form(view[header:end], layout.form)
    if layout.planar:
        pixels = _transpose(pixels, shape, shape.channels, -1)
    return Piece(
        view, Medium.PLANAR if layout.planar else Medium.INTERLEAVED, recipe, shape, pixels
    )


def join_interleaved(recipe: bytes, shape: Shape, pixels: Buffer) -> bytes:
    form, header = divmod(int.from_bytes(recipe[: _OPENING.size], "little"), 1 << _FORM_SHIFT)
    end = _OPENING.size + header
    if end > len(recipe):
        raise RecipeError("a recipe is cut short")
    if form and shape.depth != 2:
        raise RecipeError("a recipe is for 16-bit samples")
    return b"".join([recipe[_OPENING.size : end], _to_form(pixels, form), recipe[end:]])


def join_planar(recipe: bytes, shape: Shape, pixels: Buffer) -> bytes:
    return join_interleaved(recipe, shape, _transpose(pixels, shape, -1, shape.channels))


def _cut(shape: Shape) -> Iterator[Shape]:
    if shape.image_bytes <= _MAX_IMAGE:
        most = min(max(_PIECE_BYTES // shape.image_bytes, 1), _PIECE_IMAGES)
        yield from (shape._replace(images=images) for images in _even_parts(shape.images, most))
        return
    row_bytes = shape.image_bytes // shape.height
    strips = _even_parts(shape.height, max(_PIECE_BYTES // row_bytes, 1))
    for _ in range(shape.images):
        yield from (shape._replace(images=1, height=rows) for rows in strips)


def _even_parts(total: int, most: int) -> list[int]:
    count = -(-total // most)
    return [(total + i) // count for i in range(count)]


def _from_form(data: Buffer, form: int) -> Buffer:
    """Signed samples are raised by 32,768, so that those on either side of zero stay close."""
    if not form:
        return data
    import numpy as np

    samples = np.frombuffer(data, ">u2" if form & BIG_ENDIAN else "<u2")
    return (samples ^ _SIGN_BIT if form & SIGNED else samples).astype("<u2", copy=False).tobytes()


def _to_form(pixels: Buffer, form: int) -> Buffer:
    if not form:
        return pixels
    import numpy as np

    samples = np.frombuffer(pixels, "<u2")
    written = samples ^ _SIGN_BIT if form & SIGNED else samples
    return written.astype(">u2" if form & BIG_ENDIAN else "<u2", copy=False).tobytes()


def _transpose(data: Buffer, shape: Shape, rows: int, columns: int) -> bytes:
    import numpy as np

    images = np.frombuffer(data, f"<u{shape.depth}").reshape(shape.images, rows, columns)
    return images.transpose(0, 2, 1).tobytes()
