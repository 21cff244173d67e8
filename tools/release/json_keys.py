"""The keys that each command prints with `--json`, and their types, found by running it."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tools.release import contents, entries
from tools.release.command import Run
from tools.release.entries import Entry

_TYPES = {
    type(None): "null",
    bool: "boolean",
    int: "integer",
    float: "number",
    str: "string",
    list: "array",
    dict: "object",
}
_MAPS = ("not_modelled",)
"""Objects whose keys are messages. Only the type of their values is promised."""


def describe(run: Run, scratch: Path) -> dict[str, dict[str, list[str]]]:
    files = {"a.txt": contents.text(1), "b.png": contents.image(contents.pixels(1, 32))}
    links = [
        Entry("data/soft", kind="symlink", target="a.txt"),
        Entry("data/hard", kind="hard_link", target="data/a.txt"),
    ]
    entries.write([*entries.folder("data", files), *links, Entry("more", b"more")], scratch)
    data, more, archive, bare = (scratch / name for name in ("data", "more", "a.dsa", "bare.dsa"))
    uses: dict[str, tuple[str | Path, ...]] = {
        "pack": (data, "-o", archive),
        "pack --no-metadata": (data, "-o", bare),
        "pack --dry-run": (data,),
        "pack -o -": (data,),
        "append --dry-run": (archive, more),
        "append": (archive, more),
        "unpack": (archive, "-o", scratch / "restored"),
        "unpack --tar": (archive,),
        "ls": (archive,),
        "ls (without metadata)": (bare,),
        "info": (archive,),
        "verify": (archive,),
        "verify --quick": (archive,),
        "verify --against": (data, bare),
        "repair": (archive, "-o", scratch / "repaired.dsa"),
        "rm": (archive, "more"),
        "compact": (archive,),
        "train": (data, "-o", scratch / "a.dsm", "--level", "fast"),
    }
    found = {}
    for use, arguments in uses.items():
        output = run(*use.partition(" (")[0].split(), *arguments, "--json", "--quiet")
        has_data_on_stdout = use in ("pack -o -", "unpack --tar")
        printed = output.err if has_data_on_stdout else output.out.decode()
        found[use] = key_types([json.loads(line) for line in printed.splitlines()])
    return found


def key_types(objects: list[dict[str, Any]]) -> dict[str, list[str]]:
    """Maps paths such as `shares[].kind` to types. `absent` means that some objects lack it."""
    return dict(_keys("", objects))


def _keys(prefix: str, objects: list[dict[str, Any]]) -> Iterator[tuple[str, list[str]]]:
    for key in sorted({key for item in objects for key in item}):
        values = [item[key] for item in objects if key in item]
        yield from _values(prefix + key, values, is_optional=len(values) < len(objects))


def _values(
    path: str, values: list[Any], is_optional: bool = False
) -> Iterator[tuple[str, list[str]]]:
    if not values:
        return
    yield path, sorted({_TYPES[type(value)] for value in values}) + ["absent"] * is_optional
    items = [item for value in values if isinstance(value, list) for item in value]
    yield from _values(f"{path}[]", items)
    objects = [value for value in values if isinstance(value, dict)]
    if path in _MAPS:
        yield from _values(f"{path}.*", [value for item in objects for value in item.values()])
    else:
        yield from _keys(f"{path}.", objects)
