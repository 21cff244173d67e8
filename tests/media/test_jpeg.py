import io

import pytest
from making import picture
from making_jpegs import (
    cases,
    cjpeg,
    coded,
    decoded,
    grain,
    needs_libjpeg,
    segments,
    survive_mutations,
    twelve_bit,
    untrained_model,
)
from PIL import Image

from dsarc.media import jpeg
from dsarc.media.piece import RecipeError

pytestmark = needs_libjpeg


def test_every_kind_is_split_to_a_small_recipe_and_joined():
    for name, data in cases().items():
        photo = jpeg.split(data)
        assert photo, name
        assert jpeg.join(photo.recipe, memoryview(photo.tiles), len(data)) == data, name
        assert len(photo.recipe.replace(bytes(64), b"")) < len(data) / 6, name


def test_the_cases_are_what_their_names_say():
    made = cases()
    assert any(segments(made["extended"], 0xC1))
    assert next(segments(made["extended"], 0xDB))[4] >> 4 == 1
    assert not any(segments(made["no huffman tables"], 0xC4))
    assert made["thousands of restarts"].count(b"\xff\xd0") > 2000 / 8
    assert made["a scan for each component"].count(b"\xff\xda") == 3


@pytest.mark.parametrize("name", ["thumbnail", "multi-picture", "second image"])
def test_an_image_within_is_split_too(name):
    assert len(jpeg.split(cases()[name]).frames) == 2


@pytest.mark.parametrize(
    "name", ["progressive", "progressive with restarts", "no huffman tables", "optimised"]
)
def test_the_coefficients_do_not_depend_on_the_scans(name):
    def luminance(data):
        photo = jpeg.split(data)
        return photo.tiles[: 128 * photo.frames[0][0].tiles]

    made = cases(48, 64)
    assert luminance(made[name]) == luminance(made["baseline"])


def test_arithmetic_and_twelve_bit_files_are_not_split():
    assert not jpeg.split(cjpeg(picture(), "-arithmetic"))
    assert not jpeg.split(twelve_bit(cjpeg(picture())))


def test_a_recipe_of_the_wrong_length_or_too_little_room_is_refused():
    photo = jpeg.split(data := cjpeg(picture()))
    for recipe, room in [
        (photo.recipe[:-1], len(data)),
        (photo.recipe + b"\0", len(data)),
        (photo.recipe, len(data) - 1),
    ]:
        with pytest.raises(RecipeError):
            jpeg.join(recipe, memoryview(photo.tiles), room)


def test_values_beyond_the_symbols_are_escaped():
    data, model = cases()["noise"], untrained_model()
    body = coded(jpeg.split(data), model)
    assert len(body.streams[0]) > 100
    assert decoded(body, data, model) == data


def test_more_symbols_than_one_segment_holds_come_back():
    data, model = cjpeg(grain(2112, 2112), "-quality", "95"), untrained_model()
    photo = jpeg.split(data)
    assert len(photo.tiles) // 2 > 1.05 * 2**22
    assert decoded(coded(photo, model), data, model) == data


@pytest.mark.parametrize("seed", range(3))
def test_mutated_files_come_back(seed):
    assert survive_mutations(seed, 200) > 100


def test_a_preview_whose_first_byte_was_overwritten_is_modelled():
    out = io.BytesIO()
    Image.fromarray(picture(96, 96)).save(out, "JPEG")
    data = out.getvalue() + b"\x02" + out.getvalue()[1:]
    photo = jpeg.split(data)
    assert len(photo.frames) == 2
    assert jpeg.join(photo.recipe, memoryview(photo.tiles), len(data)) == data
