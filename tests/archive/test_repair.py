import os
import random
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from making import contents, flipped, noise, sample_tree, write_tree

from dsarc import kernels
from dsarc.archive.reading.opening import open_catalog
from dsarc.codecs import reed_solomon
from dsarc.format import parity
from dsarc.format.index import build_copy
from dsarc.format.names import Summary, build_names, build_summary
from dsarc.format.records import FILE_HEADER_SIZE, record_header
from dsarc.members import Kind, Member
from spec.reference import read_archive


def repaired(dsarc, damaged, code=0):
    Path("bad.dsa").write_bytes(damaged)
    result = dsarc("repair", "bad.dsa", "-o", "new.dsa", "--force", "--threads", 1, code=code)
    assert Path("bad.dsa").read_bytes() == damaged
    return Path("new.dsa").read_bytes(), result.err


def zeroed(data, start, size):
    return data[:start] + bytes(size) + data[start + size :]


def entries(kind):
    with open_catalog("a.dsa") as catalog:
        return [entry for entry in catalog.entries if entry.kind == kind]


@given(st.integers(1, 40), st.integers(1, 8), st.integers(1, 200), st.randoms())
def test_any_cells_give_the_data_back(columns, rows, size, rng):
    cells = [noise(size, seed) for seed in range(columns)]
    lost = rng.sample(range(columns), rng.randint(1, min(rows, columns)))
    kept = dict(rng.sample([*enumerate(reed_solomon.encode(cells, rows))], len(lost)))
    left = [None if i in lost else cell for i, cell in enumerate(cells)]
    assert reed_solomon.recover(left, kept) == {i: cells[i] for i in lost}


def test_parity_is_as_the_spec_defines_in_every_variant(select_variant):
    def times(a, b):
        return 0 if not b else (a if b & 1 else 0) ^ times(a << 1 ^ (a >> 7) * 0x11D, b >> 1)

    for variant in kernels.variants():
        select_variant(variant)
        rows = reed_solomon.encode([bytes(256), bytes(range(256))], 3)
        assert all(
            times(rows[row][x], (255 - row) ^ 1) == x for row in range(3) for x in range(256)
        )


@pytest.mark.parametrize(("size", "cell"), [(300, 1 << 16), (11_000, 1 << 16), (400_000, 500)])
def test_a_zeroed_run_is_restored_wherever_it_lies(dsarc, monkeypatch, size, cell):
    monkeypatch.setattr(parity, "MAX_CELL", cell)
    archive = dsarc.pack(write_tree("data", {"a": noise(size)}), "--parity", 5)
    assert read_archive(archive)[b"data/a"].content == noise(size)
    run = len(archive) // 50 + 1
    for start in [*range(0, len(archive) - run, run // 2 + 1), len(archive) - run]:
        assert repaired(dsarc, zeroed(archive, start, run))[0] == archive


def test_parity_costs_about_its_percentage_and_mends_scattered_faults_and_a_cut(dsarc):
    plain = dsarc.pack(write_tree("data", {"a": noise(1_000_000)}))
    damaged = archive = dsarc.pack("data", "--parity", 5)
    assert 1.05 < len(archive) / len(plain) < 1.055
    for at in random.Random(0).sample(range(len(archive)), 10):
        damaged = flipped(damaged, at)
    assert repaired(dsarc, damaged)[0] == archive
    assert repaired(dsarc, archive[:-20_000])[0] == archive


def test_an_append_keeps_up_the_parity(dsarc):
    first = dsarc.pack(write_tree("data", {"a": noise(50_000)}), "--parity", 5)
    dsarc("append", "a.dsa", write_tree("data", {"b": noise(50_000, 1)}))
    archive = Path("a.dsa").read_bytes()
    for start in (len(first) - 400, len(first) + 9000, len(archive) - 1000):
        assert repaired(dsarc, zeroed(archive, start, 1000))[0] == archive


@pytest.mark.parametrize("how", ["zeroed", "cut", "earlier"])
def test_a_lost_index_is_rebuilt_with_every_generation(dsarc, small_blocks, how):
    dsarc.pack(sample_tree())
    first = contents("data")
    dsarc("append", "a.dsa", write_tree("data", {"notes.txt": b"new"}))
    archive, [earlier, index] = Path("a.dsa").read_bytes(), entries(b"I")
    damaged = {
        "zeroed": zeroed(archive, index.offset, len(archive) - index.offset),
        "cut": archive[: index.offset],
        "earlier": flipped(archive, earlier.end - 1),
    }[how]
    repaired(dsarc, damaged)
    dsarc("verify", "new.dsa", "--against", "data")
    dsarc.unpack("--generation", 1, archive="new.dsa")
    assert contents("out/data") == first


def test_without_parity_the_lost_files_are_named_and_the_rest_kept(dsarc, small_blocks):
    (sample_tree() / "notes.txt").unlink()
    archive = dsarc.pack(write_tree("data", {f"{n}.bin": noise(15_000, n) for n in range(3)}))
    for kind in (b"B", b"N"):
        archive = flipped(archive, entries(kind)[0].offset + 40)
    assert "data/0.bin: not recovered" in repaired(dsarc, archive, code=4)[1]
    dsarc("verify", "new.dsa")
    dsarc.unpack(archive="new.dsa")
    assert contents("data").keys() - contents("out/data").keys() == {"0.bin"}
    dsarc("append", "new.dsa", "data")
    dsarc("verify", "new.dsa", "--against", "data")


def test_names_lost_with_their_copy_are_admitted(dsarc):
    archive = dsarc.pack(write_tree("data", {"a": b"1"}))
    for kind in (b"N", b"c"):
        archive = flipped(archive, entries(kind)[0].end - 1)
    assert "names were lost" in repaired(dsarc, archive[:-1], code=4)[1]


@pytest.mark.parametrize("kind", [b"c", b"s"])
def test_names_that_the_catalog_passes_over_do_not_stop_a_repair(dsarc, kind):
    """A copy of a record that lies past the end, or a summary that claims to be complete."""
    archive = dsarc.pack(write_tree("data", {"a": b"1" * 999}))
    block = entries(b"B")[0]
    if kind == b"c":
        stray = Member(b"stray", Kind.FILE, size=1)
        payload = build_copy(1 << 23, b"N", build_names([stray]))
    else:
        folder = build_names([Member(b"data", Kind.FOLDER)])
        payload = build_summary(Summary(FILE_HEADER_SIZE, 1, True, folder))
    malformed = archive[block.end - block.size : block.end][:-4] + b"\xff" * 4
    forged = archive[: block.offset] + record_header(b"B", block.offset, malformed) + malformed
    repaired(dsarc, forged + record_header(kind, block.end, payload) + payload, code=4)
    dsarc("verify", "new.dsa")
    assert dsarc("ls", "new.dsa").out.split() == [b"data"]


def test_the_damaged_archive_is_never_the_output(dsarc):
    dsarc.pack(write_tree("data", {}))
    dsarc("repair", "a.dsa", "-o", "a.dsa", "--force", code=1)
    Path("text").write_text("no archive")
    dsarc("repair", "text", "-o", "new.dsa", code=4)
    assert sorted(os.listdir()) == ["a.dsa", "data", "text"]


@pytest.mark.parametrize("generation", [2, 3])
def test_a_generation_that_is_wholly_lost_is_admitted(dsarc, generation):
    ends = [len(dsarc.pack(write_tree("data", {"a": b"1"})))]
    for name in "bc":
        dsarc("append", "a.dsa", write_tree("data", {name: name.encode()}))
        ends.append(os.path.getsize("a.dsa"))
    start, end = ends[generation - 2 : generation]
    damaged = zeroed(Path("a.dsa").read_bytes(), start, end - start)
    assert "names were lost" in repaired(dsarc, damaged, code=4)[1]


def test_a_partial_archive_can_be_repaired_to_its_final_name(dsarc):
    Path("b.dsa.partial").write_bytes(cut := dsarc.pack(write_tree("data", {"a": b"1"}))[:-60])
    dsarc("repair", "b.dsa.partial", "-o", "b.dsa")
    assert (Path("b.dsa.partial").read_bytes(), dsarc("cat", "b.dsa", "data/a").out) == (cut, b"1")
