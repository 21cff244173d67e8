"""The archive that shows every matcher of deflate recipes."""

import random

from construct import VarInt

from dsarc import kernels
from dsarc.format.blocks import Block, Codec, block_digest
from dsarc.format.columns import compress
from dsarc.format.nested import NestedBody, build_nested
from dsarc.media.wrapped import Wrapper
from dsarc.media.wrappers.codings import Coding
from spec.reference import deflate_matcher as spec
from tools.golden.packing import Made, pack_bodies

_EVERY_LEVEL = spec.ZLIB, spec.ZLIB_NG, spec.LIBDEFLATE


def matchers() -> Made:
    """Raw streams without corrections, so each is just what its matcher predicts."""
    plain = _plain()
    streams = [
        spec.Parameters(encoder, level, 15, 8, 4 if encoder in (spec.ZLIB_NG, spec.GO) else 3)
        for encoder in spec.ENCODERS
        for level in (spec.LEVELS if encoder in _EVERY_LEVEL else (3, 6))
    ]
    streams += [spec.Parameters(spec.ZLIB, level, 9, 1, 3) for level in (2, 6)]
    streams += [spec.Parameters(spec.ZLIB_NG, level, 9, 8, 4, feed=300) for level in (2, 6)]
    notes = [*map(_notes, streams)]
    content = b"".join(kernels.deflate_rebuild(own, plain) for own in notes)
    inner = Block(Codec.ZSTD, 0, len(plain), block_digest(plain), compress(plain, 19))
    count, recipes = len(notes), [*map(_recipe, notes)]
    body = NestedBody([Wrapper.GZIP] * count, recipes, [[(0, len(plain))]] * count, [], [inner])
    return pack_bodies(Codec.NESTED, {"streams": (content, build_nested(body))})


def _plain() -> bytes:
    """Long chains of short matches, edited repeats of every length, and some beyond 4,096."""
    draw = random.Random(0)
    text = bytearray(draw.randbytes(60) + bytes(draw.choices(b"aab", k=1200)))
    while len(text) < 5000:
        start = draw.randrange(60, len(text))
        text += text[start : start + int(2 ** draw.uniform(2, 8.2))] + draw.randbytes(1)
    return bytes(text + text[:3] + b"-" + text[10:14] + bytes(300))


def _notes(how: spec.Parameters) -> bytes:
    halves = (how.encoder, how.level), (how.window_bits, how.memory_level), (how.shortest, 4)
    return bytes(high << 4 | low for high, low in halves) + bytes(VarInt.build(how.feed))


def _recipe(notes: bytes) -> bytes:
    """No layout, one hole for the whole part, and no marks or text."""
    return bytes([0, 1, 0, Coding.DEFLATE, 0, 0, 0, len(notes), *notes, 0, 0])
