"""`filter`: any byte stream to an archive and back, with the files of a tar stream modelled.

The stream is cut into the files that it holds and the *frame* around them. spec/container.md gives
the members that this makes.
"""

import os
import shutil
import struct
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import IO

from blake3 import blake3

from dsarc.archive.commands.pack import write_archive
from dsarc.archive.commands.tar import unpack_tar
from dsarc.archive.commands.unpack import conclude
from dsarc.archive.options import PackOptions, Reporter
from dsarc.archive.outcome import Tally
from dsarc.archive.reading.catalog import Catalog
from dsarc.archive.reading.contents import Contents
from dsarc.archive.storage import output, replacing
from dsarc.archive.workers import Workers
from dsarc.errors import DamagedError
from dsarc.format.columns import require
from dsarc.format.names import FRAME
from dsarc.fs.source import Source
from dsarc.fs.tar_in import headers
from dsarc.members import Kind, Member

_FILES = b".dsarc-filter/files/"
_GAP = struct.Struct("<Q")
_SMALLEST_FILE = 64
_STEP = 1 << 20

_Extent = tuple[int, int, bytes]
"""A file's offset and size in the stream, and the ending of its name."""


def compress(stream: IO[bytes], options: PackOptions, reporter: Reporter) -> None:
    with (
        replacing.open_output(output.STANDARD, False, bool(options.parity), reporter) as sink,
        tempfile.TemporaryFile() as spool,
        tempfile.TemporaryFile() as frame,
        Workers(options.threads) as workers,
    ):
        with output.writing_to(tempfile.gettempdir()):
            shutil.copyfileobj(stream, spool, _STEP)
            extents = _find_files(spool, spool.tell())
            _write_frame(spool, extents, frame)
        sources = [_source(FRAME, frame, 0, frame.tell())]
        sources += [
            _source(b"%b%010d%b" % (_FILES, number, ending), spool, offset, size)
            for number, (offset, size, ending) in enumerate(extents)
        ]
        write_archive(sink, sources, options, workers, reporter)


def decompress(
    catalog: Catalog,
    write: Callable[[bytes | memoryview], object],
    workers: Workers,
    reporter: Reporter,
) -> None:
    """An archive that `filter` did not write comes out as a tar stream of its members."""
    if FRAME not in catalog.members:
        if catalog.damage:
            Tally(reporter).conclude(catalog.name, catalog.damage)
        unpack_tar(catalog, (), write, workers, reporter)
        return
    files = [catalog.members[path] for path in sorted(catalog.members) if path.startswith(_FILES)]
    with tempfile.TemporaryFile() as frame:
        contents, hasher = Contents(catalog, workers), blake3()
        try:
            for _, chunks in contents.as_stored([catalog.members[FRAME]]):
                frame.writelines(chunks)
            frame.seek(0)
            for part in _interleave(frame, (chunks for _, chunks in contents.in_order(files))):
                hasher.update(part)
                write(part)
            require(frame.read(33) == hasher.digest(), "the stream does not match its hash")
        except DamagedError as error:
            catalog.damage.setdefault(f"the stream could not be restored: {error}")
    conclude(catalog, Tally(reporter), whole=True)


def _source(path: bytes, spool: IO[bytes], start: int, size: int) -> Source:
    return Source(Member(path, Kind.FILE, 0o666, size=size), path, spool=spool, start=start)


def _find_files(spool: IO[bytes], size: int) -> list[_Extent]:
    """Where a tar stops making sense, the rest is frame. What is no tar at all is one file."""
    extents: list[_Extent] = []
    end = 0
    spool.seek(0)
    with suppress(Exception), tarfile.open(fileobj=spool, mode="r:", encoding="latin-1") as tar:
        for header in headers(tar):
            if header.offset_data <= end or header.size < 0:
                break
            end = header.offset_data
            if (
                header.isreg()
                and not header.issparse()
                and _SMALLEST_FILE <= header.size <= size - end
            ):
                ending = os.path.splitext(header.name)[1]
                plain = ending[1:].isascii() and ending[1:].isalnum() and len(ending) <= 8
                extents.append((end, header.size, ending.encode() if plain else b""))
                end += header.size
    return extents if end or not size else [(0, size, b"")]


def _write_frame(spool: IO[bytes], extents: list[_Extent], frame: IO[bytes]) -> None:
    size, hasher = spool.seek(0, os.SEEK_END), blake3()
    spool.seek(0)
    for offset, length, _ in [*extents, (size, 0, b"")]:
        frame.write(_GAP.pack(offset - spool.tell()))
        for part in _read(spool, offset - spool.tell()):
            hasher.update(part)
            frame.write(part)
        for part in _read(spool, length):
            hasher.update(part)
    frame.write(hasher.digest())
    frame.flush()


def _interleave(
    frame: IO[bytes], files: Iterator[Iterator[memoryview]]
) -> Iterator[bytes | memoryview]:
    while True:
        yield from _read(frame, int.from_bytes(frame.read(_GAP.size), "little"))
        if (chunks := next(files, None)) is None:
            return
        yield from chunks


def _read(file: IO[bytes], size: int) -> Iterator[bytes]:
    while size and (part := file.read(min(size, _STEP))):
        size -= len(part)
        yield part
