"""Samples and sorts any number of records in bounded memory, whatever order they come in."""

import heapq
import marshal
import os
import tempfile
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, chain, islice
from typing import IO, Any, TypeVar
from zlib import crc32

T = TypeVar("T")
Record = tuple[Any, ...]
"""Numbers and bytes."""

RUN_BYTES = 96 << 20
"""The memory that records may take before they go to a temporary file."""

_PAGES_IN_A_RUN = 256
_MOST_MERGED = 128
_SAMPLE_ROWS, _SAMPLE_BYTES, _LEAST_SAMPLE = 1 << 14, 1 << 20, 8

_Run = list[tuple[int, int]]
"""The offset and size of each page."""


class Sample:
    """The distinct rows with the smallest hashes, which depend only on the set of rows."""

    def __init__(self) -> None:
        self._kept: set[bytes] = set()
        self._bound, self._added = 1 << 32, 0

    def add(self, rows: Sequence[bytes]) -> None:
        bound = self._bound
        new = {row for row in rows if crc32(row) <= bound} - self._kept
        self._kept |= new
        self._added += sum(map(len, new))
        if len(self._kept) > 2 * _SAMPLE_ROWS or self._added > _SAMPLE_BYTES:
            self._trim()

    def rows(self) -> list[bytes]:
        """In the order of their hashes."""
        return self._trim()

    def _trim(self) -> list[bytes]:
        ordered, self._added = sorted(sorted(self._kept), key=crc32), 0
        fitting = bisect_right([*accumulate(map(len, ordered))], _SAMPLE_BYTES)
        count = min(max(fitting, _LEAST_SAMPLE), _SAMPLE_ROWS)
        if count < len(ordered):
            # The first row that is left out stays known, so that no later one takes its place.
            self._kept, self._bound = set(ordered[: count + 1]), crc32(ordered[count])
        return ordered[:count]


def in_batches(items: Iterable[T], count: int) -> Iterator[list[T]]:
    unread = iter(items)
    while batch := [*islice(unread, count)]:
        yield batch


def in_order(batches: Iterable[tuple[list[Record], int]]) -> Iterator[Record]:
    """Each batch comes with the memory that it takes."""
    held: list[Record] = []
    runs: list[_Run] = []
    size, page = 0, RUN_BYTES
    with tempfile.TemporaryFile() as spool:
        for records, weight in batches:
            if size > RUN_BYTES:
                page = min(page, len(held) // _PAGES_IN_A_RUN + 1)
                held.sort()
                runs.append(_write(held, page, spool))
                held, size = [], 0
            held += records
            size += weight
        held.sort()
        while len(runs) > _MOST_MERGED:
            merged = heapq.merge(*(_read(run, spool) for run in runs[:_MOST_MERGED]))
            runs = [*runs[_MOST_MERGED:], _write(merged, page, spool)]
        yield from heapq.merge(held, *(_read(run, spool) for run in runs))


def _write(records: Iterable[Record], page: int, spool: IO[bytes]) -> _Run:
    run = [(spool.tell(), spool.write(marshal.dumps(own))) for own in in_batches(records, page)]
    spool.flush()
    return run


def _read(run: _Run, spool: IO[bytes]) -> Iterator[Record]:
    return chain.from_iterable(
        marshal.loads(os.pread(spool.fileno(), size, offset)) for offset, size in run
    )
