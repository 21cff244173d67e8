"""The table of mounted file systems. It is empty where the system does not show one."""

import os
import re
from typing import NamedTuple


class Mount(NamedTuple):
    point: bytes
    device: int
    kind: str
    """The file system's type, such as `ext4` or `fuse.sshfs`."""


def mounts() -> list[Mount]:
    try:
        with open("/proc/self/mountinfo", "rb") as table:
            rows = [line.rstrip(b"\n").split(b" ") for line in table]
        return [
            Mount(
                re.sub(rb"\\([0-7]{3})", lambda octal: bytes([int(octal[1], 8)]), row[4]),
                os.makedev(*map(int, row[2].split(b":"))),
                os.fsdecode(row[row.index(b"-", 6) + 1]),
            )
            for row in rows
        ]
    except (OSError, ValueError, IndexError):
        return []
