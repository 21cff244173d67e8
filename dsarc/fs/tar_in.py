"""Reads a tar stream into sources. Their bytes wait in a temporary file."""

import os
import shutil
import stat
import tarfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import IO, Self

from dsarc.errors import DsarcError, shown
from dsarc.fs import metadata
from dsarc.fs.paths import ancestors, is_safe, tidy
from dsarc.fs.scan import Rules, excluder, mark_hard_links
from dsarc.fs.source import Source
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
    excluded = excluder(rules.exclude)
    entries: dict[bytes, Source] = {}
    try:
        with tarfile.open(fileobj=stream, mode="r|*", tarinfo=_Header, encoding="utf-8") as tar:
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
    except (tarfile.TarError, EOFError, ValueError, ArithmeticError) as error:
        raise DsarcError(f"standard input is not a whole tar stream: {error}") from error
    while rest := stream.read(_STEP):  # reading it all also spares the writer a broken pipe
        if rest.strip(b"\0"):
            skip("standard input: what follows the end of the tar stream was left out")
            break
    spool.flush()
    if rules.exclude:
        entries = {p: s for p, s in entries.items() if not any(map(excluded, [p, *ancestors(p)]))}
    return _linked(entries, rules.metadata)


def headers(tar: tarfile.TarFile) -> Iterator[tarfile.TarInfo]:
    """Without the list of them all that tarfile would keep."""
    while header := tar.next():
        vars(tar)["members"].clear()
        yield header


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
    """A source's stamp here tells its entry from all others, so that hard links find each other."""
    source = Source(member, member.path, header.offset, spool, spool.tell())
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
        if source.member.kind == Kind.FILE:
            groups[source.stamp].append(path)
    mark_hard_links(entries, groups.values())
    return [*entries.values()]
