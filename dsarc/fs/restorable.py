"""Which members no folder can hold, on any common file system."""

import os
from collections.abc import Collection, Iterator

from dsarc.fs.paths import folders_of, is_safe
from dsarc.members import Kind, Member

UNSAFE_NAME = "its name leads outside the target folder"
IN_PLACE_OF_FOLDER = "other members lie behind it, but it is not a folder"

_LONGEST_NAME = 255
"""In characters. Most file systems count bytes, but NTFS, exFAT and APFS do not."""
_LONGEST_TARGET = 4095


def unrestorable(members: Collection[Member]) -> Iterator[tuple[Member, str]]:
    """Each with the reason."""
    folders = folders_of(member.path for member in members)
    for member in members:
        if member.kind != Kind.FOLDER and member.path in folders:
            yield member, IN_PLACE_OF_FOLDER
        elif reason := _fault(member):
            yield member, reason


def _fault(member: Member) -> str:
    path, target = member.path, member.target
    if not is_safe(path):
        return UNSAFE_NAME
    if len(path) > _LONGEST_NAME and max(map(len, os.fsdecode(path).split("/"))) > _LONGEST_NAME:
        return f"a part of its name is longer than {_LONGEST_NAME} characters"
    if member.kind == Kind.SYMLINK and not (0 < len(target) <= _LONGEST_TARGET and 0 not in target):
        return "its target is empty, too long, or holds a zero byte"
    return "its device number is out of range" if max(member.device) >> 32 else ""
