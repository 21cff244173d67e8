import io
import os
import pickle
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import making
import making_pngs
import numpy as np
import pytest
from PIL import Image

import dsarc
from dsarc.archive.reading import arrays
from dsarc.archive.reading.cache import Cache
from dsarc.format.blocks import Codec
from dsarc.format.records import Record
from dsarc.media import deflate

same = np.testing.assert_array_equal
PNGS = {f"{n}.png": making.png(making.picture(64, 128, 1, n)) for n in range(6)}


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def packed(files, level="fast", **options):
    dsarc.pack(making.write_tree("d", files), "a.dsa", level=level, force=True, **options)
    return dsarc.open("a.dsa")


def assert_as_pillow(reader, files):
    for name, data in files.items():
        got, wanted = reader.array(f"d/{name}"), np.asarray(Image.open(io.BytesIO(data)))
        same(got, wanted, name, strict=True)
        got[:] = 0  # which must not reach the cache
        same(reader.array(f"d/{name}"), wanted)


def saved(image, kind):
    Image.fromarray(image).save(out := io.BytesIO(), kind)
    return out.getvalue()


def damage(entries):
    data = Path("a.dsa").read_bytes()
    for entry in entries:
        data = making.flipped(data, entry.end - 3)
    Path("a.dsa").write_bytes(data)
    return dsarc.open("a.dsa")


def test_files_are_named_read_and_opened(small_blocks, decodes):
    data = making.noise(30_000)
    with packed({"b/long": data, "a": b"one\ntwo\n", "empty": b""}) as reader:
        assert reader.names() == ["d/a", "d/b/long", "d/empty"]
        assert (reader.read(Path("./d/b/long")), reader.read("d/empty")) == (data, b"")
        assert [*io.TextIOWrapper(reader.open("d/a"))] == ["one\n", "two\n"]
        file = reader.open("d/b/long")
        file.seek(-10, os.SEEK_END)
        assert (file.read(4), file.read(), file.read()) == (data[-10:-6], data[-6:], b"")
        for name in "d/b", "nothing":
            with pytest.raises(FileNotFoundError, match="has no file"):
                reader.read(name)
    assert len(decodes) == len(set(decodes))
    with pytest.raises(ValueError, match="closed"):
        reader.read("d/a")


def test_every_kind_of_png_gives_what_pillow_gives_without_being_rebuilt(monkeypatch, usual_codecs):
    kinds = making_pngs.every_kind().items()
    files = {name: data for name, data in kinds if "animated" not in name}
    reader = packed(files)
    monkeypatch.delattr(deflate, "rebuild_zlib")
    assert_as_pillow(reader, files)


@pytest.mark.parametrize(
    ("level", "codec"), [("fast", Codec.QUICK), ("default", Codec.RASTER), ("best", Codec.TAUGHT)]
)
def test_each_codec_gives_pixels(monkeypatch, level, codec):
    files = {"a.png": making.png(making.picture(*(200, 300) * (level == "fast"), channels=1))}
    reader = packed(files, level)
    assert [block.codec for block in reader.catalog.blocks] == [codec]
    monkeypatch.delattr(deflate, "rebuild_zlib")
    assert_as_pillow(reader, files)


def test_other_images_are_read_through_their_bytes(usual_codecs):
    image = making.picture()
    files = {kind: saved(image, kind) for kind in ("jpeg", "bmp", "tiff", "gif", "ppm")}
    files["apng"] = making_pngs.animation(making_pngs.animation_frames(2, 8), 2, 8)
    assert_as_pillow(packed(files | PNGS), files | PNGS)


def test_pixels_stay_with_their_names_after_others_are_replaced(usual_codecs):
    packed(PNGS | {"twin.png": PNGS["3.png"]})
    files = PNGS | {"0.png": making.png(making.picture(seed=9)), "twin.png": PNGS["3.png"]}
    dsarc.append("a.dsa", making.write_tree("d", files), level="fast")
    assert_as_pillow(dsarc.open("a.dsa"), files)


@pytest.mark.parametrize(
    "array",
    [
        np.float32(2),
        np.zeros((0, 3)),
        np.arange(6, dtype=">i2"),
        np.array(["a", "bc"]),
        np.array([(1, 2.5)], [("n", "u1"), ("x", "f4")]),
        np.array(["2020-01-01"], "M8[D]"),
    ],
)
def test_an_npy_file_gives_what_numpy_gives(array):
    stored = packed({"a.npy": making.npy(array)}).array("d/a.npy")
    same(np.asarray(stored), array, strict=True)
    same(stored[()], array[()], strict=True)


@pytest.mark.parametrize("order", "CF")
def test_indexing_is_numpys(order, monkeypatch):
    monkeypatch.setattr(arrays, "_READ_BYTES", 200)
    array = np.arange(7 * 3 * 5).reshape(7, 3, 5).copy(order)
    stored, s = packed({"a.npy": making.npy(array)}).array("d/a.npy"), np.s_
    keys = [0, -1, s[2:5], s[5:2], s[::-1], s[6:0:-2], s[1::3], [], [4, -1, 4, 0], [[1], [0]], ...]
    keys += [
        s[..., 1],
        s[None, 1],
        s[1, 2, 3],
        s[[1, 2], :, [4, 0]],
        s[1, :, [0, 1]],
        s[:, 1],
        True,
    ]
    keys += [array > 9, array[:, 0, 0] > 20, s[..., array[0, 0] > 1], s[array[..., 0] > 9, 1]]
    for key in keys:
        same(stored[key], array[key], str(key), strict=True)
    for key in 7, -8, [0, 7], s[..., 5], s[0, 0, 0, 0], 1.5, [True], "a":
        with pytest.raises(IndexError):
            stored[key]
    same([*stored], array)
    same(1 - stored / 2, 1 - array / 2)
    assert (pickle.loads(pickle.dumps(stored)) == array).all()


def test_a_slice_decodes_only_its_blocks(monkeypatch, small_blocks, decodes):
    monkeypatch.setattr("dsarc.media.samples._PIECE_BYTES", 20_000)
    video = making.frames(24)[..., 0]
    reader = packed({"idx": making.idx(video)})
    stored, last = reader.array("d/idx"), len(reader.catalog.blocks) - 1
    same(stored[-2:], video[-2:])
    same(stored[[0, 23]], video[[0, 23]])
    assert last > 3 and decodes == [0, last]
    same(dsarc.load("a.dsa", threads=2), video, strict=True)


def test_what_is_no_array_is_refused_by_name():
    files = {"text": b"words", "empty": b"", "cut.png": PNGS["0.png"][:200]}
    files |= {"cut.npy": making.npy(np.eye(9))[:-1], "objects.npy": making.npy(np.array([None]))}
    reader = packed(files)
    for name in files:
        with pytest.raises(dsarc.DsarcError, match=f"a.dsa: d/{name} (is not|cannot)"):
            np.asarray(reader.array(f"d/{name}"))


def test_damage_to_pixels_is_found_and_stays_local(small_blocks):
    reader = damage(packed(PNGS).catalog.blocks[:1])
    with pytest.raises(dsarc.DamagedError, match=r"d/0\.png: block 1 is damaged"):
        reader.array("d/0.png")
    assert_as_pillow(reader, {"5.png": PNGS["5.png"]})


def test_lost_names_do_not_pass_in_silence(caplog, usual_codecs):
    entries = packed(PNGS).catalog.entries
    reader = damage(entry for entry in entries if entry.kind in (Record.NAMES, Record.COPY))
    assert "lost" in caplog.text
    with pytest.raises(dsarc.DamagedError, match="names are lost"):
        reader.read("d/0.png")
    with pytest.raises(dsarc.DamagedError):
        dsarc.Loader("a.dsa")


def test_threads_share_each_decoding(small_blocks, decodes):
    reader = packed(PNGS)
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(assert_as_pillow, [reader] * 8, [PNGS] * 8))
    assert sorted(decodes) == [*range(len(reader.catalog.blocks))]


def test_a_pickled_reader_reads_the_same_generation_from_any_folder():
    pickled = pickle.dumps(packed({"a": b"old"}))
    dsarc.append("a.dsa", making.write_tree("d", {"a": b"newer"}))
    os.chdir("d")
    assert pickle.loads(pickled).read("d/a") == b"old"
    dsarc.pack("a", "../a.dsa", force=True)
    with pytest.raises(dsarc.DsarcError, match="replaced"):
        pickle.loads(pickled)


def test_a_read_that_a_close_overtakes_finishes_before_the_descriptor_is_freed(monkeypatch):
    reader, pread, others = packed({"a": b"one"}), os.pread, []

    def overtaken(*arguments):
        reader.close()
        others.append(os.open(os.devnull, os.O_RDONLY))  # It would take a freed number.
        return pread(*arguments)

    monkeypatch.setattr(os, "pread", overtaken)
    assert reader.read("d/a") == b"one"
    assert not reader.catalog.damage
    with pytest.raises(OSError, match="Bad file descriptor"):
        os.fstat(reader.catalog.file.fd)
    for call in (reader.read, reader.open, reader.array):
        with pytest.raises(ValueError, match=r"a\.dsa is closed"):
            call("d/a")
    for fd in others:
        os.close(fd)


@pytest.mark.parametrize(("kind", "shape"), [("TIFF", (6, 4)), ("JPEG", (4, 6)), ("PNG", (4, 6))])
def test_only_a_tiff_is_turned_by_its_orientation(kind, shape):
    pixels, exif = np.arange(24, dtype="u1").reshape(4, 6), Image.Exif()
    exif[274] = 6
    Image.fromarray(pixels).save(out := io.BytesIO(), kind, exif=exif)
    got = packed({"a": out.getvalue()}).array("d/a")
    assert got.shape == shape
    if kind == "TIFF":
        same(got, np.rot90(pixels, -1))


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_does_not_wait_for_its_parents_threads():
    reader, parent, begun, done = (
        packed({"a": b"one"}),
        os.getpid(),
        *map(threading.Semaphore, (0, 0)),
    )

    def make(name):
        if os.getpid() == parent:
            begun.release()
            done.acquire()
        return reader.read(name)

    cache = Cache(make, len, 100)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(cache.get, "d/a")
        begun.acquire()
        if not (child := os.fork()):
            try:
                signal.alarm(20)
                os._exit(cache.get("d/a") != b"one")
            finally:
                os._exit(1)
        done.release()
    assert os.waitpid(child, 0)[1] == 0
