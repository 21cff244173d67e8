"""Who may use a file: its POSIX access control lists, and its mode."""

import errno
import grp
import os
import pwd
import re
import stat
import struct
from collections.abc import Collection
from contextlib import suppress
from typing import NamedTuple

ACCESS_ACL, DEFAULT_ACL = b"system.posix_acl_access", b"system.posix_acl_default"
NO_ATTRIBUTE = (errno.ENOTSUP, errno.ENODATA, errno.ENOSYS)

_ACL_VERSION = (2).to_bytes(4, "little")
_ACL_ENTRY = struct.Struct("<HHI")
_OWNER, _NAMED_USER, _OWNING_GROUP, _NAMED_GROUP, _MASK, _OTHERS = 1, 2, 4, 8, 16, 32
_WORDS = {_OWNER: b"user", _OWNING_GROUP: b"group", _MASK: b"mask", _OTHERS: b"other"}
_NAMED = {_OWNER: _NAMED_USER, _OWNING_GROUP: _NAMED_GROUP}
_RIGHTS = {b"r": 4, b"w": 2, b"x": 1}
_NO_ID = (1 << 32) - 1
_TEXT_ENTRY = re.compile(rb"(?:d(?:efault)?:)?([ugmo])[a-z]*:(?:([^:]*):)?([-rwx]+)(?::(\d+))?")


class AclEntry(NamedTuple):
    tag: int
    rights: int
    number: int
    """Of a named user or group."""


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
    others = mode & 7
    for tag, rights, _ in _acl_entries(acl):
        if tag in (_NAMED_USER, _OWNING_GROUP):
            group &= rights
        if tag in (_NAMED_USER, _NAMED_GROUP):
            others &= rights & mask
    return mode & ~0o77 | group << 3 | others


def mode_under(mode: int, entries: Collection[AclEntry]) -> int:
    """The mode that a file with this ACL has."""
    rights = {entry.tag: entry.rights for entry in entries}
    group = rights.get(_MASK, rights[_OWNING_GROUP])
    return mode & ~0o777 | rights[_OWNER] << 6 | group << 3 | rights[_OTHERS]


def is_only_a_mode(entries: Collection[AclEntry]) -> bool:
    return all(entry.tag in (_OWNER, _OWNING_GROUP, _OTHERS) for entry in entries)


def build_acl(entries: Collection[AclEntry]) -> bytes:
    """As Linux keeps it in an attribute."""
    ordered = sorted(entries, key=lambda entry: (entry.tag, entry.number))
    return _ACL_VERSION + b"".join(_ACL_ENTRY.pack(*entry) for entry in ordered)


def acl_text(acl: bytes) -> bytes:
    """As `getfacl -n` shows it, with commas between the entries."""
    words = _WORDS | {named: _WORDS[own] for own, named in _NAMED.items()}
    return b",".join(
        b"%b:%b:%b"
        % (
            words[tag],
            b"" if tag in _WORDS else b"%d" % number,
            b"".join(letter if rights & bit else b"-" for letter, bit in _RIGHTS.items()),
        )
        for tag, rights, number in _acl_entries(acl)
        if tag in words
    )


def parse_acl(text: bytes) -> tuple[list[AclEntry], bytes]:
    """The entries, and a name among them that this machine does not know, if there is one.

    It raises ValueError for what is no whole ACL.
    """
    entries, unknown = [], b""
    tags = {word[:1]: tag for tag, word in _WORDS.items()}
    for line in filter(None, map(bytes.strip, re.split(rb"#.*|[,\n]", text))):
        if not (found := _TEXT_ENTRY.fullmatch(line)):
            raise ValueError(line)
        tag, name, number = tags[found[1]], found[2], _NO_ID
        if name and tag in _NAMED:
            tag, number = _NAMED[tag], _number_of(name, tag == _OWNER, found[4])
            unknown = name if number == _NO_ID else unknown
        rights = sum(bit for letter, bit in _RIGHTS.items() if letter in found[3])
        entries.append(AclEntry(tag, rights, number))
    present = {entry.tag for entry in entries}
    if not present >= {_OWNER, _OWNING_GROUP, _OTHERS}:
        raise ValueError(text)
    if _MASK not in present and not is_only_a_mode(entries):
        limited = [entry.rights for entry in entries if entry.tag not in (_OWNER, _OTHERS)]
        mask = sum(bit for bit in _RIGHTS.values() if any(own & bit for own in limited))
        entries.append(AclEntry(_MASK, mask, _NO_ID))
    return entries, unknown


def _acl_entries(acl: bytes) -> list[AclEntry]:
    body = acl[len(_ACL_VERSION) :]
    whole = body[: len(body) - len(body) % _ACL_ENTRY.size]
    return [AclEntry(*fields) for fields in _ACL_ENTRY.iter_unpack(whole)]


def _number_of(name: bytes, is_user: bool, stated: bytes | None) -> int:
    """As for owners, a name that this machine knows wins over the number beside it."""
    if not name.isdigit():
        text = os.fsdecode(re.sub(rb"\\([0-3][0-7]{2})", lambda own: b"%c" % int(own[1], 8), name))
        with suppress(KeyError, ValueError):
            return pwd.getpwnam(text).pw_uid if is_user else grp.getgrnam(text).gr_gid
    return min(int(name if name.isdigit() else stated or _NO_ID), _NO_ID)
