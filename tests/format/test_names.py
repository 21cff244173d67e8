import pytest
from hypothesis import given
from hypothesis import strategies as st
from making import flipped

from dsarc.errors import DamagedError, TooNewError
from dsarc.format import columns, schemas
from dsarc.format.names import build_names, fingerprint_size, parse_names
from dsarc.members import Kind, Member, Owner
from spec.reference.container import read_names

NUMBERS = st.integers(0, (1 << 32) - 1)
TEXT = st.binary(max_size=9)


@st.composite
def members(draw):
    kind = draw(st.sampled_from(Kind))
    size, offset = (
        draw(st.tuples(NUMBERS, NUMBERS)) if kind in (Kind.FILE, Kind.HARD_LINK) else (0, 0)
    )
    return Member(
        draw(st.text("ab/.\n", max_size=8)).encode(),
        kind,
        draw(st.integers(0, 0o7777)),
        draw(st.none() | st.integers(-(1 << 80), 1 << 80)),
        draw(st.none() | st.builds(Owner, NUMBERS, NUMBERS, TEXT, TEXT)),
        size,
        offset,
        b"f" * fingerprint_size(size),
        draw(TEXT),
        draw(st.tuples(NUMBERS, NUMBERS)),
        tuple(draw(st.lists(st.tuples(TEXT, TEXT), max_size=2))),
        draw(st.booleans()),
    )


@given(st.lists(members(), max_size=8))
def test_members_come_back(listed):
    assert parse_names(build_names(listed)) == listed


def test_numbered_files_cost_about_a_byte_each():
    listed = [
        Member(b"set/%06d.png" % n, Kind.FILE, 0o644, 10**18, size=5, offset=5 * n)
        for n in range(5000)
    ]
    assert len(build_names(listed)) < 5000


@pytest.mark.parametrize(
    "member",
    [
        Member(b"a", Kind.FOLDER),
        Member(b"a" * 9000, Kind.FOLDER),
        Member(b"a/" * 200, Kind.FOLDER),
        Member(b"a", Kind.SYMLINK, target=b"a" * 9000),
        Member(b"a", Kind.FOLDER, xattrs=((b"a", b""),) * 50),
    ],
)
def test_names_that_pack_too_well_are_padded_just_enough(member):
    payload = build_names([member] * 1000)
    assert parse_names(payload) == [member] * 1000
    assert len(read_names(payload)) == 1000
    with pytest.raises(DamagedError, match="limit"):
        parse_names(payload[:-1])


def test_any_changed_byte_is_parsed_or_refused_cleanly():
    payload = build_names(
        [Member(b"a/%d" % n, Kind(n % 3), size=0, target=b"t") for n in range(30)]
    )
    refused = 0
    for at in range(len(payload)):
        for bits in (1, 0x80, 0xFF):
            try:
                parse_names(flipped(payload, at, bits))
            except (DamagedError, TooNewError):
                refused += 1
    assert refused > len(payload)


def test_a_string_that_claims_a_huge_size_is_refused_before_it_is_made():
    packed = schemas.Packed.build({"size": 1 << 40, "data": b"x"})
    with pytest.raises(DamagedError, match="limit"):
        columns.parse(schemas.Packed, packed)
