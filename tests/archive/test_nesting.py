import gzip
import io
import random
from pathlib import Path

import numpy as np
import pytest
from making import contents, frames, noise, npy, picture, png, write_tree
from making_tables import sales, written
from making_wrappers import every_wrapper, tar_of, zip_of

from dsarc.archive.chunks import intake
from dsarc.archive.packing import chunker, nesting
from dsarc.format import nested


def packed(dsarc, data, *flags, kind="containers"):
    Path("f").write_bytes(data)
    assert "zstd" not in dsarc("pack", "f", "-o", "a.dsa", "--force", *flags).err
    assert dsarc("cat", "a.dsa", "f").out == data
    assert kind is None or dsarc.files_by_kind() == {kind: 1}
    return Path("a.dsa").stat().st_size


def npz(array):
    out = io.BytesIO()
    np.savez_compressed(out, images=array)
    return out.getvalue()


def test_every_kind_of_wrapper_comes_back(dsarc):
    files = {name: made[0] for name, made in every_wrapper().items()}
    write_tree("data", files)
    assert "zstd" not in dsarc("pack", "data", "-o", "a.dsa").err
    dsarc.unpack()
    assert contents("out/data") == files
    assert set(dsarc.files_by_kind()) == {"containers"}


@pytest.mark.parametrize("wrap", [lambda array: gzip.compress(npy(array)), npz])
def test_a_wrapped_array_costs_what_the_bare_one_does(dsarc, wrap):
    array = np.stack(frames(40))[..., 0]
    assert packed(dsarc, wrap(array)) < 1.02 * packed(dsarc, npy(array), kind="images")


def test_what_a_wrapper_holds_is_modelled_even_under_pixels(dsarc):
    table, image = written(sales(2000)), png(picture(100, 100))
    bare = packed(dsarc, table, kind="tables") + packed(dsarc, image, kind="images")
    data = gzip.compress(tar_of([zip_of([table, b""]), image, image]))
    assert packed(dsarc, data, "--pixels") < 1.05 * bare


@pytest.mark.parametrize("wrap", [tar_of, zip_of, lambda files: gzip.compress(b"".join(files))])
def test_large_wrappers_and_large_parts_are_streamed(dsarc, monkeypatch, wrap):
    for module in (intake, chunker):
        monkeypatch.setattr(module, "LARGE_FILE", 20_000)
    monkeypatch.setattr(nesting, "_STRETCH_BYTES", 100_000)
    data = wrap([written(sales(1000, seed)) for seed in range(4)])
    assert packed(dsarc, data) < 4000 * 8
    assert dsarc.pack("f", "--threads", 1) == dsarc.pack("f", "--threads", 3)


def test_wrappers_past_the_depth_are_kept_as_they_are(dsarc):
    data, sizes = written(sales(2000)), []
    for _ in range(4):
        data = gzip.compress(data, 1)
        sizes.append(packed(dsarc, data, kind=None))
    assert sizes[2] < 0.5 * len(data) < 0.55 * sizes[3]


def test_a_wrapper_that_expands_past_the_limit_is_kept_as_it_is(dsarc, monkeypatch):
    monkeypatch.setattr(nesting, "MAX_BLOCK", 100_000)
    packed(dsarc, gzip.compress(written(sales(2000))), kind="stored")
    assert "past a limit" in dsarc("info", "a.dsa").out.decode()


def test_inner_wrappers_share_one_allowance(dsarc, monkeypatch):
    data = tar_of([gzip.compress(written(sales(1000, seed))) for seed in range(4)])
    roomy = packed(dsarc, data)
    monkeypatch.setattr(nested, "MAX_EXPANSION", 250_000)
    assert "block 1 is damaged" in dsarc("verify", "a.dsa", code=4).err
    monkeypatch.setattr(nesting, "MAX_EXPANSION", 250_000)
    assert roomy < packed(dsarc, data, "--no-verify") < len(data)


@pytest.mark.parametrize(
    "data",
    [b"\x1f\x8b\x08" + noise(500), b"PK\x03\x04" + noise(500), b"II*\0" + noise(500)],
    ids=len,
)
def test_a_broken_wrapper_is_stored(dsarc, data):
    assert packed(dsarc, data, kind="stored") > len(data)


def test_short_repeats_between_random_stretches_are_found(dsarc):
    rng = random.Random(0)
    data = b"".join(b"header of one more member, " * 3 + rng.randbytes(9000) for _ in range(12))
    dsarc.pack(write_tree("data", {"members.bin": data}))
    assert dsarc.files_by_kind() == {"zstd": 1}
