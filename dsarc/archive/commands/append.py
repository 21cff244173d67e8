"""`append` and `rm`: a new generation, after the last and changing none of its bytes."""

import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain

from dsarc.archive.commands.pack import Packed, finish_generation, in_their_order, new_packer
from dsarc.archive.options import PackOptions, Reporter
from dsarc.archive.outcome import counted, listing
from dsarc.archive.packing import inputs
from dsarc.archive.packing.changes import WHOLE_RUN, Changes, damaged_paths
from dsarc.archive.packing.inputs import PathName
from dsarc.archive.reading.catalog import Catalog
from dsarc.archive.reading.contents import Contents
from dsarc.archive.reading.opening import open_catalog
from dsarc.archive.reading.selection import Selector, candidates, chosen_by
from dsarc.archive.storage import journal
from dsarc.archive.storage.output import folder_for
from dsarc.archive.storage.stamp_cache import StampCache
from dsarc.archive.workers import Workers
from dsarc.archive.writing.history import History
from dsarc.archive.writing.recovery import open_for_writing
from dsarc.archive.writing.writer import Writer
from dsarc.errors import DsarcError, UsageError, cause, shown
from dsarc.format.index import Commit
from dsarc.format.names import FRAME
from dsarc.fs.paths import ancestors, folders_of, tidy
from dsarc.fs.scan import identity
from dsarc.fs.source import Source
from dsarc.members import Kind, Member


def append(
    archive: str,
    paths: Sequence[PathName],
    options: PackOptions,
    reporter: Reporter,
    *,
    listed: Sequence[PathName] = (),
    compare: bool = False,
) -> Packed:
    """If nothing is new or changed, nothing is written.

    `compare` reads every file to tell, and decodes its stored copy.
    """
    with ExitStack() as files:
        workers = files.enter_context(Workers(options.threads, options.scheduler))
        catalog = files.enter_context(open_for_writing(archive, workers, reporter))
        if FRAME in catalog.members:
            raise DsarcError(
                f"{catalog.name} holds a stream from `dsarc filter`, which cannot grow"
            )
        found = inputs.gather(paths, listed, options, reporter, archive, files, catalog.members)
        cache = StampCache(archive, catalog.commit)
        changes = Changes(found, catalog.members, cache, options, trusts_cache=not compare)
        sources = in_their_order(changes, options, workers, reporter, files)
        contents = Contents(catalog, workers)
        needed = _needed(changes, sources, catalog, contents, compare, workers, reporter)
        if _may_misalign_labels(needed, catalog.members):
            from dsarc.archive.unordered import check_labels  # Late, since it is slow to load.

            check_labels(sources, needed, catalog, workers, reporter)
        if gone := _displaced(catalog.members, sources):
            reporter.problem(
                f"{counted(len(gone), 'member')} removed, because a file or link and a folder "
                f"have traded places: {listing([member.path for member in gone])}"
            )
        reporter.begin(sum(source.member.size for source in needed))
        packed, commit, missed = _add_generation(
            catalog, contents, needed, gone, options, workers, reporter
        )
    if error := changes.remember(commit, needed, missed, gone):
        reporter.note(
            f"{shown(error.filename or 'the cache')} could not be written: {cause(error)}. "
            "The next append will read every file again."
        )
    return packed


def preview(
    archive: str,
    paths: Sequence[PathName],
    options: PackOptions,
    reporter: Reporter,
    *,
    listed: Sequence[PathName] = (),
    compare: bool = False,
) -> list[Source]:
    """What `append` would store, or with `compare` read. Nothing is written."""
    with ExitStack() as files:
        workers = files.enter_context(Workers(options.threads))
        catalog = files.enter_context(open_catalog(archive))
        catalog.report_oddities(reporter)
        found = inputs.gather(paths, listed, options, reporter, archive, files, catalog.members)
        if compare:
            return found
        changes = Changes(found, catalog.members, StampCache(archive, catalog.commit), options)
        sources = in_their_order(changes, options, workers, Reporter(), files)
        contents = Contents(catalog, workers)
        return _needed(changes, sources, catalog, contents, False, workers, reporter)


def remove(
    archive: str, patterns: Sequence[str], options: PackOptions, reporter: Reporter
) -> Packed:
    """The members stay in earlier generations, and take room until `compact`."""
    if not all(tidy(os.fsencode(pattern)) for pattern in patterns):
        raise UsageError("an empty MEMBER would remove everything. Use '*' if that is meant.")
    with (
        Workers(options.threads) as workers,
        open_for_writing(archive, workers, reporter) as catalog,
    ):
        members = candidates(catalog, patterns)
        selector = Selector(patterns, members)
        if selector.ambiguous:
            raise UsageError(
                f"{shown(selector.ambiguous[0])} is the name of one member, and the way that `ls` "
                "shows another. Name a member so that only it can be meant."
            )
        gone = chosen_by(selector, members, catalog)
        if selector.has_globs:
            reporter.note(f"removing what matches: {listing([member.path for member in gone])}")
        cache, contents = StampCache(archive, catalog.commit), Contents(catalog, workers)
        done, commit, _ = _add_generation(catalog, contents, [], gone, options, workers, reporter)
    cache.forget([WHOLE_RUN, *(member.path for member in gone)])
    cache.save(commit)
    return replace(done, files=sum(m.has_content for m in gone), size=sum(m.size for m in gone))


def _needed(
    changes: Changes,
    sources: Sequence[Source],
    catalog: Catalog,
    contents: Contents,
    compare: bool,
    workers: Workers,
    reporter: Reporter,
) -> list[Source]:
    """The sources that the archive does not hold as they are, in path order."""
    needed, doubtful = changes.by_stamp(sources)
    if compare:
        damaged = damaged_paths(sources, catalog, contents, reporter)
        needed += (source for source in doubtful if source.member.path in damaged)
        doubtful = [source for source in doubtful if source.member.path not in damaged]
    digest = int.from_bytes(catalog.commit.digest if catalog.commit else b"", "little")
    needed += changes.by_content(doubtful, contents, digest, workers, reporter)
    if len(needed) == 1 and _is_only_touched_by_dsarc(needed[0], catalog):
        return []
    return sorted(needed, key=lambda source: source.member.path)


def _is_only_touched_by_dsarc(source: Source, catalog: Catalog) -> bool:
    """Each append changes the time of the archive's folder, and that must not call for another."""
    member, known = source.member, catalog.members.get(source.member.path)
    if not catalog.file.is_local or member.kind != Kind.FOLDER or not known:
        return False
    home = identity(os.stat(folder_for(catalog.file.name)))
    is_home = (source.stamp.device, source.stamp.inode) == home
    return is_home and known._replace(mtime_ns=member.mtime_ns) == member


def _may_misalign_labels(needed: Sequence[Source], stored: Mapping[bytes, Member]) -> bool:
    """In an archive without marks, a permuted file shows only as a change of the same size."""
    files = [source.member for source in needed if source.member.kind != Kind.FOLDER]
    return bool(files) and (
        any(member.permuted for member in chain(files, stored.values()))
        or any((own := stored.get(m.path)) and own.size == m.size for m in files)
    )


def _displaced(members: Mapping[bytes, Member], sources: Sequence[Source]) -> list[Member]:
    """Members under what is now a file, and files where there is now a folder."""
    new = {source.member.path: source.member.kind for source in sources}
    folders = folders_of(new)
    return [
        member
        for path, member in members.items()
        if path not in new
        and (
            (member.kind != Kind.FOLDER and path in folders)
            or any(new.get(folder, Kind.FOLDER) != Kind.FOLDER for folder in ancestors(path))
        )
    ]


def _add_generation(
    catalog: Catalog,
    contents: Contents,
    sources: Sequence[Source],
    gone: Sequence[Member],
    options: PackOptions,
    workers: Workers,
    reporter: Reporter,
) -> tuple[Packed, Commit, set[bytes]]:
    """Also returns the archive's last commit, and the paths that the packer missed."""
    last = catalog.commit
    assert last
    if not sources and not gone:
        catalog.file.require_in_place()
        return Packed(0, 0, 0, last.generation), last, set()
    if options.parity is None:
        options = replace(options, parity=catalog.parity_percent)
    with journal.appending(catalog.file, reporter) as sink:
        writer = Writer(sink, catalog.end, catalog.stream_end)
        writer.stretches = [*catalog.stretches]
        packer = new_packer(writer, options, workers, reporter, History(catalog, contents))
        packer.digest = int.from_bytes(last.digest, "little")
        packer.remove(gone)
        packed, commit = finish_generation(packer, writer, sources, last.generation + 1, options)
        catalog.file.require_in_place()
    return packed, commit or last, packer.missed
