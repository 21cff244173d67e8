import io
import struct
import tracemalloc
import zlib

import numpy as np
import pytest
from making import chunk, flipped, foreign_png, picture, png, scanlines
from PIL import Image

from dsarc import kernels
from dsarc.media.kinds import JOINERS, Splitter
from dsarc.media.reasons import why_not_split
from dsarc.members import Reason

PIXELS = picture()
STREAM = zlib.compress(scanlines(PIXELS))


def split(data, only_pixels=False):
    pieces = Splitter(only_pixels, hurried=False).split(data)
    for piece in pieces:
        assert JOINERS[piece.medium](piece.recipe, piece.shape, piece.pixels) == piece.data
    return pieces


def saved_by_pillow(pixels, **options):
    out = io.BytesIO()
    Image.fromarray(pixels.squeeze(2) if pixels.shape[2] == 1 else pixels).save(
        out, "PNG", **options
    )
    return out.getvalue()


@pytest.mark.parametrize(
    "data",
    [
        png(PIXELS),
        png(PIXELS, cuts=range(100, len(STREAM), 100)),
        png(PIXELS, cuts=[len(STREAM) - 1]),
        png(PIXELS, cuts=[0, 2, 2, 900, len(STREAM)]),
        png(PIXELS, cuts=[10]),
        png(PIXELS, before=chunk(b"tEXt", b"a\0b"), after=b"bytes after the end"),
        png(PIXELS)[:-5],
        *(png(PIXELS, zlib.compress(scanlines(PIXELS), level)) for level in (0, 1, 3, 5, 7, 9)),
    ],
    ids=lambda _: "",
)
def test_what_zlib_wrote_is_split_and_rebuilt(data):
    [piece] = split(data)
    assert (piece.data, piece.pixels) == (data, PIXELS.tobytes())
    assert len(piece.recipe) < 130


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize("optimize", [False, True])
def test_filters_are_undone_and_their_choice_is_predicted(channels, optimize):
    pixels = picture(200, 30, channels)
    [piece] = split(saved_by_pillow(pixels, optimize=optimize), only_pixels=True)
    assert piece.pixels == pixels.tobytes()
    assert np.asarray(Image.open(io.BytesIO(piece.data))).tobytes() == pixels.tobytes()
    assert len(piece.recipe) < len(pixels)


def test_pixels_mode_keeps_other_chunks_and_colour_under_alpha_zero(short_recipes):
    pixels = picture(channels=4)
    pixels[..., 3] = 0
    note = chunk(b"tEXt", b"Title\0kept")
    data = foreign_png(pixels)
    data = data[:33] + note + data[33:]
    assert split(data) == []
    [piece] = split(data, only_pixels=True)
    assert piece.pixels == pixels.tobytes()
    assert note in piece.data


def with_header(width, height, depth=8, colour=2, interlace=0):
    head = chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, depth, colour, 0, 0, interlace))
    return png(PIXELS)[:8] + head + png(PIXELS)[33:]


@pytest.mark.parametrize("only_pixels", [False, True])
@pytest.mark.parametrize(
    "data",
    [
        png(PIXELS)[:8],
        png(PIXELS)[:500],
        png(PIXELS, STREAM[:-40]),
        png(PIXELS, flipped(STREAM, 1, 1)),
        png(PIXELS, b""),
        png(PIXELS, zlib.compress(scanlines(PIXELS) + bytes(1 << 21))),
        png(PIXELS, zlib.compress(b"\x09" + scanlines(PIXELS)[1:])),
        with_header(1 << 30, 1 << 30),
        with_header(64, 49),
        with_header(0, 48),
        with_header(128, 48, depth=4),
        with_header(96, 48, depth=16, colour=3),
        with_header(64, 48, colour=5),
        with_header(64, 48, interlace=1),
        with_header(64, 48, interlace=2),
    ],
    ids=lambda _: "",
)
def test_other_files_are_left_whole(data, only_pixels):
    assert split(data, only_pixels) == []
    assert why_not_split(data) == Reason.PNG_BROKEN


def test_a_header_that_claims_a_huge_size_allocates_nothing():
    files = [with_header(9000, 9000), with_header(16000, 16000, 1, 0, 1)]
    tracemalloc.start()
    found = Splitter(False, False).split_all(files)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found == [[], []]
    assert peak < 1 << 20


def test_like_files_have_the_same_recipe_though_several_filter_choices_fit_some():
    images = [picture(4, 8, 1, seed) // (1 + 4 * seed) for seed in range(40)]
    rows = [kernels.png_filter(image.tobytes(), 4, 1, b"\x06") for image in images]
    files = [png(image, zlib.compress(own, 0)) for image, own in zip(images, rows, strict=True)]
    assert len({split(data)[0].recipe for data in files}) > 1
    assert len({piece.recipe for [piece] in Splitter(False, False).split_all(files)}) == 1


def test_neighbours_from_other_encoders_are_each_explained(short_recipes):
    rows = scanlines(PIXELS // 16)
    files = [png(PIXELS // 16, zlib.compress(rows, level)) for level in (9, 9, 1, 0, 9)]
    files.insert(2, foreign_png(PIXELS))
    found = Splitter(False, False).split_all(files)
    joined = [[JOINERS[p.medium](p.recipe, p.shape, p.pixels) for p in own] for own in found]
    assert joined == [[] if n == 2 else [data] for n, data in enumerate(files)]
