"""Writes each group of files again, with its rows in their canonical order."""

import os
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from typing import IO
from zlib import crc32

from dsarc import kernels
from dsarc.archive.options import PackOptions, Reporter
from dsarc.archive.unordered import keys
from dsarc.archive.unordered.examining import examine_all
from dsarc.archive.unordered.files import FEWEST_ROWS, ArrayFile, Movable, TextFile
from dsarc.archive.unordered.groups import doubt_about, find_groups
from dsarc.archive.unordered.obstacles import find_obstacles
from dsarc.archive.workers import Workers
from dsarc.errors import shown
from dsarc.fs.source import Source, SourceReader
from dsarc.media.lines import UncertainError
from dsarc.media.samples import Layout
from dsarc.media.text import from_utf8
from dsarc.members import Kind
from dsarc.order.records import in_batches

_MOST_NAMED = 8
_BATCH_BYTES, _BATCH_ROWS = 1 << 20, 1 << 14


def in_canonical_order(
    sources: Sequence[Source],
    options: PackOptions,
    workers: Workers,
    reporter: Reporter,
    files: ExitStack,
) -> list[Source]:
    """Moved files are marked as permuted, and read from a copy that lives as long as `files`."""
    found = examine_all(sources)
    groups = find_groups(found)
    obstacles = find_obstacles(found, groups, reporter.skipped)
    spool = files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    moved: dict[bytes, Source] = {}
    for count, group in groups.items():
        name = shown(group[0].source.location)
        if count < FEWEST_ROWS or not (group[0].dialect or _stack(group[0])):
            continue
        try:
            if reason := doubt_about(group) or obstacles.get(count):
                raise UncertainError(reason)
            moved |= _move(group, options, workers, spool)
            reporter.note(f"the {count:,} rows of {_names(group)} are stored in a new order")
        except (UncertainError, OSError, kernels.KernelError) as error:
            reporter.note(f"{name} keeps its order: {error}")
    for file in found:
        if not isinstance(file, ArrayFile) and file.remark and file.source.member.path not in moved:
            reporter.note(f"{shown(file.source.location)} keeps its order: it {file.remark}")
    return [_as_stored(source, moved) for source in sources]


def _stack(file: Movable) -> Layout | None:
    return file.layout if isinstance(file, ArrayFile) else None


def _as_stored(source: Source, moved: dict[bytes, Source]) -> Source:
    """A hard link has the bytes of the file that it points at."""
    member = source.member
    copy = moved.get(member.path) or (member.kind == Kind.HARD_LINK and moved.get(member.target))
    if not copy:
        return source
    member = member._replace(permuted=True)
    return source._replace(member=member, spool=copy.spool, start=copy.start)


def _names(files: Sequence[Movable]) -> str:
    names = ", ".join(shown(file.source.location) for file in files[:_MOST_NAMED])
    return names + (f" and {len(files) - _MOST_NAMED:,} more" if files[_MOST_NAMED:] else "")


def _move(
    files: Sequence[Movable], options: PackOptions, workers: Workers, spool: IO[bytes]
) -> dict[bytes, Source]:
    with ExitStack() as opened:
        readers = [opened.enter_context(SourceReader(file.source)) for file in files]
        start, copies = os.fstat(spool.fileno()).st_size, []
        for file, reader in zip(files, readers, strict=True):
            copies.append(_Copy(file, reader, spool, start))
            start += file.source.member.size
        size = sum(file.source.member.size for file in files)
        step = min(max(_BATCH_BYTES * files[0].count // size, 1), _BATCH_ROWS)
        for batch in in_batches(_ordered_rows(files, readers, options, workers), step):
            for copy, rows in zip(copies, zip(*batch, strict=True), strict=True):
                copy.add(rows)
        return {copy.member.path: copy for copy in map(_Copy.finish, copies)}


def _ordered_rows(
    files: Sequence[Movable],
    readers: Sequence[SourceReader],
    options: PackOptions,
    workers: Workers,
) -> Iterator[Sequence[bytes]]:
    if layout := _stack(files[0]):
        from dsarc.archive.unordered import images  # late, since NumPy is slow to load

        return images.ordered_rows(files, readers, layout, options, workers)
    return keys.ordered_rows(files, readers, options, workers)


class _Copy:
    """One file's place in the spool."""

    def __init__(self, file: Movable, reader: SourceReader, spool: IO[bytes], start: int) -> None:
        self._file, self._reader, self._spool, self._start = file, reader, spool, start
        self._size = self._count = self._sum = 0
        self._write(file.head(reader))

    def add(self, rows: Sequence[bytes]) -> None:
        self._count += len(rows)
        self._sum += _sum_of(rows)
        data, file = b"".join(rows), self._file
        if isinstance(file, TextFile):
            data = data.removesuffix(file.text.lacking) if self._count == file.count else data
            data = from_utf8(data, file.encoding)
        self._write(data)

    def finish(self) -> Source:
        """Adds any empty lines at the end, and checks that the rows are those of the file."""
        source, reader = self._file.source, self._reader
        has_tail = isinstance(self._file, TextFile) and self._file.text.below
        while has_tail and (data := reader.read_at(self._size, _BATCH_BYTES)):
            self._write(data)
        expected = source.member.size, self._file.count, _sum_of(self._file.rows(reader))
        if (self._size, self._count, self._sum) != expected or reader.has_changed():
            raise OSError(f"{shown(source.location)} changed while it was read")
        return source._replace(spool=self._spool, start=self._start)

    def _write(self, data: bytes) -> None:
        while data:
            written = os.pwrite(self._spool.fileno(), data, self._start + self._size)
            self._size += written
            data = data[written:]


def _sum_of(rows: Iterable[bytes]) -> int:
    return sum(map(crc32, rows))
