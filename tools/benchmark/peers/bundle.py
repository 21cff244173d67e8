"""A peer's archive: its coded streams, end to end.

Names and lengths go to an index beside it, which is not counted in the peer's size.
"""

import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

Recipe = dict[str, Any]
"""What a peer needs, besides the streams, to write a file again. Empty for a file kept whole."""

Coded = tuple[Recipe, list[bytes]]


def pack(archive: Path, source: Path, encode: Callable[[Path], Coded | None]) -> None:
    """Keeps whole each file for which `encode` gives None."""
    index = []
    with archive.open("wb") as output:
        for path in sorted(path for path in [source, *source.rglob("*")] if path.is_file()):
            recipe, streams = encode(path) or ({}, [path.read_bytes()])
            index.append((str(path), recipe, [output.write(stream) for stream in streams]))
    _index_of(archive).write_text(json.dumps(index))


def unpack(archive: Path, decode: Callable[[Path, Recipe, Iterator[bytes]], None]) -> None:
    with archive.open("rb") as file:
        for name, recipe, lengths in json.loads(_index_of(archive).read_text()):
            path, streams = Path(name), map(file.read, lengths)
            path.parent.mkdir(parents=True, exist_ok=True)
            if recipe:
                decode(path, recipe, streams)
            else:
                path.write_bytes(next(streams))


def _index_of(archive: Path) -> Path:
    return archive.with_suffix(".json")
