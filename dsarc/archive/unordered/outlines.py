"""Counts a table's lines, which is far quicker than examining it and rules out most partners."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

from dsarc.archive.unordered import names
from dsarc.fs.source import Source, SourceReader
from dsarc.media.lines import Quoting

_LARGEST = 1 << 20
"""Larger tables are few for their bytes, so each can be examined."""
_MOST_TITLES = 8
_MOST_ALIKE = 8
_DELIMITERS = b",;\t|"
_OTHER_BYTES = bytes(range(256)).translate(None, _DELIMITERS)


class Outline(NamedTuple):
    source: Source
    counts: tuple[range, ...]
    """How many rows the table may have, or may label."""


def outline(source: Source) -> Outline | None:
    """None if it takes more to tell what the file may label."""
    member = source.member
    is_table = member.permuted or names.file_type(member.path) in names.TABLE_TYPES
    if not is_table or not 0 < member.size <= _LARGEST:
        return None
    if names.file_tells_of_positions(member.path):
        return None
    try:
        with SourceReader(source) as reader:
            text = reader.read(member.size)
    except OSError:
        return None
    lines = text.splitlines()
    widths = Counter(len(line.translate(None, _OTHER_BYTES)) + 1 for line in lines if line)
    if b"\0" in text or not widths or (max(widths) == 1 and not member.permuted):
        return None
    sure = 0 if Quoting(b'"').any_odd(lines) else max(widths.values())
    cells = sum(width * count for width, count in widths.items())
    others = (range(count - 1, count + 1) for count in (max(widths), cells))
    return Outline(source, (range(sure - _MOST_TITLES, len(lines) + 1), *others))


def matching(outlines: Sequence[Outline], counts: Iterable[range]) -> Iterator[Source]:
    """Those that may have one of these counts. Of many that are alike, the first few serve."""
    ordered = sorted((own.start, own.stop) for own in counts if own)
    starts = [start for start, _ in ordered]
    reach = [*accumulate((stop for _, stop in ordered), max)]
    seen = Counter[tuple[range, bool]]()

    def overlaps(own: range) -> bool:
        before = bisect_left(starts, own.stop)
        return before > 0 and reach[before - 1] > own.start

    for source, own in outlines:
        if any(map(overlaps, own)):
            seen[own[0], source.member.permuted] += 1
            if seen[own[0], source.member.permuted] <= _MOST_ALIKE:
                yield source
