"""Reads, hashes and splits the files that fit in memory."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from blake3 import blake3

from dsarc.archive.options import PackOptions
from dsarc.archive.workers import Workers
from dsarc.errors import cause, shown
from dsarc.format.names import fingerprint_size
from dsarc.fs.source import Source, SourceReader
from dsarc.media import jpeg
from dsarc.media.dialects import SNIFFED_BYTES, Dialect, find_dialect
from dsarc.media.kinds import HEAD_SIZE, Splitter, needs_whole
from dsarc.media.piece import Buffer, Photo, Piece
from dsarc.media.reasons import why_not_split
from dsarc.members import Member, Reason

LARGE_FILE = 16_000_000
"""Above this, a file is streamed."""

_BATCH_FILES = 128
_BATCH_BYTES = 1 << 20
_GROWTH = 8


@dataclass(frozen=True, slots=True)
class Content:
    """Bytes to store once, and the members that have them."""

    data: Buffer
    hash: bytes
    pieces: list[Piece]
    photo: Photo | None
    dialect: Dialect | None
    reason: Reason
    members: list[Member] = field(default_factory=list)


@dataclass(frozen=True, slots=True)
class Reading:
    source: Source
    content: Content | None = None
    """None for a file that could not be read, or that must be streamed."""
    trouble: str = ""


def read_sources(
    sources: Iterable[Source], options: PackOptions, workers: Workers
) -> Iterator[Reading]:
    """Files of one type come together, so that each is compressed beside its like."""

    def read_batch(batch: list[Source]) -> list[Reading]:
        splitter = Splitter(options.pixels, hurried=options.level == "fast")
        results = [*map(_read, batch)]
        pieces = splitter.split_all([data or b"" for data, _ in results])
        return [
            Reading(source, None if data is None else _content(data, own), trouble)
            for source, (data, trouble), own in zip(batch, results, pieces, strict=True)
        ]

    ordered = sorted(
        sources, key=lambda s: (os.path.splitext(s.member.path)[1].lower(), s.member.path)
    )
    for readings in workers.map(read_batch, _batches(ordered), _weigh):
        yield from readings


def placed(member: Member, offset: int, size: int, content_hash: bytes) -> Member:
    fingerprint = content_hash[: fingerprint_size(size)]
    return member._replace(offset=offset if size else 0, size=size, fingerprint=fingerprint)


def unreadable(source: Source, error: OSError) -> str:
    return f"{shown(source.location)}: {cause(error)}"


def changed(source: Source) -> str:
    return f"{shown(source.location)}: changed while it was read, and is stored as it was seen"


def _read(source: Source) -> tuple[bytes | None, str]:
    size = source.member.size
    try:
        with SourceReader(source) as reader:
            if size > LARGE_FILE and not needs_whole(reader.read_at(0, HEAD_SIZE), size):
                return None, ""
            data = reader.read(size)
            trouble = changed(source) if len(data) < size or reader.has_changed() else ""
    except OSError as error:
        return None, unreadable(source, error)
    return data, trouble


def _content(data: bytes, pieces: list[Piece]) -> Content:
    stored = pieces[0].data if len(pieces) == 1 else data  # these differ only under `pixels`
    photo = jpeg.split(data) if data.startswith(jpeg.START) else None
    dialect = None if pieces or photo else find_dialect(data[:SNIFFED_BYTES], len(data))
    reason = Reason.SPLIT if pieces or photo else Reason.TABLE if dialect else why_not_split(data)
    return Content(stored, blake3(stored).digest(), pieces, photo, dialect, reason)


def _batches(sources: Iterable[Source]) -> Iterator[list[Source]]:
    batch: list[Source] = []
    size = 0
    for source in sources:
        batch.append(source)
        size += source.member.size
        if len(batch) == _BATCH_FILES or size >= _BATCH_BYTES:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _weigh(batch: list[Source]) -> int:
    return _GROWTH * sum(source.member.size for source in batch)
