"""The product and the reference decode text and other bytes alike, and refuse the same bodies."""

from dataclasses import replace
from random import Random

import pytest

from dsarc.codecs import bytes as bytes_codec
from dsarc.errors import DamagedError
from dsarc.format.bytes import build_body, parse_body
from dsarc.format.limits import MAX_CODE_DEPTH, MAX_LAG, MAX_MIXED
from dsarc.kernels import KernelError
from spec.reference import FormatError, byte_codec
from tools.golden.sequences import coded

DEEPEST = bytes([*range(1, MAX_CODE_DEPTH + 1), MAX_CODE_DEPTH])


def by_product(data, size):
    return bytes_codec.decode(parse_body(data, size), size)


def body_with(stream=b"", skips=(0,), skipped=b"", depths=b"\1\1", **fields):
    body = parse_body(coded(b"ab"), 2)
    model = body.model._replace(depths=depths.ljust(256, b"\0"), **fields)
    return build_body(replace(body, skips=skips, skipped=skipped, model=model, stream=stream))


@pytest.mark.parametrize(
    "fields",
    [
        {"depths": b"\x08" * 256, "rate": 255},
        {"depths": DEEPEST, "stride": 3, "near_tap": 2, "far_tap": 5, "flip": 1},
        {"stride": MAX_LAG, "near_tap": 1, "far_tap": MAX_LAG, "rate": 0},
        {"skips": [1], "skipped": bytes(range(60))},
    ],
)
def test_both_decode_any_stream_alike(fields):
    data = body_with(Random(0).randbytes(90), **fields)
    assert byte_codec.decode(data, 60) == by_product(data, 60)


@pytest.mark.parametrize(
    ("fields", "size"),
    [
        ({}, MAX_MIXED + 1),
        ({"skips": [2]}, 2),
        ({"skips": [0, 1]}, 2),
        ({"skips": [1], "skipped": b"a"}, 2),
        ({"skipped": b"a"}, 2),
        ({"depths": b""}, 2),
        ({"depths": b"\1"}, 2),
        ({"depths": b"\1\1\1"}, 2),
        ({"depths": DEEPEST[:-1] + bytes([MAX_CODE_DEPTH + 1]) * 2}, 2),
        ({"stride": MAX_LAG + 1}, 2),
        ({"near_tap": 1, "far_tap": MAX_LAG + 1}, 2),
        ({"near_tap": 2, "far_tap": 2}, 2),
        ({"near_tap": 1}, 2),
        ({"far_tap": 1}, 2),
        ({"flip": 2}, 2),
    ],
)
def test_both_refuse_a_bad_body(fields, size):
    with pytest.raises(FormatError):
        byte_codec.decode(body_with(**fields), size)
    with pytest.raises((DamagedError, KernelError)):
        by_product(body_with(**fields), size)
