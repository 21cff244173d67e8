"""What each generation of an archive must hold, worked out from the inputs alone."""

import io
from hashlib import sha256
from typing import Any

import numpy as np
from PIL import Image

from tools.release.entries import Entry
from tools.release.recipes import Recipe, Removal

Members = dict[str, dict[str, Any]]
"""What is promised of each member, by its path."""


def describe(recipe: Recipe) -> dict[str, Any]:
    promise = "bytes"
    if "--pixels" in recipe.flags:
        promise = "pixels"
    elif "--unordered" in recipe.flags:
        promise = "rows"
    members: Members = {}
    generations = {}
    for number, step in enumerate(recipe.generations, 1):
        if isinstance(step, Removal):
            inside = tuple(f"{path}/" for path in step.paths)
            members = {p: m for p, m in members.items() if not f"{p}/".startswith(inside)}
        else:
            has_metadata = "--no-metadata" not in recipe.flags
            members = members | {e.path: _member(e, promise, has_metadata) for e in step}
        generations[str(number)] = members
    return {"promise": promise, "generations": generations}


def digest(data: bytes, promise: str = "bytes") -> str:
    """Hashes what must come back of a file: its `bytes`, its `pixels`, or its `rows` unordered."""
    if promise == "pixels":
        with Image.open(io.BytesIO(data)) as image:
            data = f"{image.mode} {image.width} {image.height}".encode() + image.tobytes()
    elif promise == "rows" and data.startswith(b"\x93NUMPY"):
        array = np.load(io.BytesIO(data))
        rows = sorted(row.tobytes() for row in array)
        data = f"{array.dtype.str} {array.shape}".encode() + b"".join(rows)
    elif promise == "rows":
        header, *rows = data.splitlines(keepends=True)
        data = header + b"".join(sorted(rows))
    return sha256(data).hexdigest()


def _member(entry: Entry, promise: str, has_metadata: bool) -> dict[str, Any]:
    member: dict[str, Any] = {"kind": entry.kind}
    if entry.kind == "file":
        member["sha256"] = digest(entry.data, promise)
    if entry.target:
        member["target"] = entry.target
    if has_metadata:
        member |= {"mode": entry.mode, "mtime_ns": entry.mtime_ns, "owner": entry.owner}
        if entry.attributes:
            member["attributes"] = entry.attributes
    elif entry.kind == "file":
        member["executable"] = bool(entry.mode & 0o100)
    return member
