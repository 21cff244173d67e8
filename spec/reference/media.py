"""From a piece's images and recipe to its bytes: see media.md."""

import struct
import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from spec.reference import deflate
from spec.reference.columns import cut, require

Images = NDArray[np.uint8]
"""Indexed by image, row, column and channel."""

NONE, SUB, UP, AVERAGE, PAETH = range(5)
CANDIDATES = (
    *((only,) for only in range(5)),
    (NONE, SUB, UP, AVERAGE, PAETH),
    (NONE, UP, SUB, PAETH),
    (NONE, UP, SUB, AVERAGE, PAETH),
)
"""The filters that each choice tries, in order."""
COLOUR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}
PNG_RECIPE = struct.Struct("<2s4B6I")


@dataclass(frozen=True)
class PngRecipe:
    zlib_header: bytes
    parameters: deflate.Parameters
    before: bytes
    after: bytes
    sizes: bytes
    choices: bytes
    block_corrections: bytes
    token_corrections: bytes


def interleaved(recipe: bytes, images: Images) -> bytes:
    end = 4 + int.from_bytes(recipe[:4], "little")
    require(end <= len(recipe), "a recipe is cut short")
    return recipe[4:end] + images.tobytes() + recipe[end:]


def planar(recipe: bytes, images: Images) -> bytes:
    return interleaved(recipe, images.transpose(0, 3, 1, 2))


def png(recipe: bytes, images: Images) -> bytes:
    count, height, width, channels = images.shape
    require(count == 1, "a PNG piece has several images")
    how = read_png_recipe(recipe)
    plain = filtered(images[0], how.choices)
    body = deflate.rebuild(plain, how.parameters, how.block_corrections, how.token_corrections)
    stream = how.zlib_header + body + zlib.adler32(plain).to_bytes(4, "big")
    header = struct.pack(">IIBBBBB", width, height, 8, COLOUR_TYPES[channels], 0, 0, 0)
    chunks = b"".join(png_chunk(b"IDAT", part) for part in idat_parts(stream, how.sizes))
    return b"\x89PNG\r\n\x1a\n" + png_chunk(b"IHDR", header) + how.before + chunks + how.after


MEDIA: dict[int, Callable[[bytes, Images], bytes]] = {0: interleaved, 1: planar, 2: png}


def read_png_recipe(recipe: bytes) -> PngRecipe:
    require(len(recipe) >= PNG_RECIPE.size, "a recipe is cut short")
    zlib_header, *numbers = PNG_RECIPE.unpack_from(recipe)
    parts = cut(recipe[PNG_RECIPE.size :], numbers[4:])
    return PngRecipe(zlib_header, deflate.Parameters(*numbers[:4]), *parts)


def png_chunk(kind: bytes, data: bytes) -> bytes:
    return len(data).to_bytes(4, "big") + kind + data + zlib.crc32(kind + data).to_bytes(4, "big")


def idat_parts(stream: bytes, sizes: bytes) -> list[bytes]:
    require(sizes and len(sizes) % 4 == 0, "the IDAT sizes are malformed")
    *listed, repeated = struct.unpack(f"<{len(sizes) // 4}I", sizes)
    used = sum(listed)
    require(repeated and used <= len(stream), "the IDAT sizes do not fit")
    rest = [stream[at : at + repeated] for at in range(used, len(stream), repeated)]
    return cut(stream[:used], listed) + rest


def filtered(image: NDArray[np.uint8], choices: bytes) -> bytes:
    height = len(image)
    require(len(choices) in (1, height), "there is the wrong number of filter choices")
    require(max(choices) < len(CANDIDATES), "a filter choice is unknown")
    padded = np.pad(image.astype(np.int64), ((1, 0), (1, 0), (0, 0)))
    left, up, corner = padded[1:, :-1], padded[:-1, 1:], padded[:-1, :-1]
    neighbours = np.stack([left, up, corner])
    paeth = np.choose(abs(left + up - corner - neighbours).argmin(axis=0), neighbours)
    predictions = np.stack([0 * left, left, up, (left + up) // 2, paeth])
    residuals = ((image - predictions) % 256).reshape(5, height, -1)
    costs = np.minimum(residuals, 256 - residuals).sum(axis=2).T.tolist()
    rows = []
    for y in range(height):
        best = min(CANDIDATES[choices[y % len(choices)]], key=costs[y].__getitem__)
        rows.append(bytes([best]) + residuals[best, y].astype(np.uint8).tobytes())
    return b"".join(rows)
