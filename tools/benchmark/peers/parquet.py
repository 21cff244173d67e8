"""Parquet with zstd level 19 on one thread: `pack ARCHIVE SOURCE` or `unpack ARCHIVE`.

It keeps typed values, so the text that it writes again is not the text that it read.
"""

import json
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pyarrow
import pyarrow.csv
import pyarrow.json
import pyarrow.parquet

from tools.benchmark.peers import bundle

_ZSTD_LEVEL = 19
_READERS = {
    ".csv": partial(pyarrow.csv.read_csv, read_options=pyarrow.csv.ReadOptions(use_threads=False)),
    ".jsonl": partial(
        pyarrow.json.read_json, read_options=pyarrow.json.ReadOptions(use_threads=False)
    ),
}


def encode(path: Path) -> bundle.Coded | None:
    if not (read := _READERS.get(path.suffix.lower())):
        return None
    stream = pyarrow.BufferOutputStream()
    try:
        pyarrow.parquet.write_table(
            read(path), stream, compression="zstd", compression_level=_ZSTD_LEVEL
        )
    except (pyarrow.ArrowException, UnicodeError):
        return None
    return {"kind": path.suffix.lower()}, [stream.getvalue().to_pybytes()]


def decode(path: Path, recipe: bundle.Recipe, streams: Iterator[bytes]) -> None:
    table = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(next(streams))).read(use_threads=False)
    if recipe["kind"] == ".csv":
        pyarrow.csv.write_csv(table, path)
    else:
        path.write_text("".join(json.dumps(row, default=str) + "\n" for row in table.to_pylist()))


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["pack", archive, source]:
            bundle.pack(Path(archive), Path(source), encode)
        case ["unpack", archive]:
            bundle.unpack(Path(archive), decode)
        case _:
            sys.exit(__doc__)
