"""Every kind of PNG gives its true pixels, and comes back exactly."""

import io
import tarfile
from pathlib import Path
from unittest.mock import patch

import making_pngs as make
import numpy as np
import pytest
from making import chunk, flipped
from PIL import Image, ImageSequence

from dsarc.media import kinds, png
from dsarc.media.deflate import Explainer
from dsarc.media.kinds import JOINERS, Splitter
from dsarc.media.png import recipe, rows, second_decoder

SUITE = Path(__file__).parents[3] / "shared" / "corpora" / "pngsuite.tar.xz"
each_kind = pytest.mark.parametrize("kind", make.KINDS, ids=str)
interlaced_or_not = pytest.mark.parametrize("interlaced", [False, True])


def joined(pieces):
    parts = [JOINERS[piece.medium](piece.recipe, piece.shape, piece.pixels) for piece in pieces]
    assert parts == [piece.data for piece in pieces]
    return b"".join(parts)


def split(data):
    pieces = Splitter(False, False).split(data)
    assert joined(pieces) == data
    return pieces


def split_pixels(data, hurried=True):
    """Gives up every stream."""
    with patch.object(Explainer, "explain", lambda _, streams: [None for _ in streams]):
        return Splitter(True, hurried).split(data)


def image_of(piece):
    """With the file's own indices."""
    how, pixels = recipe.parse(piece.recipe), piece.pixels
    if how.palette:
        pixels = pixels.translate(rows.ranks(how.palette, how.bits)[1])
    return np.frombuffer(pixels, f"<u{piece.shape.depth}").reshape(piece.shape[1:4])


def holds(pieces, images):
    return [image_of(piece).tolist() for piece in pieces] == [image.tolist() for image in images]


def assert_libpng_agrees(piece, data):
    """libpng looks colours up, scales small samples, and makes a channel of transparency."""
    theirs = np.atleast_3d(pytest.importorskip("imagecodecs").png_decode(data))
    how, ours = recipe.parse(piece.recipe), image_of(piece)
    if how.colour_type == 3:
        ours = np.frombuffer(how.palette, np.uint8).reshape(-1, 3)[ours[..., 0]]
    elif how.bits < 8:
        ours = ours * (255 // (2**how.bits - 1))
    assert theirs.shape[2] - ours.shape[2] in (0, b"tRNS" in data)
    assert np.array_equal(theirs[..., : ours.shape[2]], ours)


@each_kind
@interlaced_or_not
@pytest.mark.parametrize("size", [(1, 1), (1, 9), (9, 1), (3, 4), (16, 16), (19, 21)], ids=str)
def test_every_kind_gives_its_samples(kind, interlaced, size):
    image = make.samples(*kind, *size)
    for padding in 0, 1:
        data = make.still(image, *kind, interlaced, padding)
        assert holds(split(data), [image])
        assert holds(split(joined(split_pixels(data))), [image])


@each_kind
@interlaced_or_not
def test_libpng_finds_the_same_pixels(kind, interlaced):
    data = make.still(make.samples(*kind), *kind, interlaced)
    [piece] = split(data)
    assert_libpng_agrees(piece, data)
    assert_libpng_agrees(piece, joined(split_pixels(data)))
    assert_libpng_agrees(piece, joined(split_pixels(data, hurried=False)))


@pytest.mark.skipif(not SUITE.exists(), reason="the corpora are not beside the checkout")
def test_all_of_pngsuite_is_split_into_the_pixels_that_libpng_finds():
    with tarfile.open(SUITE) as tar:
        files = [tar.extractfile(member).read() for member in tar if member.name.endswith(".png")]
    assert len(files) > 150
    for data in files:
        [rewritten] = split_pixels(data)
        assert_libpng_agrees(rewritten, data)
        assert_libpng_agrees(rewritten, joined([rewritten]))
        if exact := Splitter(False, False).split(data):
            assert (joined(exact), exact[0].pixels) == (data, rewritten.pixels)


def test_a_palette_is_ranked_from_dark_to_light():
    [piece] = split(make.still(np.arange(16, dtype=np.uint8).reshape(1, 16, 1), 3, 4))
    light = np.frombuffer(make.palette(4), np.uint8).reshape(-1, 3) @ [2, 5, 1]
    assert [*piece.pixels] == light.argsort(kind="stable").argsort().tolist()


@pytest.mark.parametrize(
    "other",
    [
        b"",
        chunk(b"PLTE", b""),
        chunk(b"PLTE", make.palette(1)),
        chunk(b"PLTE", make.palette(8)),
        chunk(b"PLTE", make.palette(9)),
        chunk(b"PLTE", b"four"),
        chunk(b"PLTE", make.palette(4)) * 2,
        flipped(chunk(b"PLTE", make.palette(4)), 20),
    ],
    ids=lambda _: "",
)
def test_a_palette_may_be_missing_short_long_or_broken(other):
    image = make.samples(3, 4)
    data = make.still(image, 3, 4).replace(chunk(b"PLTE", make.palette(4)), other)
    assert holds(split(data), [image])


@pytest.mark.parametrize("kind", [(2, 8), (3, 2), (4, 16)], ids=str)
def test_oddities_are_kept_and_the_pixels_still_found(kind):
    image = make.samples(*kind)
    for name, data in make.oddities(image, *kind).items():
        assert holds(split(data), [image]), name


def test_a_stream_that_shows_damage_or_holds_more_is_never_given_up():
    files = make.oddities(make.samples(2, 8), 2, 8)
    given_up = {name for name, data in files.items() if split_pixels(data, hurried=False)}
    assert given_up == {"one-byte-chunks", "empty-chunks", "no-end"}


@each_kind
@pytest.mark.parametrize("at", [0, -1])
def test_the_second_decoder_notices_one_wrong_bit(kind, at):
    data = make.still(make.samples(*kind), *kind)
    [frame] = png.decode(data).frames
    wrong = frame._replace(pixels=flipped(frame.pixels, at % len(frame.pixels), 1))
    assert second_decoder.agrees(data, frame)
    assert not second_decoder.agrees(data, wrong)


def test_nothing_is_given_up_unless_the_second_decoder_agrees(monkeypatch):
    monkeypatch.setattr(second_decoder, "agrees", lambda *_: False)
    assert not any(split_pixels(data, hurried=False) for data in make.every_kind().values())


def test_a_stream_made_in_a_hurry_inflates_to_the_same_bytes():
    oddities = make.oddities(make.samples(2, 8), 2, 8)
    for name, data in (make.every_kind() | oddities).items():
        old, pieces = png.decode(data).frames, split_pixels(data)
        assert bool(pieces) != (name == "after-end" or all(frame.is_odd for frame in old)), name
        new = png.decode(joined(pieces) or data).frames
        assert [frame.plain for frame in new] == [frame.plain for frame in old], name


@each_kind
@interlaced_or_not
@pytest.mark.parametrize("hidden", [False, True])
def test_an_animation_is_a_piece_for_each_frame(kind, interlaced, hidden):
    images = make.animation_frames(*kind)
    data = make.animation(images, *kind, interlaced, hidden=hidden)
    assert holds(split(data), images)
    assert holds(split(joined(split_pixels(data))), images)


@pytest.mark.parametrize("part", [1, 100, 10_000])
def test_an_animation_with_new_streams_plays_the_same(part):
    def played(data):
        return [frame.tobytes() for frame in ImageSequence.Iterator(Image.open(io.BytesIO(data)))]

    data = make.animation(make.animation_frames(6, 8), 6, 8, part=part)
    rewritten = joined(split_pixels(data))
    assert rewritten != data
    assert played(rewritten) == played(data)


@pytest.mark.parametrize("lost", range(4))
def test_a_frame_that_is_not_explained_stays_in_a_recipe(lost, monkeypatch):
    def explain(*arguments, real=kinds.explain_zlib):
        return [None if n == lost else found for n, found in enumerate(real(*arguments))]

    monkeypatch.setattr(kinds, "explain_zlib", explain)
    images = make.animation_frames(3, 4)
    assert holds(split(make.animation(images, 3, 4)), images[:lost] + images[lost + 1 :])


def test_a_file_that_is_damaged_anywhere_is_rebuilt_or_left_whole():
    images = [make.samples(3, 2, 5, 7, seed) for seed in range(3)]
    data = make.animation(images, 3, 2, interlaced=True, part=20)
    files = [flipped(data, at, bit) for at in range(len(data)) for bit in (1, 4, 128)]
    files += [data[:at] for at in range(len(data))]
    for damaged, pieces in zip(files, Splitter(False, False).split_all(files), strict=True):
        assert not pieces or joined(pieces) == damaged
