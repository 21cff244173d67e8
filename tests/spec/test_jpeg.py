"""The JPEG kernels against the reference decoder, beyond what the golden archive shows."""

from random import Random

import numpy as np
from making import picture
from making_jpegs import cases, mutated, needs_libjpeg, pillow

from dsarc.archive.options import PackOptions, Reporter
from dsarc.archive.pack import pack
from dsarc.media.jpeg import split
from spec.reference import jpeg, jpeg_recipe, read_archive
from tools.golden import features
from tools.spec_tables import SPEC


def joined_by_the_reference(photo):
    recipe, frames = jpeg_recipe.read_recipe(photo.recipe), []
    values = np.frombuffer(photo.tiles, np.int16)
    for frame in recipe.frames():
        frames.append([])
        for height, width in frame.grids:
            own, values = np.split(values, [height * width * 64])
            frames[-1].append(own.reshape(height, width, 64))
    return jpeg_recipe.join(recipe, iter(frames))


@needs_libjpeg
def test_reference_joins_every_kind_and_its_mutations():
    random = Random(0)
    for name, original in cases(35, 43).items():
        for data in (original, *(mutated(original, random) for _ in range(8))):
            if photo := split(data):
                assert joined_by_the_reference(photo) == data, name


def test_reference_reads_steps_of_several_groups(tmp_path):
    """A step has about 256 tiles when many small photos begin at a steady pace."""
    files = {f"{n}.jpg": pillow(picture(8, 9 + n % 20, 1, n), quality=10) for n in range(500)}
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    fresh = tmp_path / "fresh.dsa"
    pack([tmp_path / name for name in files], str(fresh), PackOptions(), Reporter())
    assert "codec 3" in features(fresh.read_bytes())
    members = read_archive(fresh.read_bytes())
    assert {path.decode(): member.content for path, member in members.items()} == files


def test_prose_has_the_constants_of_the_reference():
    for name, values in {"LEVEL": jpeg.LEVEL, "SLOPE": jpeg.SLOPE}.items():
        assert f"{name} = {' '.join(map(str, values))}\n" in (SPEC / "jpeg.md").read_text()
