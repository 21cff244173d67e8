import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsarc import kernels
from dsarc.codecs import graphics
from dsarc.errors import DamagedError
from dsarc.format.graphics import GraphicsBody, Samples, build_graphics, parse_graphics
from dsarc.format.pieces import Pieces


def listed(count, height, width, parents=None, band_rows=0):
    return Pieces(
        [0], [(count, height, width)], [b""], parents or [*range(-1, count - 1)], band_rows
    )


@given(
    st.tuples(st.integers(1, 3), st.integers(1, 20), st.integers(1, 20), st.integers(1, 4)),
    st.sampled_from([1, 2]),
    st.sampled_from([1, 2, 5, 1 << 16]),
    st.booleans(),
    st.booleans(),
)
def test_any_images_come_back_alike_in_every_variant(shape, depth, colours, is_terrain, ranked):
    rng = np.random.default_rng(shape)
    values = np.append(rng.integers(0, 256**depth, colours), [0, 256**depth - 1])
    pixels = rng.choice(values, shape).astype(f"u{depth}")
    levels = np.unique(pixels).tolist() if ranked else ()
    samples, coded = Samples(shape[3], depth, is_terrain and shape[3] == 1, levels), set()
    for variant in kernels.variants():
        kernels.select_variant(variant)
        streams = graphics.encode(pixels.tobytes(), listed(*shape[:3]), samples)
        assert graphics.decode(streams, listed(*shape[:3]), samples) == pixels.tobytes()
        coded.add(tuple(streams))
    kernels.select_variant(kernels.chosen_variant())
    assert len(coded) == 1


def test_bands_come_back():
    pixels, pieces = np.arange(50 * 9 * 2, dtype="u2").tobytes(), listed(1, 50, 9, band_rows=16)
    streams = graphics.encode(pixels, pieces, Samples(2, 2))
    assert len(streams) == 4
    assert graphics.decode(streams, pieces, Samples(2, 2)) == pixels


@given(st.binary(max_size=400), st.booleans())
def test_any_stream_decodes_to_the_listed_levels(stream, is_terrain):
    pixels = graphics.decode([stream], listed(2, 9, 11), Samples(1, 1, is_terrain, [3, 9, 200]))
    assert len(pixels) == 198 and set(pixels) <= {3, 9, 200}


@pytest.mark.parametrize("parents", [[0, 0], [1, -1]])
def test_a_reference_must_come_earlier(parents):
    with pytest.raises(kernels.KernelError):
        graphics.decode([b""], listed(2, 4, 4, parents), Samples(1, 1))


@pytest.mark.parametrize(
    "samples",
    [
        Samples(5, 1),
        Samples(1, 3),
        Samples(3, 1, True),
        Samples(1, 1, False, [4, 4]),
        Samples(1, 1, False, [256]),
    ],
)
def test_impossible_samples_are_refused(samples):
    with pytest.raises(DamagedError):
        parse_graphics(build_graphics(GraphicsBody(samples, listed(1, 1, 1), [b""])))
