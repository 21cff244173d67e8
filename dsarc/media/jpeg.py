"""Splits a JPEG into its coefficients and a recipe, and joins them again.

The recipe's *text* is the file without the coded data of its scans. A JPEG within that text, such
as a thumbnail, is split too, and zeros stand in its place.
"""

import re
import struct
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import NamedTuple

from dsarc import kernels
from dsarc.media.jpeg_markers import START, Structure, walk
from dsarc.media.piece import TILE_BYTES, Component, Frame, Photo, RecipeError

__all__ = ["START", "frames", "join", "split"]

MAX_BYTES = (1 << 28) - (1 << 21)
MAX_TILES = 1 << 23
MAX_RECIPE = 1 << 24

_INNER_START = re.compile(rb"\xd8\xff[\xc0-\xc4\xdb\xdd\xe0-\xff]")
"""Less its first byte, which some cameras overwrite in their previews."""
_MAX_DEPTH = 2
_MAX_INNER = 16
_MOST_TRIES = 64
_TILES_A_BYTE = 16
_LONGEST_TILE = 1024
_COUNTS = struct.Struct("<IHB")
_SCAN = struct.Struct("<3I")
_INNER = struct.Struct("<I")


class _Choices(NamedTuple):
    """What rebuilds one scan from the coefficients."""

    kept: int
    """0 for all that is written, or 1 more than the bytes of it that the file has."""
    pads: bytes = b""
    breaks: bytes = b""


@dataclass(slots=True)
class _Recipe:
    text: bytes
    structure: Structure
    choices: list[_Choices]
    inner: list[tuple[int, "_Recipe"]] = field(default_factory=list)

    def flattened(self) -> Iterator["_Recipe"]:
        yield self
        for _, recipe in self.inner:
            yield from recipe.flattened()


def split(data: bytes) -> Photo | None:
    """A scan that cannot be written again as it was keeps its remainder in the text."""
    for cautious in (False, True):
        tiles = bytearray()
        found = len(data) <= MAX_BYTES and _split(memoryview(data), tiles, 0, cautious)
        if not found:
            return None
        recipe = _build(found[0])
        try:
            if len(recipe) <= MAX_RECIPE and join(recipe, memoryview(tiles), len(data)) == data:
                return Photo(data, recipe, frames(recipe), tiles)
        except RecipeError:
            pass
    return None


def frames(recipe: bytes) -> list[Frame]:
    """The outer frame, then those within it, depth first. Their tiles lie in this order."""
    return [tuple(part.structure.components) for part in _parse_whole(recipe).flattened()]


def join(recipe: bytes, tiles: memoryview, room: int) -> bytes:
    """`room` is the most that the file can be."""
    return _join(_parse_whole(recipe), tiles, room)[0]


def most_tiles(size: int) -> int:
    """That a file of this size is allowed to claim."""
    return min(MAX_TILES, _TILES_A_BYTE * size + 64)


def _size(components: list[Component]) -> int:
    return TILE_BYTES * sum(component.tiles for component in components)


def _split(
    data: memoryview, tiles: bytearray, depth: int, cautious: bool
) -> tuple[_Recipe, int] | None:
    """Adds to `tiles`. Returns the recipe and the bytes that it covers: all, for the outer file."""
    structure = walk(data)
    size, first = _size(structure.components), len(tiles)
    data = data[: structure.end] if depth else data
    limit = min(MAX_TILES - first // TILE_BYTES, most_tiles(len(data)))
    if not structure.scans or not data or size > limit * TILE_BYTES:
        return None
    tiles += bytes(size)
    with memoryview(tiles)[first:] as own:
        choices, cuts = _read_scans(data, structure, own, cautious)
    text = bytearray().join(
        data[start:end] for start, end in zip([0, *cuts[1::2]], [*cuts[::2], None], strict=True)
    )
    if not cuts or (depth and 2 * len(text) > len(data) and sum(cuts[1::2]) - sum(cuts[::2]) < 256):
        del tiles[first:]
        return None
    inner = _split_inner(text, tiles, depth + 1, cautious) if depth < _MAX_DEPTH else []
    return _Recipe(bytes(text), structure, choices, inner), len(data)


def _read_scans(
    data: memoryview, structure: Structure, tiles: memoryview, cautious: bool
) -> tuple[list[_Choices], list[int]]:
    """Each scan's choices, and where the bytes that they stand for begin and end."""
    choices, cuts = [], []
    for scan in structure.scans:
        whole, pads, breaks = kernels.scan_read(scan.layout, tiles, data[scan.start : scan.end])
        choices.append(_Choices(0 if whole else 1, pads.rstrip(b"\0"), breaks))
        if not whole:
            break
    for number, (scan, choice) in enumerate(zip(structure.scans, choices, strict=False)):
        end = scan.end
        if cautious or choice.kept:
            written = kernels.scan_write(
                scan.layout, tiles, choice.pads, choice.breaks, end - scan.start + 1
            )
            same = _shared_start(written, data[scan.start : end])
            choices[number], end = (
                choice._replace(kept=0 if same == len(written) else same + 1),
                scan.start + same,
            )
        cuts += [scan.start, end]
    return choices, cuts


def _shared_start(a: bytes, b: memoryview) -> int:
    import numpy as np

    size = min(len(a), len(b))
    differs = np.frombuffer(a, np.uint8, size) != np.frombuffer(b, np.uint8, size)
    return int(differs.argmax()) if differs.any() else size


def _split_inner(
    text: bytearray, tiles: bytearray, depth: int, cautious: bool
) -> list[tuple[int, _Recipe]]:
    inner: list[tuple[int, _Recipe]] = []
    original, end = bytes(text), 1
    for _ in range(_MOST_TRIES):
        if len(inner) == _MAX_INNER or not (match := _INNER_START.search(original, end + 1)):
            break
        end = (at := match.start() - 1) + 1
        if found := _split(memoryview(original)[at:], tiles, depth, cautious):
            inner.append((at, found[0]))
            text[at : at + found[1]] = bytes(found[1])
            end = at + found[1]
    return inner


def _join(recipe: _Recipe, tiles: memoryview, room: int) -> tuple[bytes, memoryview]:
    """Returns the file, and the tiles that follow its own and its inner frames'."""
    size = _size(recipe.structure.components)
    own, rest, text = tiles[:size], tiles[size:], bytearray(recipe.text)
    for at, inner in recipe.inner:
        data, rest = _join(inner, rest, max(len(text) - at, 0))
        text[at : at + len(data)] = data
    parts: list[bytes | bytearray] = []
    done, room = 0, room - len(text)
    for scan, choice in zip(recipe.structure.scans, recipe.choices, strict=False):
        most = choice.kept - 1 if choice.kept else size // TILE_BYTES * _LONGEST_TILE
        data = kernels.scan_write(
            scan.layout, own, choice.pads, choice.breaks, max(min(most, room + 1), 0)
        )
        parts += [text[done : scan.start], data]
        done, room = scan.start, room - len(data)
    if room < 0:
        raise RecipeError("a JPEG is longer than it may be")
    return b"".join([*parts, text[done:]]), rest


def _build(recipe: _Recipe) -> bytes:
    parts = [_COUNTS.pack(len(recipe.text), len(recipe.choices), len(recipe.inner)), recipe.text]
    for kept, pads, breaks in recipe.choices:
        gaps = array("I", (b - a for a, b in pairwise([0, *array("I", breaks)])))
        parts += [_SCAN.pack(kept, len(pads), len(gaps)), pads, gaps.tobytes()]
    for at, inner in recipe.inner:
        parts += [_INNER.pack(at), _build(inner)]
    return b"".join(parts)


def _parse_whole(data: bytes) -> _Recipe:
    rest = memoryview(data)

    def take(size: int) -> bytes:
        nonlocal rest
        if size > len(rest):
            raise RecipeError("a recipe is cut short")
        taken, rest = rest[:size], rest[size:]
        return bytes(taken)

    def parse(depth: int) -> _Recipe:
        size, scans, inner = _COUNTS.unpack(take(_COUNTS.size))
        recipe = _Recipe(text := take(size), walk(text), [])
        if not 0 < scans <= len(recipe.structure.scans) or inner > _MAX_INNER * (
            depth < _MAX_DEPTH
        ):
            raise RecipeError("a recipe does not match its JPEG")
        for _ in range(scans):
            kept, pads, breaks = _SCAN.unpack(take(_SCAN.size))
            padding, gaps = take(pads), array("I", take(4 * breaks))
            if sum(gaps) >= 1 << 32:
                raise RecipeError("a recipe's breaks are out of range")
            places = array("I", accumulate(gaps))
            recipe.choices.append(_Choices(kept, padding, places.tobytes()))
        recipe.inner = [
            (_INNER.unpack(take(_INNER.size))[0], parse(depth + 1)) for _ in range(inner)
        ]
        return recipe

    recipe = parse(0)
    if rest:
        raise RecipeError("a recipe has the wrong length")
    return recipe
