"""PNG files of 8-bit grey, grey and alpha, RGB or RGBA that are not interlaced."""

import io
import struct
import warnings
import zlib
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import NamedTuple

from dsarc import kernels
from dsarc.media import deflate
from dsarc.media.piece import Buffer, Medium, Piece, RecipeError, Shape
from dsarc.media.samples import MAX_SIDE

SIGNATURE = b"\x89PNG\r\n\x1a\n"
MAX_BYTES = (1 << 28) - (1 << 21)
"""Of the file, and of its samples."""

_COLOUR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}
_CHANNELS = {colour: channels for channels, colour in _COLOUR_TYPES.items()}
_HEAD = struct.Struct(">16xIIxB7x")
_CHUNK = struct.Struct(">I4s")
_RECIPE = struct.Struct("<5I")
_MAX_RECIPE = 1 << 22
_LONGEST_CHUNK = (1 << 31) - 1
_ONE_CHUNK = struct.pack("<I", _LONGEST_CHUNK)
_IDAT_CRC = zlib.crc32(b"IDAT")


class _Recipe(NamedTuple):
    before: bytes
    """The chunks between IHDR and the first IDAT."""
    after: bytes
    """Everything after the last IDAT."""
    sizes: bytes
    """The size of each IDAT. The last size is repeated for as long as the stream lasts."""
    filters: bytes
    stream: bytes


class Decoded(NamedTuple):
    data: bytes
    shape: Shape
    pixels: bytes
    stream: bytes
    filtered: bytes
    recipe: _Recipe
    """With a plain stream in place of the file's own."""


def decode(data: bytes) -> Decoded | None:
    shape = _read_shape(data)
    chunks = shape and _read_chunks(data)
    if not shape or not chunks:
        return None
    before, parts, after = chunks
    stream, size = b"".join(parts), shape.image_bytes + shape.height
    try:
        inflater = zlib.decompressobj()
        filtered = inflater.decompress(stream, size + 1)
        if len(filtered) != size or not inflater.eof or inflater.unused_data:
            return None
        pixels, filters = kernels.png_unfilter(filtered, shape.height, shape.channels)
    except (zlib.error, kernels.KernelError):
        return None
    if filters.count(filters[0]) == len(filters):
        filters = filters[:1]
    recipe = _Recipe(before, after, _chunk_sizes(parts), filters, deflate.PLAIN_ZLIB)
    return Decoded(data, shape, pixels, stream, filtered, recipe)


def split(png: Decoded, explained: bytes | None, only_pixels: bool) -> Piece | None:
    """With `only_pixels`, a stream that is not explained is replaced by one that can be."""
    data, shape, pixels = png[:3]
    if explained:
        recipe = _build_recipe(_Recipe(*png.recipe[:4], explained))
    elif only_pixels and _same_pixels(data, shape, pixels):
        commonest = bytes([max(range(8), key=png.recipe.filters.count)])
        recipe = _build_recipe(png.recipe._replace(sizes=_ONE_CHUNK, filters=commonest))
        data = join(recipe, shape, pixels)
    else:
        return None
    fits = len(recipe) <= _MAX_RECIPE and len(data) <= MAX_BYTES
    return Piece(data, Medium.PNG, recipe, shape, pixels) if fits else None


def is_sound(data: bytes) -> bool:
    """Whether its header and its chunks are in order, and it is not too large to split."""
    return bool(_read_shape(data) and _read_chunks(data))


def join(recipe: bytes, shape: Shape, pixels: Buffer) -> bytes:
    if shape.images != 1:
        raise RecipeError("a PNG has several images")
    before, after, sizes, filters, how = _parse_recipe(recipe)
    stream = deflate.rebuild_zlib(
        how, kernels.png_filter(pixels, shape.height, shape.channels, filters)
    )
    *listed, repeated = (length for (length,) in struct.iter_unpack("<I", sizes))
    cuts = [*accumulate(listed, initial=0)]
    if not repeated or cuts[-1] > len(stream):
        raise RecipeError("a recipe's chunk sizes do not fit")
    cuts[-1:] = [*range(cuts[-1], len(stream), repeated), len(stream)]
    out = [_head(shape), before]
    for start, end in pairwise(cuts):
        part = stream[start:end]
        out += [_CHUNK.pack(len(part), b"IDAT"), part, zlib.crc32(part, _IDAT_CRC).to_bytes(4)]
    return b"".join([*out, after])


@lru_cache(64)
def _head(shape: Shape) -> bytes:
    fields = struct.pack(
        ">4sIIBB3x", b"IHDR", shape.width, shape.height, 8, _COLOUR_TYPES[shape.channels]
    )
    return SIGNATURE + (13).to_bytes(4) + fields + zlib.crc32(fields).to_bytes(4)


def _read_shape(data: bytes) -> Shape | None:
    if len(data) < _HEAD.size:
        return None
    width, height, colour = _HEAD.unpack_from(data)
    shape = Shape(1, height, width, _CHANNELS.get(colour, 0))
    small = 0 < shape.image_bytes <= MAX_BYTES and max(height, width) <= MAX_SIDE
    return shape if small and data.startswith(_head(shape)) else None


def _read_chunks(data: bytes) -> tuple[bytes, list[memoryview], bytes] | None:
    """What comes before the run of IDAT chunks, their contents, and what comes after."""
    view, at, first = memoryview(data), _HEAD.size, 0
    parts: list[memoryview] = []
    while at + 12 <= len(data):
        size, kind = _CHUNK.unpack_from(data, at)
        if kind == b"IDAT":
            parts.append(view[at + 8 : at + 8 + size])
            first = first or at
            if zlib.crc32(parts[-1], _IDAT_CRC).to_bytes(4) != data[at + 8 + size : at + 12 + size]:
                return None
        elif parts:
            break
        at += 12 + size
    return (data[_HEAD.size : first], parts, data[at:]) if parts else None


def _chunk_sizes(parts: list[memoryview]) -> bytes:
    *sizes, last = map(len, parts)
    if last == 0:
        sizes += [0, _LONGEST_CHUNK]
    elif not sizes or last > sizes[-1]:
        sizes.append(_LONGEST_CHUNK)
    while len(sizes) > 1 and sizes[-2] == sizes[-1]:
        sizes.pop()
    return struct.pack(f"<{len(sizes)}I", *sizes)


def _same_pixels(data: bytes, shape: Shape, pixels: bytes) -> bool:
    """The original's bytes are about to be given up, so a second decoder must agree with ours."""
    from PIL import PngImagePlugin

    try:
        with warnings.catch_warnings(action="ignore"):
            image = PngImagePlugin.PngImageFile(io.BytesIO(data))
            return image.size == (shape.width, shape.height) and image.tobytes() == pixels
    except Exception:  # Pillow raises many kinds on a file that it does not accept
        return False


def _build_recipe(recipe: _Recipe) -> bytes:
    return b"".join([_RECIPE.pack(*map(len, recipe)), *recipe])


def _parse_recipe(data: bytes) -> _Recipe:
    if len(data) < _RECIPE.size:
        raise RecipeError("a recipe is cut short")
    cuts = [*accumulate(_RECIPE.unpack_from(data), initial=_RECIPE.size)]
    recipe = _Recipe(*(data[start:end] for start, end in pairwise(cuts)))
    if cuts[-1] != len(data) or len(recipe.sizes) % 4 or not recipe.sizes:
        raise RecipeError("a recipe has the wrong length")
    return recipe
