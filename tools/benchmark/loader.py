"""Measures the images that `dsarc.Loader` delivers in a CPU second, beside Pillow on the folder."""

import argparse
import statistics
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
from PIL import Image

import dsarc
from dsarc.archive.options import Level
from dsarc.archive.reading.arrays import Array

_BATCH = 64
_PILLOW = "Pillow"
_LEVELS: tuple[Level, ...] = "fast", "default"


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.benchmark.loader", description=__doc__)
    add = parser.add_argument
    add("folder", metavar="FOLDER", type=Path, help="PNGs of one size, in a folder for each class")
    add("archives", metavar="ARCHIVE", type=Path, nargs="*", help="of FOLDER (default: pack it)")
    add("--runs", type=int, default=3, help="the median of so many is given (default: 3)")
    arguments = parser.parse_args(argv)
    with tempfile.TemporaryDirectory() as scratch:
        archives = arguments.archives or [
            _packed(arguments.folder, level, Path(scratch)) for level in _LEVELS
        ]
        rates = measure(arguments.folder, archives, arguments.runs)
    print("| Read by | Images a CPU second | Ratio |\n| --- | --: | --: |")
    for name, rate in rates.items():
        print(f"| {name} | {rate:,.0f} | {rate / rates[_PILLOW]:.2f} |")


def measure(folder: Path, archives: Sequence[Path], runs: int) -> dict[str, float]:
    """A first epoch includes listing the folder or opening the archive. All must sum alike."""
    rates: dict[str, list[float]] = defaultdict(list)
    sums = set()

    def epoch(name: str, batches: Iterable[tuple[Array, Array]], start: float) -> None:
        count, total = 0, 0
        for images, labels in batches:
            count += len(labels)
            total += int(images.reshape(len(labels), -1).sum(1, np.int64) @ (labels + 1))
        rates[name].append(count / (time.process_time() - start))
        sums.add((count, total))

    for _ in range(runs):
        epoch(_PILLOW, _pillow_batches(folder), time.process_time())
        for archive in archives:
            start = time.process_time()
            with dsarc.Loader(archive, _BATCH, threads=1) as loader:
                epoch(f"{archive.name}, first epoch", loader, start)
                epoch(f"{archive.name}, second epoch", loader, time.process_time())
    if len(sums) > 1:
        raise SystemExit("the loader and Pillow gave different images or labels")
    return {name: statistics.median(own) for name, own in rates.items()}


def _packed(folder: Path, level: Level, scratch: Path) -> Path:
    dsarc.pack(folder, archive := scratch / f"{level}.dsa", level=level)
    return archive


def _pillow_batches(folder: Path) -> Iterator[tuple[Array, Array]]:
    paths = sorted(map(str, folder.glob("*/*.png")))
    _, labels = np.unique([path.split("/")[-2] for path in paths], return_inverse=True)
    order = np.random.default_rng(0).permutation(len(paths))
    for at in range(0, len(order), _BATCH):
        chosen = order[at : at + _BATCH]
        yield np.stack([np.asarray(Image.open(paths[n])) for n in chosen]), labels[chosen]


if __name__ == "__main__":
    main()
