"""Notices when a file system takes two members' names for one, as FAT does `A` and `a`.

Inode numbers cannot tell, since some file systems give each spelling its own. So this keeps count
of the names that a folder had before the first member went into it. Each may be replaced once.
"""

import os
import unicodedata
from collections import Counter
from collections.abc import Iterable


class Entries:
    """The names in one folder of the target."""

    def __init__(self, names: Iterable[bytes] = ()) -> None:
        self._old = Counter(map(_folded, names))
        self._folders: dict[bytes, list[bytes]] = {}

    def is_old(self, name: bytes) -> bool:
        """Whether what is found under this name was there before any member."""
        return self._old[_folded(name)] > 0

    def take(self, name: bytes) -> None:
        """What was found under this name has become a member."""
        if self.is_old(name):
            self._old[_folded(name)] -= 1

    def add_folder(self, name: bytes) -> None:
        self._folders.setdefault(_folded(name), []).append(name)

    def remove_folder(self, name: bytes) -> None:
        self._folders[_folded(name)].remove(name)

    def is_other_folder(self, name: bytes, fd: int) -> bool:
        """Whether the folder found under this name is another member's. `fd` holds them both."""
        others = self._folders.get(_folded(name), ())
        if not others:
            return False
        spellings = [own for own in os.listdir(fd) if _folded(os.fsencode(own)) == _folded(name)]
        return len(spellings) <= len(others)


def is_same_file(first: bytes, second: bytes) -> bool:
    """Whether two paths lead to one file, however they spell its name."""
    try:
        if os.path.samefile(first, second):
            return True
        ours, theirs = (os.path.realpath(path).split(b"/") for path in (first, second))
        if [*map(_folded, ours)] != [*map(_folded, theirs)]:
            return False
        return not any(
            {own, other} <= {*os.listdir(b"/".join([*ours[:depth], b""]))}
            for depth, (own, other) in enumerate(zip(ours, theirs, strict=True))
            if own != other
        )
    except OSError:
        return False


def _folded(name: bytes) -> bytes:
    """The same for all names that any common file system takes for one."""
    if not name.isascii():
        text = unicodedata.normalize("NFKD", name.decode("utf-8", "replace"))
        text = unicodedata.normalize("NFKD", text.upper().casefold())
        name = "".join(own for own in text if unicodedata.category(own) != "Cf").encode()
    return name.lower().rstrip(b". ")
