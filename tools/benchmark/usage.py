"""Runs a command, and says what it used.

A process's peak memory starts from that of the process that spawned it. So the command is spawned
by a bare interpreter that runs this file, whose 12 MB or so is the least that can be reported.
"""

import os
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

_MAXRSS_UNIT = 1 if sys.platform == "darwin" else 1024


class Usage(NamedTuple):
    cpu_seconds: float
    wall_seconds: float
    peak_bytes: int


def run(command: Sequence[str], folder: Path) -> Usage:
    launcher = [sys.executable, "-I", "-S", __file__, *command]
    done = subprocess.run(launcher, cwd=folder, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise subprocess.CalledProcessError(done.returncode, command, stderr=done.stderr)
    cpu, wall, peak = done.stdout.split()
    return Usage(float(cpu), float(wall), int(peak))


def _launch(command: list[str]) -> int:
    silence = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
    start = time.perf_counter()
    _, status, used = os.wait4(
        os.posix_spawnp(command[0], command, os.environ, file_actions=silence), 0
    )
    print(used.ru_utime + used.ru_stime, time.perf_counter() - start, used.ru_maxrss * _MAXRSS_UNIT)
    return os.waitstatus_to_exitcode(status)


if __name__ == "__main__":
    sys.exit(_launch(sys.argv[1:]))
