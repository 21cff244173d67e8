"""The records that close a generation, and the copies that guard what many files depend on."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import NamedTuple

from dsarc.format import schemas
from dsarc.format.columns import (
    pack_column,
    pack_string,
    parse,
    require,
    unpack_column,
    unpack_string,
)
from dsarc.format.limits import MAX_BLOCK, MAX_PAYLOAD
from dsarc.format.names import digest_bytes
from dsarc.format.records import HEADER_SIZE, Record

COMMIT_SIZE: int = HEADER_SIZE + sum(field.sizeof() for field in schemas.Commit.subcons[:-1])

Settings = Mapping[bytes, bytes]
"""The options of a `pack` that are not at their defaults, by the names of their flags."""

_LETTERS = [bytes([letter]) for letter in range(256)]


class Entry(NamedTuple):
    """Where a record lies, and enough about it to leave it unread."""

    kind: bytes
    offset: int
    size: int
    stream_start: int = 0
    stream_size: int = 0
    codec: int = 0
    original: int = 0
    """Where what a copy or a summary repeats begins."""

    @property
    def end(self) -> int:
        return self.offset + HEADER_SIZE + self.size

    @property
    def stream_end(self) -> int:
        return self.stream_start + self.stream_size


@dataclass(frozen=True, slots=True)
class Commit:
    generation: int
    index: int
    digest: bytes


def largest_closing(records: int) -> int:
    """The most bytes that an index of so many records and its commit can take."""
    return 600 + 16 * records


def build_index(start: int, entries: Sequence[Entry]) -> bytes:
    blocks = (entry for entry in entries if entry.kind == Record.BLOCK)
    fields = {
        "start": start,
        "kinds": pack_string(b"".join(entry.kind for entry in entries)),
        "sizes": pack_column([entry.size for entry in entries]),
        "stream_start": next((block.stream_start for block in blocks), 0),
        "notes": pack_column([entry.stream_size or entry.original for entry in entries]),
        "codecs": pack_column([entry.codec for entry in entries]),
    }
    return bytes(schemas.Index.build(fields))


def parse_index(payload: bytes, own_offset: int) -> tuple[int, list[Entry]]:
    fields = parse(schemas.Index, payload)
    count = fields.kinds.size
    require(count * HEADER_SIZE <= own_offset, "the index lists more records than there are")
    sizes, notes, codecs = (unpack_column(fields[n], count) for n in ("sizes", "notes", "codecs"))
    fit = 0 <= min(sizes, default=0) <= max(sizes, default=0) <= MAX_PAYLOAD
    require(fit, "the index lists a record over the limit")
    kinds, block = map(_LETTERS.__getitem__, unpack_string(fields.kinds)), Record.BLOCK.value
    entries, offset, stream = [], fields.start, fields.stream_start
    for kind, size, note, codec in zip(kinds, sizes, notes, codecs, strict=True):
        if kind == block:
            require(0 < note <= MAX_BLOCK, "the index lists a block over the limit")
            entries.append(Entry(kind, offset, size, stream, note, codec))
            stream += note
        else:
            entries.append(Entry(kind, offset, size, 0, 0, 0, note))
        offset += HEADER_SIZE + size
    require(offset == own_offset, "the index does not match the records")
    return fields.start, entries


def build_commit(commit: Commit) -> bytes:
    return bytes(schemas.Commit.build(asdict(commit)))


def parse_commit(payload: bytes) -> Commit:
    fields = parse(schemas.Commit, payload)
    return Commit(fields.generation, fields["index"], fields.digest)


def build_copy(original: int, kind: bytes, payload: bytes) -> bytes:
    return bytes(schemas.Copy.build({"original": original, "kind": kind, "payload": payload}))


def parse_copy(payload: bytes) -> tuple[int, bytes, bytes]:
    fields = parse(schemas.Copy, payload)
    return fields.original, fields.kind, fields.payload


def build_checkpoint(digest: int) -> bytes:
    return bytes(schemas.Checkpoint.build({"digest": digest_bytes(digest)}))


def parse_checkpoint(payload: bytes) -> int:
    return int.from_bytes(parse(schemas.Checkpoint, payload).digest, "little")


def build_options(settings: Settings) -> bytes:
    listed = [{"name": name, "value": value} for name, value in sorted(settings.items())]
    return bytes(schemas.Options.build({"settings": listed}))


def parse_options(payload: bytes) -> Settings:
    return {own.name: own.value for own in parse(schemas.Options, payload).settings}
