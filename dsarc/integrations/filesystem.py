"""The `dsarc://` file system for fsspec, as in `pandas.read_csv("dsarc://t.csv::data.dsa")`."""

import errno
import io
import logging
import os
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from functools import partial
from typing import Any, NoReturn

from blake3 import blake3

from dsarc.archive.api import require_positive
from dsarc.archive.reading.reader import CACHE_BYTES, Reader
from dsarc.archive.storage.urls import is_remote
from dsarc.errors import DsarcError, shown
from dsarc.extras import needing
from dsarc.format.names import WHOLE_FINGERPRINT
from dsarc.fs.paths import tidy
from dsarc.integrations.snapshot import Snapshot, from_anywhere, source_of, stamp_of
from dsarc.members import Kind, Member

with needing("fsspec", "the dsarc:// file system"):
    from fsspec import AbstractFileSystem, filesystem
    from fsspec.core import OpenFile
    from fsspec.implementations.local import LocalFileSystem
    from fsspec.spec import AbstractBufferedFile
    from fsspec.utils import isfilelike

_TYPES = {Kind.FILE: "file", Kind.HARD_LINK: "file", Kind.FOLDER: "directory"}
_BLOCK_CACHES = ("blockcache", "cached")
_KEY_BYTES = 16
_UNASKED = object()


class ArchiveFileSystem(AbstractFileSystem):  # type: ignore[misc]
    """The members of the archive `fo`, a path, a URL or a file object, to be read."""

    protocol = "dsarc"
    root_marker = ""
    cachable = False  # the archive may have been appended to since

    def __init__(
        self,
        fo: Any = "",
        target_protocol: str | None = None,
        target_options: dict[str, Any] | None = None,
        generation: int | None = None,
        cache_bytes: int = CACHE_BYTES,
        **options: Any,
    ) -> None:
        super().__init__(**options)
        require_positive(generation=generation)
        self._generation, self._cache_bytes, self._is_closed = generation, cache_bytes, False
        with ExitStack() as files:
            opened = files.enter_context(fo) if isinstance(fo, OpenFile) else fo
            if target_protocol in _BLOCK_CACHES:
                opened = files.enter_context(_cached(fo, target_protocol, target_options))
            source = source_of(opened, target_protocol, target_options)
            is_far = isinstance(source, str) and is_remote(source)
            self._stamp = _UNASKED if is_far else stamp_of(source)  # which spares a request
            self._snapshot = Snapshot(source, generation, cache_bytes)
            self._files = files.pop_all()
        self._source = from_anywhere(source)
        named = str(self._source) if isinstance(self._source, str) else fo
        protocol = target_protocol if target_protocol in _BLOCK_CACHES else None
        self._again = partial(type(self), named, protocol, target_options)

    def info(self, path: str, **_: Any) -> dict[str, Any]:
        return _details(self._snapshot, self._stored(path), is_listed=False)

    def ls(self, path: str, detail: bool = True, **_: Any) -> list[Any]:
        snapshot, folder = self._snapshot, self._stored(path)
        found, paths = snapshot.tree.follow(folder), [folder]
        if found and found.kind == Kind.FOLDER:
            names = (m.path.rpartition(b"/")[2] for m in snapshot.tree.children[found.path])
            paths = [os.path.join(folder, name) for name in names]
        listing = [_details(snapshot, own, is_listed=True) for own in paths]
        return listing if detail else [details["name"] for details in listing]

    def modified(self, path: str) -> datetime:
        return datetime.fromtimestamp(self.info(path)["mtime"] or 0, UTC)

    def cat_file(
        self, path: str, start: int | None = None, end: int | None = None, **_: Any
    ) -> bytes:
        """The range is a slice. fsspec's own method reads to the end if it is reversed."""
        snapshot = self._snapshot
        member = _file(snapshot, self._stored(path))
        start, end, _step = slice(start, end).indices(member.size)
        return snapshot.reader.read_range(member, start, end - start)

    def get_file(self, rpath: str, lpath: Any = None, *arguments: Any, **options: Any) -> None:
        """It copies what a link leads to. Making the link could let a later copy escape by it."""
        snapshot, path = self._snapshot, self._stored(rpath)
        own, found = snapshot.member(path), snapshot.tree.follow(path)
        if isfilelike(lpath) or options.get("outfile") is not None:
            super().get_file(rpath, lpath, *arguments, **options)
        elif found and found.has_content:
            self._get_whole(rpath, lpath, *arguments, **options)
        elif own.kind == Kind.FOLDER and own.path == path:  # fsspec asks for its members itself
            os.makedirs(lpath, exist_ok=True)
        elif found and found.kind == Kind.FOLDER and not snapshot.tree.leads_back(path):
            os.makedirs(lpath, exist_ok=True)
            for name in self.ls(rpath, detail=False):
                self.get_file(name, os.path.join(lpath, name.rpartition("/")[2]))
        else:
            logging.getLogger("dsarc").warning(
                f"{snapshot.reader.catalog.name}: {shown(path)} is not copied, since it "
                f"{_why_not_copied(found)}. `dsarc unpack` restores it."
            )

    def ukey(self, path: str) -> str:
        """It looks at the archive as it is now, since fsspec's caches hold on to a file system."""
        self.invalidate_cache()
        return str(super().ukey(path))

    def checksum(self, path: str) -> int:
        return int(self.ukey(path), 16)

    def invalidate_cache(self, path: str | None = None) -> None:
        """Opens the archive again if it has changed. Open files go on with what they had."""
        if not self._is_closed and (stamp := stamp_of(self._source)) != self._stamp:
            fresh = Snapshot(self._source, self._generation, self._cache_bytes)
            self._snapshot, self._stamp = fresh, stamp

    def close(self) -> None:
        self._is_closed = True
        self._snapshot.reader.close()
        self._files.close()

    @property
    def _fs_token(self) -> str:
        """Equality and Dask's keys rest on it, so it tells the archive's generations apart."""
        return blake3(f"{self._fs_token_} {self._snapshot.commit}".encode()).hexdigest(_KEY_BYTES)

    def __reduce__(self) -> tuple[Any, ...]:
        """The copy reads the same generation, whatever has been appended since."""
        commit = self._snapshot.commit
        generation = commit.generation if commit else None
        again = partial(self._again, generation=generation, cache_bytes=self._cache_bytes)
        return again, (), (commit, self._fs_token_)

    def __setstate__(self, state: tuple[object, str]) -> None:
        commit, self._fs_token_ = state
        if commit != self._snapshot.commit:
            self.close()
            name = self._snapshot.reader.catalog.name
            raise DsarcError(f"{name} has been replaced since it was opened")

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise OSError(errno.EROFS, "dsarc:// is read-only. `dsarc append` adds to an archive")

    mkdir = makedirs = rmdir = rm = rm_file = _rm = cp_file = copy = mv = _refuse
    touch = put = put_file = pipe_file = _refuse

    @classmethod
    def _strip_protocol(cls, path: Any) -> Any:
        if isinstance(path, list):
            return [*map(cls._strip_protocol, path)]
        return os.fsdecode(tidy(os.fsencode(super()._strip_protocol(path))))

    def _stored(self, path: str) -> bytes:
        return os.fsencode(self._strip_protocol(path))

    def _open(
        self, path: str, mode: str = "rb", block_size: int | None = None, **options: Any
    ) -> "MemberFile":
        if mode != "rb":
            self._refuse()
        snapshot, stored = self._snapshot, self._stored(path)
        member, details = _file(snapshot, stored), _details(snapshot, stored, is_listed=False)
        caching = {k: v for k in ("cache_type", "cache_options") if (v := options.get(k))}
        return MemberFile(self, snapshot.reader, member, details, block_size=block_size, **caching)

    def _get_whole(self, rpath: str, lpath: Any, *arguments: Any, **options: Any) -> None:
        """A part of a file is not left behind, since a cache would take it for the whole."""
        try:
            super().get_file(rpath, lpath, *arguments, **options)
        except BaseException as error:
            is_untouched = isinstance(error, OSError) and error.filename  # It was not opened.
            if not is_untouched and os.path.isfile(lpath) and not os.path.islink(lpath):
                with suppress(OSError):
                    os.unlink(lpath)
            raise


class MemberFile(AbstractBufferedFile):  # type: ignore[misc]
    """A file as fsspec's caches need it, with what Python's own buffered files have besides."""

    DEFAULT_BLOCK_SIZE = 1 << 16
    """It is small, since the reader already keeps decoded blocks."""

    def __init__(
        self, fs: Any, reader: Reader, member: Member, details: dict[str, Any], **options: Any
    ) -> None:
        self._reader, self._member = reader, member
        self._peeked = 0, b""
        """The last bytes that were looked at ahead, after their offset."""
        self._details, self.name = details, details["name"]
        super().__init__(fs, self.name, **options)

    def seek(self, loc: int, whence: int = os.SEEK_SET) -> int:
        try:
            return int(super().seek(loc, whence))
        except ValueError as error:  # fsspec promises a ValueError, and zipfile expects an OSError.
            raise io.UnsupportedOperation(str(error)) from None

    def peek(self, _: int = 0) -> bytes:
        self._peeked = start, data = self.tell(), bytes(self.read(io.DEFAULT_BUFFER_SIZE))
        self.seek(start)
        return data

    def read1(self, size: int = -1) -> bytes:
        return bytes(self.read(self.blocksize if size < 0 else size))

    def readline(self, size: int | None = -1) -> bytes:
        """fsspec's own takes no size, and copies a whole block for each line."""
        start, data = self._peeked
        at = self.tell() - start
        if size == -1 and at >= 0 and (end := data.find(b"\n", at) + 1) and not self.closed:
            self.loc = start + end
            return data[at:end]
        return io.IOBase.readline(self, size)

    def readlines(self, hint: int = -1) -> list[bytes]:
        return io.IOBase.readlines(self, hint)

    def __reduce__(self) -> Any:
        """The copy is opened through the file system, which may have moved on."""
        if self.fs.info(self.path) != self.details:
            raise DsarcError(f"the archive has changed since {shown(self.name)} was opened")
        return super().__reduce__()

    def _fetch_range(self, start: int, end: int) -> bytes:
        return self._reader.read_range(self._member, start, end - start)


def _cached(path: str, protocol: str, options: dict[str, Any] | None) -> Any:
    """A block cache lives in its file object, which the reading of a URL would go around."""
    cache = filesystem(protocol, **options or {})
    is_local = isinstance(cache.fs, LocalFileSystem)  # fsspec cannot close such a cached file.
    return OpenFile(cache.fs if is_local else cache, path)


def _file(snapshot: Snapshot, path: bytes) -> Member:
    found = snapshot.tree.follow(path)
    if found and found.kind == Kind.FOLDER:
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), os.fsdecode(path))
    return snapshot.reader.file((found or snapshot.member(path)).path)


def _details(snapshot: Snapshot, path: bytes, is_listed: bool) -> dict[str, Any]:
    """A link passes for what it leads to. In a listing it is no folder, so no walk can loop."""
    own = snapshot.member(path)
    found = snapshot.tree.follow(path) if own.kind == Kind.SYMLINK else own
    member = found if found and (found.has_content or not is_listed) else own
    return {
        "name": os.fsdecode(path),
        "type": _TYPES.get(member.kind, "other"),
        "size": member.size,
        "mode": member.mode,
        "mtime": None if member.mtime_ns is None else member.mtime_ns / 1e9,
        "islink": own.kind == Kind.SYMLINK,
        "offset": member.offset,
        "version": _version(snapshot, member),
    } | ({"destination": os.fsdecode(own.target)} if own.kind == Kind.SYMLINK else {})


def _version(snapshot: Snapshot, member: Member) -> str:
    """It changes with the content. A small file has no hash of its own, so the archive's serves."""
    if len(member.fingerprint) == WHOLE_FINGERPRINT or not snapshot.commit:
        return member.fingerprint[:_KEY_BYTES].hex()
    return snapshot.commit.digest.hex()


def _why_not_copied(found: Member | None) -> str:
    if not found:
        return "is a link to nothing in the archive"
    return "is a link to a folder above it" if found.kind == Kind.FOLDER else "is a FIFO or device"
