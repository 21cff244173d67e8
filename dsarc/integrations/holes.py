"""Where a sparse file has data. An archive stores holes as zeros, so they are found again here."""

from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache

from dsarc.archive.reading.reader import Reader
from dsarc.errors import DsarcError
from dsarc.format.blocks import block_digest, parse_block
from dsarc.members import Kind, Member

Run = tuple[int, int]
"""The start and the end of a stretch of data in a file, as whole pages."""

_PAGE = 4096
_ZEROS = bytes(_PAGE)
_MOST_DECODED = 32 << 20
"""Bytes that are decoded to tell how much room one file takes."""
_LEAST_ZERO_RATIO = 100
"""A block of zeros shrinks by more than this."""
_REMEMBERED = 4096


class Holes:
    """A hole is a page of zeros in a file that had holes. What cannot be read counts as data."""

    def __init__(self, reader: Reader) -> None:
        self._reader, self._blocks = reader, reader.catalog.blocks
        self._runs_in = lru_cache(_REMEMBERED)(self._find_runs)
        self._is_zeros = lru_cache(None)(self._has_digest_of_zeros)

    def next_data(self, member: Member, offset: int) -> int | None:
        """Where SEEK_DATA leads, or None if only a hole follows."""
        runs = self._runs_from(member, offset)
        return next((max(start, offset) for start, end in runs if end > offset), None)

    def next_hole(self, member: Member, offset: int) -> int:
        """Where SEEK_HOLE leads. The end of a file counts as a hole."""
        for start, end in self._runs_from(member, offset):
            if start > offset:
                break
            offset = max(offset, end)
        return min(offset, member.size)

    def allocated(self, member: Member) -> int:
        """The bytes outside holes. For a file with much data, the figure may be too high."""
        numbers = self._reader.contents.blocks_of(member) if member.sparse else None
        if numbers is None:
            return member.size
        runs, budget, is_exact = list[Run](), _MOST_DECODED, True
        for number in sorted(numbers, key=lambda number: self._blocks[number].size):
            if self._is_zeros(number):
                continue
            if budget > 0:
                budget -= self._blocks[number].stream_size
                runs += self._runs_in(member.offset, member.size, number)
            else:
                runs.append(_in_pages(*self._part(member.offset, member.size, number)))
                is_exact = False
        total = reach = 0
        for start, end in sorted(runs):  # Two blocks may share a page.
            total, reach = total + max(end - max(start, reach), 0), max(reach, end)
        # Programs look for holes only in a file that takes less room than its size.
        return total if is_exact else min(total, max(member.size - _PAGE, _PAGE))

    def _runs_from(self, member: Member, offset: int) -> Iterator[Run]:
        start = offset - offset % _PAGE
        rest = member._replace(offset=member.offset + start, size=member.size - start)
        numbers = self._reader.contents.blocks_of(rest) if member.sparse else None
        if numbers is None:
            yield 0, member.size
        for number in numbers or ():
            if not self._is_zeros(number):
                yield from self._runs_in(member.offset, member.size, number)

    def _part(self, offset: int, size: int, number: int) -> Run:
        """Where a block lies in the content at `offset`."""
        block = self._blocks[number]
        return max(block.stream_start - offset, 0), min(block.stream_end - offset, size)

    def _find_runs(self, offset: int, size: int, number: int) -> list[Run]:
        start, end = self._part(offset, size, number)
        content = Member(b"", Kind.FILE, size=size, offset=offset)
        try:
            data = self._reader.read_range(content, start, end - start)
        except DsarcError:
            return [_in_pages(start, end)]
        runs: list[Run] = []
        for page in range(start - start % _PAGE, end, _PAGE):
            if not _ZEROS.startswith(data[max(page - start, 0) : page - start + _PAGE]):
                first = runs.pop()[0] if runs and runs[-1][1] == page else page
                runs.append((first, page + _PAGE))
        return runs

    def _has_digest_of_zeros(self, number: int) -> bool:
        """This spares the decoding of most of a large hole."""
        entry = self._blocks[number]
        if entry.size * _LEAST_ZERO_RATIO < entry.stream_size:
            with suppress(DsarcError):
                block = parse_block(self._reader.catalog.read(entry))
                is_listed = (block.start, block.size) == (entry.stream_start, entry.stream_size)
                return is_listed and block.digest == _digest_of_zeros(block.size)
        return False


@lru_cache(16)
def _digest_of_zeros(size: int) -> bytes:
    return block_digest(bytes(size))


def _in_pages(start: int, end: int) -> Run:
    return start - start % _PAGE, end + -end % _PAGE
