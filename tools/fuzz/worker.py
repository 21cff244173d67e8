"""The loop that runs in the sanitized process: `TARGET FOLDER SEED SECONDS RUNS [INPUT...]`."""

import faulthandler
import logging
import os
import signal
import struct
import sys
import time
import traceback
from pathlib import Path
from random import Random

from blake3 import blake3

from tools.fuzz import targets

LARGEST_INPUT = 1 << 14
LONGEST_RUN = 10
"""CPU seconds, under the sanitizers. More is a hang."""
PROGRESS = struct.Struct("<3Q")
"""The runs, those that got past the first checks, and the size of the input that follows."""

_LEAST_WORK = 200_000
_ACCEPTED_FAVOUR = 4
_TRACED = 4
"""Following Python nearly doubles the time, so it is done for one run in so many."""


def keep(folder: Path, data: bytes) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / blake3(data).hexdigest(8)
    path.write_bytes(data)
    return path


def save_fault(folder: Path, data: bytes, report: str) -> None:
    keep(folder / "faults", data).with_suffix(".txt").write_text(report)


class _Fuzzer:
    def __init__(self, name: str, folder: Path) -> None:
        from tools.fuzz.coverage import Coverage

        self._target, self._folder, self._coverage = targets.load(name), folder, Coverage()
        self._progress = os.open(folder / "progress", os.O_WRONLY | os.O_CREAT)
        self._corpus: list[bytes] = []
        self._weights: list[float] = []
        self._faults: set[str] = set()
        self._runs = self._accepted = 0

    def fuzz(self, random: Random, seconds: float, runs: float) -> None:
        waiting = sorted((self._folder / "corpus").iterdir(), key=lambda p: (-p.stat().st_size, p))
        while self._runs < runs and time.process_time() < seconds:
            if waiting:
                self._try(waiting.pop().read_bytes(), is_kept=True)
                continue
            (data,) = random.choices(self._corpus, cum_weights=self._weights)
            for _ in range(random.choice([1, 1, 1, 2, 3])):
                data = self._target.mutate(data, random)[:LARGEST_INPUT]
            self._try(data, is_kept=False)

    def _try(self, data: bytes, is_kept: bool) -> None:
        """Each input of the corpus gets about the same share of the work."""
        self._runs += 1
        os.pwrite(self._progress, PROGRESS.pack(self._runs, self._accepted, len(data)) + data, 0)
        signal.setitimer(signal.ITIMER_PROF, LONGEST_RUN)
        is_traced = is_kept or self._runs % _TRACED == 0
        self._coverage.start(is_traced)
        try:
            is_accepted = self._target.run(data)
        except Exception as error:
            self._coverage.stop()
            self._fail(data, error)
            return
        is_new, work = self._coverage.stop()
        self._accepted += is_accepted
        if is_new and not is_traced:
            self._try(data, is_kept=True)
        elif is_new or is_kept:
            weight = (_ACCEPTED_FAVOUR if is_accepted else 1) / max(work, _LEAST_WORK)
            self._corpus.append(data)
            self._weights.append(weight + sum(self._weights[-1:]))
            keep(self._folder / "corpus", data)

    def _fail(self, data: bytes, error: Exception) -> None:
        """One input is kept for each kind of error and place."""
        frames = traceback.extract_tb(error.__traceback__)
        if (
            place := f"{type(error)} {frames[-1].filename} {frames[-1].lineno}"
        ) not in self._faults:
            self._faults.add(place)
            save_fault(self._folder, data, "".join(traceback.format_exception(error)))


def main(name: str, folder: str, seed: str, seconds: str, runs: str, *inputs: str) -> None:
    logging.disable()
    faulthandler.register(signal.SIGPROF, chain=True)  # prints the stack, and ends the process
    for path in inputs:
        signal.setitimer(signal.ITIMER_PROF, LONGEST_RUN)
        targets.load(name).run(Path(path).read_bytes())
    if not inputs:
        _Fuzzer(name, Path(folder)).fuzz(Random(seed), float(seconds), float(runs))


if __name__ == "__main__":
    main(*sys.argv[1:])
