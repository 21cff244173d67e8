import os
from pathlib import Path

import numpy as np
import pytest
from making import contents, png, pnm, write_tree
from making_jpegs import pillow

from dsarc.archive.packing import chunker, lots, sequence
from dsarc.archive.reading.opening import open_catalog
from dsarc.format.names import parse_names
from dsarc.order.signatures import near_groups, signatures

PAIRS = [(1, 17), (4, 22), (9, 13)]
ONE = "--threads", 1


def shot(scene, take):
    rng = np.random.default_rng(scene)
    pixels = np.kron(rng.uniform(60, 190, (8, 8)), np.ones((8, 8))) + rng.normal(0, 12, (64, 64))
    pixels += np.random.default_rng([scene, take]).normal(0, 0.3, pixels.shape)
    return pixels.clip(0, 255).astype(np.uint8)[..., None]


def folder(encode=png, pairs=PAIRS):
    scenes = {second: first for first, second in pairs}
    files = {f"{n:02}": encode(shot(scenes.get(n, n), n)) for n in range(24)}
    return write_tree("data", files | {"99": files["00"]})


def chunks():
    """The numbers of the files in each names record."""
    with open_catalog("a.dsa") as catalog:
        records = (parse_names(catalog.read(e)) for e in catalog.entries if e.kind == b"N")
        return [[int(m.path[-2:]) for m in members if m.size] for members in records]


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch, usual_codecs):
    monkeypatch.setattr(chunker, "CHUNK_BYTES", 32_000)


@pytest.mark.parametrize("encode", [png, pnm, pillow])
def test_far_pairs_share_a_chunk_and_the_rest_keep_their_order(dsarc, encode):
    dsarc.pack(folder(encode) / ".", *ONE)
    first, *others = chunks()
    assert first == sorted(number for pair in PAIRS for number in pair)
    assert [n for own in others for n in own] == [n for n in (*range(24), 99) if n not in first]
    dsarc.unpack(*ONE)
    assert contents("out/data") == contents("data")


def test_the_second_of_each_pair_costs_little(dsarc):
    gathered, apart = (len(dsarc.pack(folder(), *ONE, *flags)) for flags in ([], ["--no-reorder"]))
    assert apart - gathered > len(PAIRS) * 0.3 * apart / 24


def test_no_pair_is_cut_where_they_fill_several_chunks(dsarc):
    dsarc.pack(folder(pairs=[(n, n + 12) for n in range(12)]), *ONE)
    assert chunks()[:4] == [[n, n + 1, n + 2, n + 12, n + 13, n + 14] for n in range(0, 12, 3)]


def test_neighbours_stay_where_they_are(dsarc):
    dsarc.pack(folder(pairs=[(10, 11)]), *ONE)
    assert [number for own in chunks() for number in own] == [*range(24), 99]


def test_graphics_join_their_like_and_get_no_chunk_of_their_own(dsarc, monkeypatch):
    def drawn(pixels):
        return png(pixels[::8, ::8].repeat(16, axis=0).repeat(16, axis=1))

    monkeypatch.setattr(chunker, "CHUNK_BYTES", 128_000)
    dsarc.pack(folder(drawn), *ONE)
    assert chunks()[:2] == [[*range(6), 17, 22], [*range(6, 14)]]
    dsarc.unpack(*ONE)
    assert contents("out/data") == contents("data")


def test_files_that_fit_one_chunk_are_read_once(dsarc, monkeypatch):
    monkeypatch.setattr(chunker, "CHUNK_BYTES", 200_000)
    monkeypatch.setattr(sequence, "look_at", None)
    dsarc.pack(folder(), *ONE)
    assert len(chunks()) == 1


def test_neither_threads_nor_arguments_nor_an_interruption_matter(dsarc, monkeypatch):
    paths = sorted(folder().iterdir())
    whole = dsarc.pack(*paths, *ONE, archive="whole.dsa")
    assert dsarc.pack(*reversed(paths), "--threads", 3, archive="b.dsa") == whole
    write, calls = chunker.Chunker._write_chunk, iter(range(9))

    def failing(*given):
        if next(calls) == 1:
            raise KeyboardInterrupt
        return write(*given)

    with monkeypatch.context() as patch:
        patch.setattr(chunker.Chunker, "_write_chunk", failing)
        dsarc("pack", *paths, "-o", "a.dsa", code=130)
    assert "after 6 files" in dsarc("pack", *paths, "-o", "a.dsa", "--resume").err
    assert Path("a.dsa").read_bytes() == whole
    assert not os.path.exists("a.dsa.partial")


def test_a_broken_file_is_looked_at_without_harm():
    for whole in (encode(shot(0, 0)) for encode in (png, pnm, pillow)):
        looks = lots.looks([None, *(whole[:size] for size in range(0, len(whole), 37)), whole])
        assert (looks["weight"][:2].tolist(), looks["weight"][-1] > 0) == ([0, 0], True)
    assert lots.looks([png(shot(0, 0)[:1, :2])])["signature"].shape == (1, 64)


def test_pairs_are_found_among_many_but_not_across_classes():
    rng = np.random.default_rng(0)
    images = rng.integers(20, 230, (20_000, 9, 9))
    images[-200:] = images[:200] + rng.integers(-8, 9, (200, 9, 9)) + 10
    classes = np.zeros(len(images), np.uint64)
    classes[-1] = 1
    leaders = near_groups(signatures(images), classes, np.full(len(images), 92))
    assert leaders.tolist() == [*range(19_800), *range(199), 19_999]
