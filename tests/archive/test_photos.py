import io
from pathlib import Path
from random import Random

import numpy as np
import pytest
from making import contents, frames, picture, write_tree
from making_jpegs import (
    cases,
    cjpeg,
    jpegtran,
    mutated,
    needs_libjpeg,
    pillow,
    survive_mutations,
    twelve_bit,
)
from PIL import Image

from dsarc import kernels
from dsarc.archive.chunks import jpeg_chunk
from dsarc.train.design import Effort
from tools.golden import features

pytestmark = needs_libjpeg


def named(photos):
    return {f"{number:03}.jpg": data for number, data in enumerate(photos)}


def round_trip(dsarc, files, folder="data"):
    archive = dsarc.pack(write_tree(folder, files))
    dsarc.unpack()
    assert contents(Path("out", folder)) == files
    return archive


def assert_shrinks(dsarc, photos, share):
    archive = round_trip(dsarc, named(photos))
    assert dsarc.files_by_kind() == {"jpeg": len(photos)}
    assert len(archive) < share * sum(map(len, photos))


def test_every_kind_is_modelled(dsarc):
    assert_shrinks(dsarc, [*cases().values()], 0.85)


def test_mixed_qualities_and_sizes_shrink(dsarc):
    photos = [
        pillow(picture(1 + 29 * n, 300 - 23 * n, 3, n), quality=40 + 5 * n) for n in range(12)
    ]
    assert_shrinks(dsarc, photos, 0.8)


def test_a_lone_photo_shrinks(dsarc):
    assert_shrinks(dsarc, [pillow(picture(400, 500), quality=90)], 0.85)


def test_thumbnails_shrink(dsarc):
    assert_shrinks(dsarc, [pillow(picture(32, 32, 3, n)) for n in range(200)], 0.4)


def test_info_says_why_files_are_not_modelled(dsarc):
    plain = cjpeg(picture())
    round_trip(dsarc, named([cjpeg(picture(), "-arithmetic"), twelve_bit(plain), plain[:100]]))
    assert "jpeg" not in dsarc.files_by_kind()
    shown = dsarc("info", "a.dsa").out.decode()
    assert all(reason in shown for reason in ("arithmetic coding", "12-bit", "broken"))


def test_progressive_copies_pack_to_the_same_size(dsarc):
    photos = [cjpeg(picture(320, 400, 3, n), "-quality", "92") for n in range(3)]
    baseline = round_trip(dsarc, named(photos), "baseline")
    copies = round_trip(dsarc, named(jpegtran(data, "-progressive") for data in photos), "copies")
    assert len(copies) == pytest.approx(len(baseline), rel=0.03)


def test_near_identical_frames_use_references(dsarc):
    photos = [pillow(frame) for frame in frames(12, 96, 96)]
    assert_shrinks(dsarc, photos, 0.5)
    assert "photo references" in features(Path("a.dsa").read_bytes())


@pytest.fixture
def several_blocks(dsarc, monkeypatch):
    monkeypatch.setattr(jpeg_chunk, "_BLOCK_BYTES", 50_000)
    return write_tree("data", named([*cases(35, 43).values(), *map(pillow, frames(4))]))


def test_the_archive_is_the_same_for_any_thread_count(dsarc, several_blocks):
    (archive,) = {dsarc.pack(several_blocks, "--threads", threads) for threads in (1, 2, 5)}
    assert "codec 3" in features(archive)


def test_the_archive_is_the_same_under_every_variant(dsarc, several_blocks, select_variant):
    expected = dsarc.pack(several_blocks)
    for variant in kernels.variants():
        select_variant(variant)
        assert dsarc.pack(several_blocks) == expected, variant


@pytest.fixture
def thorough(monkeypatch):
    """The best level, with short training and for few bytes."""
    monkeypatch.setitem(jpeg_chunk._EFFORTS, "best", Effort((16,), 0, 1 << 17, 1 << 17, True))
    monkeypatch.setattr(jpeg_chunk, "_THOROUGH_FROM", 0)
    return "--level", "best"


def test_the_best_level_learns_that_a_photo_was_compressed_twice(dsarc, thorough):
    once = np.asarray(Image.open(io.BytesIO(pillow(picture(320, 400), quality=80))))
    folder = write_tree("data", files := named([pillow(once, quality=97)]))
    default = dsarc.pack(folder)
    assert len(dsarc.pack(folder, *thorough)) < 0.9 * len(default)
    dsarc.unpack()
    assert contents(Path("out", "data")) == files


def test_the_best_level_is_the_same_under_every_variant(dsarc, thorough, select_variant):
    folder = write_tree("data", named(pillow(picture(96, 160, 3, n), quality=95) for n in range(3)))
    expected = dsarc.pack(folder, *thorough)
    assert "thorough" in features(expected)
    for variant in kernels.variants():
        select_variant(variant)
        assert dsarc.pack(folder, *thorough) == expected, variant


def test_a_thorough_model_survives_damaged_blocks():
    assert survive_mutations(0, 30, thorough=True) > 10


def test_mutated_files_come_back(dsarc):
    random = Random(0)
    round_trip(dsarc, named(mutated(data, random) for data in [*cases(35, 43).values()] * 5))
