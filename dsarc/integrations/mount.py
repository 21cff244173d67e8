"""`mount`: an archive as a read-only folder, through FUSE."""

import errno
import os
import signal
import stat
import sys
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager
from ctypes.util import find_library
from typing import Any

from dsarc.archive.options import Reporter
from dsarc.archive.outcome import Tally
from dsarc.archive.reading.reader import Reader
from dsarc.archive.workers import usable_cores
from dsarc.errors import DamagedError, DsarcError, cause, shown
from dsarc.extras import needing
from dsarc.fs.metadata import FILE_TYPES, local_ids
from dsarc.integrations.ahead import Ahead
from dsarc.integrations.holes import Holes
from dsarc.integrations.tree import Tree
from dsarc.members import Kind, Member

if find_library("fuse3"):  # mfusepy would prefer libfuse 2, which cannot tell where holes are.
    os.environ.setdefault("FUSE_LIBRARY_NAME", "fuse3")
try:
    with needing("mount", "`dsarc mount`"):
        import mfusepy
except OSError as error:
    raise DsarcError("`dsarc mount` needs libfuse. Install the package fuse3.") from error

_IS_LIBFUSE_3 = mfusepy.fuse_version_major == 3
_FOR_EVER = 10**8
"""Seconds for which the kernel may keep what it is told. A generation never changes."""
_READDIRPLUS_AUTO, _NO_OPEN_SUPPORT = 1 << 14, 1 << 17
_READDIR_PLUS, _FILL_DIR_PLUS = 1, 2
_LONGEST_NAME = 1024
"""One longer name would make the kernel refuse its folder's whole listing."""
_LONGEST_TARGET = 4095
_EXECUTABLE = stat.S_IXUSR | stat.S_IXGRP | stat.S_IXOTH
_SECTOR = 512
_READ_SIZE = 1 << 17


def mount(
    reader: Reader, folder: str, threads: int | None, cache_bytes: int, reporter: Reporter
) -> None:
    """Returns once the folder is unmounted, or a signal has ended the mount."""
    _check_folder(folder)
    with closing(Ahead(reader, threads or usable_cores(), cache_bytes // 4)) as ahead:
        operations = _Operations(reader, ahead, folder, reporter)
        try:
            with _signals_for_libfuse():
                _Fuse(
                    operations,
                    os.path.abspath(folder),
                    encoding=sys.getfilesystemencoding(),
                    foreground=True,
                    fsname="dsarc",
                    subtype="dsarc",
                    ro=True,
                    nosuid=True,
                    nodev=True,
                    use_ino=True,
                    kernel_cache=True,
                    entry_timeout=_FOR_EVER,
                    negative_timeout=_FOR_EVER,
                    attr_timeout=_FOR_EVER,
                    **({"max_idle_threads": 10} if _IS_LIBFUSE_3 else {}),  # unset, 3.14 warns
                )
        except RuntimeError:  # which is also how libfuse tells of a signal
            if not operations.is_mounted:
                raise DsarcError(
                    f"{shown(folder)}: could not be mounted. "
                    "That needs fusermount3, from the package fuse3, and access to /dev/fuse."
                ) from None
    operations.tally.conclude(reader.catalog.name, reader.catalog.damage)


class _Fuse(mfusepy.FUSE):  # type: ignore[misc]
    def readdir_fuse_3(
        self, path: bytes, buffer: int, fill: Any, offset: int, _: object, flags: int
    ) -> None:
        """mfusepy's own drops the attributes, and the kernel would then ask for each file's."""
        status = mfusepy.c_stat()
        listing = self.operations.readdir_with_offset(os.fsdecode(path), offset, 0)
        for name, attributes, following in listing:
            mfusepy.set_st_attrs(status, attributes, use_ns=True)
            plus = _FILL_DIR_PLUS if flags & _READDIR_PLUS and "st_blocks" in attributes else 0
            if fill(buffer, os.fsencode(name), status, following, plus):
                return

    def lseek(self, path: bytes, offset: int, whence: int, _: object) -> int:
        """mfusepy declares this call, but does not pass it on."""
        return int(self.operations.lseek(os.fsdecode(path), offset, whence))


class _Operations:
    """What mfusepy calls, in many threads. Whatever is not here, libfuse answers by itself."""

    use_ns = True

    def __init__(self, reader: Reader, ahead: Ahead, folder: str, reporter: Reporter) -> None:
        self.is_mounted, self.tally = False, Tally(reporter, "read")
        self._reader, self._ahead, self._folder = reader, ahead, folder
        self._holes = Holes(reader)
        self._tree = Tree({p: m for p, m in reader.members.items() if _fits(p)})
        for path in sorted(reader.members.keys() - self._tree.members.keys()):
            reporter.problem(f"{shown(path)}: not shown: no folder can hold such a path")
        self._links = Counter(member.inode for member in self._tree.members.values())
        for path, children in self._tree.children.items():
            folders = sum(child.kind == Kind.FOLDER for child in children)
            self._links[self._tree.members[path].inode] = 2 + folders
        self._inodes = {key: number for number, key in enumerate(self._links, 1)}
        self._time = reader.catalog.file.written_ns or time.time_ns()
        self._umask = os.umask(0o077)
        os.umask(self._umask)
        self._needs_open = True
        self._missed: set[bytes] = set()
        self._lock = threading.Lock()

    def init_with_config(self, connection: Any, _: Any) -> None:
        if _IS_LIBFUSE_3:
            self._needs_open = not connection.capable & _NO_OPEN_SUPPORT
            connection.want &= ~_READDIRPLUS_AUTO  # or only a listing's start has attributes
        self.is_mounted = True
        self.tally.reporter.note(
            f"{self._reader.catalog.name} is mounted on {shown(self._folder)}. "
            "Ctrl-C or `fusermount3 -u` unmounts it."
        )

    def getattr(self, path: str, _: int | None = None) -> dict[str, int]:
        member = self._member(path)
        return self._attributes(member) | {"st_blocks": _sectors(self._holes.allocated(member))}

    def access(self, path: str, rights: int) -> int:
        """Everything can be read, and the kernel itself refuses writing."""
        mode = self._attributes(self._member(path))["st_mode"]
        if rights & os.X_OK and not (stat.S_ISDIR(mode) or mode & _EXECUTABLE):
            raise OSError(errno.EACCES, "")
        return 0

    def readdir_with_offset(
        self, path: str, offset: int, _: int
    ) -> Iterator[tuple[str, dict[str, int], int]]:
        """Names with their attributes, and with the offset of the next."""
        folder = self._member(path)
        children, above = self._tree.children[folder.path], folder.path.rpartition(b"/")[0]
        dots = [(".", folder), ("..", self._tree.members[above])]
        for at in range(offset, len(dots)):
            yield dots[at][0], self._attributes(dots[at][1]), at + 1
        for at in range(max(offset, len(dots)), len(dots) + len(children)):
            member = children[at - len(dots)]
            yield os.fsdecode(member.path.rpartition(b"/")[2]), self._attributes(member), at + 1

    def readlink(self, path: str) -> str:
        """libfuse would cut short a target that no disk could hold."""
        if len(target := self._member(path).target) > _LONGEST_TARGET:
            raise OSError(errno.ENAMETOOLONG, "")
        if b"\0" in target:
            raise OSError(errno.EINVAL, "")
        return os.fsdecode(target)

    def open(self, *_: object) -> int:
        """Told once that there is no such call, Linux sends neither it nor `release` again."""
        if self._needs_open:
            return 0
        raise OSError(errno.ENOSYS, "")

    def read(self, path: str, size: int, offset: int, _: int) -> bytes:
        member = self._member(path)
        if offset < member.size:
            self._ahead.notice(member.offset + offset)
        try:
            return self._reader.read_range(member, offset, size)
        except DsarcError as error:
            self._report(member, error)
            raise OSError(errno.EIO, "") from error

    def lseek(self, path: str, offset: int, whence: int) -> int:
        """The kernel asks only about SEEK_DATA and SEEK_HOLE."""
        member = self._member(path)
        find = self._holes.next_data if whence == os.SEEK_DATA else self._holes.next_hole
        if not 0 <= offset < member.size or (found := find(member, offset)) is None:
            raise OSError(errno.ENXIO, "")
        return found

    def listxattr(self, path: str) -> list[str]:
        """The kernel lets only root read trusted attributes, so a disk lists them to no other."""
        names = [os.fsdecode(name) for name, _ in self._member(path).xattrs]
        return [name for name in names if os.geteuid() == 0 or not name.startswith("trusted.")]

    def getxattr(self, path: str, name: str, *_: int) -> bytes:
        if (value := dict(self._member(path).xattrs).get(os.fsencode(name))) is None:
            raise OSError(mfusepy.ENOATTR, "")
        return value

    def statfs(self, _: str) -> dict[str, int]:
        return {
            "f_bsize": _READ_SIZE,
            "f_frsize": _SECTOR,
            "f_blocks": _sectors(self._reader.catalog.stream_end),
            "f_files": len(self._inodes),
            "f_namemax": _LONGEST_NAME,
        }

    def _member(self, path: str) -> Member:
        if member := self._tree.members.get(os.fsencode(path)[1:]):
            return member
        raise OSError(errno.ENOENT, "")

    def _attributes(self, member: Member) -> dict[str, int]:
        """A sparse file's `st_blocks` is left out, so that a listing decodes nothing."""
        key, mode, mtime = member.inode, member.mode, member.mtime_ns
        if mtime is None:
            mtime, mode = self._time, mode if member.kind == Kind.SYMLINK else mode & ~self._umask
        uid, gid = local_ids(member.owner) if member.owner else (os.getuid(), os.getgid())
        return {
            "st_ino": self._inodes[key],
            "st_mode": FILE_TYPES[member.kind] | stat.S_IMODE(mode),
            "st_nlink": self._links[key],
            "st_uid": uid,
            "st_gid": gid,
            "st_rdev": os.makedev(*member.device) if max(member.device) < 1 << 31 else 0,
            "st_size": len(member.target) if member.kind == Kind.SYMLINK else member.size,
            "st_blksize": _READ_SIZE,
            "st_atime": mtime,
            "st_mtime": mtime,
            "st_ctime": mtime,
        } | ({} if member.sparse else {"st_blocks": _sectors(member.size)})

    def _report(self, member: Member, error: DsarcError) -> None:
        """Once for each file, however often the kernel tries."""
        with self._lock:
            if member.path in self._missed:
                return
            self._missed.add(member.path)
            if isinstance(error, DamagedError):
                self._reader.catalog.damage.setdefault("blocks are damaged or missing")
                self.tally.lost.append(member)
                self.tally.reporter.problem(str(error))
            else:
                self.tally.miss(member, OSError(str(error)))


def _check_folder(folder: str) -> None:
    try:
        if os.listdir(folder):
            raise DsarcError(f"{shown(folder)} is not empty. Mount on an empty folder.")
    except OSError as error:
        advice = {
            errno.ENOENT: "Make the folder first.",
            errno.ENOTCONN: "`fusermount3 -u` clears the mount that was left there.",
        }.get(error.errno or 0, "Mount on an empty folder.")
        raise DsarcError(f"{shown(folder)}: {cause(error)}. {advice}") from error


@contextmanager
def _signals_for_libfuse() -> Iterator[None]:
    """It unmounts on a signal only if it finds no handler there."""
    numbers = (signal.SIGTERM, signal.SIGHUP)
    handled = [n for n in numbers if signal.getsignal(n) == signal.default_int_handler]
    for number in handled:
        signal.signal(number, signal.SIG_DFL)
    try:
        yield
    finally:
        for number in handled:
            signal.signal(number, signal.default_int_handler)


def _sectors(size: int) -> int:
    return -(-size // _SECTOR)


def _fits(path: bytes) -> bool:
    return len(path) <= _LONGEST_NAME or max(map(len, path.split(b"/"))) <= _LONGEST_NAME
