"""What a file's status says about whether its bytes have changed.

Any program can set a file's modification time. None can set its change time, which the system
moves to the present at every write. But the clock that it uses moves in ticks, and a second write
within one tick leaves the same stamp.
"""

import os
import time
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from dsarc.fs.mounts import mounts

_SECOND = 10**9
_FAT_TICK = _SECOND // 100
_FINE_MARGIN = _SECOND // 40
"""Linux's coarse clock ticks at least 100 times a second."""
_COARSE_MARGIN = 3 * _SECOND
"""For times in whole seconds, and for those from another machine's clock."""
_FAT = ("vfat", "exfat", "msdos")
_FOREIGN = ("fuse", "nfs", "cifs", "smb", "9p", "virtiofs", "ceph", "lustre", "vboxsf", "afs")


class Stamp(NamedTuple):
    size: int = 0
    mtime_ns: int = 0
    ctime_ns: int | None = None
    """None if only the size and the modification time are to be compared."""
    inode: int = 0
    device: int = 0
    links: int = 1

    @classmethod
    def of(cls, found: os.stat_result) -> "Stamp":
        times = found.st_mtime_ns, found.st_ctime_ns
        return cls(found.st_size, *times, found.st_ino, found.st_dev, found.st_nlink)

    def matches(self, now: os.stat_result) -> bool:
        """Some file systems number their inodes anew whenever they have forgotten them."""
        if (now.st_size, now.st_mtime_ns) != (self.size, self.mtime_ns):
            return False
        return self.ctime_ns is None or (
            now.st_ctime_ns == self.ctime_ns
            and (now.st_ino == self.inode or self._margin() != _FINE_MARGIN)
        )

    def is_settled(self, now_ns: int) -> bool:
        """Whether every write from that time on will leave another stamp."""
        margin = self._margin()
        return margin is not None and (self.ctime_ns or 0) + margin <= now_ns

    def _margin(self) -> int | None:
        """None for FAT, sshfs and the like, which give some other time as the change time."""
        if not self.ctime_ns or (kind := _kind(self.device)) in _FAT:
            return None
        is_round = self.ctime_ns % _FAT_TICK == 0
        if self.ctime_ns == self.mtime_ns and (is_round or kind.startswith("fuse")):
            return None
        return _COARSE_MARGIN if is_round or kind.startswith(_FOREIGN) else _FINE_MARGIN


def wait_until_settled(stamps: Iterable[Stamp]) -> int:
    """Lets the clock tick, if a file has only just been written. Returns the time."""
    _kind.cache_clear()
    now = time.time_ns()
    if any(abs(now - (stamp.ctime_ns or 0)) < _FINE_MARGIN for stamp in stamps):
        time.sleep(_FINE_MARGIN / _SECOND)
    return time.time_ns()


@lru_cache(1024)
def _kind(device: int) -> str:
    return next((mount.kind for mount in mounts() if mount.device == device), "")
