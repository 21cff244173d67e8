import pickle
import runpy
import sys
import threading
from abc import ABCMeta
from pathlib import Path
from types import SimpleNamespace

import making
import making_pngs
import numpy as np
import pytest
from PIL import Image
from threadpoolctl import threadpool_limits

import dsarc
from dsarc.archive.chunks import graphics_chunk, image_blocks, raster_chunk
from dsarc.archive.options import PackOptions
from dsarc.archive.reading.reader import Reader
from dsarc.integrations import epochs
from tools.benchmark import loader as benchmark

CLASSES, EACH = 4, 96
COUNT = CLASSES * EACH
SMALL_BUFFER = 32 << 20
"""Eight blocks."""


def image(number):
    pixels = making.picture(16, 16, 1, number)
    pixels[0, :2, 0] = divmod(number, EACH)
    return pixels


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """Its blocks hold one class each, or two."""
    files = {f"class{n // EACH}/{n}.png": making.png(image(n)) for n in range(COUNT)}
    files |= {"README": b"words", "class0/._0.png": b"not an image"}
    folder = making.write_tree(tmp_path_factory.mktemp("loader") / "data", files)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(graphics_chunk, "_WORTH_A_NET", 1)
        patch.setattr(raster_chunk, "_BLOCK_BYTES", 12 * image_blocks._LEAST_WEIGHT)
        patch.setattr(PackOptions, "is_quick", lambda *_: False)  # Its shares outweigh such blocks.
        dsarc.pack(folder, folder.with_suffix(".dsa"), level="fast", reorder=False)
    return folder.with_suffix(".dsa")


def numbers(batches):
    return [int(own[0, 0]) * EACH + int(own[0, 1]) for images, _ in batches for own in images]


def test_an_epoch_has_each_image_once_with_its_label(archive):
    with dsarc.Loader(archive, 50) as loader:
        batches = [*loader]
        assert (len(loader), loader.classes) == (8, [f"class{n}" for n in range(CLASSES)])
    order = numbers(batches)
    images, labels = map(np.concatenate, zip(*batches, strict=True))
    assert sorted(order) == [*range(COUNT)]
    assert labels.tolist() == [n // EACH for n in order]
    np.testing.assert_array_equal(images, [image(n)[..., 0] for n in order], strict=True)


@pytest.mark.parametrize(
    "options", [{}, {"buffer_bytes": SMALL_BUFFER}, {"rank": 1, "world_size": 2}]
)
def test_batches_are_class_balanced(archive, options):
    def shares(**more):
        batches = dsarc.Loader(archive, 32, **options, **more)
        return np.array([np.bincount(labels, minlength=CLASSES) / 32 for _, labels in batches])

    assert shares(shuffle=False).max() == 1
    assert np.abs(shares() - 1 / CLASSES).max() <= 0.13


def test_the_order_depends_on_the_seed_and_epoch_alone(archive):
    def loader(**options):
        return dsarc.Loader(archive, buffer_bytes=SMALL_BUFFER, **options)

    one = loader(threads=1)
    first, second = numbers(one), numbers(one)
    assert first != second and first != numbers(loader(seed=1))
    assert first == numbers(loader(threads=3))
    one.set_epoch(1)
    assert second == numbers(pickle.loads(pickle.dumps(one)))


@pytest.mark.parametrize("buffer_bytes", [SMALL_BUFFER, 1 << 30])
def test_shards_are_disjoint_and_complete_and_decode_each_block_once(
    archive, decodes, buffer_bytes
):
    shards = [
        numbers(dsarc.Loader(archive, rank=rank, world_size=3, buffer_bytes=buffer_bytes))
        for rank in range(3)
    ]
    assert sorted(n for shard in shards for n in shard) == [*range(COUNT)]
    assert max(map(len, shards)) - min(map(len, shards)) <= 24
    assert len(decodes) == len(set(decodes)) == 32


def test_only_data_that_fits_the_buffer_is_kept_for_the_next_epoch(archive, decodes):
    for buffer_bytes, times in (SMALL_BUFFER, 2), (1 << 30, 1):
        decodes.clear()
        loader = dsarc.Loader(archive, buffer_bytes=buffer_bytes)
        assert sorted(numbers(loader)) == sorted(numbers(loader))
        assert len(decodes) == 32 * times


def test_with_drop_last_all_ranks_have_as_many_full_batches(archive):
    loaders = [dsarc.Loader(archive, 25, rank=n, world_size=3, drop_last=True) for n in range(3)]
    assert [len(loader) for loader in loaders] == [5] * 3
    shards = [numbers(loader) for loader in loaders]
    assert [*map(len, shards)] == [125] * 3
    assert len(set().union(*shards)) == 375


def test_a_buffer_smaller_than_a_block_makes_no_empty_rounds(archive, monkeypatch):
    share, spread = epochs.share, epochs.spread

    def bounded(groups, weights, parts):
        assert parts <= len(groups)
        return share(groups, weights, parts)

    def filled(labels, rng):
        assert len(labels)
        return spread(labels, rng)

    monkeypatch.setattr(epochs, "share", bounded)
    monkeypatch.setattr(epochs, "spread", filled)
    assert sorted(numbers(dsarc.Loader(archive, buffer_bytes=256))) == [*range(COUNT)]


def test_drop_last_may_not_drop_everything(archive):
    assert len(dsarc.Loader(archive, COUNT // 2, world_size=2, drop_last=True)) == 1
    with pytest.raises(dsarc.UsageError, match="too few samples"):
        dsarc.Loader(archive, COUNT // 2 + 1, world_size=2, drop_last=True)


def test_an_unpickled_loader_is_iterable_for_torch(archive, monkeypatch):
    pickled, base = pickle.dumps(dsarc.Loader(archive)), ABCMeta("IterableDataset", (), {})
    monkeypatch.setitem(sys.modules, "torch.utils.data", SimpleNamespace(IterableDataset=base))
    assert isinstance(pickle.loads(pickled), base)


def test_the_next_round_is_decoded_ahead_and_no_more(archive, monkeypatch):
    fetched, fetch = threading.Semaphore(0), Reader.fetch
    monkeypatch.setattr(Reader, "fetch", lambda *given: (fetch(*given), fetched.release())[0])
    batches = iter(dsarc.Loader(archive, 8, buffer_bytes=SMALL_BUFFER))
    next(batches)
    assert all(fetched.acquire(timeout=20) for _ in range(16))
    assert not fetched.acquire(timeout=0.05)


def test_a_shard_that_lacks_classes_is_warned_of(archive, caplog):
    iter(dsarc.Loader(archive, world_size=2))
    assert not caplog.text
    iter(dsarc.Loader(archive, world_size=32))
    assert "of 4 classes" in caplog.text


def test_members_classes_and_transform_choose_what_is_given(archive):
    options = {"members": "data/class2", "classes": ["other", "class2"], "transform": np.ravel}
    [(images, labels)] = dsarc.Loader(archive, 100, **options)
    assert (images.shape, set(labels)) == ((EACH, 256), {1})


@pytest.mark.parametrize(
    ("option", "value"),
    [("classes", ["a"]), ("rank", 1), ("batch_size", 0), ("members", []), ("mode", "rgb")],
)
def test_a_bad_option_is_refused_at_once(archive, option, value):
    with pytest.raises(dsarc.UsageError, match=option):
        dsarc.Loader(archive, **{option: value})


def test_unlike_images_need_a_mode(tmp_path, usual_codecs):
    files = {f"{n}.png": making_pngs.still(making_pngs.samples(n, 8), n, 8) for n in (0, 2, 6)}
    folder = making.write_tree(tmp_path / "cat", files)
    Image.open(folder / "2.png").quantize().save(folder / "palette.png")
    Image.open(folder / "2.png").save(folder / "photo.JPG")
    dsarc.pack(folder, tmp_path / "a.dsa", level="fast")
    with pytest.raises(dsarc.DsarcError, match="cannot share a batch"):
        list(dsarc.Loader(tmp_path / "a.dsa"))
    [(images, _)] = dsarc.Loader(tmp_path / "a.dsa", mode="RGB")
    wanted = {Image.open(path).convert("RGB").tobytes() for path in folder.iterdir()}
    assert {own.tobytes() for own in images} == wanted


def test_damage_ends_the_epoch_with_an_error(archive, tmp_path):
    at = dsarc.open(archive).catalog.blocks[9].end - 3
    (tmp_path / "a.dsa").write_bytes(making.flipped(archive.read_bytes(), at))
    with pytest.raises(dsarc.DamagedError, match="block 10"):
        list(dsarc.Loader(tmp_path / "a.dsa"))


@pytest.mark.filterwarnings("ignore:This DataLoader will create")
@pytest.mark.parametrize("persistent", [False, True])
def test_a_torch_data_loader_shares_the_work_among_its_workers(archive, persistent):
    data = pytest.importorskip("torch.utils.data")
    loader = dsarc.Loader(archive, 32, drop_last=True)
    batches = data.DataLoader(loader, batch_size=None, num_workers=2, persistent_workers=persistent)
    orders = []
    for epoch in range(2):
        loader.set_epoch(epoch)
        orders.append(numbers(batches))
    assert orders[0] != orders[1] and len(batches) == COUNT // 32
    assert sorted(orders[0]) == sorted(orders[1]) == [*range(COUNT)]


def test_the_example_trains_a_classifier(archive, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["", str(archive)])
    example = Path(__file__).parents[2] / "examples" / "train_classifier.py"
    with threadpool_limits(1):
        runpy.run_path(str(example), run_name="__main__")
    assert "epoch 5: " in capsys.readouterr().out


def test_the_benchmark_finds_the_same_images_as_pillow(archive, tmp_path, capsys):
    dsarc.unpack(archive, tmp_path, members="data/*/[0-9]*")
    benchmark.main([str(tmp_path / "data"), str(archive), "--runs", "1"])
    assert "| data.dsa, first epoch |" in capsys.readouterr().out
