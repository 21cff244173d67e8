import io
import subprocess
from pathlib import Path

import numpy as np
import pytest
from making import contents, noise, npy, picture, png, pnm, write_tree
from making_pngs import every_kind, still
from PIL import Image, ImageDraw

from dsarc.archive.chunks import graphics_chunk, intake
from dsarc.archive.packing import chunker
from dsarc.format.columns import compress


def screenshot(seed, words=60):
    image, rng = Image.new("RGB", (400, 300), (240, 235, 250)), np.random.default_rng(seed)
    draw = ImageDraw.Draw(image)
    for n in range(words):
        text = str(rng.choice(["Inbox", "Settings", "Archive", "Drafts"]))
        draw.text((n % 5 * 80 + rng.integers(8), n // 5 * 24), text, (20, 30, 90), font_size=14)
    return np.asarray(image)


def depth_map(seed, height=120, width=160):
    """A slope seen through a sensor's coarse, uneven steps."""
    y, x = np.mgrid[:height, :width]
    steps = (x + 2 * y + seed) / 9 + np.random.default_rng(seed).normal(0, 0.15, y.shape)
    return (3_000_000 // (900 - 5 * steps.astype(int))).astype("u2")


def round_trip(dsarc, files, *flags):
    write_tree("data", files)
    assert "zstd" not in dsarc("pack", "data", "-o", "a.dsa", "--force", *flags).err
    dsarc.unpack()
    assert contents("out/data") == contents("data")
    return {share["kind"]: share["packed"] for share in dsarc.info()["shares"]}


@pytest.mark.usefixtures("usual_codecs")
def test_screenshots_copy_from_one_another_and_store_no_model(dsarc):
    alone = round_trip(dsarc, {"0.png": png(screenshot(0))})["graphics"]
    files = {f"{n}.png": png(screenshot(n)) for n in range(6)}
    sizes = round_trip(dsarc, files)
    assert "models" not in sizes
    assert sizes["graphics"] < 2 * alone < len(files["0.png"])


@pytest.mark.usefixtures("usual_codecs")
def test_photographs_and_graphics_in_one_folder_each_get_their_codec(dsarc):
    files = {f"p{n}.png": png(picture(300, 400, 3, n)) for n in range(2)}
    round_trip(dsarc, files | {"s.png": png(screenshot(0))})
    assert dsarc.files_by_kind() == {"images": 2, "graphics": 1}


@pytest.mark.usefixtures("usual_codecs")
def test_every_kind_of_png_comes_back_through_the_codec(dsarc):
    files = {f"{name}.png": data for name, data in every_kind().items()}
    round_trip(dsarc, files)
    assert dsarc.files_by_kind() == {"graphics": len(files)}


@pytest.mark.parametrize(
    "save",
    [
        npy,
        lambda image: npy(image.astype(">u2")),
        lambda image: npy((image - 4000).astype("<i2")),
        lambda image: b"P5 160 120 65535\n" + image.astype(">u2").tobytes(),
        lambda image: still(image[:, :, None], 0, 16),
    ],
)
def test_sparse_values_of_16_bits_cost_what_their_ranks_do(dsarc, save):
    assert round_trip(dsarc, {"depth": save(depth_map(0))})["graphics"] < 120 * 160 * 0.9 / 8


def test_a_slice_of_a_volume_is_predicted_from_the_one_before(dsarc):
    rng = np.random.default_rng(1)
    volume = rng.integers(9000, 13_096, (80, 80)) + rng.integers(0, 16, (12, 80, 80))
    assert round_trip(dsarc, {"v.npy": npy(volume.astype("u2"))})["graphics"] < volume.size * 0.85


def test_noisy_colour_of_16_bits_is_streamed(dsarc, monkeypatch):
    for module in (intake, chunker):
        monkeypatch.setattr(module, "LARGE_FILE", 30_000)
    image = picture(90, 90).astype("u2") * 256 + np.frombuffer(noise(24_300), "u1").reshape(
        90, 90, 3
    )
    assert round_trip(dsarc, {"c.npy": npy(image)})["graphics"] < image.nbytes * 0.8


@pytest.mark.usefixtures("usual_codecs")
def test_a_photograph_with_few_levels_gets_levels_of_its_own(dsarc):
    coarse = picture(160, 160, 1) // 4
    dense = round_trip(dsarc, {"a.pgm": pnm(coarse)})["graphics"]
    assert round_trip(dsarc, {"a.pgm": pnm(coarse * 4)})["graphics"] < dense + 60


def test_a_set_of_flat_icons_is_found_to_be_graphics(monkeypatch):
    monkeypatch.setattr(graphics_chunk, "_WORTH_A_NET", 100_000)
    screens = [*map(screenshot, range(7))]
    icons = [png(screens[n % 7][n % 9 * 24 :][:32, :64]) for n in range(200)]
    files = intake.Splitter(False, False).split_all(icons)
    assert graphics_chunk.are_drawn(files) == [True] * 200


def saved(image, form):
    out = io.BytesIO()
    Image.fromarray(image).save(out, form)
    return out.getvalue()


@pytest.mark.usefixtures("usual_codecs")
@pytest.mark.parametrize(
    "data",
    [
        b"",
        b"x",
        noise(300),
        noise(70_000),
        b"1,2\n3,4\n" * 500,
        png(picture(2, 2)),
        pnm(picture(9, 9)),
    ]
    + [saved(picture(8, 8), form) for form in ("JPEG", "TIFF", "BMP", "GIF")],
    ids=len,
)
def test_no_file_alone_comes_out_much_larger_than_with_tar_and_zstd(dsarc, data):
    name = "a rather long name, as some files have 0123456789 ZYXWVUTSRQ.dat"
    Path(name).write_bytes(data)
    peer = len(compress(subprocess.check_output(["tar", "-c", name]), 19))
    assert len(dsarc.pack(name)) <= 1.01 * peer + 300
