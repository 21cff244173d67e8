"""The JPEG codec: quantised coefficients, under nets fitted to them."""

from array import array
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import TypeVar

from dsarc import kernels
from dsarc.codecs.arena import Buffer, first_steps, kernel_layers
from dsarc.format.columns import require
from dsarc.format.jpeg import JpegModel
from dsarc.format.limits import MAX_IMAGES, MAX_TILES
from dsarc.format.raster import Streams

Frame = Sequence[tuple[int, int, bytes]]
"""Each component's height and width in tiles, and its quantisation table."""
KernelTiles = tuple[Buffer, bytes, bytes]
_Layers = tuple[tuple[int, bytes, bytes], ...]
F = TypeVar("F", bound=Sequence[Frame])

_TILE_BYTES = 128
_TILES_A_BYTE, _SPARE_TILES = 48, 64
"""A frame is split only if it has up to 16 tiles a byte and 64 more, and frames lie three deep."""
_NO_GRID = (-1, 0, 0)


def encode(tiles: KernelTiles, model: JpegModel) -> Streams:
    return kernels.jpeg_encode(tiles, _kernel_model(model))


def admitted(photos: Iterable[F], size: int) -> list[F]:
    """The photos of a block of `size` bytes. It reads none beyond the first that passes a limit."""
    found, frames, tiles = [], 0, 0
    for own in photos:
        found.append(own)
        frames, tiles = frames + len(own), tiles + _tile_count(own)
        require(frames <= MAX_IMAGES and tiles <= MAX_TILES, "a block's frames are over the limit")
    require(tiles <= _TILES_A_BYTE * size + _SPARE_TILES * frames, "its tiles are over the limit")
    return found


def decode(
    streams: Streams, photos: Sequence[Sequence[Frame]], parents: Sequence[int], model: JpegModel
) -> memoryview:
    """The tiles of every frame, end to end. The photos have been `admitted`."""
    count = sum(map(_tile_count, photos))
    tiles = bytearray(count * _TILE_BYTES)
    kernels.jpeg_decode(lay_out(tiles, photos, parents), _kernel_model(model), *streams)
    return memoryview(tiles)


def lay_out(
    tiles: Buffer, photos: Sequence[Sequence[Frame]], parents: Sequence[int]
) -> KernelTiles:
    """Only a photo's outer frame has a reference: the outer frame of its parent."""
    frames: list[Frame] = []
    outer, references = [], []
    for own, parent in zip(photos, parents, strict=True):
        outer.append(len(frames))
        require(parent < 0 or len(photos[parent][0]) == len(own[0]), "a reference has another size")
        references += [outer[parent] if parent >= 0 else -1] + [-1] * (len(own) - 1)
        frames += own
    grids, first = [], 0
    for frame in frames:
        grids.append(list[tuple[int, int, int]]())
        for height, width, _ in frame:
            grids[-1].append((first, width, height))
            first += height * width
    tables: dict[bytes, int] = {}
    rows = []
    for plane in range(max(map(len, frames))):
        present = [number for number, frame in enumerate(frames) if plane < len(frame)]
        places = {number: place for place, number in enumerate(present)}
        starts = first_steps(
            [frames[n][plane][:2] for n in present],
            [places.get(references[n], -1) for n in present],
        )
        for start, n in sorted(zip(starts, present, strict=True)):
            steps, *guide_steps = (
                tables.setdefault(frames[n][p][2], len(tables))
                for p in (plane, 0, max(plane - 1, 0))
            )
            reference = grids[references[n]][plane][0] if references[n] >= 0 else -1
            guides = (*grids[n][0], *grids[n][plane - 1]) if plane else _NO_GRID * 2
            rows.append((plane, start, steps, reference, *grids[n][plane], *guides, *guide_steps))
    return tiles, array("i", chain.from_iterable(rows)).tobytes(), b"".join(tables)


def _tile_count(frames: Sequence[Frame]) -> int:
    return sum(height * width for frame in frames for height, width, _ in frame)


def _kernel_model(model: JpegModel) -> tuple[tuple[_Layers, ...], bool]:
    return tuple(map(kernel_layers, model.nets)), model.thorough
