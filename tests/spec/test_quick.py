"""The product and the reference decode the quick codec alike, and refuse the same bodies."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsarc import kernels
from dsarc.codecs import quick
from dsarc.errors import DamagedError
from dsarc.format.limits import MAX_QUICK_WIDTH
from dsarc.format.pieces import Pieces
from dsarc.format.quick import TAPS, build_quick, parse_quick
from dsarc.media.piece import Medium
from dsarc.train.quick import fit_weights
from spec.reference import FormatError
from spec.reference import quick as reference
from tools.golden import picture


def stacks(shapes):
    count, images = len(shapes), sum(shape[0] for shape in shapes)
    return Pieces([Medium.INTERLEAVED] * count, shapes, [bytes(4)] * count, [-1] * images, 0)


@given(
    st.lists(
        st.tuples(st.integers(1, 9), st.integers(1, 20), st.integers(1, 4)), min_size=1, max_size=3
    ),
    st.integers(1, 4).flatmap(lambda planes: st.permutations(range(planes))),
    st.sampled_from([1, 40, 32767]),
    st.integers(0, 99),
)
def test_any_images_come_back_under_any_weights(shapes, channels, heaviest, seed):
    random, size = np.random.default_rng(seed), len(channels) * sum(map(np.prod, shapes))
    pixels = random.choice([0, 0, 0, 1, 2, 128, 254, 255], size).astype(np.uint8).tobytes()
    weights = random.integers(-heaviest - 1, heaviest + 1, TAPS * len(channels)).tolist()
    data = build_quick(quick.encode(pixels, stacks(shapes), bytes(channels), weights))
    assert quick.decode(parse_quick(data)) == reference.decode(data) == pixels


def test_fitted_weights_beat_none_and_are_the_same_in_every_variant(select_variant):
    pixels, pieces, bodies = picture(1, 300, 90, 3).tobytes(), stacks([(1, 300, 90)]), set()
    for variant in kernels.variants():
        select_variant(variant)
        weights = fit_weights(quick.lay_out(pieces, b"\1\0\2"), pixels)
        body = quick.encode(pixels, pieces, b"\1\0\2", weights)
        assert quick.decode(body) == pixels
        bodies.add(build_quick(body))
    assert len(bodies) == 1
    assert len(body.stream) < 0.7 * len(quick.encode(pixels, pieces, b"\1\0\2", [0] * 39).stream)


@pytest.mark.parametrize(
    "change",
    [
        lambda body: {"channels": b""},
        lambda body: {"channels": b"\1"},
        lambda body: {"weights": [1 << 15] * TAPS},
        lambda body: {"shares": [body.shares[0] + 1, *body.shares[1:]]},
        lambda body: {"shares": [-1, body.shares[0] + body.shares[1] + 1, *body.shares[2:]]},
        lambda body: {"stream": body.stream[:-2]},
        lambda body: {"stream": body.stream[:60]},
        lambda body: {"stream": body.stream + b"\0\0"},
        lambda body: {"pieces": replace(body.pieces, parents=[-1, 0])},
        lambda body: {"pieces": replace(body.pieces, band_rows=4)},
        lambda body: {"pieces": stacks([(1, 1, MAX_QUICK_WIDTH + 1)])},
    ],
)
def test_both_refuse_a_bad_body(change):
    body = quick.encode(picture(1, 20, 9, 1).tobytes(), stacks([(2, 10, 9)]), b"\0", [0] * TAPS)
    data = build_quick(replace(body, **change(body)))
    with pytest.raises((DamagedError, kernels.KernelError)):
        quick.decode(parse_quick(data))
    with pytest.raises(FormatError):
        reference.decode(data)
