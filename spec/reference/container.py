"""Records, generations and names: see container.md. Damage is refused, not salvaged."""

import zlib
from dataclasses import dataclass
from itertools import accumulate, takewhile
from typing import Any

from blake3 import blake3

from dsarc.format import schemas
from dsarc.format.limits import MAX_DENSITY, MAX_MEMBERS, MAX_PATH, MAX_PAYLOAD, MAX_TEXT
from spec.reference.blocks import decode_stream
from spec.reference.columns import column, cut, parse, require, string, strings

FILE_HEADER_SIZE, HEADER_SIZE, COMMIT_SIZE = 13, 27, 53
NAMES, MODEL, BLOCK, INDEX, COMMIT, COPY = b"N", b"M", b"B", b"I", b"E", b"c"
SUMMARY, OPTIONS = b"s", b"o"
FILE, FOLDER, SYMLINK, REMOVED, HARD_LINK, FIFO, CHARACTER_DEVICE, BLOCK_DEVICE = range(8)
LINKED = 8
KINDS = {*range(8), *(kind + LINKED for kind in (SYMLINK, FIFO, CHARACTER_DEVICE, BLOCK_DEVICE))}
PERMISSIONS, TIMED, OWNED, SPARSE, PERMUTED = 0o7777, 1 << 12, 1 << 13, 1 << 14, 1 << 15


@dataclass(frozen=True)
class Member:
    kind: int
    mode: int
    mtime_ns: int | None
    owner: tuple[int, int, bytes, bytes] | None
    sparse: bool
    target: bytes
    device: tuple[int, int]
    xattrs: tuple[tuple[bytes, bytes], ...]
    content: bytes
    permuted: bool
    link: bytes


@dataclass(frozen=True)
class Record:
    kind: bytes
    offset: int
    payload: bytes

    @property
    def end(self) -> int:
        return self.offset + HEADER_SIZE + len(self.payload)


@dataclass(frozen=True)
class Name:
    """A row of a names record."""

    kind: int
    mode: int
    mtime_ns: int
    details: bytes
    start: int
    size: int
    fingerprint: bytes


def read_archive(data: bytes, generation: int | None = None) -> dict[bytes, Member]:
    """The members of a generation, by default the last, by path."""
    records = committed_records(data)
    commits = [record for record in records if record.kind == COMMIT]
    generation = len(commits) if generation is None else generation
    require(1 <= generation <= len(commits), "there is no such generation")
    commit = commits[generation - 1]
    records = [record for record in records if record.offset < commit.offset]

    rows = [row for record in records if record.kind == NAMES for row in read_names(record.payload)]
    stream = content_stream(records)
    members = {path: member(name, stream) for path, name in live(rows).items()}
    stated = parse(schemas.Commit, commit.payload).digest
    require(content_digest(members) == stated, "the content digest does not match")
    return members


def committed_records(data: bytes) -> list[Record]:
    """Every record up to the last commit, checked against the indexes, copies and summaries."""
    head = data[:FILE_HEADER_SIZE]
    require(is_sealed(head), "the file header is damaged")
    require(parse(schemas.FileHeader, head).version == schemas.VERSION, "the version is unknown")
    found = scan(data)
    ends = [record.end for record in found if record.kind == COMMIT]
    ends += [record.end + COMMIT_SIZE for record in found if record.kind == INDEX]
    end = max((end for end in ends if end <= len(data)), default=0)
    records = [record for record in found if record.offset < end]
    require(records and records[-1].kind == COMMIT, "the last commit is missing")
    require(
        [*(record.offset for record in records), end]
        == [FILE_HEADER_SIZE, *(record.end for record in records)],
        "a record is damaged",
    )
    by_offset, generation = {record.offset: record for record in records}, 0
    for number, record in enumerate(records):
        known = record.kind in (NAMES, MODEL, BLOCK, INDEX, COMMIT)
        require(known or record.kind.islower(), "a required record is of an unknown kind")
        if record.kind == COPY:
            copy = parse(schemas.Copy, record.payload)
            original = Record(copy.kind, copy.original, copy.payload)
            require(by_offset.get(copy.original) == original, "a copy differs from its original")
        elif record.kind == SUMMARY and (number == 0 or records[number - 1].kind != SUMMARY):
            parts = takewhile(lambda part: part.kind == SUMMARY, records[number:])
            check_summary([part.payload for part in parts], records[:number])
        elif record.kind == OPTIONS:
            parse(schemas.Options, record.payload)
        elif record.kind == COMMIT:
            generation += 1
            commit, index = parse(schemas.Commit, record.payload), records[number - 1]
            require(commit.generation == generation, "a commit has the wrong number")
            require((index.kind, index.offset) == (INDEX, commit["index"]), "an index is missing")
            check_index(index.payload, records[: number - 1])
    return records


def scan(data: bytes) -> list[Record]:
    """Every record that is whole."""
    records, at = [], FILE_HEADER_SIZE
    while (at := data.find(schemas.SYNC, at)) >= 0:
        head = data[at : at + HEADER_SIZE]
        header = len(head) == HEADER_SIZE and is_sealed(head) and parse(schemas.RecordHeader, head)
        if not header or header.offset != at or header.size > MAX_PAYLOAD:
            at += 1
            continue
        payload = data[at + HEADER_SIZE : at + HEADER_SIZE + header.size]
        if len(payload) == header.size and blake3(payload).digest(8) == header.check:
            records.append(Record(header.kind, at, payload))
        at += HEADER_SIZE + header.size
    return records


def is_sealed(header: bytes) -> bool:
    return zlib.crc32(header[:-4]).to_bytes(4, "little") == header[-4:]


def check_index(payload: bytes, before: list[Record]) -> None:
    index = parse(schemas.Index, payload)
    starts = [FILE_HEADER_SIZE, *(record.end for record in before if record.kind == COMMIT)]
    require(index.start in starts, "an index does not begin with a generation")
    rows, block_starts = [], []
    for record in before:
        if record.offset < index.start:
            continue
        note = codec = 0
        if record.kind == BLOCK:
            block = parse(schemas.Block, record.payload)
            note, codec = block.size, block.codec
            block_starts.append(block.start)
        elif record.kind == COPY:
            note = parse(schemas.Copy, record.payload).original
        elif record.kind == SUMMARY:
            note = parse(schemas.Summary, record.payload).start
        rows.append((record.kind[0], len(record.payload), note, codec))
    kinds = string(index.kinds)
    columns = [column(index[name], len(kinds)) for name in ("sizes", "notes", "codecs")]
    require([*zip(kinds, *columns, strict=True)] == rows, "an index does not match the records")
    require(block_starts[:1] in ([], [index.stream_start]), "an index misplaces its blocks")


def check_summary(payloads: list[bytes], before: list[Record]) -> None:
    parts = [parse(schemas.Summary, payload) for payload in payloads]
    start, complete = parts[0].start, parts[0].complete
    heads = {(part.start, part.parts, part.complete) for part in parts}
    require(heads == {(start, len(parts), complete)}, "the parts of a summary do not agree")
    starts = [FILE_HEADER_SIZE, *(record.end for record in before if record.kind == COMMIT)]
    require(start in starts and complete in (0, 1), "a summary is malformed")
    rows = [(r.offset, row) for r in before if r.kind == NAMES for row in read_names(r.payload)]
    earlier = [row for offset, row in rows if offset < start]
    replaced = [row for offset, row in rows if offset >= start]
    own = [row for part in parts for row in read_names(part.names)]
    require(live(earlier + own) == live(earlier + replaced), "a summary differs from its names")
    named, known = ({(n.start, n.size) for _, n in side if n.size} for side in (replaced, own))
    require(not complete or named <= known, "a complete summary lacks a content")


def live(rows: list[tuple[bytes, Name]]) -> dict[bytes, Name]:
    return {path: name for path, name in dict(rows).items() if name.kind != REMOVED}


def content_stream(records: list[Record]) -> bytes:
    models = {record.offset: record.payload for record in records if record.kind == MODEL}
    return decode_stream((record.payload for record in records if record.kind == BLOCK), models)


def read_names(payload: bytes) -> list[tuple[bytes, Name]]:
    fields = parse(schemas.Names, payload)
    count = fields["count"]
    require(count <= MAX_MEMBERS, "a names record is over the limit")
    kinds, modes = column(fields.kinds, count), column(fields.modes, count)
    require(KINDS.issuperset(kinds), "a member has an unknown kind")
    seconds = [*accumulate(column(fields.seconds, count))]
    nanoseconds, details = column(fields.nanoseconds, count), strings(fields.details, count)
    require(all(0 <= part < 10**9 for part in nanoseconds), "a time is malformed")
    contents = iter(read_contents(fields, kinds.count(FILE) + kinds.count(HARD_LINK)))
    names = []
    for i, path in enumerate(read_paths(fields, count)):
        content = next(contents) if kinds[i] in (FILE, HARD_LINK) else (0, 0, b"")
        mtime_ns = seconds[i] * 10**9 + nanoseconds[i]
        names.append((path, Name(kinds[i], modes[i], mtime_ns, details[i], *content)))
    attributes = sum(len(parse(schemas.Details, own).xattrs) for own in details if own)
    weight = sum(256 + len(path) * (1 + path.count(b"/") // 8) for path, _ in names)
    weight += sum(map(len, details)) + 128 * attributes
    require(weight <= MAX_DENSITY * len(payload), "a names record is too short for its weight")
    require(not any(fields.padding), "the padding is not zeros")
    return names


def read_paths(fields: Any, count: int) -> list[bytes]:
    middles = string(fields.middles).split(b"\0")[:-1]
    require(len(middles) == count, "a names record has the wrong number of paths")
    heads, tails = column(fields.heads, count), column(fields.tails, count)
    paths, path, total = [], b"", 0
    for head, middle, tail in zip(heads, middles, tails, strict=True):
        require(min(head, tail) >= 0 and head + tail <= len(path), "a path shares too much")
        path = path[:head] + middle + path[len(path) - tail :]
        total += len(path)
        require(len(path) <= MAX_PATH and total <= MAX_TEXT, "the paths are over the limit")
        paths.append(path)
    return paths


def read_contents(fields: Any, users: int) -> list[tuple[int, int, bytes]]:
    """The start, size and fingerprint for each member that has content."""
    count = fields.content_count
    require(count <= users, "a names record has more contents than members")
    sizes, gaps = column(fields.sizes, count), column(fields.gaps, count)
    marks = cut(fields.fingerprints, [0 if n < 1024 else 2 if n < 65536 else 32 for n in sizes])
    contents, end = [], fields.start
    for size, gap, mark in zip(sizes, gaps, marks, strict=True):
        contents.append((end + gap, size, mark))
        end += gap + size
    numbers = [*accumulate(column(fields.ranks, users))]
    require(all(1 <= number <= count for number in numbers), "a member has no content")
    return [contents[number - 1] for number in numbers]


def member(name: Name, stream: bytes) -> Member:
    end = name.start + name.size
    require(0 <= name.start <= end <= len(stream), "a content lies outside the content stream")
    content = stream[name.start : end]
    require(blake3(content).digest().startswith(name.fingerprint), "a fingerprint does not match")
    details = parse(schemas.Details, name.details or bytes(8))
    numbers = details.uid, details.gid, details.major, details.minor
    require(max(numbers) < 1 << 64, "a member's number is over the limit")
    owner = details.uid, details.gid, details.user, details.group
    link, target = b"", details.target
    if name.kind >= LINKED:
        link, zero, target = target.partition(b"\0")
        require(link and zero, "a hard link is malformed")
    return Member(
        kind=name.kind % LINKED,
        mode=name.mode & PERMISSIONS,
        mtime_ns=name.mtime_ns if name.mode & TIMED else None,
        owner=owner if name.mode & OWNED else None,
        sparse=bool(name.mode & SPARSE),
        target=target,
        device=(details.major, details.minor),
        xattrs=tuple((attribute.name, attribute.value) for attribute in details.xattrs),
        content=content,
        permuted=bool(name.mode & PERMUTED),
        link=link,
    )


def content_digest(members: dict[bytes, Member]) -> bytes:
    total = 0
    for path, entry in members.items():
        kind, what = entry.kind, entry.target
        if kind in (FILE, HARD_LINK):
            kind, what = FILE, blake3(entry.content).digest()
        total += int.from_bytes(blake3(bytes([kind]) + path + b"\0" + what).digest(16), "little")
    return (total % (1 << 128)).to_bytes(16, "little")
