"""`unpack --tar`: members as a tar stream, in path order."""

from collections.abc import Callable, Iterable, Sequence

from dsarc.archive.chunks.intake import LARGE_FILE
from dsarc.archive.commands.unpack import conclude, reported
from dsarc.archive.options import Reporter
from dsarc.archive.outcome import Tally
from dsarc.archive.reading.catalog import Catalog
from dsarc.archive.reading.contents import Contents
from dsarc.archive.reading.selection import with_folders
from dsarc.archive.workers import Workers
from dsarc.errors import DamagedError
from dsarc.fs.paths import is_safe
from dsarc.fs.restorable import UNSAFE_NAME
from dsarc.fs.tar_out import TarWriter


def unpack_tar(
    catalog: Catalog,
    patterns: Sequence[str],
    write: Callable[[bytes | memoryview], object],
    workers: Workers,
    reporter: Reporter,
) -> Tally:
    """A lost file is left out. That must be known before its header is written."""
    members = with_folders(catalog, patterns)
    tally, tar, contents = Tally(reporter), TarWriter(write), Contents(catalog, workers)
    reporter.begin(sum(member.size for member in members))
    for member, chunks in contents.in_order(members):
        parts: Iterable[memoryview] = chunks
        try:
            if not is_safe(member.path):
                raise PermissionError(UNSAFE_NAME)
            if member.size <= LARGE_FILE:
                parts = [*chunks]
            elif not contents.is_sound(member):
                raise DamagedError("a block of it is damaged")
        except (DamagedError, PermissionError) as error:
            tally.miss(member, error)
            continue
        try:
            tar.add(member, reported(parts, reporter))
        except DamagedError as error:
            tally.miss(member, error)
            break  # with no end marker, so that tar fails too
        tally.done(member)
    else:
        tar.close()
    conclude(catalog, tally, whole=not patterns)
    return tally
