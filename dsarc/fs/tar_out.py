"""Writes members as a POSIX tar stream."""

import tarfile
from collections.abc import Callable, Iterable

from dsarc.fs.tar_in import TYPES, XATTR_PREFIX
from dsarc.members import Kind, Member, Owner

_NO_TIME = 946_684_800 * 10**9
"""For members stored without one. GNU tar warns about 1970."""


class TarWriter:
    def __init__(self, write: Callable[[bytes | memoryview], object]) -> None:
        self._write, self._size = write, 0
        self._written: dict[Member, bytes] = {}

    def add(self, member: Member, chunks: Iterable[memoryview]) -> None:
        """Whichever name of a file comes first gets its bytes."""
        first = self._written.setdefault(member.inode, member.path)
        member = member.linked_to(first)
        if member.link:
            member = member._replace(kind=Kind.HARD_LINK, target=first, device=(0, 0))
        self._put(_header(member).tobuf(tarfile.PAX_FORMAT, "utf-8", "surrogateescape"))
        for chunk in chunks if member.kind == Kind.FILE else ():
            self._put(chunk)
        self._put(bytes(-self._size % tarfile.BLOCKSIZE))

    def close(self) -> None:
        self._put(bytes(2 * tarfile.BLOCKSIZE))
        self._put(bytes(-self._size % tarfile.RECORDSIZE))

    def _put(self, data: bytes | memoryview) -> None:
        self._write(data)
        self._size += len(data)


def _text(raw: bytes) -> str:
    return raw.decode("utf-8", "surrogateescape")


def _header(member: Member) -> tarfile.TarInfo:
    header, owner = tarfile.TarInfo(_text(member.path)), member.owner or Owner(0, 0)
    header.type, header.linkname = TYPES[member.kind], _text(member.target)
    header.size = member.size if member.kind == Kind.FILE else 0
    header.mode = member.mode & 0o755 if member.mtime_ns is None else member.mode
    header.uid, header.gid = owner.uid, owner.gid
    header.uname, header.gname = _text(owner.user), _text(owner.group)
    header.devmajor, header.devminor = (number % 8**7 for number in member.device)
    time = _NO_TIME if member.mtime_ns is None else member.mtime_ns
    header.mtime = time // 10**9
    extended = {XATTR_PREFIX + _text(name): _text(value) for name, value in member.xattrs}
    if time % 10**9:
        extended["mtime"] = f"{'-' * (time < 0)}{abs(time) // 10**9}.{abs(time) % 10**9:09}"
    header.pax_headers = extended
    return header
