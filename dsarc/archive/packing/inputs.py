"""From the paths that a caller names to the sources that are packed."""

import os
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress

from dsarc.archive.options import PackOptions, Reporter
from dsarc.archive.packing import remarks
from dsarc.archive.storage import journal, sidecars
from dsarc.archive.storage.output import STANDARD, writing_to
from dsarc.archive.storage.stamp_cache import cache_folder
from dsarc.archive.storage.urls import is_remote, local_path
from dsarc.errors import DsarcError, UsageError, cause, shown
from dsarc.format.limits import MAX_ATTRIBUTES, MAX_PATH, MAX_TEXT
from dsarc.format.schemas import MAGIC
from dsarc.fs import scan
from dsarc.fs.excluding import Excluder
from dsarc.fs.paths import reach, tidy
from dsarc.fs.restorable import IN_PLACE_OF_FOLDER, unrestorable
from dsarc.fs.source import Source
from dsarc.fs.tar_in import read_tar
from dsarc.members import Kind, Member

PathName = str | os.PathLike[str]

_MOST_METADATA = MAX_TEXT // 2
"""Bytes of one member's attributes, or of its owner's names. Others share its record."""


def gather(
    paths: Sequence[PathName],
    listed: Sequence[PathName],
    options: PackOptions,
    reporter: Reporter,
    archive: str,
    files: ExitStack,
    stored: Mapping[bytes, Member] | None = None,
) -> list[Source]:
    """`listed` are the lines of a file list. One of those may be missing; an argument may not."""
    stored, into = stored or {}, os.fsencode(options.into)
    locations = [os.fsencode(path) for path in paths if path != STANDARD]
    for location in locations:
        _check_argument(location, options, reporter)
    named = [*map(scan.argument_root, locations)]
    in_list = scan.listed_roots([*map(os.fsencode, listed)], () if into else stored)
    if stored and not into:
        inside = (root.path for root in in_list if root.path == tidy(root.location) != b"")
        tops = sorted({path.partition(b"/")[0] for path in inside})
        here = [scan.Root(top, top) for top in tops if os.path.lexists(top)]
        remarks.warn_of_second_trees(named + here, stored, reporter)
    roots = named + in_list
    rules = scan_rules(options, archive)
    for root in named:
        if rules.excluder.excludes(*root, by_folder=True):
            reporter.problem(f"{shown(root.location)} is left out, since an --exclude matches it")
    sources = scan.scan(roots, rules, reporter.skip, reporter.note)
    if STANDARD in paths:
        sources = _with_tar(sources, rules, reporter, files)
    for pattern in rules.excluder.unmatched:
        reporter.note(f"--exclude {shown(pattern)} matches nothing")
    if into:
        sources = [source._replace(member=_moved(source.member, into)) for source in sources]
    sources = [*_storable(sources, reporter)]
    if stored:
        sources = _linked_as_stored(sources, stored)
    if not options.dereference:
        remarks.note_outward_links(sources, stored, reporter)
    return sources


def scan_rules(options: PackOptions, archive: str) -> scan.Rules:
    """They leave out the archive, the files that belong to it, and dsarc's cache."""
    leave_out = dict.fromkeys(identities(archive, *working_files(archive)), "")
    with suppress(OSError):
        leave_out[scan.identity(os.stat(cache_folder() or ""))] = "dsarc's own cache is left out"
    path = b"" if archive == STANDARD else os.fsencode(local_path(archive))
    return scan.Rules(
        excluder=Excluder(map(os.fsencode, options.exclude)),
        exclude_caches=options.exclude_caches,
        metadata=options.metadata,
        dereference=options.dereference,
        one_file_system=options.one_file_system,
        archive=scan.OwnFile(path, os.stat(path)) if os.path.isfile(path) else None,
        leave_out=leave_out,
    )


def working_files(archive: str) -> list[str]:
    """Those that are there, unless they are a user's files that happen to have such a name."""
    if not archive or archive == STANDARD or is_remote(archive):
        return []
    found = []
    for path in filter(os.path.isfile, sidecars.working_files(local_path(archive))):
        with suppress(OSError), open(path, "rb") as file:
            start = file.read(len(MAGIC))
            found += [path] if MAGIC.startswith(start) or journal.MAGIC.startswith(start) else []
    return found


def identities(*paths: str) -> set[scan.Identity]:
    """Of those that are files. `-` is whatever standard output leads to."""
    files = (1 if path == STANDARD else local_path(path) for path in paths)
    return {scan.identity(os.stat(file)) for file in files if os.path.isfile(file)}


def _moved(member: Member, folder: bytes) -> Member:
    moved = member._replace(path=folder + b"/" + member.path)
    return moved.linked_to(folder + b"/" + member.first_name)


def _storable(sources: Sequence[Source], reporter: Reporter) -> Iterator[Source]:
    """Within the format's limits, and with no member behind one that is not a folder.

    A member that no folder can hold is kept, since `cat` or `unpack --tar` can still give it.
    """
    faults = {member.path: why for member, why in unrestorable([s.member for s in sources])}
    for source in sources:
        member, fault, name = source.member, faults.get(source.member.path), source.location
        if max(len(member.path), len(member.target)) > MAX_PATH:
            reporter.skip(f"{shown(name)}: its path or target is longer than {MAX_PATH:,} bytes")
        elif max(member.device) >> 64:
            reporter.skip(f"{shown(name)}: its device number does not fit in 64 bits")
        elif fault == IN_PLACE_OF_FOLDER and member.kind == Kind.SYMLINK:
            reporter.problem(
                f"{shown(name)}: files behind this link are stored, so it becomes a folder"
            )
        elif fault == IN_PLACE_OF_FOLDER:
            reporter.skip(f"{shown(name)} is left out: {fault}")
        else:
            if fault:
                reporter.problem(f"{shown(name)} is stored, but cannot be unpacked: {fault}")
            yield _within_limits(source, reporter) if member.xattrs or source.spool else source


def _within_limits(source: Source, reporter: Reporter) -> Source:
    member = source.member
    size = sum(len(name) + len(value) for name, value in member.xattrs)
    if len(member.xattrs) > MAX_ATTRIBUTES or size > _MOST_METADATA:
        reporter.skip(
            f"{shown(source.location)} is stored without its extended attributes, which are past "
            f"the limit of {MAX_ATTRIBUTES:,} or of {_MOST_METADATA:,} bytes"
        )
        member = member._replace(xattrs=())
    if (owner := member.owner) and len(owner.user + owner.group) > MAX_PATH:
        reporter.skip(
            f"{shown(source.location)} is stored without its owner's names, which are longer "
            f"than {MAX_PATH:,} bytes"
        )
        member = member._replace(owner=owner._replace(user=b"", group=b""))
    return source._replace(member=member)


def _linked_as_stored(sources: list[Source], stored: Mapping[bytes, Member]) -> list[Source]:
    """A file that has further names, which this scan did not reach, stays linked to them."""
    linked = [s for s in sources if s.stamp.links > 1 and s.member.kind != Kind.FOLDER]
    names = Counter(source.member.first_name for source in linked)
    paths = {source.member.path for source in sources} if linked else set()
    firsts = {
        source.member.first_name: known.first_name
        for source in linked
        if source.stamp.links > names[source.member.first_name]
        and (known := stored.get(source.member.path))
        and known.first_name not in paths
        and known.mtime_ns == source.member.mtime_ns
    }
    return [
        source._replace(member=source.member.linked_to(first))
        if firsts and (first := firsts.get(source.member.first_name))
        else source
        for source in sources
    ]


def _with_tar(
    found: list[Source], rules: scan.Rules, reporter: Reporter, files: ExitStack
) -> list[Source]:
    if os.isatty(0):
        raise UsageError("a tar stream is not read from a terminal. Redirect it, or name a PATH.")
    spool = files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    with writing_to(tempfile.gettempdir()):
        streamed = read_tar(sys.stdin.buffer, spool, rules, reporter.skip, reporter.problem)
    sources = {source.member.path: source for source in streamed}
    for source in found:
        if sources.setdefault(source.member.path, source) is not source:
            raise scan.clash(b"the tar stream", source.location, source.member.path)
    return [sources[path] for path in sorted(sources)]


def _check_argument(location: bytes, options: PackOptions, reporter: Reporter) -> None:
    try:
        reach(location, lambda name, folder: os.lstat(name, dir_fd=folder))
    except OSError as error:
        raise DsarcError(f"{shown(location)}: {cause(error)}") from error
    if os.path.islink(location) and os.path.isdir(location) and not options.dereference:
        name = shown(location)
        reporter.problem(
            f"{name} is a symbolic link, and only the link is stored. {name}/ packs the folder."
        )
