"""Metadata from the file system into a member, and back."""

import errno
import grp
import os
import pwd
import stat
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial

from dsarc.errors import cause, shown
from dsarc.fs.access import ACCESS_ACL, DEFAULT_ACL, NO_ATTRIBUTE, mode_without_acl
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

_OPEN_TO_OWNER = {Kind.FOLDER: stat.S_IRWXU, Kind.SYMLINK: 0}

Attributes = tuple[tuple[bytes, bytes], ...]


def describe(
    path: bytes,
    location: bytes,
    status: os.stat_result,
    metadata: bool,
    skip: Callable[[str], None],
) -> Member:
    """It opens nothing. `skip` hears of metadata that could not be read."""
    kind = KINDS[stat.S_IFMT(status.st_mode)]
    member = Member(
        path,
        kind,
        stat.S_IMODE(status.st_mode),
        status.st_mtime_ns,
        _owner(status.st_uid, status.st_gid),
        status.st_size if kind == Kind.FILE else 0,
        xattrs=_read_xattrs(location, skip) if metadata else (),
        sparse=kind == Kind.FILE and status.st_blocks * 512 < status.st_size,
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


def has_holes(location: bytes) -> bool:
    with suppress(OSError):
        fd = open_long(location, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
        try:
            return os.lseek(fd, 0, os.SEEK_HOLE) < os.fstat(fd).st_size
        finally:
            os.close(fd)
    return False


def first_mode(member: Member) -> int:
    """What to create it with. Until it has its group and ACL, only its creator may use it."""
    return member.mode & 0o777 | 0o600 if member.mtime_ns is None else 0o600


def apply(
    member: Member, where: int | bytes, folder: int | None, warn: Callable[[str], None]
) -> None:
    """Sets what it can on an open file, or on a name in `folder`, never following a link.

    The order matters. A change of owner clears capabilities and set-ID bits, and a mode or an ACL
    can take away the right to set attributes.
    """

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
    follow, mode, xattrs = isinstance(where, int), member.mode, dict(member.xattrs)
    uid, gid = local_ids(member.owner) if member.owner else (-1, -1)
    chown = partial(os.chown, where, dir_fd=folder, follow_symlinks=follow)
    if os.geteuid() == 0:
        attempt("the owner", lambda: chown(uid, gid))
    else:
        with suppress(OSError, OverflowError):  # a user may still belong to the group
            chown(-1, gid)
    if mode & (stat.S_ISUID | stat.S_ISGID) and member.kind != Kind.FOLDER:
        now = os.stat(where, dir_fd=folder, follow_symlinks=follow)
        mode &= ~(stat.S_ISUID * (now.st_uid != uid) | stat.S_ISGID * (now.st_gid != gid))
        if mode != member.mode:
            warn(f"{shown(member.path)}: a set-ID bit is left off, since its owner is not restored")
    if xattrs and (rights := _OPEN_TO_OWNER.get(member.kind, 0o600)):
        with suppress(OSError):  # a umask or a default ACL may have withheld them
            os.chmod(where, rights, dir_fd=folder)
    for name in _acls_of(member.kind):
        if name not in xattrs:  # it may have inherited one
            attempt("the ACL", partial(_remove_xattr, where, folder, name))
    for name in sorted(xattrs, key=lambda name: name == ACCESS_ACL):
        write = partial(_write_xattr, where, folder, name, xattrs[name])
        if not attempt(f"the attribute {shown(name)}", write) and name == ACCESS_ACL:
            mode = mode_without_acl(mode, xattrs[name])
            with suppress(OSError):
                _remove_xattr(where, folder, name)
    if member.kind != Kind.SYMLINK:
        attempt("the mode", lambda: os.chmod(where, mode, dir_fd=folder))
    attempt(
        "the time",
        lambda: os.utime(where, ns=(mtime, mtime), dir_fd=folder, follow_symlinks=follow),
    )


def gained_access(member: Member, now: os.stat_result) -> str:
    """Why more users can reach a restored file than could reach the member, if they can."""
    if member.mtime_ns is None:
        return ""
    if now.st_mode & ~member.mode & (stat.S_IRWXG | stat.S_IRWXO):
        return "this file system does not keep modes, and gives more access than was stored"
    if member.mode >> 3 & ~member.mode & 7 and member.owner:
        has_group = now.st_gid == local_ids(member.owner)[1]
        return "" if has_group else "its group could not be restored, so another has those rights"
    return ""


def _acls_of(kind: Kind) -> tuple[bytes, ...]:
    if kind == Kind.SYMLINK:
        return ()
    return (ACCESS_ACL, DEFAULT_ACL) if kind == Kind.FOLDER else (ACCESS_ACL,)


def _by_name(name: bytes, folder: int | None) -> bytes:
    """The calls for extended attributes take no folder descriptor."""
    return name if folder is None else b"/proc/self/fd/%d/%b" % (folder, name)


def _read_xattrs(location: bytes, skip: Callable[[str], None]) -> Attributes:
    def missed(what: str, error: OSError) -> None:
        if error.errno not in NO_ATTRIBUTE:
            skip(f"{shown(location)} is stored without {what}: {cause(error)}")

    def read(name: bytes, folder: int | None) -> Attributes:
        path, found = _by_name(name, folder), []
        for own in sorted(map(os.fsencode, os.listxattr(path, follow_symlinks=False))):
            try:
                found.append((own, os.getxattr(path, own, follow_symlinks=False)))
            except OSError as error:
                missed(f"its attribute {shown(own)}", error)
        return tuple(found)

    try:
        return reach(location, read) if hasattr(os, "listxattr") else ()
    except OSError as error:
        missed("its extended attributes", error)
        return ()


def _write_xattr(where: int | bytes, folder: int | None, name: bytes, value: bytes) -> None:
    if not hasattr(os, "setxattr"):
        raise OSError(errno.ENOTSUP, os.strerror(errno.ENOTSUP))
    if isinstance(where, int):
        os.setxattr(where, name, value)
    else:
        os.setxattr(_by_name(where, folder), name, value, follow_symlinks=False)


def _remove_xattr(where: int | bytes, folder: int | None, name: bytes) -> None:
    """It asks first, since a file system may refuse to remove even what is not there."""
    if not hasattr(os, "removexattr"):
        return
    follow = isinstance(where, int)
    path = where if isinstance(where, int) else _by_name(where, folder)
    try:
        names = os.listxattr(path, follow_symlinks=follow)
    except OSError:
        return
    if os.fsdecode(name) in names:
        os.removexattr(path, name, follow_symlinks=follow)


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
