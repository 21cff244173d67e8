"""The reference decoder and the product agree on wrappers, and on their LZW and PackBits."""

import io
import random

import making_wrappers as making
import pytest
from PIL import Image

from dsarc import kernels
from dsarc.media import wrappers
from dsarc.media.piece import RecipeError
from dsarc.media.wrapped import part_bytes
from dsarc.media.wrappers.codings import Coding, StripExplainer, encode
from spec.reference import wrappers as reference
from spec.reference.columns import FormatError

ROOM = 1 << 22
MADE = making.every_wrapper()


def runs(rng, count):
    lengths = rng.choices([1, 2, 3, 129, 260], [rng.choice([20, 2000]), 20, 4, 1, 1], k=count)
    return b"".join(bytes([rng.randrange(200)]) * length for length in lengths)


def explained(coding, stream, size, row):
    return StripExplainer().explain_all(coding, [(memoryview(stream), size)], row)[0]


@pytest.mark.parametrize("name", MADE)
def test_the_reference_joins_every_wrapper(name):
    wrapped = wrappers.unwrap(MADE[name].data, ROOM)
    parts = [bytes(part_bytes(part)) for part in wrapped.parts]
    assert reference.join(wrapped.wrapper, wrapped.recipe, parts) == wrapped.data


@pytest.mark.parametrize(
    "name", ["ustar.tar", "stored.npz", "bigtiff.tif", "lzw.tif", "packbits.tif", "4.bmp", "32.bmp"]
)
def test_both_decoders_treat_a_changed_recipe_alike(name):
    rng, wrapped = random.Random(name), wrappers.unwrap(MADE[name].data, ROOM)
    parts = [bytes(part_bytes(part)) for part in wrapped.parts]
    for _ in range(100):
        recipe = bytearray(wrapped.recipe)
        recipe[rng.randrange(min(40, len(recipe)))] = rng.randrange(rng.choice([8, 32, 256]))
        try:
            joined = wrappers.join(wrapped.wrapper, bytes(recipe), parts, ROOM)
        except (RecipeError, kernels.KernelError):
            with pytest.raises(FormatError):
                reference.join(wrapped.wrapper, bytes(recipe), parts)
        else:
            assert reference.join(wrapped.wrapper, bytes(recipe), parts) == joined


@pytest.mark.parametrize("counts", [[1], [253], [254, 255], [3836], [3838], [9, 3837], [6000]])
@pytest.mark.parametrize("dropped", [0, 1])
def test_lzw_is_reproduced_wherever_its_table_is_cleared(counts, dropped):
    plain = random.Random(0).randbytes(9000) + runs(random.Random(0), 300)
    notes = bytes([dropped]) + b"".join(count.to_bytes(2, "little") for count in counts)
    stream = reference.filling_of(Coding.LZW, notes, plain)
    assert encode(Coding.LZW, plain, notes, ROOM) == stream
    found = explained(Coding.LZW, stream, len(plain), 1)
    assert found.plain == plain
    assert encode(Coding.LZW, plain, found.notes, ROOM) == stream


@pytest.mark.parametrize("style", range(12))
def test_packbits_is_reproduced_in_every_style_and_with_corrections(style):
    rng = random.Random(style)
    for corrections in (b"", b"\0\x80\xff\x09\0"):
        plain, notes = runs(rng, 600) + bytes(range(256)) * 150, bytes([style, 0xF4, 3])
        stream = reference.filling_of(Coding.PACKBITS, notes + corrections, plain)
        assert encode(Coding.PACKBITS, plain, notes + corrections, ROOM) == stream
        found = explained(Coding.PACKBITS, stream, len(plain), 500)
        assert found.plain == plain and len(found.notes) <= len(notes + corrections)
        assert encode(Coding.PACKBITS, plain, found.notes, ROOM) == stream


def test_libtiff_packbits_needs_no_corrections():
    for seed in range(20):
        plain = runs(random.Random(seed), 6000)[:6000]
        data = making.saved(Image.frombytes("L", (600, 10), plain), "TIFF", compression="packbits")
        (start,) = Image.open(io.BytesIO(data)).tag_v2[273]
        assert kernels.packbits_explain(plain, 600, 0, data[start:]) == b""
