"""`unpack` and `cat`: members out of an archive."""

import errno
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import chain

from dsarc.archive.options import Reporter
from dsarc.archive.outcome import Tally, counted
from dsarc.archive.reading.catalog import Catalog
from dsarc.archive.reading.contents import Contents
from dsarc.archive.reading.selection import Selector, candidates, chosen_by, spellings, with_folders
from dsarc.archive.storage.output import STANDARD
from dsarc.archive.workers import Workers
from dsarc.errors import DamagedError, DsarcError, cause, shown
from dsarc.fs.restore import Restorer
from dsarc.fs.scan import OwnFile
from dsarc.members import Kind, Member

_DAMAGED = b".damaged"


@dataclass(frozen=True, slots=True)
class Target:
    """Where members are restored, and how."""

    folder: str
    force: bool = False
    keep_damaged: bool = False


def unpack(
    catalog: Catalog, patterns: Sequence[str], target: Target, workers: Workers, reporter: Reporter
) -> Tally:
    members, tally = with_folders(catalog, patterns), Tally(reporter)
    with closing(open_target(target, catalog.file.name, catalog.file.fd, reporter)) as restorer:
        if not target.force:
            _refuse_to_overwrite(restorer, members, target.folder)
        reporter.begin(sum(member.size for member in members))
        restore_all(catalog, members, restorer, workers, tally, target.keep_damaged)
    conclude(catalog, tally, whole=not patterns)
    return tally


def cat(
    catalog: Catalog,
    patterns: Sequence[str],
    write: Callable[[memoryview], object],
    workers: Workers,
    reporter: Reporter,
) -> None:
    """Writes the files that each pattern names in turn, and stops at the first that is lost."""
    files, tally, known = [], Tally(reporter, "read"), candidates(catalog, patterns)
    for pattern in patterns:
        exact = known.get(os.fsencode(pattern)) or known.get(spellings(pattern)[0])
        if exact and exact.kind != Kind.FOLDER:
            chosen = [exact]
        else:
            chosen = chosen_by(Selector([pattern], known), known, catalog)
        if len(chosen) == 1 and chosen[0].kind not in (Kind.FILE, Kind.HARD_LINK, Kind.FOLDER):
            link = f" but a link to {shown(chosen[0].target)}" if chosen[0].target else ""
            raise DsarcError(f"{catalog.name}: {shown(chosen[0].path)} is not a file{link}")
        files += [member for member in chosen if member.has_content]
    for member, chunks in Contents(catalog, workers).in_order(files):
        try:
            for chunk in chunks:
                write(chunk)
        except DamagedError as error:
            tally.miss(member, error)
            break
    conclude(catalog, tally, whole=False)


def open_target(target: Target, archive: str, fd: int, reporter: Reporter) -> Restorer:
    """`fd` is where the archive is being read from, or -1."""
    path = b"/dev/stdin" if archive == STANDARD else os.fsencode(archive)
    spared = OwnFile(path, os.fstat(fd)) if fd >= 0 else None
    try:
        return Restorer(os.fsencode(target.folder), target.force, reporter.problem, spared)
    except OSError as error:
        reason = "it is not a folder" if error.errno == errno.EEXIST else cause(error)
        raise DsarcError(f"{shown(target.folder)}: cannot unpack into it: {reason}") from error


def restore_all(
    catalog: Catalog,
    members: Sequence[Member],
    restorer: Restorer,
    workers: Workers,
    tally: Tally,
    keep_damaged: bool,
) -> None:
    """Folders first, and symbolic links only when no file is left to go through one."""
    for member in members:
        if member.kind == Kind.FOLDER:
            _restore(restorer, member, (), tally)
    files = [member for member in members if member.has_content]
    if workers.cluster:
        from dsarc.archive.cluster.contents import ClusterContents

        files = ClusterContents(catalog, workers, tally.reporter).restore(files, restorer, tally)
    contents = Contents(catalog, workers, tally.reporter)
    for member, chunks in contents.as_stored(files):
        _restore(restorer, member, reported(chunks, tally.reporter), tally)
    for member in members:
        if member.kind != Kind.FOLDER and not member.has_content:
            _restore(restorer, member, (), tally)
    for member in tally.lost if keep_damaged else ():
        _keep_damaged(restorer, member, contents, catalog, tally.reporter)


def _restore(
    restorer: Restorer, member: Member, chunks: Iterable[memoryview], tally: Tally
) -> None:
    try:
        restorer.create(member, chunks)
    except (DamagedError, OSError) as error:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise DsarcError(
                f"{shown(member.path)}: could not be written: {cause(error)}"
            ) from error
        tally.miss(member, error)
    else:
        tally.done(member)


def _keep_damaged(
    restorer: Restorer, member: Member, contents: Contents, catalog: Catalog, reporter: Reporter
) -> None:
    """Writes the sound parts of a lost file under another name, which no member may have."""
    path, parts, sizes = member.path + _DAMAGED, contents.sound_parts(member), list[int]()
    if not (first := next(parts, None)):
        reporter.note(f"{shown(member.path)}: every block of it is damaged")
        return

    def counting() -> Iterator[tuple[int, memoryview]]:
        for offset, data in chain([first], parts):
            sizes.append(len(data))
            yield offset, data

    try:
        if path in catalog.members:
            raise OSError(errno.EEXIST, "another member has that name")
        restorer.create_with_gaps(member._replace(path=path, mode=member.mode & 0o666), counting())
    except (OSError, OverflowError) as error:
        reason = cause(error) if isinstance(error, OSError) else "it is too large"
        reporter.problem(f"{shown(path)}: not written: {reason}")
    else:
        reporter.problem(
            f"{shown(path)} holds {sum(sizes):,} of the file's {member.size:,} bytes, "
            "with zeros in the gaps"
        )


def reported(chunks: Iterable[memoryview], reporter: Reporter) -> Iterator[memoryview]:
    for chunk in chunks:
        reporter.advance(len(chunk))
        yield chunk


def conclude(catalog: Catalog, tally: Tally, whole: bool) -> None:
    """After a `whole` archive has been read, damage to its spare records is reported too."""
    if whole:
        catalog.check_unread()
    tally.conclude(catalog.name, catalog.damage)


def _refuse_to_overwrite(restorer: Restorer, members: Sequence[Member], target: str) -> None:
    tops = {member.path.partition(b"/")[0] for member in members}
    taken = {top for top in tops if not restorer.is_free(top)}
    suspects = (member for member in members if member.path.partition(b"/")[0] in taken)
    if present := [member.path for member in suspects if restorer.is_in_the_way(member)]:
        first = shown(os.path.normpath(os.path.join(os.fsencode(target), present[0])))
        what = (
            f"and {counted(len(present) - 1, 'other file')} already exist"
            if present[1:]
            else "already exists"
        )
        raise DsarcError(
            f"{first} {what}, so nothing was unpacked. "
            "Use --force to overwrite, or -o to choose another folder."
        )
