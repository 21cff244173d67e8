"""From a frame's recipe and pixels to its stretch of the file."""

from functools import lru_cache
from typing import NamedTuple

from dsarc.media import deflate
from dsarc.media.piece import Buffer, RecipeError, Shape
from dsarc.media.png import chunks, rows
from dsarc.media.png.header import Header, describe
from dsarc.media.png.recipe import (
    INTERLACED,
    OMITS_ADLER,
    WRITES_HEAD,
    WRITES_PALETTE,
    Recipe,
    parse,
)

_LONGEST_REMEMBERED = 1 << 12


class _Prepared(NamedTuple):
    """What does not depend on the pixels, and so is the same for like files."""

    recipe: Recipe
    header: Header
    opening: bytes
    to_index: bytes


def join(recipe: bytes, shape: Shape, pixels: Buffer) -> bytes:
    how, header, opening, to_index = prepared(recipe, shape)
    if len(pixels) != shape.image_bytes:
        raise RecipeError("a PNG has the wrong number of samples")
    if to_index:
        pixels = bytes(pixels).translate(to_index)
    plain = rows.refilter(header, pixels, how.choices, how.padding) + how.surplus
    stream = deflate.rebuild_zlib(how.deflate, plain)
    if how.flags & OMITS_ADLER:
        stream = stream[:-4]
    run = chunks.write_run(stream + how.tail, how.sizes, how.sequence, how.wrong_crcs)
    return b"".join([opening, *run, how.after])


def prepared(recipe: bytes, shape: Shape) -> _Prepared:
    prepare = _remembered if len(recipe) <= _LONGEST_REMEMBERED else _prepare
    return prepare(bytes(recipe), shape)


def _prepare(recipe: bytes, shape: Shape) -> _Prepared:
    how = parse(recipe)
    interlaced = bool(how.flags & INTERLACED)
    header = describe(shape.width, shape.height, how.bits, how.colour_type, interlaced)
    if not header or header.shape != shape:
        raise RecipeError("a recipe is for another kind of image")
    if how.palette and not (header.indexed and chunks.is_palette(len(how.palette))):
        raise RecipeError("a recipe's palette is malformed")
    head = header.head if how.flags & WRITES_HEAD else b""
    palette = chunks.chunk(b"PLTE", how.palette) if how.flags & WRITES_PALETTE else b""
    to_index = rows.ranks(how.palette, how.bits)[1] if how.palette else b""
    return _Prepared(how, header, b"".join([head, how.lead, palette, how.before]), to_index)


_remembered = lru_cache(64)(_prepare)
