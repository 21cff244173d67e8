"""Keeps an archive of many generations quick to open.

A *stretch* is the records that one index lists, with that index and its commit. Opening costs a
little for each. So a new index now and then takes in the stretches before it, and a summary
stands in for their names.
"""

from collections.abc import Iterator, Sequence
from itertools import accumulate

from dsarc.archive.reading.catalog import Catalog
from dsarc.archive.storage.file import ArchiveFile
from dsarc.format.index import Entry
from dsarc.format.limits import MAX_ROWS
from dsarc.format.names import Summary, build_summary, checked_names, name_groups
from dsarc.format.records import FILE_HEADER_SIZE, Record
from dsarc.members import Kind

Stretch = list[Entry]

_FEWEST_STRETCHES = 8
_GROWTH = 3
"""A stretch only joins one that is so many times its size, so nothing is repeated often."""
_ENTRY_BYTES = 4
_RECORD_COST = 200
"""Members that take as long to read as a names record does without any."""


def taken_in(earlier: Sequence[Stretch], own: Stretch) -> int:
    """How many of the earlier stretches, from the last, a generation's index should list too."""
    backwards = [own, *reversed(earlier)]
    weights, lengths = [*map(_weight, backwards)], accumulate(map(len, backwards))
    sums = enumerate(zip(accumulate(weights), accumulate(weights, max), lengths, strict=True))
    worthy = (
        count
        for count, (total, largest, length) in sums
        if count + 1 >= _FEWEST_STRETCHES and total >= _GROWTH * largest and 2 * length <= MAX_ROWS
    )
    return max(worthy, default=0)


def summary(file: ArchiveFile, stretch: Stretch) -> Iterator[bytes]:
    """Its payloads. There are none if the names themselves are about as quick to read."""
    catalog, start = Catalog(file, entries=stretch), stretch[0].offset
    layers = catalog.layers()
    latest = {member.path: member for layer in layers for member in layer}
    kept = [m for m in latest.values() if m.kind != Kind.REMOVED or start > FILE_HEADER_SIZE]
    groups = [*name_groups(kept)] or [[]]
    before, after = (sum(_RECORD_COST + len(own) for own in side) for side in (layers, groups))
    if before - after < len(kept) / 2:
        return
    contents = {(member.offset, member.size) for member in kept}
    is_complete = all((m.offset, m.size) in contents for m in catalog.every_member if m.size)
    for group in () if catalog.damage else groups:
        yield build_summary(Summary(start, len(groups), is_complete, checked_names(group)))


def _weight(stretch: Stretch) -> int:
    """About the bytes that it takes to repeat it."""
    summarised = [
        e for e in stretch if e.original == stretch[0].offset and e.kind == Record.SUMMARY
    ]
    names = summarised or [entry for entry in stretch if entry.kind == Record.NAMES]
    return sum(entry.size for entry in names) + _ENTRY_BYTES * len(stretch)
