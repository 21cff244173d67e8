"""Times `pack`, `verify` and `unpack` on one Dask worker and on two, all on this machine.

python -m tools.benchmark.cluster FOLDER...
"""

import argparse
import filecmp
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import distributed

from tools.benchmark import usage
from tools.benchmark.errors import BenchmarkError

_HOST = "127.0.0.1"
_START_SECONDS = 60
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_SCHEDULER = f"""
import asyncio, sys, distributed

async def main():
    async with distributed.Scheduler(
        host="{_HOST}", port=0, dashboard=False, dashboard_address="{_HOST}:0",
        scheduler_file=sys.argv[1],
    ) as scheduler:
        await scheduler.finished()

asyncio.run(main())
"""
_WORKER = f"""
import asyncio, sys, distributed
import dsarc.archive.cluster.tasks
import dsarc.archive.chunks.jpeg_chunk, dsarc.archive.chunks.raster_chunk

async def main():
    async with distributed.Worker(
        sys.argv[1], host="{_HOST}", nthreads=1, dashboard=False, dashboard_address="{_HOST}:0",
        local_directory=sys.argv[2],
    ) as worker:
        await worker.finished()

exec(sys.argv[3])
asyncio.run(main())
"""


class Loopback:
    """A scheduler, and workers of one thread, each a process of its own."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._processes = folder, list[subprocess.Popen[bytes]]()
        self.address = ""

    def start_scheduler(self) -> None:
        file = self._folder / "scheduler.json"
        scheduler = self._start(_SCHEDULER, str(file))
        deadline = time.monotonic() + _START_SECONDS
        while not file.exists() or not file.read_text().rstrip().endswith("}"):
            if scheduler.poll() is not None or time.monotonic() > deadline:
                raise BenchmarkError(f"the scheduler did not start: see {self._folder / 'log'}")
            time.sleep(0.05)
        self.address = json.loads(file.read_text())["address"]

    def start_worker(self, prelude: str = "") -> "subprocess.Popen[bytes]":
        """`prelude` is Python that it runs first."""
        return self._start(_WORKER, self.address, str(self._folder), prelude)

    def wait_for_workers(self, count: int) -> None:
        with distributed.Client(self.address, set_as_default=False) as client:
            client.wait_for_workers(count, _START_SECONDS)

    def stop(self) -> None:
        for process in self._processes:
            process.kill()
            process.wait()

    def _start(self, script: str, *arguments: str) -> "subprocess.Popen[bytes]":
        environment: Mapping[str, str] = os.environ | _ONE_THREAD
        with open(self._folder / "log", "ab") as log:
            command = [sys.executable, "-c", script, *arguments]
            process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=environment
            )
        self._processes.append(process)
        return process


@contextmanager
def loopback(folder: Path) -> Iterator[Loopback]:
    cluster = Loopback(folder)
    try:
        cluster.start_scheduler()
        yield cluster
    finally:
        cluster.stop()


def main(argv: Sequence[str]) -> None:
    parser = argparse.ArgumentParser(description=(__doc__ or "").partition("\n")[0])
    parser.add_argument("folders", metavar="FOLDER", nargs="+", type=Path)
    folders = [folder.resolve() for folder in parser.parse_args(argv).folders]
    used: dict[tuple[Path, str], list[usage.Usage]] = {}
    with tempfile.TemporaryDirectory() as scratch, loopback(Path(scratch)) as cluster:
        for count in (1, 2):
            cluster.start_worker()
            cluster.wait_for_workers(count)
            for number, folder in enumerate(folders):
                archive = f"{scratch}/{number}-{count}.dsa"
                for command, *arguments in (
                    ("pack", str(folder), "-o", archive),
                    ("verify", archive),
                    ("unpack", archive, "-o", f"{archive}.out"),
                ):
                    line = [sys.executable, "-m", "dsarc", command, *arguments]
                    run = usage.run([*line, "--scheduler", cluster.address], Path.cwd())
                    used.setdefault((folder, command), []).append(run)
                if not filecmp.cmp(archive, f"{scratch}/{number}-1.dsa", shallow=False):
                    raise BenchmarkError(f"two workers packed {folder} differently from one")
    print("| Folder | Command | Wall s, 1 / 2 workers | Speed-up | Client CPU s | Client peak MB |")
    print("| --- | --- | --: | --: | --: | --: |")
    for (folder, command), (one, two) in used.items():
        print(
            f"| {folder.name} | `{command}` | {one.wall_seconds:.2f} / {two.wall_seconds:.2f} "
            f"| {one.wall_seconds / two.wall_seconds:.2f} | {two.cpu_seconds:.2f} "
            f"| {two.peak_bytes / 1e6:.0f} |"
        )


if __name__ == "__main__":
    main(sys.argv[1:])
