"""Reads a tar stream into sources. Their bytes wait in a temporary file."""

import bz2
import gzip
import io
import lzma
import os
import re
import shutil
import stat
import tarfile
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import IO, Any, Self, cast

from dsarc.errors import DsarcError, shown
from dsarc.fs import metadata
from dsarc.fs.paths import is_safe, tidy
from dsarc.fs.scan import Rules, mark_hard_links
from dsarc.fs.source import Source
from dsarc.fs.stamps import Stamp
from dsarc.members import Kind, Member, Owner

XATTR_PREFIX = "SCHILY.xattr."
TYPES = {
    Kind.FILE: tarfile.REGTYPE,
    Kind.FOLDER: tarfile.DIRTYPE,
    Kind.SYMLINK: tarfile.SYMTYPE,
    Kind.HARD_LINK: tarfile.LNKTYPE,
    Kind.FIFO: tarfile.FIFOTYPE,
    Kind.CHARACTER_DEVICE: tarfile.CHRTYPE,
    Kind.BLOCK_DEVICE: tarfile.BLKTYPE,
}

_KINDS = {letter: kind for kind, letter in TYPES.items()} | {b"D": Kind.FOLDER}
_VOLUME_LABEL = b"V"
_COMPRESSED: dict[bytes, Callable[[IO[bytes]], object]] = {
    rb"\x1f\x8b\x08": gzip.open,
    rb"BZh.1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_BAD_STREAM = (
    *(tarfile.TarError, EOFError, zlib.error, lzma.LZMAError),
    *(ValueError, ArithmeticError, IndexError, RecursionError),  # which tarfile lets through
)
_STEP = 1 << 20
_LATEST = Decimal(1 << 61)


class _Header(tarfile.TarInfo):
    """tarfile takes a cut or a bad header for the end. Here only the end marker is."""

    @classmethod
    def fromtarfile(cls, tar: tarfile.TarFile) -> Self:
        try:
            return super().fromtarfile(tar)
        except tarfile.HeaderError as error:
            if type(error).__name__ == "EOFHeaderError":
                raise
            raise tarfile.ReadError(str(error)) from error


def read_tar(
    stream: IO[bytes], spool: IO[bytes], rules: Rules, skip: Callable[[str], None]
) -> list[Source]:
    """Of two entries with one name, the later counts."""
    entries: dict[bytes, Source] = {}
    stream = _decompressed(stream)
    try:
        finite = cast(IO[bytes], _Finite(stream))
        with tarfile.open(fileobj=finite, mode="r|", tarinfo=_Header, encoding="utf-8") as tar:
            for header in headers(tar):
                member = _member(header)
                if header.type == _VOLUME_LABEL or not member.path:
                    continue
                if not is_safe(member.path) or b"\0" in member.path:
                    skip(f"{shown(member.path)}: its name leads outside the archive")
                elif member.kind != Kind.HARD_LINK:
                    entries[member.path] = _spooled(member, tar, header, spool)
                elif first := entries.get(member.target):
                    entries[member.path] = first._replace(
                        member=first.member._replace(path=member.path)
                    )
                else:
                    skip(f"{shown(member.path)}: it links to a file that is not in the stream")
            # Reading on checks a compressed stream's checksum, and spares the writer a broken pipe.
            trailing = bool(vars(tar)["fileobj"].read(2 * tarfile.RECORDSIZE).strip(b"\0"))
        while rest := stream.read(_STEP):
            trailing |= bool(rest.strip(b"\0"))
    except (*_BAD_STREAM, OSError) as error:
        if isinstance(error, OSError) and error.errno:
            raise
        raise DsarcError(f"standard input is not a whole tar stream: {error}") from error
    if trailing:
        skip("standard input: what follows the end of the tar stream was left out")
    spool.flush()
    excludes = rules.excluder.excludes
    entries = {path: own for path, own in entries.items() if not excludes(path, None, True)}
    return _linked(entries, rules.metadata)


def headers(tar: tarfile.TarFile) -> Iterator[tarfile.TarInfo]:
    """Without the list of them all that tarfile would keep."""
    while header := tar.next():
        vars(tar)["members"].clear()
        yield header


def _decompressed(stream: IO[bytes]) -> IO[bytes]:
    """tarfile's own readers of compressed streams check no checksum, and stop after one member."""
    head = stream.read(10)
    whole = io.BufferedReader(_Rejoined(head, stream))
    for magic, opener in _COMPRESSED.items():
        if re.match(magic, head, re.DOTALL):
            return cast(IO[bytes], opener(whole))
    return whole


class _Rejoined(io.RawIOBase):
    def __init__(self, head: bytes, rest: IO[bytes]) -> None:
        self._head, self._rest = io.BytesIO(head), rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._head.read(len(buffer)) or self._rest.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


class _Finite:
    """tarfile skips an entry by reading for as long as its size says, even past the end."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self._has_ended = stream, False

    def read(self, size: int) -> bytes:
        if self._has_ended:
            raise EOFError("unexpected end of data")
        data = self._stream.read(size)
        self._has_ended = not data
        return data


def _raw(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")


def _member(header: tarfile.TarInfo) -> Member:
    kind, extended = _KINDS.get(header.type, Kind.FILE), header.pax_headers
    target = _raw(header.linkname) if kind in (Kind.SYMLINK, Kind.HARD_LINK) else b""
    xattrs = [
        (key.removeprefix(XATTR_PREFIX), value)
        for key, value in extended.items()
        if key.startswith(XATTR_PREFIX)
    ]
    seconds = Decimal(extended.get("mtime", header.mtime))
    return Member(
        tidy(_raw(header.name)),
        kind,
        stat.S_IMODE(header.mode),
        int(seconds.min(_LATEST).max(-_LATEST) * 10**9),
        Owner(
            header.uid % (1 << 32), header.gid % (1 << 32), _raw(header.uname), _raw(header.gname)
        ),
        max(header.size, 0) if kind == Kind.FILE else 0,
        target=tidy(target) if kind == Kind.HARD_LINK else target,
        device=(abs(header.devmajor), abs(header.devminor)) if kind in metadata.DEVICES else (0, 0),
        xattrs=tuple(sorted((_raw(key), _raw(value)) for key, value in xattrs)),
        sparse=header.issparse(),
    )


def _spooled(
    member: Member, tar: tarfile.TarFile, header: tarfile.TarInfo, spool: IO[bytes]
) -> Source:
    """The entry's offset stands in for an inode, so that hard links find each other."""
    source = Source(member, member.path, Stamp(inode=header.offset), spool, spool.tell())
    data = tar.extractfile(header) if member.size else None
    if data and not member.sparse:
        shutil.copyfileobj(data, spool, _STEP)
    elif data:
        while part := data.read(_STEP):
            spool.write(part) if part.strip(b"\0") else spool.seek(len(part), os.SEEK_CUR)
        spool.truncate()
    return source


def _linked(entries: dict[bytes, Source], keep_metadata: bool) -> list[Source]:
    groups: dict[int, list[bytes]] = defaultdict(list)
    for path, source in entries.items():
        if not keep_metadata:
            entries[path] = source._replace(member=metadata.without_metadata(source.member))
        if source.member.kind != Kind.FOLDER:
            groups[source.stamp.inode].append(path)
    mark_hard_links(entries, groups.values())
    return [*entries.values()]
