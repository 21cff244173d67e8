"""Finds what the paths given to `pack` hold, and the names to store it under."""

import os
import stat
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from dsarc.errors import DsarcError, cause, shown
from dsarc.fs import metadata
from dsarc.fs.paths import ancestors, glob_pattern, open_long, reach, tidy
from dsarc.fs.source import Source
from dsarc.members import Kind

Identity = tuple[int, int]
"""A device and an inode."""

_CACHE_TAG = b"CACHEDIR.TAG"
_CACHE_SIGNATURE = b"Signature: 8a477f597d28d172789f06886806bc55"


class Root(NamedTuple):
    path: bytes
    """The name to store it under. Empty for a folder that has none, such as `/`."""
    location: bytes


@dataclass(frozen=True, slots=True)
class Rules:
    exclude: Sequence[bytes] = ()
    exclude_caches: bool = False
    metadata: bool = True
    leave_out: Collection[Identity] = ()
    """The archive itself."""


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


def excluder(globs: Iterable[bytes]) -> Callable[[bytes], object]:
    """A glob excludes a path if it matches the whole of it, or its end from any folder on."""
    pattern = glob_pattern(map(tidy, globs), prefix="(?s:.*/)?")
    return lambda path: pattern.match(os.fsdecode(path))


def scan(
    roots: Iterable[Root], rules: Rules, skip: Callable[[str], None], note: Callable[[str], None]
) -> list[Source]:
    """Everything under `roots`, by stored path. `skip` hears of what could not be read."""
    excluded = excluder(rules.exclude)
    found: dict[bytes, Source] = {}
    linked: dict[Identity, list[bytes]] = defaultdict(list)
    waiting = [root for root in roots if not any(map(excluded, ancestors(root.path)))]
    while waiting:
        path, location = waiting.pop()
        if rules.exclude and excluded(path):
            continue
        try:
            status = reach(location, _status)
            if identity(status) in rules.leave_out:
                continue
            if path in found:
                if identity(reach(found[path].location, _status)) != identity(status):
                    raise clash(found[path].location, location, path)
                continue
            if stat.S_IFMT(status.st_mode) not in metadata.KINDS:
                note(f"{shown(location)}: a socket cannot be stored, and was left out")
                continue
            member = metadata.describe(path, location, status, rules.metadata)
            found[path] = Source(member, location, status.st_mtime_ns, None, 0, status.st_ctime_ns)
            if member.kind == Kind.FOLDER:
                waiting += _children(Root(path, location), rules)
            elif member.kind == Kind.FILE and status.st_nlink > 1:
                linked[identity(status)].append(path)
        except OSError as error:
            skip(f"{shown(location)}: {cause(error)}")
    found.pop(b"", None)
    mark_hard_links(found, linked.values())
    return [found[path] for path in sorted(found)]


def mark_hard_links(sources: dict[bytes, Source], groups: Iterable[list[bytes]]) -> None:
    """In each group of names for one file, the first stays a file and the others point at it."""
    for first, *others in map(sorted, groups):
        for path in others:
            link = sources[first].member._replace(path=path, kind=Kind.HARD_LINK, target=first)
            sources[path] = sources[first]._replace(member=link)


def clash(first: bytes, second: bytes, path: bytes) -> DsarcError:
    first, second = sorted([first, second])
    return DsarcError(
        f"{shown(first)} and {shown(second)} would both be stored as {shown(path)}. "
        "Pack a folder that holds them both, or rename one."
    )


def _status(name: bytes, folder: int | None) -> os.stat_result:
    return os.lstat(name, dir_fd=folder)


def _children(folder: Root, rules: Rules) -> Iterator[Root]:
    fd = open_long(folder.location, os.O_RDONLY | os.O_DIRECTORY)
    try:
        names = [*map(os.fsencode, os.listdir(fd))]
        if rules.exclude_caches and _CACHE_TAG in names and _is_cache(fd):
            names = [_CACHE_TAG]
    finally:
        os.close(fd)
    path, location = folder.path + b"/" if folder.path else b"", folder.location.rstrip(b"/") + b"/"
    return (Root(path + name, location + name) for name in names)


def _is_cache(folder: int) -> bool:
    try:
        with open(os.open(_CACHE_TAG, os.O_RDONLY | os.O_NONBLOCK, dir_fd=folder), "rb") as tag:
            return tag.read(len(_CACHE_SIGNATURE)) == _CACHE_SIGNATURE
    except OSError:
        return False
