"""From a frame of a PNG and its recipe to its bytes: see media.md."""

import struct
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spec.reference import deflate
from spec.reference.columns import cut, require

Images = NDArray[np.unsignedinteger[Any]]
"""Indexed by image, row, column and channel. The size of an item is the shape's depth."""
Ints = NDArray[np.int64]

NONE, SUB, UP, AVERAGE, PAETH = range(5)
CANDIDATES = (
    *((only,) for only in range(5)),
    (NONE, SUB, UP, AVERAGE, PAETH),
    (NONE, UP, SUB, PAETH),
    (NONE, UP, SUB, AVERAGE, PAETH),
)
"""The filters that each choice tries, in order."""
CHANNELS = {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}
BITS = {0: (1, 2, 4, 8, 16), 2: (8, 16), 3: (1, 2, 4, 8), 4: (8, 16), 6: (8, 16)}
ADAM7 = (
    np.s_[0::8, 0::8],
    np.s_[0::8, 4::8],
    np.s_[4::8, 0::4],
    np.s_[0::4, 2::4],
    np.s_[2::4, 0::2],
    np.s_[0::2, 1::2],
    np.s_[1::2, 0::1],
)
INTERLACED, WRITES_HEAD, WRITES_PALETTE, OMITS_ADLER = 1, 2, 4, 8
MAX_CHUNKS = 1 << 20
NUMBERS = struct.Struct("<3B12I")


@dataclass(frozen=True)
class Recipe:
    bits: int
    colour_type: int
    flags: int
    lead: bytes
    palette: bytes
    before: bytes
    after: bytes
    sequence: bytes
    sizes: bytes
    wrong_crcs: bytes
    choices: bytes
    padding: bytes
    surplus: bytes
    tail: bytes
    deflate: bytes


def join(recipe: bytes, images: Images) -> bytes:
    count, height, width, channels = images.shape
    how = read_recipe(recipe)
    require(count == 1, "a PNG piece has several images")
    require(CHANNELS.get(how.colour_type) == channels, "the colour type does not fit")
    require(how.bits in BITS[how.colour_type], "the colour type has no such bits")
    require(images.itemsize == (how.bits + 7) // 8, "the bits do not fit the depth")
    plain = plain_bytes(indices(images[0].astype(np.int64), how), how) + how.surplus
    stream = deflate.rebuild_zlib(how.deflate, plain)
    stream = (stream[:-4] if how.flags & OMITS_ADLER else stream) + how.tail
    head = palette = b""
    if how.flags & WRITES_HEAD:
        fields = width, height, how.bits, how.colour_type, 0, 0, how.flags & INTERLACED
        head = b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", struct.pack(">II5B", *fields))
    if how.flags & WRITES_PALETTE:
        palette = chunk(b"PLTE", how.palette)
    return head + how.lead + palette + how.before + data_chunks(stream, how) + how.after


def read_recipe(recipe: bytes) -> Recipe:
    require(len(recipe) >= NUMBERS.size, "a recipe is cut short")
    bits, colour_type, flags, *lengths = NUMBERS.unpack_from(recipe)
    require(flags < 16, "a flag is unknown")
    return Recipe(bits, colour_type, flags, *cut(recipe[NUMBERS.size :], lengths))


def indices(image: Ints, how: Recipe) -> Ints:
    if not how.palette:
        return image
    count, odd = divmod(len(how.palette), 3)
    require(how.colour_type == 3 and count <= 256 and not odd, "a palette is malformed")
    count = min(count, 2**how.bits)
    colours = [*struct.iter_unpack("3B", how.palette)][:count]
    order = sorted((2 * r + 5 * g + b, index) for index, (r, g, b) in enumerate(colours))
    return np.array([index for _, index in order] + [*range(count, 256)], np.int64)[image]


def plain_bytes(image: Ints, how: Recipe) -> bytes:
    passes = [image[where] for where in ADAM7] if how.flags & INTERLACED else [image]
    passes = [part for part in passes if part.size]
    heights = [len(part) for part in passes]
    require(image.max() < 2**how.bits, "a sample has too many bits")
    require(how.bits < 8 or not how.padding, "full rows are padded")
    choices = cut(how.choices * sum(heights) if len(how.choices) == 1 else how.choices, heights)
    paddings = cut(how.padding or bytes(sum(heights)), heights)
    step = image.shape[2] * ((how.bits + 7) // 8)
    return b"".join(
        filtered(packed(part, how.bits, padding), step, own)
        for part, padding, own in zip(passes, paddings, choices, strict=True)
    )


def packed(image: Ints, bits: int, padding: bytes) -> Ints:
    """The bytes of each row."""
    digits = (image[..., None] >> np.arange(bits)[::-1] & 1).reshape(len(image), -1)
    require(max(padding) < 2 ** (-digits.shape[1] % 8), "padding overlaps a sample")
    rows = np.packbits(digits, axis=1).astype(np.int64)
    rows[:, -1] += [*padding]
    return rows


def filtered(rows: Ints, step: int, choices: bytes) -> bytes:
    require(max(choices) < len(CANDIDATES), "a filter choice is unknown")
    padded = np.pad(rows, ((1, 0), (step, 0)))
    left, up, corner = padded[1:, :-step], padded[:-1, step:], padded[:-1, :-step]
    neighbours = np.stack([left, up, corner])
    paeth = np.choose(abs(left + up - corner - neighbours).argmin(axis=0), neighbours)
    residuals = (rows - np.stack([0 * left, left, up, (left + up) // 2, paeth])) % 256
    costs = np.minimum(residuals, 256 - residuals).sum(axis=2).T.tolist()
    out = []
    for y, choice in enumerate(choices):
        best = min(CANDIDATES[choice], key=costs[y].__getitem__)
        out.append(bytes([best]) + residuals[best, y].astype(np.uint8).tobytes())
    return b"".join(out)


def data_chunks(stream: bytes, how: Recipe) -> bytes:
    require(len(how.sequence) in (0, 4), "a sequence number is malformed")
    require(len(how.wrong_crcs) % 8 == 0, "the wrong CRCs are malformed")
    chunks = []
    for n, part in enumerate(parts(stream, how.sizes)):
        number = (int.from_bytes(how.sequence, "big") + n) % 2**32
        fdat = chunk(b"fdAT", number.to_bytes(4, "big") + part)
        chunks.append(fdat if how.sequence else chunk(b"IDAT", part))
    for n, crc in struct.iter_unpack("<I4s", how.wrong_crcs):
        require(n < len(chunks), "a wrong CRC has no chunk")
        chunks[n] = chunks[n][:-4] + crc
    return b"".join(chunks)


def parts(stream: bytes, sizes: bytes) -> list[bytes]:
    require(sizes and len(sizes) % 4 == 0, "the chunk sizes are malformed")
    *listed, repeated = struct.unpack(f"<{len(sizes) // 4}I", sizes)
    used = sum(listed)
    require(repeated and used <= len(stream), "the chunk sizes do not fit")
    starts = range(used, len(stream), repeated)
    require(len(listed) + len(starts) <= MAX_CHUNKS, "there are too many chunks")
    return cut(stream[:used], listed) + [stream[at : at + repeated] for at in starts]


def chunk(kind: bytes, data: bytes) -> bytes:
    return len(data).to_bytes(4, "big") + kind + data + zlib.crc32(kind + data).to_bytes(4, "big")
