"""Checks that a round trip gave a corpus back."""

from enum import Enum, auto
from pathlib import Path

import numpy as np

from tools.benchmark.cases import files_in


class Check(Enum):
    """What must come back unchanged."""

    BYTES = auto()
    PIXELS = auto()
    """The pixels of images, and the bytes of other files."""
    NAMES = auto()


def differences(source: Path, restored: Path, check: Check) -> list[Path]:
    """The files that are missing, extra or changed."""
    before, after = set(files_in(source)), set(files_in(restored))
    changed = {name for name in before & after if not _same(source / name, restored / name, check)}
    return sorted(changed | (before ^ after))


def _same(first: Path, second: Path, check: Check) -> bool:
    if check is Check.NAMES or first.read_bytes() == second.read_bytes():
        return True
    if check is Check.BYTES:
        return False
    if first.suffix == ".npy":
        return np.array_equal(np.load(first), np.load(second))

    from tools.benchmark import images  # Needs the benchmark extra.

    before, after = images.read(first), images.read(second)
    return before is not None and after is not None and np.array_equal(before, after)
