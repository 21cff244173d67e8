"""Archives that show the graphics codec, and every kind of PNG."""

import struct
import zlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsarc.archive.chunks.blocks import image_sizes, listed
from dsarc.codecs import graphics
from dsarc.format.blocks import Codec
from dsarc.format.graphics import GraphicsBody, Samples, build_graphics
from dsarc.format.pieces import Pieces
from dsarc.media.kinds import Splitter
from spec.reference import png
from spec.reference.png import chunk
from tools.golden.images import picture
from tools.golden.packing import Made, pack_bodies

Values = NDArray[Any]

PNG_KINDS = [(colour_type, bits) for colour_type, own in png.BITS.items() for bits in own]
_END = chunk(b"IEND", b"")


def drawing(seed: int, height: int, width: int, channels: int, depth: int = 1) -> Values:
    """Glyphs that recur on a plain ground, under a band of grain and a ramp of greys."""
    random, top = np.random.default_rng(seed), 256**depth - 1
    colours = random.integers(0, top + 1, (4, channels))
    glyphs = random.integers(0, 4, (3, 4, 4)) * (np.arange(3) > 0)[:, None, None]
    text = glyphs[random.integers(0, 3, (height // 4 + 1, width // 4 + 1))].swapaxes(1, 2)
    image: Values = colours[text.reshape(4 * len(text), -1)[:height, :width]]
    image[:2] = picture(seed, 2, width, channels)[:height].astype(int) * (top // 255)
    image[2:4] = random.integers(0, 40, (2, width, 1))[: max(height - 2, 0)]
    if channels % 2 == 0:
        image[2:4, :, -1] = top
    return image.astype(f"<u{depth}")


def landscape(seed: int, height: int, width: int, depth: int = 1) -> Values:
    """Terraces, a steep slope, and holes."""
    random, (y, x) = np.random.default_rng(seed), np.ogrid[:height, :width]
    ground = 20 + 3 * np.sin(x / 6 + seed / 9) + y / 4 + random.normal(0, 0.1, (height, width))
    ground += 5 * np.maximum(x - width + 6, 0)
    ground[random.random(ground.shape) < 0.02] = 0
    heights: Values = ground.astype(int)[..., None] * (1 if depth == 1 else 601)
    return heights.astype(f"<u{depth}")


def coded_stacks(
    stacks: Sequence[Values], is_terrain: bool = False, ranked: bool = False, band_rows: int = 0
) -> tuple[bytes, bytes]:
    """Bare samples, and a body for them. Each image refers to the last of its size."""
    content = b"".join(stack.tobytes() for stack in stacks)
    levels = np.unique(np.frombuffer(content, stacks[0].dtype)).tolist() if ranked else []
    samples = Samples(stacks[0].shape[3], stacks[0].itemsize, is_terrain, levels)
    shapes = [(len(stack), stack.shape[1], stack.shape[2]) for stack in stacks]
    parents = _parents([shape[1:] for shape in shapes for _ in range(shape[0])])
    pieces = Pieces([0] * len(stacks), shapes, [bytes(4)] * len(stacks), parents, band_rows)
    return content, _body(content, pieces, samples)


def copies() -> Made:
    files = {}
    for channels in (1, 2, 3, 4):
        first = drawing(channels, 12, 20, channels)
        second = np.roll(first, 1, axis=1)
        second[:4], second[8, 5:9] = first[:4], 7
        thin = [drawing(0, *size, channels)[None] for size in ((1, 1), (1, 7), (7, 1))]
        files[f"{channels}x8"] = coded_stacks([np.stack([first, second]), *thin])
        files[f"{channels}x16"] = coded_stacks([drawing(channels, 7, 8, channels, 2)[None]])
    page = np.full((1, 24, 60, 3), 250, np.uint8)
    page[0, 20:, 30:], page[0, :2] = 9, np.arange(120).reshape(2, 60, 1) * 7 % 101
    page[0, 1, 55, 2] = 255
    files["page"] = coded_stacks([page])
    files["levels"] = coded_stacks([drawing(5, 8, 12, 3)[None]], ranked=True)
    files["bands"] = coded_stacks([drawing(6, 13, 10, 1)[None]], band_rows=5)
    return pack_bodies(Codec.GRAPHICS, files)


def terrain() -> Made:
    frames = np.stack([landscape(seed, 16, 30) for seed in range(2)])
    thin = [landscape(0, *size)[None] for size in ((1, 1), (1, 7), (7, 1))]
    deep = landscape(3, 9, 16, 2)[None]
    files = {
        "frames": coded_stacks([frames, *thin], is_terrain=True),
        "deep": coded_stacks([deep], is_terrain=True),
        "levels": coded_stacks([deep], is_terrain=True, ranked=True, band_rows=5),
    }
    return pack_bodies(Codec.GRAPHICS, files)


def png_kinds() -> Made:
    files = {}
    for colour_type, bits in PNG_KINDS:
        for interlaced in (False, True):
            head, plain = _png_parts(colour_type, bits, interlaced)
            name = f"type{colour_type}-{bits}bit{'-interlaced' * interlaced}"
            files[name] = head + chunk(b"IDAT", zlib.compress(plain)) + _END
    head, plain = _png_parts(3, 4, False)
    stream = zlib.compress(plain)
    first = chunk(b"IDAT", stream[:9])
    files["wrong-crc"] = head + first[:-4] + b"oops" + chunk(b"IDAT", stream[9:]) + _END
    files["no-adler"] = head + chunk(b"IDAT", stream[:-4]) + _END
    files["leftovers"] = head + chunk(b"IDAT", zlib.compress(plain + b"\0more") + b"tail") + _END
    control = struct.pack(">4I2H2B", 5, 5, 0, 0, 1, 10, 0, 0)
    frames = [
        (b"acTL", struct.pack(">II", 2, 0)),
        *((b"fcTL", bytes(4) + control), (b"IDAT", stream), (b"fcTL", b"\0\0\0\1" + control)),
        *((b"fdAT", b"\0\0\0\2" + stream[:9]), (b"fdAT", b"\0\0\0\3" + stream[9:])),
    ]
    files["animated"] = head + b"".join(chunk(*own) for own in frames) + _END
    return pack_bodies(Codec.GRAPHICS, {f"{n}.png": (d, _png_body(d)) for n, d in files.items()})


def _png_parts(colour_type: int, bits: int, interlaced: bool) -> tuple[bytes, bytes]:
    """All before the data chunks, and the filtered rows. Interlaced rows are padded with ones."""
    random, channels = np.random.default_rng(bits), png.CHANNELS[colour_type]
    image = random.integers(0, 2**bits, (3, channels))[random.integers(0, 3, (5, 5))]
    head = b"\x89PNG\r\n\x1a\n"
    head += chunk(b"IHDR", struct.pack(">II5B", 5, 5, bits, colour_type, 0, 0, interlaced))
    if colour_type == 3:
        head += chunk(b"PLTE", random.bytes(3 << bits)) + chunk(b"tRNS", b"\0\x80")
    plain = b""
    for part in [image[where] for where in png.ADAM7] if interlaced else [image]:
        padding = bytes([interlaced * (2 ** (-part[0].size * bits % 8) - 1)]) * len(part)
        rows = png.packed(part, bits, padding)
        plain += png.filtered(rows, channels * -(-bits // 8), bytes(range(5))[-len(part) :])
    return head, plain


def _png_body(data: bytes) -> bytes:
    found = Splitter(False, False).split(data)
    pieces = replace(listed(found, []), parents=_parents(image_sizes(found)))
    samples = Samples(found[0].shape.channels, found[0].shape.depth)
    return _body(b"".join(piece.pixels for piece in found), pieces, samples)


def _body(pixels: bytes, pieces: Pieces, samples: Samples) -> bytes:
    return build_graphics(GraphicsBody(samples, pieces, graphics.encode(pixels, pieces, samples)))


def _parents(sizes: Sequence[tuple[int, int]]) -> list[int]:
    return [
        max((j for j in range(i) if sizes[j] == size), default=-1) for i, size in enumerate(sizes)
    ]
