"""`compact`: the live members, packed afresh in place of the archive."""

import tempfile
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import IO

from dsarc.archive.commands.pack import Packed, write_archive
from dsarc.archive.options import PackOptions, Reporter
from dsarc.archive.reading.catalog import Catalog
from dsarc.archive.reading.contents import Contents
from dsarc.archive.storage import output, replacing, sidecars
from dsarc.archive.storage.stamp_cache import StampCache
from dsarc.archive.workers import Workers
from dsarc.archive.writing.recovery import open_for_writing
from dsarc.errors import DamagedError, DsarcError, shown
from dsarc.fs.scan import mark_hard_links
from dsarc.fs.source import Source
from dsarc.members import Kind, Member


@dataclass(frozen=True, slots=True)
class Compacted:
    packed: Packed
    size_before: int
    dropped_generations: int
    dropped: list[Member]
    """A member for each content and link that only earlier generations had."""


def compact(archive: str, options: PackOptions, reporter: Reporter) -> Compacted:
    """The members wait beside the archive."""
    folder = output.folder_for(archive)
    with (
        Workers(options.threads) as workers,
        open_for_writing(archive, workers, reporter, may_set_aside=False) as catalog,
    ):
        old, file, dropped = catalog.commit, catalog.file, _dropped(catalog)
        assert old
        for tail in sidecars.tails(file.name) if file.is_local else ():
            reporter.problem(
                f"{shown(tail)} was set aside from this archive, and will no longer fit onto it"
            )
        if options.parity is None:
            options = replace(options, parity=catalog.parity_percent)
        with output.writing_to(folder), tempfile.TemporaryFile(dir=folder) as spool:
            sources = _live_sources(catalog, spool, workers, reporter)
            with replacing.new_archive(archive, True, reporter, replacing=file) as sink:
                packed, new = write_archive(sink, sources, options, workers, reporter)
                if not new or new.digest != old.digest:
                    raise DsarcError(
                        f"{catalog.name}: its files did not all carry over, so it is unchanged"
                    )
    StampCache(archive, old).save(new)
    return Compacted(packed, file.size, old.generation - 1, dropped)


def _dropped(catalog: Catalog) -> list[Member]:
    def what(member: Member) -> tuple[object, ...]:
        if member.size:
            return member.offset, member.size
        return member.path, b"" if member.has_content else member.target

    live = {*map(what, catalog.members.values())}
    earlier = (m for m in catalog.every_member if m.kind not in (Kind.FOLDER, Kind.REMOVED))
    dropped = {own: member for member in earlier if (own := what(member)) not in live}
    return sorted(dropped.values(), key=lambda member: member.path)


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
                f"{catalog.name}: {shown(member.path)} is damaged. Run `dsarc repair` first, "
                "or `dsarc append --compare` if you still have the file."
            )
        linked[member.inode].append(member.path)
        fresh = member.unplaced().linked_to(member.path)
        sources[member.path] = Source(fresh, member.path, spool=spool, start=place)
    mark_hard_links(sources, linked.values())
    return [sources[path] for path in sorted(sources)]
