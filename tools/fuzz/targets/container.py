"""Whole archives: records, names, indexes, copies and parity, under every command that reads."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from random import Random
from typing import NamedTuple

import dsarc
from dsarc.archive.commands import compact, info, repair, tar, verify
from dsarc.archive.options import PackOptions, Reporter
from dsarc.archive.packing import resuming
from dsarc.archive.reading import lookup
from dsarc.archive.reading.catalog import Catalog
from dsarc.archive.reading.opening import open_catalog
from dsarc.archive.storage.file import entry_for
from dsarc.archive.workers import Workers
from dsarc.errors import DamagedError, DsarcError, TooNewError
from dsarc.format import index, records, schemas
from dsarc.format.blocks import Block, Codec, block_digest, build_block, parse_block
from dsarc.format.columns import parse
from dsarc.format.names import build_summary, parse_summary
from dsarc.format.records import FILE_HEADER_SIZE, HEADER_SIZE, Header, Record
from dsarc.members import Kind, Member, Owner
from tools.fuzz.fields import changed_field
from tools.fuzz.mutation import changed, own_random, rearranged
from tools.fuzz.seeds import GOLDEN

_SCHEMAS: dict[bytes, object] = {
    Record.NAMES: schemas.Names,
    Record.BLOCK: schemas.Block,
    Record.INDEX: schemas.Index,
    Record.COMMIT: schemas.Commit,
    Record.COPY: schemas.Copy,
    Record.CHECKPOINT: schemas.Checkpoint,
    Record.OPTIONS: schemas.Options,
    Record.PARITY: schemas.Parity,
    Record.SUMMARY: schemas.Summary,
}
_PATH_WORDS = b"/", b"..", b"\0", b".", b"//", b"\xff", b"*"


class _Record(NamedTuple):
    kind: bytes
    payload: bytes
    offset: int
    is_changed: bool = False


def seeds() -> Iterator[bytes]:
    from tools.golden.packing import pack_members

    for name in "members", "large-file", "generations", "options", "linked-nodes":
        yield (GOLDEN / f"{name}.dsa").read_bytes()
    file = Member(
        b"a/file", Kind.FILE, 0o644, 1 << 60, Owner(1, 2, b"u"), xattrs=((b"user.a", b""),)
    )
    first = [(Member(b"a", Kind.FOLDER, 0o755), b""), (file, b"some words")]
    second = [(Member(b"a/file", Kind.REMOVED), b""), (Member(b"b", Kind.FILE, 0o644), bytes(1100))]
    third = [(Member(b"c", Kind.SYMLINK, target=b"b"), b""), (file._replace(path=b"d"), b"x")]
    for parity in 0, 5:
        yield pack_members(first, parity=parity)[0]
        yield pack_members(first, second, third, parity=parity)[0]


def mutate(data: bytes, random: Random) -> bytes:
    if random.random() < 0.1:
        return changed(data, random, [schemas.SYNC, bytes(300)])
    found = [*_records(data)]
    for _ in range(random.choice([1, 1, 2])):
        found = rearranged(found, random, lambda record: _changed_record(record, random))
    return _framed(found)


def run(data: bytes) -> bool:
    with tempfile.TemporaryDirectory() as folder, Workers(1) as workers:
        path, output = os.path.join(folder, "in.dsa"), os.path.join(folder, "out")
        with open(path, "wb") as file:
            file.write(data)
        has_members = False
        with suppress(DamagedError, TooNewError), open_catalog(path) as catalog:
            catalog.within([lookup.starting(b"a/"), lookup.exactly(b"tree/run")])
            has_members = bool(catalog.members)
            info.describe(catalog)
            resuming.other_flags(catalog, PackOptions())
            with suppress(DsarcError):  # such as a name that cannot be restored
                _command(catalog, path, output, workers, own_random(data))
            verify.verify(catalog, False, workers, Reporter())
    return has_members


def _command(catalog: Catalog, path: str, output: str, workers: Workers, random: Random) -> None:
    match random.randrange(12):
        case 0 | 1 | 2:
            tar.unpack_tar(catalog, [], len, workers, Reporter())
        case 3 | 4 if all(map(_is_tame, catalog.every_member)):
            dsarc.unpack(path, output, keep_damaged=True, threads=1, reporter=Reporter())
        case 5:
            repair.repair(path, output, False, workers, Reporter())
        case 6:
            with dsarc.open(path, generation=random.choice([None, 1, 2])) as archive:
                for name in archive.names():
                    archive.read(name)
        case 7:
            compact.compact(path, PackOptions(level="fast", threads=1), Reporter())


def _is_tame(member: Member) -> bool:
    """Whatever faults dsarc has, the fuzzer writes only in its own folder, and makes no devices."""
    names = member.path, member.target, member.link
    is_device = member.kind in (Kind.BLOCK_DEVICE, Kind.CHARACTER_DEVICE)
    return not is_device and not any(name.startswith(b"/") or b".." in name for name in names)


def _records(data: bytes) -> Iterator[_Record]:
    at = 0
    while (at := data.find(schemas.SYNC, at + 1)) > 0:
        size = int.from_bytes(data[at + 11 : at + 15], "little")
        yield _Record(data[at + 4 : at + 5] or b"x", data[at + HEADER_SIZE :][:size], at)


def _changed_record(record: _Record, random: Random) -> _Record:
    if random.random() < 0.03:
        return record._replace(kind=random.choice([*Record, b"x", b"X"]))
    return record._replace(payload=_changed(record.kind, record.payload, random), is_changed=True)


def _changed(kind: bytes, payload: bytes, random: Random) -> bytes:
    if kind not in _SCHEMAS:
        return changed(payload, random)
    special = {
        "details": lambda details, _: changed_field(schemas.Details, details, random),
        "middles": lambda paths, _: changed(paths, random, _PATH_WORDS),
        **dict.fromkeys(["payload", "names"], lambda own, _: _changed(Record.NAMES, own, random)),
    }
    payload = changed_field(_SCHEMAS[kind], payload, random, special)
    with suppress(DsarcError):
        if kind == Record.BLOCK:
            return build_block(sealed(parse_block(payload)))
    return payload


def sealed(block: Block) -> Block:
    """Only a stored block's digest can be known without decoding it."""
    if block.codec != Codec.STORED:
        return block
    return replace(block, size=len(block.body), digest=block_digest(block.body))


def _framed(found: list[_Record]) -> bytes:
    """Offsets follow the records that have moved, except in an index or commit that was changed."""
    out, entries, moved = bytearray(records.file_header()), list[index.Entry](), dict[int, int]()
    listing = FILE_HEADER_SIZE
    for kind, payload, before, is_changed in found:
        at = moved[before] = len(out)
        entry = index.Entry(kind, at, len(payload))
        with suppress(DsarcError, OverflowError):
            if kind == Record.INDEX and not is_changed:
                start = moved.get(parse(schemas.Index, payload).start, FILE_HEADER_SIZE)
                payload = index.build_index(start, [e for e in entries if e.offset >= start])
            elif kind == Record.SUMMARY:
                summary = parse_summary(payload)
                start = moved.get(summary.start, summary.start)
                payload = build_summary(summary._replace(start=start))
            elif kind == Record.COMMIT and not is_changed:
                payload = index.build_commit(replace(index.parse_commit(payload), index=listing))
            elif kind == Record.COPY:
                original, *copied = index.parse_copy(payload)
                payload = index.build_copy(moved.get(original, original), *copied)
            entry = entry_for(Header(kind, at, len(payload), b""), payload)
        out += records.record_header(kind, at, payload) + payload
        entries.append(entry)
        if kind == Record.INDEX:
            listing = at
    return bytes(out)
