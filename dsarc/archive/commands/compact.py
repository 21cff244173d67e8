"""`compact`: the live members, packed afresh in place of the archive."""

import os
import stat
import tempfile
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from typing import IO

from dsarc.archive.commands.append import open_for_writing
from dsarc.archive.commands.pack import Packed, write_archive
from dsarc.archive.options import PackOptions, Reporter
from dsarc.archive.reading.catalog import Catalog
from dsarc.archive.reading.contents import Contents
from dsarc.archive.storage import output
from dsarc.archive.workers import Workers
from dsarc.errors import DamagedError, DsarcError, shown
from dsarc.fs.scan import mark_hard_links
from dsarc.fs.source import Source
from dsarc.members import Kind


def compact(archive: str, options: PackOptions, reporter: Reporter) -> tuple[int, Packed]:
    """Returns the size before, and what was packed. The members wait beside the archive."""
    folder = output.folder_for(archive)
    with open_for_writing(archive) as catalog, Workers(options.threads) as workers:
        if torn := catalog.report_torn_tail(as_damage=False):
            advice = "`dsarc repair` saves what it holds, and `dsarc append` drops it"
            raise DamagedError(f"{catalog.name}: {torn}. {advice}.")
        if options.parity is None:
            options = replace(options, parity=catalog.parity_percent)
        with output.writing_to(folder), tempfile.TemporaryFile(dir=folder) as spool:
            sources = _live_sources(catalog, spool, workers, reporter)
            with output.new_archive(archive, True, reporter, replacing=catalog.file) as sink:
                _keep_access(catalog.file.fd, sink.fd)
                packed = write_archive(sink, sources, options, workers, reporter)
                written = Catalog.of(sink.fd, archive).commit
                if not written or not catalog.commit or written.digest != catalog.commit.digest:
                    raise DsarcError(
                        f"{catalog.name}: its files did not all carry over, so it is unchanged"
                    )
        return catalog.file.size, packed


def _live_sources(
    catalog: Catalog, spool: IO[bytes], workers: Workers, reporter: Reporter
) -> list[Source]:
    members = catalog.members.values()
    places = Contents(catalog, workers).spool([*members], spool, reporter)
    sources, linked = {}, defaultdict(list)
    for member in members:
        place = places[member.offset, member.size]
        if isinstance(place, DamagedError):
            raise DamagedError(
                f"{catalog.name}: {shown(member.path)} is damaged. Run `dsarc repair` first."
            )
        fresh = member.unplaced()
        if member.has_content:
            linked[member.target or member.path, member.offset, member.size].append(member.path)
            fresh = fresh._replace(kind=Kind.FILE, target=b"")
        sources[member.path] = Source(fresh, member.path, spool=spool, start=place)
    mark_hard_links(sources, linked.values())
    return [sources[path] for path in sorted(sources)]


def _keep_access(old: int, new: int) -> None:
    status = os.fstat(old)
    with suppress(OSError):
        os.chown(new, status.st_uid, status.st_gid)
    with suppress(OSError):
        os.chmod(new, stat.S_IMODE(status.st_mode))
