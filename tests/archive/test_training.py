import json
import zipfile
from dataclasses import replace
from pathlib import Path

import pytest
from making import contents, flipped, frames, npy, picture, pnm, write_tree
from making_jpegs import pillow

from dsarc.archive.chunks import intake, jpeg_chunk, raster_chunk, references
from dsarc.archive.packing import chunker, sampling
from dsarc.archive.packing.model_reading import read_models
from dsarc.archive.reading.opening import open_catalog
from dsarc.format.model_file import build_model_file
from dsarc.format.records import Record

FAST = ("--level", "fast")


def greys(first, count=4):
    return {f"{n}.pgm": pnm(picture(100, 100, 1, n)) for n in range(first, first + count)}


def photos(first):
    return {f"{n}.jpg": pillow(picture(200, 200, 3, n), quality=95) for n in (first, first + 1)}


def stored_models():
    with open_catalog("a.dsa") as catalog:
        return sum(entry.kind == Record.MODEL for entry in catalog.entries)


def assert_restores(dsarc, files):
    Path("m.dsm").unlink()
    dsarc.unpack()
    assert contents("out/new") == files


@pytest.fixture
def train(dsarc, monkeypatch):
    """Trains, and makes any later fitting fail."""

    def run(files, *flags):
        done = dsarc("train", write_tree("old", files), "-o", "m.dsm", "--json", *flags)
        monkeypatch.setattr(raster_chunk, "fit_plane", None)
        monkeypatch.setattr(references, "fit_plane", None)
        monkeypatch.setattr(jpeg_chunk, "fit_nets", None)
        return json.loads(done.out)

    return run


def test_a_model_is_stored_once_for_all_chunks_and_generations(dsarc, train, monkeypatch):
    assert train(greys(0) | photos(0), *FAST)["kinds"] == ["JPEG", "grey"]
    monkeypatch.setattr(chunker, "CHUNK_BYTES", 20_000)
    first, second = greys(10) | photos(10), greys(20) | photos(20)
    dsarc.pack(write_tree("new", first), "--model", "m.dsm")
    dsarc("append", "a.dsa", write_tree("new", second), "--model", "m.dsm")
    assert stored_models() == 2
    assert_restores(dsarc, first | second)


def test_references_are_used_without_a_trial(dsarc, train, monkeypatch):
    monkeypatch.setitem(raster_chunk._EFFORTS, "default", raster_chunk._EFFORTS["fast"])
    train({"a.npy": npy(frames(12)[..., 0])}, "--threads", 1)
    assert read_models("m.dsm")[0].gain
    files = {f"{n}.pgm": pnm(frame) for n, frame in enumerate(frames(12, seed=1))}
    assert len(dsarc.pack(write_tree("new", files), "--model", "m.dsm")) < 0.8 * 12 * 64 * 64
    assert_restores(dsarc, files)


def test_wrappers_are_trained_on_and_packed_with_the_model(dsarc, train):
    def zipped(files):
        with zipfile.ZipFile("made.zip", "w") as archive:
            for name, data in files.items():
                archive.writestr(name, data)
        return {"a.zip": Path("made.zip").read_bytes()}

    train(zipped(greys(0)), *FAST)
    files = zipped(greys(10))
    assert len(dsarc.pack(write_tree("new", files), "--model", "m.dsm")) < 0.7 * 40_000
    assert_restores(dsarc, files)


def test_other_content_gets_a_net_of_its_own(dsarc):
    dsarc("train", write_tree("old", photos(0)), "-o", "m.dsm", *FAST)
    dsarc.pack(write_tree("new", greys(0)), "--model", "m.dsm")
    assert stored_models() == 1
    assert_restores(dsarc, greys(0))


def test_the_sample_is_bounded_and_ignores_order_and_threads(dsarc, monkeypatch):
    monkeypatch.setattr(sampling, "_KIND_BYTES", 20_000)
    paths = sorted(write_tree("old", greys(0, 6)).iterdir())
    done = dsarc("train", *paths, "-o", "a.dsm", "--threads", 1, "--json", *FAST)
    dsarc("train", *paths[::-1], "-o", "b.dsm", "--threads", 3, *FAST)
    assert json.loads(done.out)["sampled"] < 30_000
    assert Path("a.dsm").read_bytes() == Path("b.dsm").read_bytes()


def test_a_streamed_array_is_sampled(train, monkeypatch):
    monkeypatch.setattr(intake, "LARGE_FILE", 1000)
    assert train({"a.npy": npy(frames(6)[..., 0])}, *FAST)["kinds"] == ["grey"]


def test_a_bad_model_file_is_named_and_nothing_is_written(dsarc, train):
    train(greys(0, 1), *FAST)
    good, (entry,) = Path("m.dsm").read_bytes(), read_models("m.dsm")
    (plane,) = entry.model
    unsound = replace(entry, model=(replace(plane, layers=()),))
    far = replace(entry, model=(replace(plane, taps=((0, 100, 100), *plane.taps[1:])),))
    cases = [(b"", "not a model"), (dsarc.pack(write_tree("t", {"a": b"a"})), "not a model")]
    cases += [(bad, "damaged") for bad in (good[:9], good[:-1], good + b"\0", flipped(good, 50))]
    cases += [(build_model_file(bad), "damaged") for bad in ([], [entry] * 2, [unsound], [far])]
    for data, words in [(None, "could not be read"), *cases]:
        if data is not None:
            Path("bad.dsm").write_bytes(data)
        error = dsarc("pack", "old", "--model", "bad.dsm", "-o", "b.dsa", code=1).err
        assert "bad.dsm" in error
        assert words in error
    assert not [*Path().glob("b.dsa*")]


def test_training_needs_something_to_model_and_keeps_what_exists(dsarc):
    write_tree("old", {"notes.txt": b"words\n" * 100})
    assert "nothing to train on" in dsarc("train", "old", "-o", "m.dsm", code=1).err
    assert not [*Path().glob("m.dsm*")]
    Path("m.dsm").write_bytes(b"kept")
    assert "--force" in dsarc("train", "old", "-o", "m.dsm", code=1).err
    dsarc("train", "old", "-o", "m.dsm", "--force", code=1)
    assert Path("m.dsm").read_bytes() == b"kept"
