from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from making import contents, flipped

from dsarc.archive.reading import catalog, lookup
from dsarc.errors import DamagedError, TooNewError
from dsarc.format import names
from dsarc.members import Kind, Member
from tools.golden.packing import pack_members

PATHS = st.lists(st.sampled_from(b"ab/0\xff"), max_size=6).map(bytes)


def record(paths):
    return names.build_names([Member(path, Kind.FILE) for path in paths])


@given(st.lists(PATHS, max_size=30), st.lists(PATHS, max_size=3), st.lists(PATHS, max_size=3))
def test_just_the_paths_in_the_spans_are_marked(paths, exact, starts):
    bounds = lookup.bounds_of(
        [*map(lookup.exactly, exact + paths[:1]), *map(lookup.starting, starts)]
    )
    expected = bytes(p in exact + paths[:1] or p.startswith(tuple(starts)) for p in paths)
    assert lookup.marks(names.names_fields(record(paths)), bounds) == expected


def test_a_changed_record_is_searched_as_it_is_parsed():
    payload, compared = record([b"a/%d.x" % n**3 for n in range(30)]), 0
    for at in range(len(payload)):
        for bits in (1, 0x80, 0xFF):
            try:
                fields = names.names_fields(flipped(payload, at, bits))
                marks = lookup.marks(fields, lookup.starting(b"a/1"))
                members = names.unpack_members(fields)
            except (DamagedError, TooNewError):
                continue
            assert marks == bytes(member.path.startswith(b"a/1") for member in members)
            compared += 1
    assert compared > 30


@pytest.fixture
def made_members(dsarc, monkeypatch):
    """The paths of the members that are made while an archive of three generations is read."""
    monkeypatch.setattr(names, "_MEMBERS_A_RECORD", 7)
    folders = [(Member(path, Kind.FOLDER, 0o755), b"") for path in (b"d", b"d/1", b"d/2")]
    paths = [b"d/%d/%d" % (n % 3, n) for n in range(30)] + [b"d/1.x", b"d/[1]", b"d/10"]
    later = [(Member(b"d/1/4", Kind.FILE, 0o644), b"new"), (Member(b"d/1/7", Kind.REMOVED), b"")]
    first = [(Member(path, Kind.FILE, 0o644), path) for path in paths]
    Path("a.dsa").write_bytes(pack_members(folders, first, later)[0])
    made = set()

    def noting(*given):
        members = names.unpack_members(*given)
        made.update(member.path.decode() for member in members)
        return members

    monkeypatch.setattr(catalog, "unpack_members", noting)
    return made


def test_cat_makes_only_the_files_that_it_writes(dsarc, made_members):
    assert dsarc("cat", "a.dsa", "d/1/4", "./d/1/1").out == b"newd/1/1"
    assert made_members == {"d/1/1", "d/1/4"}
    assert "has no member d/1/7" in dsarc("cat", "a.dsa", "d/1/7", code=1).err


def test_folders_and_globs_are_found_by_their_start(dsarc, made_members):
    inside = [f"d/1/{n}" for n in (1, 10, 13, 16, 19, 22, 25, 28, 4)]
    assert dsarc.names("d/1") == ["d/1", *inside]
    assert dsarc.names("d/1/2?") == inside[5:8]
    dsarc.unpack("d/1/1[03]")
    assert contents("out") == {path: path.encode() for path in inside[1:3]}
    assert made_members == {"d", "d/1", "d/1/7", *inside}
    assert dsarc.names("d/[1]") == ["d/[1]"]
