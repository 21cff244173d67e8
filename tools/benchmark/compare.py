"""Checks that a round trip gave a corpus back."""

from pathlib import Path

import numpy as np

from tools.benchmark.cases import files_in


def differences(source: Path, restored: Path, exact: bool) -> list[Path]:
    """The files that are missing, extra or changed. Unless `exact`, equal pixels are enough."""
    before, after = set(files_in(source)), set(files_in(restored))
    changed = {name for name in before & after if not _same(source / name, restored / name, exact)}
    return sorted(changed | (before ^ after))


def _same(first: Path, second: Path, exact: bool) -> bool:
    if first.read_bytes() == second.read_bytes():
        return True
    if exact:
        return False
    if first.suffix == ".npy":
        return np.array_equal(np.load(first), np.load(second))

    from tools.benchmark import images  # Needs the benchmark extra.

    before, after = images.read(first), images.read(second)
    return before is not None and after is not None and np.array_equal(before, after)
