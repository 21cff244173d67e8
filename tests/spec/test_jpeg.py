"""The JPEG kernels against the reference decoder, beyond what the golden archive shows."""

from random import Random
from types import SimpleNamespace

import numpy as np
from making import picture
from making_jpegs import cases, mutated, needs_libjpeg, pillow, untrained_model

from dsarc.archive.commands.pack import pack
from dsarc.archive.options import PackOptions, Reporter
from dsarc.codecs import jpeg as codec
from dsarc.format.jpeg import build_model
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


def test_reference_reads_extreme_tiles_under_a_thorough_model():
    """More components than memories, with values and steps that reach every clamp."""
    random, count = np.random.default_rng(0), 34
    limits = random.choice([2, 40, 3000, 32767], (2 * count, 1))
    tiles = random.integers(-limits, limits + 1, (2 * count, 64)).astype(np.int16)
    tiles[4:, 6:] = 0
    steps = random.choice([1, 2, 90, 255], 64).astype(np.uint8)
    model = untrained_model(thorough=True)
    laid_out = codec.lay_out(tiles.tobytes(), [[[(1, 2, steps.tobytes())]]] * count, [-1] * count)
    decoder = jpeg.ThoroughDecoder(len(tiles), *codec.encode(laid_out, model))
    frame = SimpleNamespace(steps={0: steps.tolist()}, components=[SimpleNamespace(table=0)])
    grids = [[jpeg.Grid(2 * number, 1, 2)] for number in range(count)]
    decoder.begin_plane(groups := jpeg.wavefront([frame] * count, grids, [-1] * count, 0))
    for group in groups:
        decoder.decode(group, *jpeg.read_model(build_model(model)).nets[:2])
    assert (decoder.tiles[:-1] == tiles).all()


def test_prose_has_the_constants_of_the_reference():
    for name, values in {"LEVEL": jpeg.LEVEL, "SLOPE": jpeg.SLOPE}.items():
        assert f"{name} = {' '.join(map(str, values))}\n" in (SPEC / "jpeg.md").read_text()
