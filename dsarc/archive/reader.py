"""Reads members in any order, without unpacking the archive."""

import errno
import io
import os
from contextlib import ExitStack
from functools import partial
from typing import TYPE_CHECKING, Any, Self

from dsarc.archive.cache import Cache
from dsarc.archive.contents import Contents
from dsarc.archive.opening import open_catalog
from dsarc.archive.workers import Workers
from dsarc.errors import DamagedError, DsarcError, shown
from dsarc.fs.paths import tidy, tree_order
from dsarc.members import Member

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

Name = str | bytes | os.PathLike[str]

CACHE_BYTES = 256 << 20


class NoMemberError(DsarcError, FileNotFoundError):
    def __init__(self, message: str) -> None:
        super().__init__(message)
        self.errno = errno.ENOENT


class Reader:
    """An open archive. Threads may share it, and it pickles as the way to open it again."""

    def __init__(
        self,
        archive: str | os.PathLike[str],
        generation: int | None = None,
        cache_bytes: int = CACHE_BYTES,
    ) -> None:
        self._path, self._cache_bytes = os.fspath(archive), cache_bytes
        with ExitStack() as files:
            self.catalog = files.enter_context(open_catalog(self._path, generation))
            self.members = self.catalog.members
            """By path: files, folders, links and all."""
            self._files = files.pop_all()
        self._path = os.path.abspath(self._path) if os.path.exists(self._path) else self._path
        self.contents = Contents(self.catalog, Workers(1))
        self._blocks = Cache(self._decode, len, cache_bytes)
        self._is_closed = False

    def names(self) -> list[str]:
        """The paths of the files, in the order of `dsarc ls`."""
        paths = (path for path, member in self.members.items() if member.has_content)
        return [os.fsdecode(path) for path in sorted(paths, key=tree_order)]

    def read(self, name: Name) -> bytes:
        member = self.file(name)
        return self.read_range(member, 0, member.size)

    def open(self, name: Name) -> io.BufferedReader:
        """A binary file that can seek, and that decodes only the blocks that are read."""
        return io.BufferedReader(_MemberFile(self, self.file(name)))

    def file(self, name: Name) -> Member:
        member = self.members.get(tidy(os.fsencode(name)))
        if not member or not member.has_content:
            raise NoMemberError(f"{self.catalog.name} has no file {shown(name)}")
        return member

    def read_range(self, member: Member, start: int, size: int) -> bytes:
        """Fewer bytes only at the member's end."""
        if self._is_closed:
            raise ValueError(f"{self.catalog.name} is closed")
        first, size = member.offset + start, max(min(size, member.size - start), 0)
        numbers = self.contents.blocks_of(member._replace(offset=first, size=size))
        try:
            if numbers is None:
                raise DamagedError("a block of it is missing")
            places = ((n, first - self.catalog.blocks[n].stream_start) for n in numbers)
            return b"".join(
                memoryview(self._blocks.get(n))[max(at, 0) : at + size] for n, at in places
            )
        except DamagedError as error:
            raise DamagedError(f"{self.catalog.name}: {shown(member.path)}: {error}") from error

    def close(self) -> None:
        self._is_closed = True
        self._files.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        """The copy reads the same generation, whatever has been appended since."""
        generation = self.catalog.commit.generation if self.catalog.commit else None
        return partial(type(self), self._path, generation, self._cache_bytes), ()

    def _decode(self, number: int) -> bytes:
        if isinstance(data := self.contents.decode(number), DamagedError):
            raise data
        return data


class _MemberFile(io.RawIOBase):
    def __init__(self, reader: Reader, member: Member) -> None:
        self._reader, self._member, self._at = reader, member, 0
        self.name = os.fsdecode(member.path)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        if (at := (0, self._at, self._member.size)[whence] + offset) < 0:
            raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))
        self._at = at
        return at

    def readinto(self, buffer: "WriteableBuffer", /) -> int:
        view = memoryview(buffer).cast("B")
        data = self._take(len(view))
        view[: len(data)] = data
        return len(data)

    def readall(self) -> bytes:
        return self._take(self._member.size)

    def _take(self, size: int) -> bytes:
        data = self._reader.read_range(self._member, self._at, size)
        self._at += len(data)
        return data
