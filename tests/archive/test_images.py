import io
import json
from pathlib import Path

import numpy as np
import pytest
from making import (
    contents,
    foreign_png,
    frames,
    idx,
    noise,
    npy,
    picture,
    png,
    pnm,
    sample_tree,
    write_tree,
)
from PIL import Image

from dsarc import kernels
from dsarc.archive.chunks import intake
from dsarc.archive.packing import chunker
from dsarc.archive.reading import decoding
from dsarc.codecs import raster


def round_trip(dsarc, files, *flags):
    archive = dsarc.pack(write_tree("data", files), *flags)
    dsarc.unpack()
    assert contents("out/data") == files
    return archive


@pytest.mark.parametrize("level", ["fast", "default", "best"])
def test_mixed_images_are_modelled_and_come_back(dsarc, level):
    files = {
        f"{channels}/{n}.png": png(picture(*size, channels, n))
        for channels in (1, 3, 4)
        for n, size in enumerate([(1, 1), (1, 70), (70, 1), (60, 90), (33, 47)])
    }
    files |= {
        "a.ppm": pnm(picture()),
        "b.npy": npy(frames(3)),
        "c-idx3": idx(frames(3, seed=1)[..., 0]),
    }
    round_trip(dsarc, files, "--level", level)
    # So few pixels do not pay for all of the quick codec's shares.
    assert dsarc.files_by_kind()["images"] >= len(files) // (2 if level == "fast" else 1)


def test_a_corrupt_or_misnamed_image_is_stored_and_the_rest_are_modelled(dsarc):
    files = {f"{n}.png": png(picture(seed=n)) for n in range(4)}
    files |= {
        "cut.png": files["0.png"][:900],
        "text.png": b"no image" * 9,
        "misnamed.txt": png(picture(seed=9)),
    }
    round_trip(dsarc, files)
    assert dsarc.files_by_kind() == {"images": 5, "zstd": 2}


def test_equal_files_are_stored_once(dsarc):
    data = noise(50_000)
    assert len(round_trip(dsarc, {f"{n}/f.{n}": data for n in range(5)})) < 51_000


def test_a_lone_small_image_does_not_pay_for_a_model(dsarc):
    data = png(picture(6, 6))
    assert len(round_trip(dsarc, {"a.png": data})) < len(data) + 520


def test_shuffled_frames_are_put_back_in_order(dsarc, small_blocks):
    order = np.random.default_rng(0).permutation(64)
    files = {f"{name:02}.pgm": pnm(frame) for name, frame in zip(order, frames(64), strict=True)}
    assert len(round_trip(dsarc, files)) < 0.8 * len(round_trip(dsarc, files, "--no-reorder"))


def test_the_archive_depends_only_on_the_set_of_files(dsarc, small_blocks, select_variant):
    root = write_tree(sample_tree(), {"frames.npy": npy(frames(20))})
    parts = sorted(root.iterdir())
    expected = dsarc.pack(*parts, "--threads", 1)
    assert dsarc.pack(*parts[::-1], "--threads", 3) == expected
    select_variant("portable")
    assert dsarc.pack(*parts, parts[0], "--no-verify") == expected


@pytest.mark.parametrize("level", ["fast", "default"])
def test_pixels_mode_models_any_png_and_keeps_its_pixels(dsarc, short_recipes, level):
    images = {f"{n}.png": picture(seed=n) for n in range(4)}
    dsarc.pack(
        write_tree("data", {name: foreign_png(p) for name, p in images.items()}),
        "--pixels",
        "--level",
        level,
    )
    dsarc.unpack()
    assert dsarc.files_by_kind() == {"images": 4}
    for name, data in contents("out/data").items():
        assert (np.asarray(Image.open(io.BytesIO(data))) == images[name]).all()


def test_pixels_mode_reports_the_size_that_it_was_given(dsarc):
    data = png(np.tile(picture(20, 20), (9, 9, 1)))
    flags = "--pixels", "--level", "fast", "--json"
    report = dsarc("pack", write_tree("data", {"a.png": data}), "-o", "a.dsa", *flags).out
    dsarc.unpack()
    assert json.loads(report)["size"] == len(data) != len(contents("out/data")["a.png"])


def test_files_larger_than_a_chunk_are_streamed(dsarc, monkeypatch):
    for module in (intake, chunker):
        monkeypatch.setattr(module, "LARGE_FILE", 10_000)
    monkeypatch.setattr(chunker, "CHUNK_BYTES", 30_000)
    monkeypatch.setattr("dsarc.media.samples._PIECE_BYTES", 10_000)
    monkeypatch.setattr(raster, "_BAND_SAMPLES", 9000)
    files = {
        "a.npy": npy(frames(20)),
        "b.bin": noise(45_000),
        "c.bin": noise(45_000),
        "d.bin": noise(45_000, 1),
    }
    round_trip(dsarc, files | {"e.png": png(picture(100, 100))})
    assert dsarc.files_by_kind() == {"images": 2, "stored": 2, "duplicates": 1}
    dsarc("verify", "a.dsa")


def test_a_block_that_does_not_decode_to_its_files_is_never_written(dsarc, monkeypatch):
    def faulty(recipe, shape, pixels):
        return bytes(len(pnm(picture())))

    monkeypatch.setitem(decoding.JOINERS, 0, faulty)
    files = {f"{n}.ppm": pnm(picture(seed=n)) for n in range(3)}
    assert "failed its check" in dsarc("pack", write_tree("data", files), "-o", "a.dsa").err
    dsarc.unpack()
    assert contents("out/data") == files


def test_an_archive_reads_under_every_variant(dsarc, select_variant):
    dsarc.pack(sample_tree())
    for variant in kernels.variants():
        select_variant(variant)
        assert dsarc("cat", "a.dsa", "data/rgb/1.png").out == Path("data/rgb/1.png").read_bytes()


def test_an_image_too_wide_for_the_quick_codec_goes_alone_to_another(dsarc):
    row = np.random.default_rng(0).integers(-2, 3, 2 * 70_000).cumsum().astype(np.uint8)
    files = {"wide.pgm": b"P5 70000 2 255\n" + row.tobytes(), "a.pgm": pnm(picture(200, 300, 1))}
    dsarc.pack(write_tree("data", files), "--level", "fast")
    dsarc.unpack()
    assert dsarc.files_by_kind() == {"graphics": 1, "images": 1}
    assert contents("out/data") == files
