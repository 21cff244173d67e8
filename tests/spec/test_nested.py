"""The product and the reference hold nested blocks to the same rules."""

import pytest

from dsarc.archive.reading.decoding import decode_block
from dsarc.errors import DamagedError
from dsarc.format.blocks import Block, Codec, block_digest, build_block
from dsarc.format.limits import MAX_BLOCK, MAX_NESTING
from dsarc.format.nested import NestedBody, build_nested
from spec.reference import FormatError
from spec.reference.blocks import decode_stream
from spec.reference.wrappers import TAR

TEXT = b"inside"
ONLY_THE_PART = bytes([0, 1, 0, 0, 0, 0, 0, 0, 0, 0])


def block(codec=Codec.STORED, body=TEXT, start=0, size=None):
    return Block(codec, start, size or len(TEXT), block_digest(TEXT), body)


def nest(*inner, start=0, depth=1):
    body = NestedBody([TAR], [ONLY_THE_PART], [[(start, len(TEXT))]], [], inner)
    outer = block(Codec.NESTED, build_nested(body))
    return nest(outer, depth=depth - 1) if depth > 1 else outer


@pytest.mark.parametrize(
    "outer", [nest(block(), depth=MAX_NESTING), nest(block(), block(start=6), start=6)]
)
def test_both_decode_a_nested_block(outer):
    assert decode_stream([build_block(outer)], {}) == decode_block(outer, {}.get) == TEXT


BAD = {
    "too deep": nest(block(), depth=MAX_NESTING + 1),
    "part before the stream": nest(block(), start=-1),
    "part after the stream": nest(block(), start=1),
    "blocks apart": nest(block(), block(start=7)),
    "wrong inner digest": nest(block(), block(body=b"beside", start=6)),
    "too large": nest(*(block(start=n * MAX_BLOCK, size=MAX_BLOCK) for n in range(3))),
}


@pytest.mark.parametrize("name", BAD)
def test_both_refuse_a_bad_nested_block(name):
    with pytest.raises(FormatError):
        decode_stream([build_block(BAD[name])], {})
    with pytest.raises(DamagedError):
        decode_block(BAD[name], {}.get)
