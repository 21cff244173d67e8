import os
import random
from pathlib import Path

import pytest
from making import contents, flipped, noise, write_tree

from dsarc.archive.reading.opening import open_catalog
from dsarc.archive.storage.file import ArchiveFile
from dsarc.format import names
from dsarc.members import Kind, Member
from spec.reference import read_archive
from tools.golden.packing import pack_members

FAST = "--level", "fast", "--threads", 1


def file(number, seed=None):
    member = Member(b"%03d" % number, Kind.FILE, 0o644, 10**18 + number)
    return member, noise(20, number if seed is None else seed)


def changes(count):
    """Mostly new files, and some that are replaced or removed."""
    rng = random.Random(0)
    for number in range(count):
        old = rng.randrange(number + 1)
        removal = Member(b"%03d" % old, Kind.REMOVED), b""
        yield [rng.choice([file(number)] * 4 + [file(old, 1000 + number), removal])]


def files_of(inputs):
    return {member.path.decode(): content for member, content in inputs}


def entries(kind):
    with open_catalog("a.dsa") as catalog:
        return [entry for entry in catalog.entries if entry.kind == kind]


@pytest.fixture(scope="module")
def made():
    return pack_members(*changes(60))


@pytest.fixture
def history(dsarc, made):
    Path("a.dsa").write_bytes(made[0])
    return [*map(files_of, made[1])]


@pytest.fixture
def reads(monkeypatch):
    kinds, payload = [], ArchiveFile.payload
    monkeypatch.setattr(
        ArchiveFile, "payload", lambda f, at, k: kinds.append(k) or payload(f, at, k)
    )
    return kinds


def test_every_generation_has_its_own_files(dsarc, made, history):
    for generation, expected in enumerate(history, 1):
        assert dsarc.names("--generation", generation) == sorted(expected)
    dsarc.unpack()
    assert contents("out") == history[-1]
    assert {p.decode(): m.content for p, m in read_archive(made[0]).items()} == history[-1]


def test_opening_reads_few_records_and_that_costs_few_bytes(dsarc, made, history, reads):
    dsarc.names()
    assert len(reads) <= 3 * 10
    assert 0 < sum(entry.size for entry in entries(b"s")) < 0.1 * len(made[0])


def test_generations_of_many_files_share_an_index_but_get_no_summary(dsarc):
    def many(first):
        return [(Member(b"%05d" % n, Kind.FILE), b"") for n in range(first, first + 500)]

    Path("a.dsa").write_bytes(pack_members(*map(many, range(0, 4000, 500)))[0])
    with open_catalog("a.dsa") as catalog:
        assert (len(catalog.stretches), len(catalog.members)) == (1, 4000)
    assert not entries(b"s")


def test_appends_merge_and_still_know_contents_that_were_replaced(dsarc):
    dsarc.pack(write_tree("data", {"a": noise(3000)}), *FAST, "--parity", 2)
    for seed in range(1, 10):
        dsarc("append", "a.dsa", write_tree("data", {"a": noise(3000, seed)}), *FAST)
    blocks = entries(b"B")
    dsarc("append", "a.dsa", write_tree("data", {"b": noise(3000, 2)}), *FAST)
    assert entries(b"s")
    assert entries(b"B") == blocks
    dsarc("verify", "a.dsa", "--against", "data")
    whole = Path("a.dsa").read_bytes()
    Path("a.dsa").write_bytes(flipped(whole, entries(b"s")[0].end - 1))
    dsarc("repair", "a.dsa", "-o", "b.dsa")
    assert Path("b.dsa").read_bytes() == whole


@pytest.mark.parametrize("has_index", [True, False])
def test_a_summary_that_lacks_a_part_costs_nothing(dsarc, monkeypatch, has_index):
    monkeypatch.setattr(names, "_MEMBERS_A_RECORD", 3)
    archive, generations = pack_members(*changes(9))
    Path("a.dsa").write_bytes(archive)
    parts = entries(b"s")
    assert len(parts) > 1
    archive = archive if has_index else flipped(archive, entries(b"I")[-1].end - 1)
    for part in parts:
        Path("a.dsa").write_bytes(flipped(archive, part.end - 1))
        assert "summary" in dsarc.unpack(code=4).err
        assert contents("out") == files_of(generations[-1])


def test_names_that_are_lost_with_their_copy_are_repaired_from_a_summary(dsarc, made, history):
    damaged = made[0]
    for entry in entries(b"N")[:20] + entries(b"c")[:20]:
        damaged = flipped(damaged, entry.end - 1)
    Path("a.dsa").write_bytes(damaged)
    dsarc("verify", "a.dsa", code=4)
    dsarc("repair", "a.dsa", "-o", "b.dsa", code=None)
    dsarc("verify", "b.dsa")
    dsarc.unpack(archive="b.dsa")
    assert contents("out") == history[-1]


def test_a_crash_after_the_summary_leaves_the_generation_before(dsarc, made, history):
    summary = entries(b"s")[-1]
    os.truncate("a.dsa", summary.end)
    assert dsarc.names() == sorted(history[len(entries(b"E")) - 1])


def test_an_index_that_would_be_over_the_limit_is_not_written(dsarc, monkeypatch):
    before = dsarc.pack(write_tree("data", {"a": b"1"}), *FAST)
    monkeypatch.setattr("dsarc.archive.writing.writer.MAX_ROWS", 2)
    result = dsarc("append", "a.dsa", write_tree("data", {"b": b"2"}), *FAST, code=1)
    assert "a.dsa: one generation cannot have over 2 records" in result.err
    assert Path("a.dsa").read_bytes() == before
