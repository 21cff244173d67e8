"""A member: one name in an archive, and what is known of it apart from its bytes."""

from enum import IntEnum
from typing import NamedTuple


class Kind(IntEnum):
    FILE = 0
    FOLDER = 1
    SYMLINK = 2
    REMOVED = 3
    """Withdraws an earlier member of the same path."""
    HARD_LINK = 4
    """A file that shares its inode with the member that `target` names."""
    FIFO = 5
    CHARACTER_DEVICE = 6
    BLOCK_DEVICE = 7


class Reason(IntEnum):
    """What the packer made of a file. It is only ever reported."""

    NONE = 0
    SPLIT = 1
    WRAPPER = 2
    PNG_ENCODER = 3
    PNG_BROKEN = 4
    JPEG_ARITHMETIC = 5
    JPEG_KIND = 6
    JPEG_BROKEN = 7
    TABLE = 8


class Owner(NamedTuple):
    uid: int
    gid: int
    user: bytes = b""
    group: bytes = b""


class Member(NamedTuple):
    path: bytes
    """Relative, with `/` between its parts."""
    kind: Kind
    mode: int = 0
    mtime_ns: int | None = None
    owner: Owner | None = None
    size: int = 0
    offset: int = 0
    """Where the content begins in the archive's content stream."""
    fingerprint: bytes = b""
    """The start of the content's BLAKE3 hash: more of it for a larger file."""
    target: bytes = b""
    """What a link points at."""
    device: tuple[int, int] = (0, 0)
    xattrs: tuple[tuple[bytes, bytes], ...] = ()
    sparse: bool = False
    reason: int = Reason.NONE
    permuted: bool = False
    """Whether `--unordered` stored the file's rows in a new order."""
    link: bytes = b""
    """Of a symbolic link, FIFO or device, the path of the member whose inode it shares."""

    @property
    def has_content(self) -> bool:
        return self.kind in (Kind.FILE, Kind.HARD_LINK)

    @property
    def first_name(self) -> bytes:
        """The path that all the hard links to one inode have in common."""
        return self.target if self.kind == Kind.HARD_LINK else self.link or self.path

    @property
    def inode(self) -> "Member":
        """Equal for members that are names of one inode.

        A later generation may have given the first name to another file, so all else must agree.
        """
        first = self.first_name
        return self._replace(path=first, reason=Reason.NONE).linked_to(first)

    def linked_to(self, first: bytes) -> "Member":
        """As a further name of that member, or if it is its own path, as a first name."""
        other = b"" if first == self.path else first
        if self.has_content:
            return self._replace(kind=Kind.HARD_LINK if other else Kind.FILE, target=other)
        return self._replace(link=other)

    def unplaced(self) -> "Member":
        """As it was before it was packed."""
        return self._replace(offset=0, fingerprint=b"", reason=Reason.NONE)
