"""From the paths that a caller names to the sources that are packed."""

import os
import sys
import tempfile
from collections.abc import Collection, Sequence
from contextlib import ExitStack

from dsarc.archive.options import PackOptions, Reporter
from dsarc.archive.storage.output import STANDARD, writing_to
from dsarc.archive.storage.urls import local_path
from dsarc.errors import DsarcError, UsageError, cause, shown
from dsarc.format.limits import MAX_PATH
from dsarc.fs import scan
from dsarc.fs.paths import ancestors, reach
from dsarc.fs.source import Source
from dsarc.fs.tar_in import read_tar
from dsarc.members import Kind

PathName = str | os.PathLike[str]


def gather(
    paths: Sequence[PathName],
    listed: Sequence[PathName],
    options: PackOptions,
    reporter: Reporter,
    leave_out: Collection[scan.Identity],
    files: ExitStack,
    stored: Collection[bytes] = (),
) -> list[Source]:
    """`listed` are the lines of a file list. One of those may be missing; an argument may not."""
    locations = [os.fsencode(path) for path in paths if path != STANDARD]
    for location in locations:
        _check_argument(location, reporter)
    roots = [
        *map(scan.argument_root, locations),
        *scan.listed_roots([*map(os.fsencode, listed)], stored),
    ]
    exclude = [*map(os.fsencode, options.exclude)]
    rules = scan.Rules(exclude, options.exclude_caches, options.metadata, leave_out)
    found = scan.scan(roots, rules, reporter.skip, reporter.note)
    if listed:
        found = _without_links_on_the_way(found, reporter)
    if STANDARD in paths:
        found = _with_tar(found, rules, reporter, files)
    sources = []
    for source in found:
        if len(source.member.path) > MAX_PATH:
            reporter.skip(f"{shown(source.location)}: its path is longer than {MAX_PATH:,} bytes")
        else:
            sources.append(source)
    return sources


def identities(*paths: str) -> set[scan.Identity]:
    """Of those that are files. `-` is whatever standard output leads to."""
    files = (1 if path == STANDARD else local_path(path) for path in paths)
    return {scan.identity(os.stat(file)) for file in files if os.path.isfile(file)}


def _without_links_on_the_way(sources: list[Source], reporter: Reporter) -> list[Source]:
    """A file list can name both a link and files behind it. Only a folder can hold them."""
    folders = {folder for source in sources for folder in ancestors(source.member.path)}
    links = {s for s in sources if s.member.kind == Kind.SYMLINK and s.member.path in folders}
    for link in links:
        reporter.note(
            f"{shown(link.location)}: files behind this link are stored, so it becomes a folder"
        )
    return [source for source in sources if source not in links] if links else sources


def _with_tar(
    found: list[Source], rules: scan.Rules, reporter: Reporter, files: ExitStack
) -> list[Source]:
    if os.isatty(0):
        raise UsageError("a tar stream is not read from a terminal. Redirect it, or name a PATH.")
    spool = files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    with writing_to(tempfile.gettempdir()):
        streamed = read_tar(sys.stdin.buffer, spool, rules, reporter.skip)
    sources = {source.member.path: source for source in streamed}
    for source in found:
        if sources.setdefault(source.member.path, source) is not source:
            raise scan.clash(b"the tar stream", source.location, source.member.path)
    return [sources[path] for path in sorted(sources)]


def _check_argument(location: bytes, reporter: Reporter) -> None:
    try:
        reach(location, lambda name, folder: os.lstat(name, dir_fd=folder))
    except OSError as error:
        raise DsarcError(f"{shown(location)}: {cause(error)}") from error
    if os.path.islink(location) and os.path.isdir(location):
        name = shown(location)
        reporter.note(
            f"{name} is a symbolic link, and only the link is stored. {name}/ packs the folder."
        )
