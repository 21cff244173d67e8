import random
from pathlib import Path

import pytest
from making import contents, flipped, noise, sample_tree, write_tree

from dsarc.archive.reading.contents import Contents
from dsarc.archive.reading.opening import open_catalog
from dsarc.archive.workers import Workers
from dsarc.format import records, schemas


@pytest.fixture
def archive(dsarc, small_blocks):
    return dsarc.pack(write_tree(sample_tree(), {f"{n}.bin": noise(300, n) for n in range(3)}))


def files_by_record():
    """For each record: its extent, and the files that need it if it is a block."""
    with open_catalog("a.dsa") as catalog:
        reader = Contents(catalog, Workers(1))
        for entry in catalog.entries:
            members = catalog.members.values()
            users = (
                m for m in members if entry in [catalog.blocks[n] for n in reader.blocks_of(m)]
            )
            yield entry, {member.path.decode().removeprefix("data/") for member in users}


def test_a_flipped_byte_is_found_and_costs_only_its_block(dsarc, archive):
    rng, originals = random.Random(0), contents("data")
    places = [(at, set()) for at in range(records.FILE_HEADER_SIZE)]
    for entry, users in files_by_record():
        chosen = [*range(entry.offset, entry.offset + records.HEADER_SIZE), entry.end - 1]
        chosen += [rng.randrange(entry.offset, entry.end) for _ in range(45)]
        places += [(at, None if entry.kind == b"M" else users) for at in chosen]
    assert len(places) >= 1000
    for at, users in places:
        Path("b.dsa").write_bytes(flipped(archive, at, rng.randrange(1, 256)))
        result = dsarc.unpack("--threads", 1, archive="b.dsa", code=4)
        restored = contents("out/data")
        lost = originals.keys() - restored.keys()
        assert restored.items() <= originals.items()
        assert lost == users if users is not None else lost <= {f"grey/{n}.pgm" for n in range(3)}
        assert all(f"data/{name}: not restored" in result.err for name in lost)


def test_verify_finds_damage_in_every_record(dsarc, archive):
    for entry, _ in files_by_record():
        Path("b.dsa").write_bytes(flipped(archive, entry.end - 1))
        assert "b.dsa" in dsarc("verify", "b.dsa", code=4).err
        assert "b.dsa" in dsarc("verify", "b.dsa", "--quick", code=4).err


def test_a_cut_is_found_and_what_came_before_is_restored(dsarc, archive):
    originals, complete, cuts = contents("data"), set(), [(at, set()) for at in range(14)]
    for entry, users in files_by_record():
        cuts += [(at, complete) for at in (entry.offset, entry.offset + 5, entry.end - 1)]
        complete = complete | users
    for at, expected in cuts:
        Path("b.dsa").write_bytes(archive[:at])
        dsarc.unpack(archive="b.dsa", code=4)
        restored = contents("out/data")
        assert restored.items() <= originals.items()
        assert restored.keys() - {"empty"} == expected
        dsarc("ls", "b.dsa", code=4)


def test_an_archive_inside_a_damaged_archive_is_not_taken_for_it(dsarc):
    inner = dsarc.pack(write_tree("inner", {"secret": noise(5000)}))
    outer = dsarc.pack(write_tree("data", {"inner.dsa": inner + noise(200_000, 1)}))
    assert inner in outer
    Path("a.dsa").write_bytes(flipped(outer, outer.index(inner) - 30)[:-1])
    assert b"secret" not in dsarc("ls", "a.dsa", code=4).out


@pytest.mark.parametrize("data", [b"", b"plain text", noise(3000)])
@pytest.mark.parametrize("command", ["ls", "info", "verify", "unpack"])
def test_other_files_are_not_archives(dsarc, data, command):
    Path("x").write_bytes(data)
    assert dsarc(command, "x", code=4).err == "dsarc: x is not a dsarc archive\n"


def test_a_newer_version_is_told_from_damage(dsarc, archive, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(schemas, "VERSION", 2)
        header = records.file_header()
    Path("a.dsa").write_bytes(header + archive[len(header) :])
    assert "needs a newer dsarc: it has format version 2" in dsarc("ls", "a.dsa", code=5).err


@pytest.mark.parametrize(("kind", "code"), [(b"Q", 5), (b"q", 0)])
def test_an_unknown_record_is_skipped_only_if_it_says_so(dsarc, monkeypatch, kind, code):
    from dsarc.archive.writing.writer import Writer
    from dsarc.format.index import Entry

    end_chunk = Writer.end_chunk

    def with_extra(writer):
        writer._add(Entry(kind, writer.offset, 2), b"hi")
        end_chunk(writer)

    monkeypatch.setattr(Writer, "end_chunk", with_extra)
    dsarc.pack(write_tree("data", {"a": b"1"}))
    assert ("kind 'Q'" in dsarc.unpack(code=code).err) == bool(code)
