from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from making import frames, noise, picture

from dsarc import kernels
from dsarc.archive.workers import Workers
from dsarc.codecs import raster
from dsarc.codecs.arena import Arena, channel_order
from dsarc.errors import DamagedError
from dsarc.format.raster import Layer
from dsarc.train.design import Effort
from dsarc.train.fit import fit_plane
from dsarc.train.samples import Population


def fit(images, parents):
    channels = images[0].shape[2]
    arena = Arena([image.shape[:2] for image in images], channel_order(channels)).load(
        joined(images)
    )
    population = Population([arena.view(parents)], len(joined(images)) // channels)
    effort = Effort((32, 16), 1, 1 << 17, 1 << 17, wide_view=True)
    jobs = [fit_plane(population, n, max(parents) >= 0, effort) for n in range(channels)]
    return tuple(fitted.plane for fitted in Workers(1).share(jobs, lambda _: None))


def joined(images):
    return b"".join(image.tobytes() for image in images)


def encode(images, parents, model, band_rows=0):
    sizes = [image.shape[:2] for image in images]
    streams = raster.encode(joined(images), sizes, parents, band_rows, model)
    assert raster.decode(streams, sizes, parents, band_rows, model) == joined(images)
    return streams


def size_of(streams):
    return sum(len(flags) + len(symbols) for flags, symbols in streams)


@cache
def any_model(channels):
    return fit([picture(100, 100, channels, seed) for seed in range(2)], [-1, 0])


def test_every_variant_trains_and_codes_the_same_bytes(select_variant):
    images = [picture(300, 301, 2, seed) for seed in range(2)] + [picture(7, 9, 2)]
    images[1][50:90] = 0
    results = []
    for variant in kernels.variants():
        select_variant(variant)
        model = fit(images, [-1, 0, -1])
        results.append((model, encode(images, [-1, 0, -1], model)))
    assert len(results[0][0][0].layers) == 3
    assert all(result == results[0] for result in results)


@given(
    st.integers(1, 4),
    st.lists(
        st.tuples(st.integers(1, 40), st.integers(1, 200), st.integers(1, 3)),
        min_size=1,
        max_size=4,
    ),
    st.sampled_from([0, 1, 128, 255]),
)
def test_any_images_come_back_under_any_model(channels, shapes, mask):
    images, parents = [], []
    for height, width, copies in shapes:
        for copy in range(copies):
            pixels = np.frombuffer(noise(height * width * channels, len(images)), np.uint8) & mask
            parents.append(len(images) + 1 if copy < copies - 1 else -1)
            images.append(pixels.reshape(height, width, channels))
    assert size_of(encode(images, parents, any_model(channels))) > 0


def test_the_predictor_nears_the_entropy_of_the_noise():
    rng = np.random.default_rng(0)
    image = np.rint(rng.normal(128, 4, (300, 300, 1))).astype(np.uint8)
    entropy = np.log2(4 * np.sqrt(2 * np.pi * np.e)) * image.size / 8
    assert entropy < size_of(encode([image], [-1], fit([image], [-1]))) < 1.04 * entropy


def test_a_reference_helps_where_frames_are_alike():
    images = [*frames(12)]
    alone, chained = [-1] * 12, [*range(-1, 11)]
    sizes = [size_of(encode(images, parents, fit(images, parents))) for parents in (alone, chained)]
    assert sizes[1] < 0.6 * sizes[0]


def test_sharp_edges_among_smooth_pixels_do_not_derail_training():
    rng = np.random.default_rng(1)
    image = picture(400, 400, 1)
    image[rng.random(image.shape) < 0.01] = 255
    assert size_of(encode([image], [-1], fit([image], [-1]))) < 0.62 * image.size


def test_bands_are_coded_apart():
    assert len(encode([picture(25, 30, 3)], [-1], any_model(3), band_rows=10)) == 9


@pytest.mark.parametrize(
    ("sizes", "parents", "problem"),
    [
        ([(4, 4)] * 2, [1, 0], "loop"),
        ([(4, 4), (4, 5)], [-1, 0], "another size"),
        ([(1 << 20, 1 << 20)], [-1], "over the limit"),
    ],
)
def test_impossible_blocks_are_refused(sizes, parents, problem):
    with pytest.raises(DamagedError, match=problem):
        raster.decode([(b"", b"")], sizes, parents, 0, any_model(1))


def test_cut_or_padded_streams_are_refused():
    [(flags, symbols)] = encode([picture(30, 30, 1)], [-1], any_model(1))
    for wrong in (symbols[:-4], symbols[:100], symbols + bytes(4)):
        with pytest.raises(kernels.KernelError, match="coded data"):
            raster.decode([(flags, wrong)], [(30, 30)], [-1], 0, any_model(1))


@pytest.mark.parametrize("tap", [(0, 0, -2), (0, 1, 0), (1, 0, 0), (0, -4, 0), (4, 0, 2)])
def test_a_model_may_not_look_at_pixels_that_are_not_yet_known(tap):
    [plane] = any_model(1)
    with pytest.raises(kernels.KernelError, match="model"):
        encode([picture(8, 8, 1)], [-1], (replace(plane, taps=(*plane.taps[:-1], tap)),))


def test_the_lowest_logit_saturates_in_every_variant(select_variant):
    [plane] = any_model(1)
    inputs = 4 * len(plane.inputs) + 8
    streams = []
    for variant in kernels.variants():
        select_variant(variant)
        for bias in (-(1 << 31), -(1 << 20)):
            layer = Layer(0, (bias,) * 7 + (0,) * 9, bytes(16 * inputs))
            streams.append(encode([picture(9, 9, 1)], [-1], (replace(plane, layers=(layer,)),)))
    assert all(stream == streams[0] for stream in streams)
