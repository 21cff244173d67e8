"""Reads members in any order, without unpacking the archive."""

import errno
import io
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from typing import TYPE_CHECKING, Any, Self, cast

from dsarc.archive.reading.cache import Cache
from dsarc.archive.reading.catalog import Catalog
from dsarc.archive.reading.contents import Contents
from dsarc.archive.reading.decoding import IMAGE_CODECS
from dsarc.archive.reading.opening import naming_newer, open_catalog
from dsarc.archive.reading.selection import spellings
from dsarc.archive.reading.stills import Stills, decode_stills, whole_contents
from dsarc.archive.storage.file import ArchiveFile
from dsarc.archive.storage.urls import anchored
from dsarc.archive.workers import Workers
from dsarc.errors import DamagedError, DsarcError, NoMemberError, shown
from dsarc.fs.paths import tree_order
from dsarc.media.png.stills import Still
from dsarc.members import Kind, Member

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

    from dsarc.archive.reading.arrays import Array, StoredArray

Name = str | bytes | os.PathLike[str]
Fetched = Still | bytes
"""A file as it comes out of its blocks soonest."""

CACHE_BYTES = 256 << 20

_Key = tuple[int, bool]
"""A block's number, and whether its stills are wanted in place of its bytes."""
_Blocks = Callable[[_Key], bytes | Stills]


class Reader:
    """An open archive, with `names`, `read`, `open`, `array` and `close`. The rest is dsarc's own.

    Threads may share it, it works after a fork, and it pickles as the way to open it again.
    """

    def __init__(
        self,
        archive: str | os.PathLike[str] | ArchiveFile,
        generation: int | None = None,
        cache_bytes: int = CACHE_BYTES,
    ) -> None:
        self._path = archive.name if isinstance(archive, ArchiveFile) else os.fsdecode(archive)
        self._cache_bytes = cache_bytes
        with ExitStack() as files:
            if isinstance(archive, ArchiveFile):
                with naming_newer(self._path):
                    self.catalog = Catalog(archive, generation)
            else:
                self.catalog = files.enter_context(open_catalog(self._path, generation))
            self.members = self.catalog.members
            """By path: files, folders, links and all."""
            self._unclosed = [files.pop_all()]
        self._path = anchored(self._path)
        self.contents = Contents(self.catalog, Workers(1))
        self._blocks = Cache(self._decode, _weight, cache_bytes)
        self._sizes: dict[int, int] = {}
        self._is_closed = False
        self._uses: set[object] = set()
        """A token for each call that may be reading the archive's file."""

    def names(self) -> list[str]:
        """The paths of the files, in the order of `dsarc ls`."""
        paths = (path for path, member in self.members.items() if member.has_content)
        return [os.fsdecode(path) for path in sorted(paths, key=tree_order)]

    def read(self, name: Name) -> bytes:
        """All the bytes of a file."""
        member = self.file(name)
        return self.read_range(member, 0, member.size)

    def open(self, name: Name) -> io.BufferedReader:
        """A binary file that can seek, and that decodes only the blocks that are read."""
        return io.BufferedReader(_MemberFile(self, self.file(name)))

    def array(self, name: Name) -> "Array | StoredArray":
        """An image as Pillow would give it, or a `.npy` or IDX file that is read when indexed."""
        from dsarc.archive.reading.arrays import read_array

        member = self.file(name)
        if still := self._stills(member, self._blocks.get).get((member.offset, member.size)):
            return still.array()
        return read_array(partial(self.read_range, member), member.size, self._shown(member))

    def file(self, name: Name) -> Member:
        member = next(filter(None, map(self.members.get, spellings(name))), None)
        with self._in_use():
            if member and member.has_content:
                return member
            may_be_lost = not member and self.catalog.damage and self.catalog.has_lost_names
        message = f"{self.catalog.name} has no file {shown(name)}"
        if member and member.kind == Kind.SYMLINK:
            message += f", but a link to {shown(member.target)}"
        elif may_be_lost:
            raise DamagedError(f"{message}, but some names are lost. `dsarc repair` may help.")
        raise NoMemberError(message)

    def read_range(self, member: Member, start: int, size: int) -> bytes:
        """Fewer bytes only at the member's end."""
        return self._range(member, start, size, self._blocks.get)

    def fetch(self, members: Sequence[Member]) -> list[Fetched]:
        """Decodes each block that they need once, and leaves the cache alone."""
        blocks, stills, fetched = cache(self._decode), Stills(), list[Fetched]()
        for member in members:
            if (place := (member.offset, member.size)) not in stills:
                stills = self._stills(member, blocks)
            fetched.append(stills.get(place) or self._range(member, 0, member.size, blocks))
        return fetched

    def as_array(self, member: Member, fetched: Fetched, mode: str | None) -> "Array":
        """An image is converted to Pillow's `mode`, if one is given."""
        if isinstance(fetched, Still) and (mode is None or mode == fetched.mode):
            return fetched.array()
        from dsarc.archive.reading.arrays import in_memory, read_array

        data = fetched.file() if isinstance(fetched, Still) else fetched
        name = self._shown(member)
        return in_memory(read_array(lambda at, size: data[at : at + size], len(data), name, mode))

    def close(self) -> None:
        """A read that another thread has begun still finishes, and closes the file after it."""
        self._is_closed = True
        self._release_if_unused()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        """The copy reads the same generation, whatever has been appended since."""
        generation = self.catalog.commit.generation if self.catalog.commit else None
        return type(self), (self._path, generation, self._cache_bytes), [self.catalog.commit]

    def __setstate__(self, state: list[object]) -> None:
        if state != [self.catalog.commit]:
            self.close()
            raise DsarcError(f"{self.catalog.name} has been replaced since it was opened")

    def _range(self, member: Member, start: int, size: int, blocks: _Blocks) -> bytes:
        first, size = member.offset + start, max(min(size, member.size - start), 0)
        numbers = self.contents.blocks_of(member._replace(offset=first, size=size))
        with self._reading(member):
            if numbers is None:
                raise DamagedError("a block of it is missing")
            places = ((n, first - self.catalog.blocks[n].stream_start) for n in numbers)
            try:
                return b"".join(
                    memoryview(cast(bytes, blocks((n, False))))[max(at, 0) : at + size]
                    for n, at in places
                )
            except DamagedError:
                if not (whole := self.contents.salvaged(member)):
                    raise
                return bytes(whole[start : start + size])

    def _stills(self, member: Member, blocks: _Blocks) -> Stills:
        """Of the block that holds the member."""
        numbers = self.contents.blocks_of(member) or ()
        if len(numbers) != 1 or self.catalog.blocks[numbers[0]].codec not in IMAGE_CODECS:
            return {}
        with self._reading(member):
            return cast(Stills, blocks((numbers[0], True)))

    @contextmanager
    def _reading(self, member: Member) -> Iterator[None]:
        try:
            with self._in_use():
                yield
        except DamagedError as error:
            raise DamagedError(f"{self._shown(member)}: {error}") from error

    @contextmanager
    def _in_use(self) -> Iterator[None]:
        """Keeps the descriptor open, since its number could otherwise pass to another file.

        The token is added before the flag is read, and `close` does the reverse. So one of the
        two always sees the other, without a lock that a fork could leave held.
        """
        self._uses.add(token := object())
        try:
            if self._is_closed:
                raise ValueError(f"{self.catalog.name} is closed")
            yield
        finally:
            self._uses.discard(token)
            if self._is_closed:
                self._release_if_unused()

    def _release_if_unused(self) -> None:
        if not self._uses:
            self._blocks.clear()
            with suppress(IndexError):  # Only one thread gets the files.
                self._unclosed.pop().close()

    def _shown(self, member: Member) -> str:
        return f"{self.catalog.name}: {shown(member.path)}"

    def _decode(self, key: _Key) -> bytes | Stills:
        number, wants_stills = key
        with naming_newer(self._path):
            found = self._decode_stills(number) if wants_stills else self.contents.decode(number)
        if isinstance(found, DamagedError):
            raise found
        return found

    def _decode_stills(self, number: int) -> Stills | DamagedError:
        self._sizes = self._sizes or {m.offset: m.size for m in self.catalog.every_member if m.size}
        entry = self.catalog.blocks[number]
        if not (places := whole_contents(entry.stream_start, entry.stream_end, self._sizes)):
            return {}
        return self.contents.decode_with(partial(decode_stills, places=places), number)


def _weight(block: bytes | Stills) -> int:
    if isinstance(block, bytes):
        return len(block)
    return sum(len(still.pixels) + len(still.recipe) for still in block.values())


class _MemberFile(io.RawIOBase):
    mode = "rb"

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
