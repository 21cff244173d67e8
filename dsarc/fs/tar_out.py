"""Writes members as a POSIX tar stream.

It builds the headers itself, since tarfile writes no holes, and no attribute whose name is not
UTF-8.
"""

import struct
import tempfile
import unicodedata
from collections.abc import Callable, Iterable
from tarfile import BLOCKSIZE, RECORDSIZE, XHDTYPE
from typing import IO

from dsarc.fs.holes import data_runs
from dsarc.fs.tar_attributes import attribute_records
from dsarc.fs.tar_in import TYPES
from dsarc.members import Kind, Member, Owner

_SECOND = 10**9
_NO_TIME = 946_684_800 * _SECOND
"""For members stored without one. GNU tar warns about 1970."""
_USTAR = struct.Struct("100s8s8s8s12s12s8sc100s8s32s32s8s8s167x")
_CHECKSUM = slice(148, 156)
_NAME, _OWNER_NAME, _SHORT, _LONG = 100, 31, 8, 12
"""The bytes that a field of the header holds."""
_STEP = 1 << 20

_Records = dict[bytes, bytes]


class TarWriter:
    def __init__(self, write: Callable[[bytes | memoryview], object]) -> None:
        self._write, self._size = write, 0
        self._written: dict[Member, bytes] = {}

    def add(self, member: Member, chunks: Iterable[memoryview]) -> None:
        """Whichever name of a file comes first gets its bytes."""
        first = self._written.setdefault(member.inode, member.path)
        if first != member.path:
            link = member._replace(kind=Kind.HARD_LINK, target=first, size=0, device=(0, 0))
            self._put(_headers(link, {}))
        elif member.sparse and member.size:
            with tempfile.TemporaryFile() as spool:
                self._add_sparse(member.linked_to(first), chunks, spool)
        else:
            self._put(_headers(member.linked_to(first), {}))
            self._put_padded(chunks)

    def close(self) -> None:
        self._put(bytes(2 * BLOCKSIZE))
        self._put(bytes(-self._size % RECORDSIZE))

    def _add_sparse(self, member: Member, chunks: Iterable[memoryview], spool: IO[bytes]) -> None:
        """GNU's format 1.0: a map of the data comes first, so the data waits in the spool."""
        extents: list[list[int]] = []
        for offset, data in data_runs(chunks):
            if not extents or sum(extents[-1]) < offset:
                extents.append([offset, 0])
            extents[-1][1] += spool.write(data)
        if not extents or sum(extents[-1]) < member.size:
            extents.append([member.size, 0])
        listing = b"%d\n" % len(extents) + b"".join(b"%d\n%d\n" % (*own,) for own in extents)
        listing += bytes(-len(listing) % BLOCKSIZE)
        records = {b"GNU.sparse.major": b"1", b"GNU.sparse.minor": b"0"}
        records |= {b"GNU.sparse.name": member.path, b"GNU.sparse.realsize": b"%d" % member.size}
        stored = member._replace(path=b"GNUSparseFile.0/data", size=len(listing) + spool.tell())
        spool.seek(0)
        self._put(_headers(stored, records))
        self._put(listing)
        self._put_padded(iter(lambda: spool.read(_STEP), b""))

    def _put_padded(self, chunks: Iterable[bytes | memoryview]) -> None:
        for chunk in chunks:
            self._put(chunk)
        self._put(bytes(-self._size % BLOCKSIZE))

    def _put(self, data: bytes | memoryview) -> None:
        self._write(data)
        self._size += len(data)


def _headers(member: Member, records: _Records) -> bytes:
    """The member's header, after one with the records for all that does not fit into that."""
    owner, path = member.owner or Owner(0, 0), member.path + b"/" * (member.kind == Kind.FOLDER)
    names = {b"path": (path, _NAME), b"linkpath": (member.target, _NAME)}
    names |= {b"uname": (owner.user, _OWNER_NAME), b"gname": (owner.group, _OWNER_NAME)}
    records = records | {
        key: name for key, (name, room) in names.items() if len(name) > room or not name.isascii()
    }
    if not all(map(_is_composed_utf8, records.values())):
        records = {b"hdrcharset": b"BINARY"} | records
    numbers = {b"uid": (owner.uid, _SHORT), b"gid": (owner.gid, _SHORT)}
    if b"GNU.sparse.name" not in records:  # some readers would take this size for the file's
        numbers[b"size"] = member.size, _LONG
    records |= {key: b"%d" % own for key, (own, room) in numbers.items() if not _fits(own, room)}
    time = _NO_TIME if member.mtime_ns is None else member.mtime_ns
    if time % _SECOND or not _fits(time // _SECOND, _LONG):
        records[b"mtime"] = b"%b%d.%09d" % (b"-" * (time < 0), *divmod(abs(time), _SECOND))
    text = b"".join(_record(*own) for own in (records | attribute_records(member)).items())
    mode = member.mode & 0o755 if member.mtime_ns is None else member.mode
    own = _header(member._replace(path=path, mode=mode, mtime_ns=time), TYPES[member.kind])
    if not text:
        return own
    extended = _header(Member(b"././@PaxHeader", Kind.FILE, size=len(text)), XHDTYPE)
    return extended + text + bytes(-len(text) % BLOCKSIZE) + own


def _header(member: Member, letter: bytes) -> bytes:
    owner, seconds = member.owner or Owner(0, 0), (member.mtime_ns or 0) // _SECOND
    block = bytearray(
        _USTAR.pack(
            member.path,
            *(_number(own, _SHORT) for own in (member.mode, owner.uid, owner.gid)),
            *(_number(own, _LONG) for own in (member.size, max(seconds, 0))),
            b" " * _SHORT,
            letter,
            member.target,
            b"ustar\x0000",
            *(name[:_OWNER_NAME] for name in (owner.user, owner.group)),
            *(_number(own, _SHORT) for own in member.device),
        )
    )
    block[_CHECKSUM] = b"%06o\0 " % sum(block)
    return bytes(block)


def _record(key: bytes, value: bytes) -> bytes:
    """Its length counts its own digits."""
    rest = b" %b=%b\n" % (key, value)
    digits = len(b"%d" % (len(rest) + len(b"%d" % len(rest))))
    return b"%d%b" % (len(rest) + digits, rest)


def _fits(number: int, room: int) -> bool:
    return 0 <= number < 1 << 3 * (room - 1)


def _number(number: int, room: int) -> bytes:
    """In octal, or else in binary after a marker, as GNU tar and bsdtar read it."""
    if _fits(number, room):
        return b"%0*o" % (room - 1, number)
    return b"\x80" + min(number, (1 << 8 * (room - 1)) - 1).to_bytes(room - 1)


def _is_composed_utf8(name: bytes) -> bool:
    """bsdtar would rename any other name, unless it is marked as binary."""
    return unicodedata.normalize("NFC", name.decode("utf-8", "replace")).encode() == name
