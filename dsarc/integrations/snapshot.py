"""One generation of an archive, opened in any of the ways in which fsspec names one."""

import errno
import io
import os
from contextlib import closing
from typing import Any

from dsarc.archive.options import Reporter
from dsarc.archive.outcome import Tally
from dsarc.archive.reading.reader import Reader
from dsarc.archive.storage import locks
from dsarc.archive.storage.file_object import ObjectFile
from dsarc.archive.storage.urls import Url, anchored, is_remote, local_path
from dsarc.errors import DsarcError, NoMemberError, UsageError, shown
from dsarc.integrations.tree import Tree
from dsarc.members import Member

Source = Url | ObjectFile


class ForbiddenError(DsarcError, PermissionError):
    """The archive may not be read."""

    def __init__(self, message: str) -> None:
        super().__init__(message)
        self.errno = errno.EACCES


class Snapshot:
    def __init__(self, source: Source, generation: int | None, cache_bytes: int) -> None:
        """It refuses an archive whose listing would lack files, or have older ones, in silence."""
        self.reader = _open(source, generation, cache_bytes)
        catalog = self.reader.catalog
        catalog.count_tail_as_damage()
        if catalog.has_torn_tail or (
            catalog.damage and (not catalog.commit or catalog.has_lost_names)
        ):
            self.reader.close()
            Tally(Reporter()).conclude(catalog.name, catalog.damage)
        self.commit, self.tree = catalog.commit, Tree(self.reader.members)

    def member(self, path: bytes) -> Member:
        """Links are followed on the way, but not at the end."""
        if member := self.tree.members.get(path):
            return member
        above, _, name = path.rpartition(b"/")
        folder = self.tree.follow(above)
        if folder and (member := self.tree.members.get(os.path.join(folder.path, name))):
            return member
        raise NoMemberError(f"{self.reader.catalog.name} has no member {shown(path)}")


def source_of(fo: Any, protocol: str | None, options: dict[str, Any] | None) -> Source:
    """From what fsspec passes as `fo`, `target_protocol` and `target_options`."""
    if hasattr(fo, "read"):
        path = _path_of(fo)  # By its name, an append that did not finish is told from damage.
        return Url(path) if path else ObjectFile(fo)
    if not isinstance(fo, str | bytes | os.PathLike):
        raise UsageError(f"fo takes a path, a URL or an open file, not {type(fo).__name__}")
    if not (archive := os.fsdecode(fo)):
        raise UsageError("name the archive after the member, as in dsarc://t.csv::data.dsa")
    is_chained = "target_protocol" in (options or {})  # as a cache before https:// is
    if protocol not in (None, "file", "local") and (is_chained or "://" not in archive):
        archive = f"{protocol}://{archive}"
    return Url(archive, options)


def from_anywhere(source: Source) -> Source:
    """The same source, whatever the working folder becomes."""
    return Url(anchored(source), source.options) if isinstance(source, Url) else source


def stamp_of(source: Source) -> object:
    """A value that changes when the archive does, as far as its store tells."""
    if isinstance(source, ObjectFile):
        return None
    if is_remote(source):
        from dsarc.archive.storage.remote.store import store_at

        with closing(store_at(source)) as store:
            return store.current()
    try:
        status = os.stat(local_path(source))
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _path_of(file: Any) -> str | None:
    """The name of a plain local file, if that still leads to it."""
    raw = getattr(file, "raw", file)
    if isinstance(raw, io.FileIO) and isinstance(raw.name, str | bytes | os.PathLike):
        path = os.path.join(os.getcwd(), os.fsdecode(raw.name))
        return path if locks.is_at(raw.fileno(), path) else None
    return None


def _open(source: Source, generation: int | None, cache_bytes: int) -> Reader:
    """Callers of fsspec expect the OSErrors that opening any file can give."""
    from dsarc.archive.storage.remote.failures import DeniedError, MissingError

    try:
        return Reader(source, generation, cache_bytes)
    except DsarcError as error:
        if isinstance(error, MissingError) or isinstance(error.__cause__, FileNotFoundError):
            raise NoMemberError(str(error)) from None
        if isinstance(error, DeniedError) or isinstance(error.__cause__, PermissionError):
            raise ForbiddenError(str(error)) from None
        raise
