"""Looks into files that only an archive has, and decodes as little as it can."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import IO

from dsarc.archive.reading.catalog import Catalog
from dsarc.archive.reading.contents import Contents
from dsarc.archive.unordered import names
from dsarc.archive.unordered.examining import examine_head, unreadable
from dsarc.archive.unordered.files import File
from dsarc.archive.workers import Workers
from dsarc.errors import DamagedError
from dsarc.fs.source import Source
from dsarc.media.kinds import HEAD_SIZE
from dsarc.members import Member

_MOST_DECODED = 128 << 20


@dataclass(slots=True)
class Stored:
    examined: list[File] = field(default_factory=list)
    texts: list[Source] = field(default_factory=list)
    """These lie in the spool, and are still to be examined."""
    unread: list[Member] = field(default_factory=list)
    """These were too much to decode."""


def read_stored(
    members: Sequence[Member], catalog: Catalog, workers: Workers, spool: IO[bytes]
) -> Stored:
    """Earlier members have precedence. Of an array, only the header is needed."""
    contents = Contents(catalog, workers)
    wanted: dict[Member, Member] = {}
    blocks, room, found = set[int](), _MOST_DECODED, Stored()
    spool_room = _MOST_DECODED  # Copies of one content cost no more decoding, but take room.
    for member in members:
        is_text = names.may_be_text(member.path)
        part = member if is_text else member._replace(size=min(member.size, HEAD_SIZE))
        needed = {*(contents.blocks_of(part) or ())} - blocks
        cost = sum(catalog.blocks[number].stream_size for number in needed)
        spooled = part.size if is_text else 0
        if cost > room or spooled > spool_room:
            found.unread.append(member)
        else:
            wanted[part], room = member, room - cost
            spool_room -= spooled
            blocks |= needed
    for part, chunks in contents.as_stored([*wanted]):
        source = Source(member=wanted[part], location=part.path, spool=spool, start=spool.tell())
        try:
            spool.writelines(chunks)
            spool.flush()
            head = os.pread(spool.fileno(), min(part.size, HEAD_SIZE), source.start)
        except (DamagedError, OSError):
            found.examined.append(unreadable(source))
            continue
        if file := examine_head(source, head):
            found.examined.append(file)
            spool.seek(source.start)
        elif part.size == source.member.size:
            found.texts.append(source)
        else:
            found.examined.append(unreadable(source))
    return found
