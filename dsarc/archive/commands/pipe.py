"""`unpack -`: restores files while the archive is still arriving.

What arrives is kept in a temporary file, because a later member may share an earlier content, a
later generation may withdraw a member, and the spare copy of a damaged record follows the blocks
that need it. When the stream ends, it is read as any archive is, and the folder is put right.
"""

import os
import select
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress

from dsarc.archive.commands import unpack
from dsarc.archive.options import Reporter
from dsarc.archive.outcome import Tally
from dsarc.archive.reading.catalog import Catalog
from dsarc.archive.reading.contents import Contents
from dsarc.archive.reading.opening import STANDARD_INPUT, naming_newer, open_input
from dsarc.archive.reading.salvage import with_tail
from dsarc.archive.reading.selection import Selector, with_folders
from dsarc.archive.storage.file import ArchiveFile, entry_for
from dsarc.archive.storage.output import FileSink
from dsarc.archive.workers import Workers
from dsarc.errors import DamagedError
from dsarc.format import records
from dsarc.format.index import Entry
from dsarc.format.names import WHOLE_FINGERPRINT, parse_names
from dsarc.format.records import FILE_HEADER_SIZE, HEADER_SIZE, Record
from dsarc.fs.restore import Restorer
from dsarc.members import Member

_STEP = 1 << 20
_PATIENCE = 0.2
"""Seconds of silence after which the files that have arrived wait for no more."""
_PROVISIONAL = bytes(WHOLE_FINGERPRINT)


def unpack_pipe(
    archive: str,
    patterns: Sequence[str],
    target: unpack.Target,
    generation: int | None,
    workers: Workers,
    reporter: Reporter,
) -> Tally:
    folder = target.folder
    with (
        open_input(archive) as fd,
        closing(unpack.open_target(target, archive, fd, reporter)) as restorer,
        tempfile.TemporaryFile(dir=folder if os.access(folder, os.W_OK) else None) as spool,
        naming_newer(STANDARD_INPUT),
    ):
        reporter.begin(None)
        arrival = _Arrival(fd, FileSink(spool.fileno(), folder))
        early = _restore_early(arrival, Selector(patterns), restorer, workers, reporter)
        while arrival.take(_STEP):
            pass
        catalog = with_tail(Catalog(arrival.file, generation), reporter)
        members = with_folders(catalog, patterns)
        tally, wanted = Tally(reporter), set(members)
        restorer.withdraw([member for member in early if member not in wanted], members)
        for member in early & wanted:
            tally.done(member)
        rest = [member for member in members if member not in early]
        unpack.restore_all(catalog, rest, restorer, workers, tally, target.keep_damaged)
        unpack.conclude(catalog, tally, whole=not patterns)
    return tally


class _Arrival:
    def __init__(self, fd: int, spool: FileSink) -> None:
        self._fd, self._spool = fd, spool
        self.file = ArchiveFile(spool.fd, STANDARD_INPUT)

    def take(self, most: int) -> int:
        """Waits for more bytes. Returns how many came, which is 0 at the end."""
        data = os.read(self._fd, min(most, _STEP))
        self._spool.write(data)
        self.file.size += len(data)
        return len(data)

    def first_generation(self) -> Iterator[tuple[Entry | None, bytes]]:
        """Its records up to the first that is not whole, and None whenever the pipe runs dry."""
        yield from self._take_patiently(offset := FILE_HEADER_SIZE)
        records.check_file_header(self.file.read_at(0, offset))
        while True:
            yield from self._take_patiently(offset + HEADER_SIZE)
            header = self.file.header(offset)
            if not header or header.kind == Record.INDEX:
                return
            records.check_kind(header.kind)
            yield from self._take_patiently(offset := header.end)
            payload = self.file.payload(header.offset, header.kind)
            yield entry_for(header, payload), payload

    def _take_patiently(self, end: int) -> Iterator[tuple[None, bytes]]:
        while self.file.size < end:
            if not select.select([self._fd], [], [], _PATIENCE)[0]:
                yield None, b""
            if not self.take(end - self.file.size):
                return


def _restore_early(
    arrival: _Arrival, selector: Selector, restorer: Restorer, workers: Workers, reporter: Reporter
) -> set[Member]:
    """Creates files only where there were none, and leaves failures to be found again later."""
    restored: set[Member] = set()
    entries: list[Entry] = []
    waiting: list[Member] = []
    fresh_blocks = 0
    with suppress(DamagedError):
        for entry, payload in arrival.first_generation():
            if entry:
                entries.append(entry)
                fresh_blocks += entry.kind == Record.BLOCK
                if entry.kind == Record.NAMES:
                    named = (
                        m
                        for m in parse_names(payload)
                        if m.has_content and m.fingerprint != _PROVISIONAL
                    )
                    waiting += (member for member in named if selector.matches(member.path))
                if fresh_blocks < 2 * workers.threads and entry.kind != Record.COPY:
                    continue
            if not waiting:
                continue
            catalog, fresh_blocks = Catalog(arrival.file, entries=entries), 0
            ready = [m for m in waiting if m.offset + m.size <= catalog.stream_end]
            waiting = [m for m in waiting if m.offset + m.size > catalog.stream_end]
            for member, chunks in Contents(catalog, workers).as_stored(ready):
                with suppress(DamagedError, OSError):
                    if restorer.is_free(member.path):
                        restorer.create(member, unpack.reported(chunks, reporter))
                        restored.add(member)
    return restored
