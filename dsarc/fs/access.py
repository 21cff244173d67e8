"""Who may use a file: its POSIX access control lists, and its mode."""

import errno
import os
import stat
import struct
from contextlib import suppress

ACCESS_ACL, DEFAULT_ACL = b"system.posix_acl_access", b"system.posix_acl_default"
NO_ATTRIBUTE = (errno.ENOTSUP, errno.ENODATA, errno.ENOSYS)

_ACL_VERSION_SIZE = 4
_ACL_ENTRY = struct.Struct("<HHI")
"""A tag, the rights, and a user's or group's number."""
_NAMED_USER, _OWNING_GROUP, _NAMED_GROUP = 2, 4, 8


def copy_access(old: int, new: int) -> None:
    """Gives a new file the owner, mode and ACL of an old one, as far as the caller may.

    The owner can always read and write it, since it is yet to be filled.
    """
    status = os.fstat(old)
    for owner in ((-1, status.st_gid), (status.st_uid, -1)):
        with suppress(OSError):
            os.chown(new, *owner)
    if hasattr(os, "setxattr"):
        with suppress(OSError):
            os.removexattr(new, ACCESS_ACL)
        with suppress(OSError):
            os.setxattr(new, ACCESS_ACL, os.getxattr(old, ACCESS_ACL))
    with suppress(OSError):
        os.chmod(new, stat.S_IMODE(status.st_mode) | stat.S_IRUSR | stat.S_IWUSR)


def mode_without_acl(mode: int, acl: bytes) -> int:
    """A mode that gives nobody more than the ACL did.

    Under an ACL, a mode's group bits are only the most that any entry gives.
    """
    mask = group = mode >> 3 & 7
    others, entries = mode & 7, acl[_ACL_VERSION_SIZE:]
    whole = entries[: len(entries) - len(entries) % _ACL_ENTRY.size]
    for tag, rights, _ in _ACL_ENTRY.iter_unpack(whole):
        if tag in (_NAMED_USER, _OWNING_GROUP):
            group &= rights
        if tag in (_NAMED_USER, _NAMED_GROUP):
            others &= rights & mask
    return mode & ~0o77 | group << 3 | others
