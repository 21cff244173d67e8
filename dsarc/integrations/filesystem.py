"""The `dsarc://` file system for fsspec, as in `pandas.read_csv("dsarc://t.csv::data.dsa")`."""

import errno
import io
import os
from datetime import UTC, datetime
from functools import partial
from typing import Any, NoReturn

from dsarc.archive.options import Reporter
from dsarc.archive.outcome import Tally
from dsarc.archive.reading.reader import CACHE_BYTES, Reader
from dsarc.archive.storage.urls import Url, anchored
from dsarc.errors import NoMemberError, UsageError, shown
from dsarc.extras import needing
from dsarc.fs.paths import tidy
from dsarc.integrations.tree import Tree
from dsarc.members import Kind, Member

with needing("fsspec", "the dsarc:// file system"):
    from fsspec import AbstractFileSystem

_TYPES = {Kind.FILE: "file", Kind.HARD_LINK: "file", Kind.FOLDER: "directory"}


class ArchiveFileSystem(AbstractFileSystem):  # type: ignore[misc]
    """The members of the archive `fo`, a path or a URL, to be read."""

    protocol = "dsarc"
    root_marker = ""
    cachable = False  # the archive may have been appended to since

    def __init__(
        self,
        fo: str | os.PathLike[str] = "",
        target_protocol: str | None = None,
        target_options: dict[str, Any] | None = None,
        generation: int | None = None,
        cache_bytes: int = CACHE_BYTES,
        **options: Any,
    ) -> None:
        super().__init__(**options)
        if not (archive := os.fspath(fo)):
            raise UsageError("name the archive after the member, as in dsarc://t.csv::data.dsa")
        is_chained = "target_protocol" in (target_options or {})  # as a cache before https:// is
        if target_protocol not in (None, "file", "local") and (is_chained or "://" not in archive):
            archive = f"{target_protocol}://{archive}"
        self._reader = Reader(Url(archive, target_options), generation, cache_bytes)
        self._tree = Tree(self._reader.members)
        catalog = self._reader.catalog
        catalog.count_tail_as_damage()
        if catalog.has_torn_tail or (
            catalog.damage and (not catalog.commit or catalog.has_lost_names)
        ):
            self.close()  # a listing would lack files, or have older ones, in silence
            Tally(Reporter()).conclude(catalog.name, catalog.damage)
        self._again = partial(
            type(self),
            anchored(archive),
            target_options=target_options,
            generation=catalog.commit.generation if catalog.commit else None,
            cache_bytes=cache_bytes,
        )

    def info(self, path: str, **_: Any) -> dict[str, Any]:
        return self._details(os.fsencode(self._strip_protocol(path)))

    def ls(self, path: str, detail: bool = True, **_: Any) -> list[Any]:
        folder = os.fsencode(self._strip_protocol(path))
        found, paths = self._tree.follow(folder), [folder]
        if found and found.kind == Kind.FOLDER:
            names = (m.path.rpartition(b"/")[2] for m in self._tree.children[found.path])
            paths = [os.path.join(folder, name) for name in names]
        listing = [*map(self._details, paths)]
        return listing if detail else [details["name"] for details in listing]

    def modified(self, path: str) -> datetime:
        return datetime.fromtimestamp(self.info(path)["mtime"] or 0, UTC)

    def close(self) -> None:
        self._reader.close()

    def __reduce__(self) -> tuple[Any, ...]:
        """The copy reads the same generation, whatever has been appended since."""
        return self._again, ()

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise OSError(errno.EROFS, "dsarc:// is read-only. `dsarc append` adds to an archive")

    mkdir = makedirs = rmdir = rm_file = _rm = cp_file = _refuse

    @classmethod
    def _strip_protocol(cls, path: Any) -> Any:
        if isinstance(path, list):
            return [*map(cls._strip_protocol, path)]
        return os.fsdecode(tidy(os.fsencode(super()._strip_protocol(path))))

    def _open(self, path: str, mode: str = "rb", **_: Any) -> io.BufferedReader:
        if mode != "rb":
            self._refuse()
        found = self._tree.follow(os.fsencode(path))
        if found and found.kind == Kind.FOLDER:
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), path)
        file = self._reader.open(found.path if found else path)
        vars(file)["size"] = found.size if found else 0  # fsspec's own methods ask for it
        return file

    def _details(self, path: bytes) -> dict[str, Any]:
        """A link to a file passes for the file. One to a folder does not, so no walk can loop."""
        own = self._own(path)
        found = self._tree.follow(path) if own.kind == Kind.SYMLINK else own
        member = found if found and found.has_content else own
        return {
            "name": os.fsdecode(path),
            "type": _TYPES.get(member.kind, "other"),
            "size": member.size,
            "mode": member.mode,
            "mtime": None if member.mtime_ns is None else member.mtime_ns / 1e9,
            "islink": own.kind == Kind.SYMLINK,
            "offset": member.offset,  # so that `ukey` and `checksum` change with the content
        } | ({"destination": os.fsdecode(own.target)} if own.kind == Kind.SYMLINK else {})

    def _own(self, path: bytes) -> Member:
        """Links are followed on the way, but not at the end."""
        if member := self._tree.members.get(path):
            return member
        above, _, name = path.rpartition(b"/")
        folder = self._tree.follow(above)
        if folder and (member := self._tree.members.get(os.path.join(folder.path, name))):
            return member
        raise NoMemberError(f"{self._reader.catalog.name} has no member {shown(path)}")
