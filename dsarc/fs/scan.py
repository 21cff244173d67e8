"""Finds what the paths given to `pack` hold, and the names to store it under."""

import errno
import os
import stat
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from dsarc.errors import DsarcError, cause, shown
from dsarc.fs import metadata
from dsarc.fs.excluding import Excluder
from dsarc.fs.folding import is_same_file
from dsarc.fs.mounts import mounts
from dsarc.fs.paths import ancestors, open_long, reach, tidy
from dsarc.fs.source import Source
from dsarc.fs.stamps import Stamp
from dsarc.members import Kind

Identity = tuple[int, int]
"""A device and an inode."""

CACHE_TAG = b"CACHEDIR.TAG"
CACHE_SIGNATURE = b"Signature: 8a477f597d28d172789f06886806bc55"


class Root(NamedTuple):
    path: bytes
    """The name to store it under. Empty for a folder that has none, such as `/`."""
    location: bytes


@dataclass(frozen=True, slots=True)
class OwnFile:
    """The archive that a command reads or writes, which it must neither pack nor replace."""

    path: bytes
    status: os.stat_result

    def is_at(self, location: bytes, found: os.stat_result) -> bool:
        if identity(found) == identity(self.status):
            return True
        is_alike = (found.st_dev, found.st_size) == (self.status.st_dev, self.status.st_size)
        return is_alike and stat.S_ISREG(found.st_mode) and is_same_file(location, self.path)


@dataclass(frozen=True, slots=True, kw_only=True)
class Rules:
    excluder: Excluder = field(default_factory=Excluder)
    exclude_caches: bool = False
    metadata: bool = True
    dereference: bool = False
    one_file_system: bool = False
    archive: OwnFile | None = None
    leave_out: Mapping[Identity, str] = field(default_factory=dict)
    """What belongs to dsarc itself, each with a note if it deserves one."""


class _Visit(NamedTuple):
    path: bytes
    location: bytes
    above: tuple[Identity, ...] = ()
    """The folders that the scan has come through."""


def identity(status: os.stat_result) -> Identity:
    return status.st_dev, status.st_ino


def argument_root(location: bytes) -> Root:
    """A path is stored from its last component."""
    name = os.path.basename(location.rstrip(b"/"))
    if name in (b".", b".."):
        name = os.path.basename(os.path.realpath(location))
    return Root(name, location)


def listed_roots(locations: Sequence[bytes], stored: Collection[bytes] = ()) -> list[Root]:
    """A list's paths keep their folders, since these often are the labels.

    Those that leave the working folder are stored from the deepest folder that holds them all,
    or from one above it that has the name of a folder at the top of the `stored` paths.
    """
    outside = {
        location: os.path.abspath(location)
        for location in locations
        if location.startswith(b"/") or b".." in location.split(b"/")
    }
    common = os.path.commonpath([*outside.values()]) if outside else b""
    tops = {path.partition(b"/")[0] for path in stored if b"/" in path} if outside else ()
    known = (folder for folder in (common, *ancestors(common)) if os.path.basename(folder) in tops)
    base = os.path.dirname(next(known, common))
    return [
        Root(tidy(outside[location][len(base) :] if location in outside else location), location)
        for location in locations
    ]


def scan(
    roots: Iterable[Root],
    rules: Rules,
    skip: Callable[[str], None],
    note: Callable[[str], None],
    unfollowed: Callable[[str], None] | None = None,
) -> list[Source]:
    """Everything under `roots`, by stored path. `skip` hears of what could not be read.

    It also hears of links that cannot be followed, unless `unfollowed` does.
    A file counts as sparse if it takes less room than its size: see `metadata.has_holes`.
    """
    found: dict[bytes, Source] = {}
    linked: dict[Identity, list[bytes]] = defaultdict(list)
    points = {mount.point for mount in mounts()} if rules.one_file_system else set()
    waiting = [_Visit(*root) for root in roots]
    while waiting:
        path, location, above = visit = waiting.pop()
        if rules.excluder.excludes(path, location, by_folder=not above):
            continue
        try:
            status = reach(location, _status)
            if rules.dereference and stat.S_ISLNK(status.st_mode):
                location, status = _followed(visit, status, unfollowed or skip)
            if rules.archive and rules.archive.is_at(location, status):
                continue
            if (reason := rules.leave_out.get(own := identity(status))) is not None:
                if reason:
                    note(f"{shown(location)}: {reason}")
            elif path in found:
                if identity(reach(found[path].location, _status)) != own:
                    raise clash(found[path].location, location, path)
            elif stat.S_IFMT(status.st_mode) not in metadata.KINDS:
                note(f"{shown(location)}: a socket cannot be stored, and was left out")
            else:
                member = metadata.describe(path, location, status, rules.metadata, skip)
                found[path] = Source(member, location, Stamp.of(status))
                if member.kind != Kind.FOLDER:
                    if status.st_nlink > 1:
                        linked[own].append(path)
                elif rules.one_file_system and above and _is_mount(location, own, above, points):
                    note(f"{shown(location)} is another file system, and is stored empty")
                else:
                    waiting += _children(_Visit(path, location, (*above, own)), rules)
        except OSError as error:
            skip(f"{shown(location)}: {cause(error)}")
    found.pop(b"", None)
    mark_hard_links(found, (group for own in linked.values() for group in _alike(own, found)))
    return [found[path] for path in sorted(found)]


def mark_hard_links(sources: dict[bytes, Source], groups: Iterable[list[bytes]]) -> None:
    """In each group of names for one inode, the others point at the first."""
    for first, *others in map(sorted, groups):
        for path in others:
            link = sources[first].member._replace(path=path).linked_to(first)
            sources[path] = sources[first]._replace(member=link)


def clash(first: bytes, second: bytes, path: bytes) -> DsarcError:
    first, second = sorted([first, second])
    return DsarcError(
        f"{shown(first)} and {shown(second)} would both be stored as {shown(path)}. "
        "Pack a folder that holds them both, or rename one."
    )


def _status(name: bytes, folder: int | None) -> os.stat_result:
    return os.lstat(name, dir_fd=folder)


def _alike(paths: list[bytes], sources: Mapping[bytes, Source]) -> Iterable[list[bytes]]:
    """A shared inode number is not enough, since some file systems repeat them."""
    groups = defaultdict(list)
    for path in paths:
        source = sources[path]
        groups[source.stamp, source.member.kind, source.member.target].append(path)
    return groups.values()


def _followed(
    link: _Visit, own: os.stat_result, skip: Callable[[str], None]
) -> tuple[bytes, os.stat_result]:
    """Where to read what a link points at, and its status. If that fails, the link's own."""
    try:
        status = reach(link.location, lambda name, folder: os.stat(name, dir_fd=folder))
        if identity(status) in link.above:
            raise OSError(errno.ELOOP, "it leads to a folder that holds it")
    except OSError as error:
        skip(f"{shown(link.location)} is stored as a link, not followed: {cause(error)}")
        return link.location, own
    is_folder = stat.S_ISDIR(status.st_mode)
    return link.location + b"/" if is_folder else os.path.realpath(link.location), status


def _is_mount(
    location: bytes, own: Identity, above: Sequence[Identity], points: Collection[bytes]
) -> bool:
    """A bind mount has the device of the folder that it shows."""
    return own[0] != above[0][0] or os.path.realpath(location) in points


def _children(folder: _Visit, rules: Rules) -> Iterator[_Visit]:
    fd = open_long(folder.location, os.O_RDONLY | os.O_DIRECTORY)
    try:
        names = [*map(os.fsencode, os.listdir(fd))]
        if rules.exclude_caches and CACHE_TAG in names and _is_cache(fd):
            names = [CACHE_TAG]
    finally:
        os.close(fd)
    path, location = folder.path + b"/" if folder.path else b"", folder.location.rstrip(b"/") + b"/"
    return (_Visit(path + name, location + name, folder.above) for name in names)


def _is_cache(folder: int) -> bool:
    try:
        with open(os.open(CACHE_TAG, os.O_RDONLY | os.O_NONBLOCK, dir_fd=folder), "rb") as tag:
            return tag.read(len(CACHE_SIGNATURE)) == CACHE_SIGNATURE
    except OSError:
        return False
