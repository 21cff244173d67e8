"""Measures dsarc on made-up data of great extent. docs/scale.md has the method and the figures."""

import argparse
import filecmp
import os
import shutil
import struct
import sys
import tempfile
import time
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from unittest.mock import Mock

import numpy as np
from blake3 import blake3
from numpy.typing import NDArray

import dsarc
from dsarc.archive.reading.catalog import Catalog
from dsarc.archive.storage.remote.file import RemoteFile
from tools.benchmark import usage

_SIDE = 12
_FOLDER_FILES = 1000
_MIB = 1 << 20
_RUNS = 5


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.benchmark.scale", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(_PARTS)}; or all")
    parser.add_argument("--files", type=int, nargs="+", default=[100_000, 1_000_000])
    parser.add_argument("--bytes", type=int, default=9 * 10**9, help="in the large file")
    parser.add_argument("--generations", type=int, default=1000)
    parser.add_argument("--photos", type=int, default=1600, help="among which pairs lie")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts).difference(_PARTS):
        parser.error(f"there is no part called {min(unknown)}")
    for name in arguments.parts or _PARTS:
        with tempfile.TemporaryDirectory() as scratch:
            for line in _PARTS[name](Path(scratch), arguments):
                print(f"{name}: {line}", flush=True)


def many_files(scratch: Path, arguments: argparse.Namespace) -> Iterator[str]:
    """Each count adds to the files of the one before."""
    written = 0
    for count in sorted(arguments.files):
        for number, data in enumerate(_tiny_pngs(written, count), written):
            _write(f"{scratch}/{_path(number)}", data)
        written = count
        yield from (f"{count:,}, {line}" for line in _round_trip(scratch, "data"))
        for command in ("cat", "ls"):
            used = _best(scratch, command, "a.dsa", _path(count * 2 // 3))
            yield f"{count:,}, {command} of one: {_shown(used)}"


def large_file(scratch: Path, arguments: argparse.Namespace) -> Iterator[str]:
    """Noise, with a hole of 40% in its middle, so that the archive passes 4 GiB too."""
    with open(scratch / "large", "wb") as file:
        for number in range(-(-arguments.bytes // _MIB)):
            if not 0.3 <= number * _MIB / arguments.bytes < 0.7:
                file.seek(number * _MIB)
                file.write(blake3(b"%d" % number).digest(_MIB))
        file.truncate(arguments.bytes)
    yield from (f"{arguments.bytes:,} bytes, {line}" for line in _round_trip(scratch, "large"))


def generations(scratch: Path, arguments: argparse.Namespace) -> Iterator[str]:
    """Each adds one file."""
    many, one, count = scratch / "many.dsa", scratch / "one.dsa", arguments.generations
    for number, data in enumerate(_tiny_pngs(0, count)):
        _write(path := f"{scratch}/data/{number:07}.bin", data[8:])
        start = time.process_time()
        dsarc.append(many, path, threads=1) if number else dsarc.pack(path, many, threads=1)
    yield f"the last append: {1000 * (time.process_time() - start):.0f} ms"
    dsarc.pack((scratch / "data").iterdir(), one, threads=1)
    for archive, held in ((one, 1), (many, count)):
        times = []
        for _ in range(_RUNS):
            start = time.process_time()
            with dsarc.open(archive) as reader:
                times.append(time.process_time() - start)
        summaries = sum(e.end - e.offset for e in reader.catalog.entries if e.kind == b"s")
        yield (
            f"{held:,}: {archive.stat().st_size:,} bytes, {summaries:,} in summaries, "
            f"{_requests(archive)} requests at a URL, open {1000 * min(times):.1f} ms, "
            f"ls {_shown(_best(scratch, 'ls', archive.name))}"
        )


def near_duplicates(scratch: Path, arguments: argparse.Namespace) -> Iterator[str]:
    """Each tenth photo of the first half recurs, slightly changed, in the second."""
    half = arguments.photos // 2
    for number in range(2 * half):
        rng = np.random.default_rng(number - half * (number >= half and number % 10 == 0))
        shades = np.kron(rng.uniform(60, 190, (16, 16)), np.ones((16, 16)))
        pixels = shades + rng.normal(0, 8, shades.shape)
        pixels += np.random.default_rng([1, number]).normal(0, 0.5, shades.shape)
        _write(f"{scratch}/{_path(number)}", _png(pixels.clip(0, 255).astype(np.uint8)))
    for flags in ((), ("--no-reorder",)):
        used = _run(scratch, "pack", "data", "-o", "a.dsa", "--force", "--threads", "1", *flags)
        size = (scratch / "a.dsa").stat().st_size
        yield f"{' '.join(['pack', *flags])}: {size:,} bytes, {_shown(used)}"


_PARTS: dict[str, Callable[[Path, argparse.Namespace], Iterator[str]]] = {
    "files": many_files,
    "large": large_file,
    "generations": generations,
    "pairs": near_duplicates,
}


def _requests(archive: Path) -> int:
    """To list it from a store that only counts them."""
    data = archive.read_bytes()
    store = Mock(url=archive.name, open=lambda: len(data))
    store.read.side_effect = lambda start, end: data[start:end]
    Catalog(RemoteFile(store)).layers()
    return len(store.read.call_args_list)


def _round_trip(scratch: Path, name: str) -> Iterator[str]:
    used = _run(scratch, "pack", name, "-o", "a.dsa", "--force", "--threads", "1")
    yield f"pack: {_shown(used)}, {(scratch / 'a.dsa').stat().st_size:,} bytes"
    yield f"unpack: {_shown(_run(scratch, 'unpack', 'a.dsa', '-o', 'out', '--threads', '1'))}"
    if not _are_equal(f"{scratch}/{name}", f"{scratch}/out/{name}"):
        raise SystemExit(f"{name} did not come back as it was")
    shutil.rmtree(scratch / "out")


def _are_equal(first: str, second: str) -> bool:
    if not os.path.isdir(first):
        return filecmp.cmp(first, second, shallow=False)
    names = sorted(os.listdir(first))
    pairs = ((f"{first}/{name}", f"{second}/{name}") for name in names)
    return names == sorted(os.listdir(second)) and all(_are_equal(*pair) for pair in pairs)


def _run(scratch: Path, *arguments: str) -> usage.Usage:
    return usage.run([sys.executable, "-m", "dsarc", *arguments], scratch)


def _best(scratch: Path, *arguments: str) -> usage.Usage:
    return min(_run(scratch, *arguments) for _ in range(_RUNS))


def _shown(used: usage.Usage) -> str:
    return f"{used.cpu_seconds:.2f} s CPU, {used.peak_bytes / 1e6:,.0f} MB"


def _path(number: int) -> str:
    return f"data/{number // _FOLDER_FILES:04}/{number:07}.png"


def _write(path: str, data: bytes) -> None:
    try:
        with open(path, "wb", buffering=0) as file:
            file.write(data)
    except FileNotFoundError:
        os.makedirs(os.path.dirname(path))
        _write(path, data)


def _tiny_pngs(first: int, end: int) -> Iterator[bytes]:
    """Smooth at random, and all different."""
    for start in range(first, end, _FOLDER_FILES):
        shape = min(_FOLDER_FILES, end - start), _SIDE, _SIDE
        steps = np.random.default_rng(start).normal(0, 3, shape)
        images = 128 + steps.cumsum(axis=1).cumsum(axis=2)
        yield from map(_png, images.clip(0, 255).astype(np.uint8))


def _png(grey: NDArray[np.uint8]) -> bytes:
    def chunk(body: bytes) -> bytes:
        return (len(body) - 4).to_bytes(4) + body + zlib.crc32(body).to_bytes(4)

    height, width = grey.shape
    rows = np.zeros((height, width + 1), np.uint8)
    rows[:, 1:] = grey
    head = struct.pack(">4sIIB4x", b"IHDR", width, height, 8)
    bodies = head, b"IDAT" + zlib.compress(rows.tobytes()), b"IEND"
    return b"\x89PNG\r\n\x1a\n" + b"".join(map(chunk, bodies))


if __name__ == "__main__":
    main()
