"""Where the CPU time of `pack` and `unpack` goes, with one thread.

python -m tools.benchmark.stages FOLDER...
"""

import argparse
import os
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest.mock import patch

import dsarc
from dsarc import kernels

_STAGES = {
    "Files and cells": ("png_", "scan_", "table_", "list_", "lzw_", "packbits_"),
    "Deflate": ("deflate_",),
    "Fitting": ("_train", "_sample", "survey", "series_apply"),
    "Encoding": ("_encode", "_load", "_symbols"),
    "Decoding": ("_decode", "_store"),
}
"""Each kernel belongs to the first stage that has a part of its name."""
_REST = "Python and libraries", "System"


def main(argv: Sequence[str]) -> None:
    parser = argparse.ArgumentParser(description=(__doc__ or "").partition("\n")[0])
    parser.add_argument("folders", metavar="FOLDER", nargs="+", type=Path)
    folders = parser.parse_args(argv).folders
    print("| Corpus | Command | CPU s |", " | ".join([*_STAGES, *_REST]), "|")
    print("|---|---|" + "--:|" * (1 + len(_STAGES) + len(_REST)))
    for folder in folders:
        with tempfile.TemporaryDirectory() as scratch:
            archive = Path(scratch, "a.dsa")
            with _row(f"{folder.name} | `pack`"):
                dsarc.pack(folder, archive, threads=1)
            with _row("| `unpack`"):
                dsarc.unpack(archive, Path(scratch, "out"), threads=1)


@contextmanager
def _row(label: str) -> Iterator[None]:
    spent, in_kernels = Counter[str](), 0.0

    def timed(kernel: Callable[..., object], stage: str) -> Callable[..., object]:
        def run(*arguments: object) -> object:
            nonlocal in_kernels
            start, system = time.thread_time_ns(), os.times().system
            try:
                return kernel(*arguments)
            finally:
                spent[stage] += time.thread_time_ns() - start
                in_kernels += os.times().system - system

        return run

    with ExitStack() as patches:
        for name, kernel in [*vars(kernels).items()]:
            if stages := [s for s, parts in _STAGES.items() if any(p in name for p in parts)]:
                patches.enter_context(patch.object(kernels, name, timed(kernel, stages[0])))
        start, system = time.thread_time(), os.times().system
        yield
        total, system = time.thread_time() - start, os.times().system - system - in_kernels
    seconds = [spent[stage] / 1e9 for stage in _STAGES]
    seconds += [total - sum(seconds) - system, system]
    shares = (f"{own / total:.0%}" if own >= total / 200 else "" for own in seconds)
    print(f"| {label} | {total:.1f} |", " | ".join(shares), "|", flush=True)


if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    main(sys.argv[1:])
