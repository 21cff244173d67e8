"""The product and the reference join pieces alike, and refuse the same recipes."""

import struct
from random import Random

import making_pngs as make
import numpy as np
import pytest
from making import flipped, npy

from dsarc.kernels import KernelError
from dsarc.media.kinds import JOINERS, Splitter
from dsarc.media.piece import RecipeError
from dsarc.media.png import recipe as png_recipe
from spec.reference import FormatError
from spec.reference.media import MEDIA

STACK = np.stack([make.samples(2, 16, seed=seed) for seed in range(5)])
FILES = make.every_kind() | make.oddities(make.samples(3, 2), 3, 2)
for item in "u1", "<u2", ">u2", "<i2", ">i2":
    FILES[f"interleaved{item}"] = npy(STACK.astype(item))
    FILES[f"planar{item}"] = npy(STACK.astype(item).transpose(0, 3, 1, 2).copy())


def pieces_of(name):
    return Splitter(False, False).split(FILES[name])


def joined_by_both(piece, recipe):
    """None if both refuse."""
    images = np.frombuffer(piece.pixels, f"<u{piece.shape.depth}").reshape(piece.shape[:4])
    try:
        expected = MEDIA[piece.medium](recipe, images)
    except FormatError:
        with pytest.raises((RecipeError, KernelError)):
            JOINERS[piece.medium](recipe, piece.shape, piece.pixels)
        return None
    assert JOINERS[piece.medium](recipe, piece.shape, piece.pixels) == expected
    return expected


@pytest.mark.parametrize("name", FILES)
def test_both_rebuild_the_file(name):
    assert b"".join(joined_by_both(p, p.recipe) for p in pieces_of(name)) == FILES[name]


@pytest.mark.parametrize("name", ["type0-2bit-interlaced", "type4-16bit", "type3-4bit"])
@pytest.mark.parametrize("choice", range(8))
def test_both_filter_alike(name, choice):
    [piece] = pieces_of(name)
    how = png_recipe.parse(piece.recipe)._replace(choices=bytes([choice]))
    assert joined_by_both(piece, png_recipe.build(how))


@pytest.mark.parametrize(
    "change",
    [
        {"bits": 1},
        {"bits": 3},
        {"bits": 16, "colour_type": 0, "palette": b""},
        {"bits": 8, "padding": bytes(19)},
        {"bits": 8, "colour_type": 2, "palette": b""},
        {"colour_type": 0},
        {"colour_type": 1},
        {"flags": 16},
        {"palette": bytes(4)},
        {"palette": bytes(771)},
        {"sequence": b"1"},
        {"sizes": b""},
        {"sizes": bytes(4)},
        {"sizes": b"\1" * 5},
        {"sizes": b"\xff" * 8},
        {"sizes": bytes(4 << 20) + b"\xff" * 4},
        {"sizes": struct.pack("<I", 1), "tail": bytes(1 << 20)},
        {"wrong_crcs": bytes(7)},
        {"wrong_crcs": struct.pack("<I4x", 1)},
        {"choices": b""},
        {"choices": b"\x08"},
        {"choices": bytes(18)},
        {"padding": bytes(18)},
        {"padding": b"\x10" * 19},
    ],
    ids="+".join,
)
def test_both_refuse_a_bad_recipe(change):
    [piece] = pieces_of("type3-4bit")
    how = png_recipe.parse(piece.recipe)._replace(**change)
    assert joined_by_both(piece, png_recipe.build(how)) is None


@pytest.mark.parametrize(
    "name",
    ["type3-2bit-interlaced", "type3-4bit-animated", "wrong-idat-crcs", "planaru1", "planar>i2"],
)
def test_both_treat_a_damaged_recipe_alike(name):
    piece, random = pieces_of(name)[-1], Random(name)
    for at in range(min(len(piece.recipe), 160)):
        joined_by_both(piece, piece.recipe[:at])
        joined_by_both(piece, flipped(piece.recipe, at, 1 << random.randrange(8)))
