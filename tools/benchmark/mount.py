"""Times `diff -r` through a fresh mount against `unpack`.

Usage: python -m tools.benchmark.mount ARCHIVE FOLDER [RUNS], where ARCHIVE is FOLDER packed.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

_DSARC = (sys.executable, "-m", "dsarc")


def main(archive: str, folder: str, runs: str = "3") -> None:
    for _ in range(int(runs)):
        unpacked, mounted = (_timed(task, archive, Path(folder)) for task in (_unpack, _diff))
        print(
            "unpack {:.1f} s ({:.1f} s CPU), ".format(*unpacked)
            + "mount and diff {:.1f} s ({:.1f} s CPU), ".format(*mounted)
            + f"ratio {mounted[0] / unpacked[0]:.2f}"
        )


def _timed(task: Callable[[str, Path, str], None], archive: str, folder: Path) -> tuple[float, ...]:
    """Wall and CPU seconds, of all the processes that the task starts."""

    def clocks() -> tuple[float, float]:
        used = resource.getrusage(resource.RUSAGE_CHILDREN)
        return time.perf_counter(), used.ru_utime + used.ru_stime

    with tempfile.TemporaryDirectory() as scratch:
        before = clocks()
        task(archive, folder.resolve(), scratch)
        return tuple(end - start for start, end in zip(before, clocks(), strict=True))


def _unpack(archive: str, _: Path, scratch: str) -> None:
    subprocess.run([*_DSARC, "unpack", "-q", archive, "-o", scratch], check=True)


def _diff(archive: str, folder: Path, scratch: str) -> None:
    with subprocess.Popen([*_DSARC, "mount", "-q", archive, scratch]) as mount:
        try:
            while not os.path.ismount(scratch) and mount.poll() is None:
                time.sleep(0.02)
            subprocess.run(["diff", "-r", folder, Path(scratch, folder.name)], check=True)
        finally:
            mount.terminate()


if __name__ == "__main__":
    main(*sys.argv[1:])
