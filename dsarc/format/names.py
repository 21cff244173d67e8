"""The names record, which has members as columns, and the summary of many such records."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import accumulate, compress
from typing import Any, NamedTuple

from blake3 import blake3

from dsarc.errors import DamagedError, DsarcError, TooNewError, shown
from dsarc.format import schemas
from dsarc.format.columns import (
    Fields,
    differences,
    pack_column,
    pack_string,
    pack_strings,
    parse,
    require,
    unpack_column,
    unpack_string,
    unpack_strings,
)
from dsarc.format.limits import MAX_DENSITY, MAX_MEMBERS, MAX_PATH, MAX_TEXT
from dsarc.members import Kind, Member, Owner

EMPTY_HASH = blake3().digest()
WHOLE_FINGERPRINT = 32
FRAME = b".dsarc-filter/frame"
"""The member that marks an archive as one of a filtered stream."""

_PERMISSIONS, _TIMED, _OWNED, _SPARSE = 0o7777, 1 << 12, 1 << 13, 1 << 14
_PERMUTED = 1 << 15
_REASON_SHIFT = 16
_SECOND = 10**9
_LINKED = 8
"""Added to the kind of a further name of a symbolic link, FIFO or device."""
_KINDS = {kind.value: kind for kind in Kind} | {
    kind + _LINKED: kind
    for kind in (Kind.SYMLINK, Kind.FIFO, Kind.CHARACTER_DEVICE, Kind.BLOCK_DEVICE)
}
_FILLED = (Kind.FILE, Kind.HARD_LINK)
_MEMBERS_A_RECORD = 1 << 15
_MEMBER_WEIGHT, _ATTRIBUTE_WEIGHT = 256, 128
"""About the memory that each takes beside its text."""

_Content = tuple[int, int, bytes]
_Details = tuple[Owner, bytes, tuple[int, int], tuple[tuple[bytes, bytes], ...]]
_NO_DETAILS: _Details = (Owner(0, 0), b"", (0, 0), ())


class Summary(NamedTuple):
    start: int
    parts: int
    complete: bool
    names: bytes


def fingerprint_size(size: int) -> int:
    """A small file gets little or none of its hash, which would rival its coded size."""
    return 0 if size < 1 << 10 else 2 if size < 1 << 16 else WHOLE_FINGERPRINT


def digest_term(member: Member, content_hash: bytes) -> int:
    """The member's part of the content digest, which is the sum of all the parts."""
    kind, what = (Kind.FILE, content_hash) if member.has_content else (member.kind, member.target)
    return int.from_bytes(blake3(b"%c%b\0%b" % (kind, member.path, what)).digest(16), "little")


def digest_bytes(sum_of_terms: int) -> bytes:
    return (sum_of_terms % (1 << 128)).to_bytes(16, "little")


def name_groups(members: Iterable[Member]) -> Iterator[list[Member]]:
    """In path order, as many as suit each record."""
    group: list[Member] = []
    text = 0
    for member in sorted(members, key=lambda member: member.path):
        group.append(member)
        text += 64 + len(member.path) + len(_targets(member))
        if member.xattrs:
            text += sum(len(name + value) for name, value in member.xattrs)
        if len(group) == _MEMBERS_A_RECORD or text > MAX_TEXT // 4:
            yield group
            group, text = [], 0
    if group:
        yield group


def checked_names(members: list[Member]) -> bytes:
    """A failure here is the input's or the writer's, and never damage to the archive."""
    payload = build_names(members)
    with suppress(DamagedError):
        if parse_names(payload) == members:
            return payload
    raise DsarcError(f"the names from {shown(members[0].path)} on did not read back as written")


def build_names(members: Sequence[Member]) -> bytes:
    times = [divmod(member.mtime_ns or 0, _SECOND) for member in members]
    fields: Fields = {
        "count": len(members),
        **_pack_paths([member.path for member in members]),
        "kinds": pack_column([member.kind + _LINKED * bool(member.link) for member in members]),
        "modes": pack_column([_flagged_mode(member) for member in members]),
        "seconds": pack_column(differences([seconds for seconds, _ in times])),
        "nanoseconds": pack_column([nanoseconds for _, nanoseconds in times]),
        **_pack_contents([(m.offset, m.size, m.fingerprint) for m in members if m.has_content]),
        "details": pack_strings(
            [
                _build_details((m.owner or Owner(0, 0), _targets(m), m.device, m.xattrs))
                for m in members
            ]
        ),
    }
    payload = bytes(schemas.Names.build(fields | {"padding": b""}))
    weight = fields["details"]["text"]["size"] + sum(
        _MEMBER_WEIGHT + _path_weight(m.path) + _ATTRIBUTE_WEIGHT * len(m.xattrs) for m in members
    )
    return payload.ljust(-(-weight // MAX_DENSITY), b"\0")


def parse_names(payload: bytes) -> list[Member]:
    return unpack_members(names_fields(payload))


def names_fields(payload: bytes) -> Any:
    """With `room`: the weight that is left for the paths and the attributes."""
    fields = parse(schemas.Names, payload)
    count = fields["count"]
    fields.room = MAX_DENSITY * len(payload) - _MEMBER_WEIGHT * count - fields.details.text.size
    require(fields.middles.size - count <= fields.room, "a names record is over the limit")
    require(not any(fields.padding), "a names record is malformed")
    return fields


def unpack_kinds(fields: Any) -> list[int]:
    require(fields["count"] <= MAX_MEMBERS, "a names record is over the limit")
    kinds = unpack_column(fields.kinds, fields["count"])
    if unknown := set(kinds).difference(_KINDS):
        raise TooNewError(f"it has a member of kind {min(unknown)}")
    return kinds


def unpack_members(fields: Any, marks: bytes | None = None) -> list[Member]:
    """All, or those whose mark is not 0."""
    kinds = unpack_kinds(fields)
    count, contents = len(kinds), _unpack_contents(fields, sum(map(kinds.count, _FILLED)))
    paths = _unpack_paths(fields, count)
    room = fields.room - sum(map(_path_weight, paths))
    require(room >= 0, "the paths are over the limit")
    rows = zip(
        paths,
        kinds,
        unpack_column(fields.modes, count),
        accumulate(unpack_column(fields.seconds, count)),
        unpack_column(fields.nanoseconds, count),
        [next(contents) if kind in _FILLED else (0, 0, b"") for kind in kinds],
        unpack_strings(fields.details, count),
        strict=True,
    )
    members = []
    for row in rows if marks is None else compress(rows, marks):
        path, kind, mode, seconds, nanoseconds, (offset, size, fingerprint), details = row
        owner, target, device, xattrs = _parse_details(details) if details else _NO_DETAILS
        if xattrs:
            room -= _ATTRIBUTE_WEIGHT * len(xattrs)
            require(room >= 0, "the attributes are over the limit")
        link = b""
        if kind & _LINKED:
            link, zero, target = target.partition(b"\0")
            require(link and zero, "a hard link is malformed")
        require(0 <= nanoseconds < _SECOND, "a time is malformed")
        mtime = seconds * _SECOND + nanoseconds if mode & _TIMED else None
        members.append(
            Member(
                path,
                _KINDS[kind],
                mode & _PERMISSIONS,
                mtime,
                owner if mode & _OWNED else None,
                size,
                offset,
                fingerprint,
                target,
                device,
                xattrs,
                mode & _SPARSE != 0,
                mode >> _REASON_SHIFT,
                mode & _PERMUTED != 0,
                link,
            )
        )
    return members


def build_summary(summary: Summary) -> bytes:
    return bytes(schemas.Summary.build(summary._asdict()))


def parse_summary(payload: bytes) -> Summary:
    fields = parse(schemas.Summary, payload)
    return Summary(fields.start, fields.parts, fields.complete == 1, fields.names)


def _targets(member: Member) -> bytes:
    return b"%b\0%b" % (member.link, member.target) if member.link else member.target


def _path_weight(path: bytes) -> int:
    """A deep path weighs more, since readers make a path for each folder above it."""
    return len(path) * (1 + path.count(b"/") // 8)


def _flagged_mode(member: Member) -> int:
    timed, owned = member.mtime_ns is not None, member.owner is not None
    return (
        member.mode
        | _TIMED * timed
        | _OWNED * owned
        | _SPARSE * member.sparse
        | _PERMUTED * member.permuted
        | member.reason << _REASON_SHIFT
    )


def _pack_paths(paths: Sequence[bytes]) -> Fields:
    """Sharing ends helps numbered files and can hurt worded ones, so both ways are tried."""
    heads, tails = [], []
    for before, path in zip([b"", *paths], paths, strict=False):
        heads.append(head := _shared_start(before, path))
        tails.append(_shared_start(before[head:][::-1], path[head:][::-1]))
    forms = []
    for ends in (tails, [0] * len(paths)):
        cuts = zip(paths, heads, ends, strict=True)
        middles = b"".join(path[head : len(path) - end] + b"\0" for path, head, end in cuts)
        forms.append({"tails": pack_column(ends), "middles": pack_string(middles)})
    best = min(forms, key=lambda f: len(schemas.Column.build(f["tails"]) + f["middles"]["data"]))
    return {"heads": pack_column(heads), **best}


def _shared_start(a: bytes, b: bytes) -> int:
    size = min(len(a), len(b))
    return size - ((int.from_bytes(a[:size]) ^ int.from_bytes(b[:size])).bit_length() + 7) // 8


def _unpack_paths(fields: Any, count: int) -> list[bytes]:
    heads, tails = unpack_column(fields.heads, count), unpack_column(fields.tails, count)
    require(min(heads + tails, default=0) >= 0, "a path shares a negative length")
    size = fields.middles.size - count + sum(heads) + sum(tails)
    require(size <= min(MAX_TEXT, fields.room), "the paths are over the limit")
    text = unpack_string(fields.middles)
    require(text.count(0) == count, "a names record has the wrong number of paths")
    paths, path = [], b""
    for head, tail, middle in zip(heads, tails, text.split(b"\0"), strict=False):
        require(head + tail <= len(path), "a path shares more than there is")
        paths.append(path := path[:head] + middle + path[len(path) - tail :])
    require(max(map(len, paths), default=0) <= MAX_PATH, "a path is over the limit")
    return paths


def _pack_contents(used: Sequence[_Content]) -> Fields:
    contents = sorted(set(used))
    ranks = {content: rank for rank, content in enumerate(contents)}
    start = contents[0][0] if contents else 0
    ends = [start, *(offset + size for offset, size, _ in contents)]
    return {
        "content_count": len(contents),
        "ranks": pack_column(differences([ranks[content] + 1 for content in used])),
        "sizes": pack_column([size for _, size, _ in contents]),
        "start": start,
        "gaps": pack_column(
            [content[0] - end for content, end in zip(contents, ends, strict=False)]
        ),
        "fingerprints": b"".join(mark.ljust(fingerprint_size(n), b"\0") for _, n, mark in contents),
    }


def _unpack_contents(fields: Any, users: int) -> Iterator[_Content]:
    count = fields.content_count
    require(count <= users, "a names record has unused contents")
    contents, end, at = [], fields.start, 0
    marks = fields.fingerprints
    for size, gap in zip(
        unpack_column(fields.sizes, count), unpack_column(fields.gaps, count), strict=True
    ):
        offset, mark = end + gap, marks[at : at + fingerprint_size(size)]
        end, at = offset + size, at + fingerprint_size(size)
        require(0 <= offset <= end < 1 << 63, "a content lies outside the content stream")
        contents.append((offset, size, mark))
    require(at == len(marks), "the fingerprints have the wrong length")
    numbers = [*accumulate(unpack_column(fields.ranks, users))]
    require(not users or 1 <= min(numbers) <= max(numbers) <= count, "a member has no content")
    return (contents[number - 1] for number in numbers)


@lru_cache(256)
def _build_details(details: _Details) -> bytes:
    if details == _NO_DETAILS:
        return b""
    owner, target, (major, minor), xattrs = details
    attributes = [{"name": name, "value": value} for name, value in xattrs]
    fields = {"target": target, "major": major, "minor": minor, "xattrs": attributes}
    return bytes(schemas.Details.build({**owner._asdict(), **fields}))


@lru_cache(256)
def _parse_details(data: bytes) -> _Details:
    d = parse(schemas.Details, data)
    require(max(d.uid, d.gid, d.major, d.minor) < 1 << 64, "a member's number is over the limit")
    xattrs = tuple((attribute.name, attribute.value) for attribute in d.xattrs)
    return Owner(d.uid, d.gid, d.user, d.group), d.target, (d.major, d.minor), xattrs
