"""The product and the reference decode graphics alike, and refuse the same bodies."""

from dataclasses import replace
from random import Random

import numpy as np
import pytest

from dsarc.codecs import graphics
from dsarc.errors import DamagedError
from dsarc.format.graphics import Samples, build_graphics, parse_graphics
from dsarc.kernels import KernelError
from spec.reference import FormatError
from spec.reference import graphics as reference
from tools.golden.drawings import coded_stacks, drawing

WAYS = [(1, True), (1, False), (2, False), (3, False), (4, False)]


def by_product(data):
    body = parse_graphics(data)
    return graphics.decode(body.streams, body.pieces, body.samples)


@pytest.mark.parametrize(("channels", "is_terrain"), WAYS)
@pytest.mark.parametrize("depth", [1, 2])
def test_reference_decodes_extreme_samples(channels, is_terrain, depth):
    random, top = np.random.default_rng(channels), 256**depth - 1
    stack = random.choice([0, 1, top // 2, top - 1, top], (2, 5, 6, channels))
    stack[0, :2, :4] = 0
    content, body = coded_stacks([stack.astype(f"<u{depth}")], is_terrain)
    assert reference.decode(body) == content


@pytest.mark.parametrize(("channels", "is_terrain"), WAYS)
@pytest.mark.parametrize("depth", [1, 2])
def test_both_decode_any_stream_alike(channels, is_terrain, depth):
    blank = np.zeros((2, 6, 8, channels), f"<u{depth}")
    body = parse_graphics(coded_stacks([blank], is_terrain)[1])
    data = build_graphics(replace(body, streams=[Random(channels).randbytes(300)]))
    assert reference.decode(data) == by_product(data)


@pytest.mark.parametrize(
    ("part", "change"),
    [
        ("samples", Samples(0, 1)),
        ("samples", Samples(5, 1)),
        ("samples", Samples(1, 3)),
        ("samples", Samples(2, 1, is_terrain=True)),
        ("samples", Samples(1, 1, levels=[3, 3])),
        ("samples", Samples(1, 1, levels=[-1, 3])),
        ("samples", Samples(1, 1, levels=[3, 256])),
        ("streams", []),
        ("pieces", {"parents": [1, -1]}),
        ("pieces", {"band_rows": 4}),
        ("pieces", {"shapes": [(2, 4096, 4096)]}),
    ],
)
def test_both_refuse_a_bad_body(part, change):
    body = parse_graphics(coded_stacks([np.stack([drawing(0, 4, 4, 1)] * 2)])[1])
    value = replace(body.pieces, **change) if part == "pieces" else change
    data = build_graphics(replace(body, **{part: value}))
    with pytest.raises(FormatError):
        reference.decode(data)
    with pytest.raises((DamagedError, KernelError)):
        by_product(data)
