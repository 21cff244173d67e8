"""Reads a tar stream into sources. Their bytes wait in a temporary file."""

import os
import re
import stat
import tarfile
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import IO, Self, cast

from dsarc.errors import DsarcError, shown
from dsarc.fs import compressed, metadata
from dsarc.fs.paths import ancestors, is_safe, tidy
from dsarc.fs.scan import CACHE_SIGNATURE, CACHE_TAG, Rules, mark_hard_links
from dsarc.fs.source import Source
from dsarc.fs.stamps import Stamp
from dsarc.fs.tar_attributes import with_attributes
from dsarc.members import Kind, Member, Owner

TYPES = {
    Kind.FILE: tarfile.REGTYPE,
    Kind.FOLDER: tarfile.DIRTYPE,
    Kind.SYMLINK: tarfile.SYMTYPE,
    Kind.HARD_LINK: tarfile.LNKTYPE,
    Kind.FIFO: tarfile.FIFOTYPE,
    Kind.CHARACTER_DEVICE: tarfile.CHRTYPE,
    Kind.BLOCK_DEVICE: tarfile.BLKTYPE,
}

_LISTED_FOLDER, _CONTINUED, _VOLUME_LABEL = b"D", b"M", b"V"
_KINDS = {letter: kind for kind, letter in TYPES.items()} | {_LISTED_FOLDER: Kind.FOLDER}
_GNU_MAGIC = b"ustar  \0"
_BAD_STREAM = (
    *(tarfile.TarError, *compressed.ERRORS),
    *(ValueError, ArithmeticError, IndexError, RecursionError),  # which tarfile lets through
)
_STEP = 1 << 20
_LARGEST_HEADER = 1 << 27
"""Bytes in one extended header, long name or folder's listing."""
_TIME = re.compile(r"-?\d+(\.\d*)?(e[-+]?\d{1,3})?", re.ASCII)
_LATEST = Decimal(1 << 61)


def read_tar(
    stream: IO[bytes],
    spool: IO[bytes],
    rules: Rules,
    skip: Callable[[str], None],
    warn: Callable[[str], None],
) -> list[Source]:
    """Of two entries with one name, the later counts."""
    try:
        forward = _Forward(compressed.decompressed(stream))
        entries, listed = _entries(forward, spool, rules, skip)
        has_end, trailing = bool(forward.last), _has_more(forward)
    except compressed.UnreadCompressionError as error:
        raise DsarcError(
            f"standard input is compressed with {error}, which dsarc does not read. "
            "Decompress it in the pipe."
        ) from None
    except (*_BAD_STREAM, OSError) as error:
        if isinstance(error, OSError) and error.errno:
            raise
        raise DsarcError(f"standard input is not a whole tar stream: {error}") from error
    if not has_end:
        skip("standard input: the tar stream has no end blocks, so later files may be cut off")
    if trailing:
        skip("standard input: what follows the end of the tar stream was left out")
    if listed[b"N"] or listed[b"R"]:
        warn(
            f"standard input is an incremental tar stream. It lacks {listed[b'N']:,} of the files "
            "that it lists, and its renames and deletions are not applied."
        )
    spool.flush()
    excludes = rules.excluder.excludes
    entries = {path: own for path, own in entries.items() if not excludes(path, None, True)}
    if rules.dereference or rules.one_file_system:
        warn("--dereference and --one-file-system do not apply to a tar stream. Give them to tar.")
    entries = _without_caches(entries, spool) if rules.exclude_caches else entries
    return _linked(entries, rules.metadata)


def headers(tar: tarfile.TarFile) -> Iterator[tarfile.TarInfo]:
    """Without the list of them all that tarfile would keep."""
    while header := tar.next():
        vars(tar)["members"].clear()
        yield header


class _Forward:
    """A stream as a file that can seek, but only forwards and not past its end."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self._at = stream, 0
        self.last = b""
        """What was read last."""

    def tell(self) -> int:
        return self._at

    def read(self, size: int) -> bytes:
        if not 0 <= size <= _LARGEST_HEADER:
            raise ValueError(f"a header is larger than the limit of {_LARGEST_HEADER:,} bytes")
        self.last = self._stream.read(size)
        self._at += len(self.last)
        return self.last

    def seek(self, offset: int) -> None:
        for _ in self.parts(offset - self._at):
            pass

    def parts(self, size: int) -> Iterator[bytes]:
        if size < 0:
            raise ValueError("an entry has the wrong size")
        while size:
            if not (data := self.read(min(size, _STEP))):
                raise EOFError("unexpected end of data")
            size -= len(data)
            yield data


class _Header(tarfile.TarInfo):
    own_mtime: float
    """The time in the header itself, which serves if a record's is malformed."""

    @classmethod
    def fromtarfile(cls, tar: tarfile.TarFile) -> Self:
        """tarfile takes a cut or a bad header for the end of the stream."""
        try:
            return super().fromtarfile(tar)
        except tarfile.HeaderError as error:
            if type(error).__name__ in ("EOFHeaderError", "EmptyHeaderError"):
                raise
            raise tarfile.ReadError(str(error)) from error

    def _proc_member(self, tar: tarfile.TarFile) -> tarfile.TarInfo:
        """tarfile's hook for subclasses. GNU's format has times where POSIX has a name's start."""
        block = cast(_Forward, tar.fileobj).last
        self.own_mtime, name = self.mtime, block[:100].partition(b"\0")[0]
        if block[257:265] == _GNU_MAGIC:
            self.name = name.decode("utf-8", "surrogateescape")
        if block[156:157] == tarfile.AREGTYPE and name[99:] == b"/":
            # A long name may have been cut at this slash, so only the whole name can tell.
            self.type, self.name = tarfile.AREGTYPE, self.name.rstrip("/") + "/"
        return cast(tarfile.TarInfo, super()._proc_member(tar))  # type: ignore[misc]


def _entries(
    stream: _Forward, spool: IO[bytes], rules: Rules, skip: Callable[[str], None]
) -> tuple[dict[bytes, Source], Counter[bytes]]:
    """With a count of the names that an incremental stream lists, by the letter before each."""
    entries, listed = dict[bytes, Source](), Counter[bytes]()
    file = cast(IO[bytes], stream)
    with tarfile.open(fileobj=file, mode="r:", tarinfo=_Header, encoding="utf-8") as tar:
        for header in headers(tar):
            records = {_raw(key): _raw(value) for key, value in header.pax_headers.items()}
            if header.type == _CONTINUED or b"GNU.volume.filename" in records:
                raise DsarcError(
                    "standard input is a later volume of a tar archive, and begins inside a file. "
                    "Extract all the volumes with `tar -M`, and pack the files."
                )
            if header.sparse is not None:
                _correct_sparse(header, tar)
            if header.islnk() and "size" in header.pax_headers:  # pax lets it repeat the data
                tar.offset = header.offset_data + header.size + -header.size % tarfile.BLOCKSIZE
            is_listed = header.type == _LISTED_FOLDER
            names = stream.read(header.size) if is_listed else records.get(b"GNU.dumpdir", b"")
            listed.update(name[:1] for name in names.split(b"\0"))
            member = _member(header, records, skip if rules.metadata else lambda _: None)
            if header.type == _VOLUME_LABEL or (not member.path and member.kind == Kind.FOLDER):
                continue
            if not is_safe(member.path) or b"\0" in member.path:
                skip(f"{shown(member.path or header.name)}: its name leads outside the archive")
            elif member.kind != Kind.HARD_LINK:
                entries[member.path] = _spooled(member, header, stream, spool)
            elif first := entries.get(member.target):
                entries[member.path] = first._replace(
                    member=first.member._replace(path=member.path)
                )
            else:
                skip(f"{shown(member.path)}: it links to a file that is not in the stream")
    return entries, listed


def _has_more(stream: _Forward) -> bool:
    """Reading to the end checks a compressed stream's checksum, and spares the writer a failure."""
    try:
        return sum(bool(rest.strip(b"\0")) for rest in iter(lambda: stream.read(_STEP), b"")) > 0
    except compressed.TrailingDataError:
        return True


def _without_caches(entries: dict[bytes, Source], spool: IO[bytes]) -> dict[bytes, Source]:
    def is_tag(source: Source) -> bool:
        spool.seek(source.start)
        return spool.read(min(source.member.size, len(CACHE_SIGNATURE))) == CACHE_SIGNATURE

    tags = {p for p, own in entries.items() if os.path.basename(p) == CACHE_TAG and is_tag(own)}
    caches = {os.path.dirname(path) for path in tags}
    return {
        path: source
        for path, source in entries.items()
        if caches.isdisjoint([*ancestors(path), b""][path in tags :])
    }


def _correct_sparse(header: tarfile.TarInfo, tar: tarfile.TarFile) -> None:
    """tarfile lets the name and the size of the stored form take the place of the file's own."""
    records = header.pax_headers
    header.name = records.get("GNU.sparse.name", header.name)
    if size := records.get("GNU.sparse.realsize", records.get("GNU.sparse.size")):
        header.size = int(size)
    if "size" in records:
        stored = sum(size for _, size in _extents(header))
        tar.offset = header.offset_data + stored + -stored % tarfile.BLOCKSIZE


def _extents(header: tarfile.TarInfo) -> list[tuple[int, int]]:
    """The offset and size of each stretch of the file that the stream holds."""
    extents = [(0, header.size)] if header.sparse is None else header.sparse
    return [extent for extent in cast(list[tuple[int, int]], extents) if extent[1]]


def _is_named_as_folder(header: tarfile.TarInfo) -> bool:
    """tarfile takes the last slash off a name from a pax record."""
    return header.pax_headers.get("path", header.name).endswith("/")


def _raw(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")


def _member(
    header: tarfile.TarInfo, records: dict[bytes, bytes], skip: Callable[[str], None]
) -> Member:
    kind, path = _KINDS.get(header.type, Kind.FILE), tidy(_raw(header.name))
    if kind == Kind.FILE and not header.size and _is_named_as_folder(header):
        kind = Kind.FOLDER
    target = _raw(header.linkname) if kind in (Kind.SYMLINK, Kind.HARD_LINK) else b""
    stated = header.pax_headers.get("mtime", "")
    seconds = Decimal(stated if _TIME.fullmatch(stated) else cast(_Header, header).own_mtime)
    major = int(records.get(b"SCHILY.devmajor", header.devmajor))
    minor = int(records.get(b"SCHILY.devminor", header.devminor))
    member = Member(
        path,
        kind,
        stat.S_IMODE(header.mode),
        int(seconds.min(_LATEST).max(-_LATEST) * 10**9),
        Owner(
            header.uid % (1 << 32), header.gid % (1 << 32), _raw(header.uname), _raw(header.gname)
        ),
        max(header.size, 0) if kind == Kind.FILE else 0,
        target=tidy(target) if kind == Kind.HARD_LINK else target,
        device=(abs(major), abs(minor)) if kind in metadata.DEVICES else (0, 0),
        sparse=header.issparse(),
    )
    if not records or kind == Kind.HARD_LINK:
        return member
    return with_attributes(
        member, records, lambda what: skip(f"{shown(path)} is stored without {what}")
    )


def _spooled(member: Member, header: tarfile.TarInfo, stream: _Forward, spool: IO[bytes]) -> Source:
    """The entry's offset stands in for an inode, so that hard links find each other."""
    start, end = spool.tell(), 0
    for offset, size in _extents(header) if member.size else ():
        if not end <= offset <= offset + size <= member.size:
            raise ValueError(f"the holes of {shown(member.path)} are stated wrongly")
        if offset > end:
            spool.seek(start + offset)
        for data in stream.parts(size):
            spool.write(data)
        end = offset + size
    if end < member.size:
        spool.seek(start + member.size)
        spool.truncate()
    return Source(member, member.path, Stamp(inode=header.offset), spool, start)


def _linked(entries: dict[bytes, Source], keep_metadata: bool) -> list[Source]:
    groups: dict[int, list[bytes]] = defaultdict(list)
    for path, source in entries.items():
        if not keep_metadata:
            entries[path] = source._replace(member=metadata.without_metadata(source.member))
        if source.member.kind != Kind.FOLDER:
            groups[source.stamp.inode].append(path)
    mark_hard_links(entries, groups.values())
    return [*entries.values()]
