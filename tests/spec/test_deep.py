"""The product and the reference decode the deep codec alike, and refuse the same bodies."""

from dataclasses import replace
from random import Random

import numpy as np
import pytest

from dsarc import kernels
from dsarc.codecs import deep
from dsarc.errors import DamagedError
from dsarc.format.deep import Learning, build_deep, build_taught, parse_deep
from dsarc.format.graphics import Samples
from dsarc.format.raster import parse_model
from spec.reference import FormatError, container
from spec.reference import deep as reference
from tools.golden import FOLDER
from tools.golden.deep import deep_stacks
from tools.golden.drawings import drawing

WAYS = pytest.mark.parametrize(
    ("channels", "depth", "parts"), [(1, 1, 7), (2, 2, 5), (3, 1, 4), (4, 2, 0)]
)


@WAYS
def test_reference_decodes_extreme_samples(channels, depth, parts):
    random, top = np.random.default_rng(channels), 256**depth - 1
    stacks = [
        random.choice([0, 1, top // 2, top - 1, top], (*shape, channels)).astype(f"<u{depth}")
        for shape in ((2, 4, 5), (1, 1, 1), (1, 1, 3), (1, 3, 1))
    ]
    content, body = deep_stacks(stacks, Learning(16, 16, 4, parts))
    assert reference.decode(body) == deep.decode(parse_deep(body)) == content


@WAYS
def test_both_decode_any_stream_alike(channels, depth, parts):
    blank = np.zeros((2, 4, 5, channels), f"<u{depth}")
    body = parse_deep(deep_stacks([blank], Learning(16, 16, 8, parts))[1])
    body = replace(body, streams=[Random(channels).randbytes(300)])
    assert reference.decode(build_deep(body)) == deep.decode(body)


def test_reference_takes_and_refuses_the_shortcut_of_flat_areas():
    image = np.zeros((1, 1, 2000, 1), np.uint8)
    image[0, 0, [230, 480, 1999]] = 1
    content, body = deep_stacks([image], Learning(16, 16, 32, 0), ranked=True)
    assert reference.decode(body) == content


@pytest.mark.parametrize("parts", [4, 7])
def test_every_variant_codes_the_same_bytes(parts, select_variant):
    stack, bodies = np.stack([drawing(seed, 20, 30, 3) for seed in range(2)]), set()
    for name in kernels.variants():
        select_variant(name)
        content, body = deep_stacks([stack], Learning(48, 32, 8, parts))
        bodies.add(body)
    assert [deep.decode(parse_deep(body)) for body in bodies] == [content]


@pytest.mark.parametrize(
    ("part", "change"),
    [
        ("samples", Samples(5, 1)),
        ("samples", Samples(1, 1, levels=[3])),
        ("samples", Samples(1, 2)),
        ("learning", Learning(0, 16, 8, 0)),
        ("learning", Learning(16, 24, 8, 0)),
        ("learning", Learning(144, 16, 8, 0)),
        ("learning", Learning(16, 16, 0, 0)),
        ("learning", Learning(16, 16, 33, 0)),
        ("learning", Learning(16, 16, 8, 8)),
        ("streams", []),
        ("pieces", {"parents": [1, 0]}),
        ("pieces", {"shapes": [(2, 1, 16385)]}),
        ("pieces", {"shapes": [(2, 4096, 4096)]}),
    ],
)
def test_both_refuse_a_bad_body(part, change):
    body = parse_deep(deep_stacks([np.stack([drawing(0, 4, 4, 1)] * 2)], Learning(16, 16, 8, 7))[1])
    value = replace(body.pieces, **change) if part == "pieces" else change
    data = build_deep(replace(body, **{part: value}))
    with pytest.raises(FormatError):
        reference.decode(data)
    with pytest.raises((DamagedError, kernels.KernelError)):
        deep.decode(parse_deep(data))


def test_both_decode_alike_under_a_teacher_with_references(select_variant):
    stack, streams = np.stack([drawing(seed, 6, 7, 2) for seed in range(3)]), set()
    content, data = deep_stacks([stack], Learning(16, 16, 8, 7), parents=[2, -1, 1])
    records = container.committed_records((FOLDER / "references.dsa").read_bytes())
    payload = next(record.payload for record in records if record.kind == container.MODEL)
    like, model = parse_deep(data), parse_model(payload)
    for name in kernels.variants():
        select_variant(name)
        body = deep.encode(content, like.pieces, like.samples, like.learning, model)
        streams.update(body.streams)
    assert len(streams) == 1
    assert deep.decode(body, model) == content
    assert reference.decode_taught(build_taught(0, body), {0: payload}) == content
    with pytest.raises(DamagedError):
        deep.decode(body, model[:1])
