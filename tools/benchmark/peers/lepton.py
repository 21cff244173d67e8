"""Lepton on one thread: `pack ARCHIVE SOURCE` or `unpack ARCHIVE`."""

import sys
from collections.abc import Iterator
from pathlib import Path

import lepton_jpeg_python

from tools.benchmark.peers import bundle


def encode(path: Path) -> bundle.Coded | None:
    try:
        stream = lepton_jpeg_python.compress_bytes(path.read_bytes(), {"max_partitions": 1})
    except RuntimeError:
        return None
    return {"kind": "jpeg"}, [stream]


def decode(path: Path, recipe: bundle.Recipe, streams: Iterator[bytes]) -> None:
    path.write_bytes(lepton_jpeg_python.decompress_bytes(next(streams)))


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["pack", archive, source]:
            bundle.pack(Path(archive), Path(source), encode)
        case ["unpack", archive]:
            bundle.unpack(Path(archive), decode)
        case _:
            sys.exit(__doc__)
