"""The inputs of an archive, given to dsarc as a tar stream or as files.

A tar stream can carry made-up owners and times, so nothing of the recording machine is stored.
"""

import io
import os
import tarfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

ATTRIBUTE_PREFIX = "SCHILY.xattr."

_TAR_TYPES = {
    "file": tarfile.REGTYPE,
    "folder": tarfile.DIRTYPE,
    "symlink": tarfile.SYMTYPE,
    "hard_link": tarfile.LNKTYPE,
    "fifo": tarfile.FIFOTYPE,
}


class Owner(NamedTuple):
    uid: int = 41001
    gid: int = 42001
    user: str = "made-up-user"
    group: str = "made-up-group"


@dataclass(frozen=True)
class Entry:
    path: str
    data: bytes = b""
    kind: str = "file"
    target: str = ""
    mode: int = 0o644
    mtime_ns: int = 1_600_000_000_123_456_789
    owner: Owner = field(default_factory=Owner)
    attributes: Mapping[str, str] = field(default_factory=dict)


def folder(path: str, files: Mapping[str, bytes]) -> list[Entry]:
    inside = [Entry(f"{path}/{name}", data) for name, data in files.items()]
    return [Entry(path, kind="folder", mode=0o755), *inside]


def as_tar(entries: Iterable[Entry]) -> bytes:
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode="w", encoding="utf-8") as tar:
        for entry in entries:
            header = tarfile.TarInfo(entry.path)
            header.type, header.linkname = _TAR_TYPES[entry.kind], entry.target
            header.mode, header.size = entry.mode, len(entry.data)
            header.uid, header.gid, header.uname, header.gname = entry.owner
            header.pax_headers = {
                "mtime": "{}.{:09}".format(*divmod(entry.mtime_ns, 10**9)),
                **{ATTRIBUTE_PREFIX + name: value for name, value in entry.attributes.items()},
            }
            tar.addfile(header, io.BytesIO(entry.data))
    return stream.getvalue()


def write(entries: Iterable[Entry], root: Path) -> None:
    """Makes files, folders and links, with their modes but no other metadata."""
    for entry in entries:
        path = root / entry.path
        if entry.kind == "symlink":
            path.symlink_to(entry.target)
            continue
        if entry.kind == "folder":
            path.mkdir()
        elif entry.kind == "hard_link":
            os.link(root / entry.target, path)
        else:
            path.write_bytes(entry.data)
        path.chmod(entry.mode)
