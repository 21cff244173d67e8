"""Writes a generation's parity, and uses it to put damaged bytes right."""

import os
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress

from dsarc.archive.storage.file import ArchiveFile
from dsarc.codecs import reed_solomon
from dsarc.errors import DamagedError
from dsarc.format.index import Entry
from dsarc.format.parity import CHECK_SIZE, Grid, Parity, build_parity, parse_parity
from dsarc.format.records import Record, record_header

ReadAt = Callable[[int, int], bytes]


def parity_entries(grid: Grid) -> list[Entry]:
    return [
        Entry(Record.PARITY, grid.record_offset(row, stripe), grid.payload_size(row))
        for row in range(grid.rows)
        for stripe in range(grid.stripes)
    ]


def parity_payloads(grid: Grid, read_at: ReadAt) -> Iterator[bytes]:
    """They are worked out by stripe but written by row, so they pass through a temporary file."""
    with tempfile.TemporaryFile() as spool:
        base = grid.record_offset(0, 0)
        for stripe in range(grid.stripes):
            for row, payload in enumerate(
                _stripe_payloads(grid, stripe, _cells(grid, stripe, read_at))
            ):
                spool.seek(grid.record_offset(row, stripe) - base)
                spool.write(payload)
        for entry in parity_entries(grid):
            spool.seek(entry.offset - base)
            yield spool.read(entry.size)


def find_grids(file: ArchiveFile, start: int = 0) -> list[Grid]:
    """Of the generations that begin at `start` or later."""
    grids: dict[Grid, None] = {}
    for entry in file.scan(Record.PARITY, start):
        with suppress(DamagedError):
            found = parse_parity(file.read(entry))
            if found.grid.record_offset(found.row, found.stripe) == entry.offset:
                grids[found.grid] = None
    apart, end = [], start
    for grid in grids:  # each costs as much as it claims to cover, so no stretch is mended twice
        if end <= grid.start and (reach := grid.record_offset(0, grid.stripes)) <= 2 * file.size:
            apart.append(grid)
            end = reach
    return apart


def mend(file: ArchiveFile, grid: Grid) -> int:
    """Rewrites, in place, whatever the grid's parity can restore. Returns how many cells."""
    mended = 0
    for stripe in range(grid.stripes):
        parity = _read_rows(file, grid, stripe)
        checks = next((row.checks for row in parity.values() if row.checks), None)
        if checks is None:
            continue
        cells = _cells(grid, stripe, file.read_at)
        whole = [
            cell if _check(cell) == checks[CHECK_SIZE * i : CHECK_SIZE * (i + 1)] else None
            for i, cell in enumerate(cells)
        ]
        if whole.count(None) > len(parity):
            continue
        rows = {number: row.cell for number, row in parity.items()}
        for column, cell in (reed_solomon.recover(whole, rows) if None in whole else {}).items():
            cells[column], mended = cell, mended + 1
            for offset, size in grid.extents(column, stripe):
                write_at(file, offset, cell[:size])
                cell = cell[size:]
        if len(parity) < grid.rows:
            for row, payload in enumerate(_stripe_payloads(grid, stripe, cells)):
                offset = grid.record_offset(row, stripe)
                write_at(file, offset, record_header(Record.PARITY, offset, payload) + payload)
            mended += grid.rows - len(parity)
    if file.size < (end := grid.tail_start + grid.tail_size) and mended:
        write_at(file, end - 1, file.read_at(end - 1, 1) or b"\0")
    return mended


def _cells(grid: Grid, stripe: int, read_at: ReadAt) -> list[bytes]:
    return [
        b"".join(
            read_at(at, size).ljust(size, b"\0") for at, size in grid.extents(column, stripe)
        ).ljust(grid.cell_size, b"\0")
        for column in range(grid.columns)
    ]


def _check(cell: bytes) -> bytes:
    return zlib.crc32(cell).to_bytes(CHECK_SIZE, "little")


def _stripe_payloads(grid: Grid, stripe: int, cells: list[bytes]) -> Iterator[bytes]:
    checks = b"".join(map(_check, cells))
    for row, cell in enumerate(reed_solomon.encode(cells, grid.rows)):
        yield build_parity(Parity(grid, row, stripe, checks if grid.has_checks(row) else b"", cell))


def _read_rows(file: ArchiveFile, grid: Grid, stripe: int) -> dict[int, Parity]:
    rows = {}
    for row in range(grid.rows):
        with suppress(DamagedError):
            found = parse_parity(file.payload(grid.record_offset(row, stripe), Record.PARITY))
            if (found.grid, found.row, found.stripe) == (grid, row, stripe):
                rows[row] = found
    return rows


def write_at(file: ArchiveFile, offset: int, data: bytes) -> None:
    while data:
        written = os.pwrite(file.fd, data, offset)
        offset, data = offset + written, data[written:]
    file.size = max(file.size, offset)
