"""Metadata from the file system into a member, and back."""

import errno
import grp
import os
import pwd
import stat
from collections.abc import Callable
from contextlib import suppress
from functools import cache

from dsarc.errors import cause, shown
from dsarc.fs.paths import open_long, reach
from dsarc.members import Kind, Member, Owner

KINDS = {
    stat.S_IFREG: Kind.FILE,
    stat.S_IFDIR: Kind.FOLDER,
    stat.S_IFLNK: Kind.SYMLINK,
    stat.S_IFIFO: Kind.FIFO,
    stat.S_IFCHR: Kind.CHARACTER_DEVICE,
    stat.S_IFBLK: Kind.BLOCK_DEVICE,
}
FILE_TYPES = {kind: bits for bits, kind in KINDS.items()} | {Kind.HARD_LINK: stat.S_IFREG}
DEVICES = (Kind.CHARACTER_DEVICE, Kind.BLOCK_DEVICE)

_NO_XATTRS = (errno.ENOTSUP, errno.ENODATA, errno.ENOSYS)


def describe(path: bytes, location: bytes, status: os.stat_result, metadata: bool) -> Member:
    kind = KINDS[stat.S_IFMT(status.st_mode)]
    member = Member(
        path,
        kind,
        stat.S_IMODE(status.st_mode),
        status.st_mtime_ns,
        _owner(status.st_uid, status.st_gid),
        status.st_size if kind == Kind.FILE else 0,
        xattrs=_read_xattrs(location) if metadata else (),
        sparse=metadata and kind == Kind.FILE and _has_holes(location, status),
    )
    if kind == Kind.SYMLINK:
        member = member._replace(target=reach(location, lambda n, at: os.readlink(n, dir_fd=at)))
    elif kind in DEVICES:
        member = member._replace(device=(os.major(status.st_rdev), os.minor(status.st_rdev)))
    return member if metadata else without_metadata(member)


def without_metadata(member: Member) -> Member:
    """Such a member has no time, and its mode is only what to create it with under the umask."""
    runs = member.kind in (Kind.FOLDER, Kind.SYMLINK) or member.mode & stat.S_IXUSR
    mode = 0o777 if runs else 0o666
    return member._replace(mode=mode, mtime_ns=None, owner=None, xattrs=(), sparse=False)


def apply(
    member: Member, where: int | bytes, folder: int | None, warn: Callable[[str], None]
) -> None:
    """Sets what it can on an open file, or on a name in `folder`, never following a link."""

    def attempt(what: str, action: Callable[[], None]) -> bool:
        try:
            action()
        except (OSError, OverflowError, ValueError) as error:
            reason = cause(error) if isinstance(error, OSError) else "out of range"
            warn(f"{shown(member.path)}: {what} could not be set: {reason}")
            return False
        return True

    if (mtime := member.mtime_ns) is None:
        return
    follow, mode, owned = isinstance(where, int), member.mode, False
    if member.owner:
        uid, gid = local_ids(member.owner)
        owned = (uid, gid) == (os.geteuid(), os.getegid())
        if os.geteuid() == 0:
            owned = attempt(
                "the owner",
                lambda: os.chown(where, uid, gid, dir_fd=folder, follow_symlinks=follow),
            )
        elif not owned:
            with suppress(OSError, OverflowError):  # a user may still belong to the group
                os.chown(where, -1, gid, dir_fd=folder, follow_symlinks=follow)
    if not owned and member.kind != Kind.FOLDER:
        mode &= ~(stat.S_ISUID | stat.S_ISGID)  # they would lend the wrong user's rights
    for name, value in member.xattrs:
        attempt(f"the attribute {shown(name)}", lambda: _write_xattr(where, folder, name, value))  # noqa: B023
    if member.kind != Kind.SYMLINK:
        attempt("the mode", lambda: os.chmod(where, mode, dir_fd=folder))
    attempt(
        "the time",
        lambda: os.utime(where, ns=(mtime, mtime), dir_fd=folder, follow_symlinks=follow),
    )


def _by_name(name: bytes, folder: int | None) -> bytes:
    """The calls for extended attributes take no folder descriptor."""
    return name if folder is None else b"/proc/self/fd/%d/%b" % (folder, name)


def _read_xattrs(location: bytes) -> tuple[tuple[bytes, bytes], ...]:
    def read(name: bytes, folder: int | None) -> tuple[tuple[bytes, bytes], ...]:
        path = _by_name(name, folder)
        names = sorted(map(os.fsencode, os.listxattr(path, follow_symlinks=False)))
        return tuple((name, os.getxattr(path, name, follow_symlinks=False)) for name in names)

    try:
        return reach(location, read) if hasattr(os, "listxattr") else ()
    except OSError as error:
        if error.errno in _NO_XATTRS:
            return ()
        raise


def _write_xattr(where: int | bytes, folder: int | None, name: bytes, value: bytes) -> None:
    if not hasattr(os, "setxattr"):
        raise OSError(errno.ENOTSUP, os.strerror(errno.ENOTSUP))
    if isinstance(where, int):
        os.setxattr(where, name, value)
    else:
        os.setxattr(_by_name(where, folder), name, value, follow_symlinks=False)


def _has_holes(location: bytes, status: os.stat_result) -> bool:
    if status.st_blocks * 512 >= status.st_size:
        return False
    fd = open_long(location, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
    try:
        return os.lseek(fd, 0, os.SEEK_HOLE) < status.st_size
    except OSError:
        return False
    finally:
        os.close(fd)


@cache
def _owner(uid: int, gid: int) -> Owner:
    user = group = ""
    with suppress(KeyError):
        user = pwd.getpwuid(uid).pw_name
    with suppress(KeyError):
        group = grp.getgrgid(gid).gr_name
    return Owner(uid, gid, os.fsencode(user), os.fsencode(group))


@cache
def local_ids(owner: Owner) -> tuple[int, int]:
    """As in tar, a name that this machine knows wins over the number."""
    uid, gid = owner.uid, owner.gid
    with suppress(KeyError, ValueError):
        uid = pwd.getpwnam(os.fsdecode(owner.user)).pw_uid
    with suppress(KeyError, ValueError):
        gid = grp.getgrnam(os.fsdecode(owner.group)).gr_gid
    return uid, gid
