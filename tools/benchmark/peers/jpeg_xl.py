"""Lossless JPEG XL on one thread: `pack ARCHIVE SOURCE EFFORT` or `unpack ARCHIVE`."""

import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from tools.benchmark import images
from tools.benchmark.peers import bundle

MOSAIC_SIDE = 100
"""An array's images are coded together, that many across and up to that many down."""
_MAX_CHANNELS = 4


def encode(path: Path, effort: int) -> bundle.Coded | None:
    compress = partial(imagecodecs.jpegxl_encode, lossless=True, effort=effort, numthreads=1)
    if path.suffix == ".npy":
        array = np.load(path)
        if (stack := _as_stack(array)) is None:
            return None
        recipe = {"kind": "array", "shape": array.shape, "dtype": array.dtype.str}
        return recipe, [compress(mosaic) for mosaic in _mosaics(stack)]
    if path.suffix.lower() not in images.WRITTEN or (pixels := images.read(path)) is None:
        return None
    return {"kind": "image"}, [compress(pixels)]


def decode(path: Path, recipe: bundle.Recipe, streams: Iterator[bytes]) -> None:
    decoded = (imagecodecs.jpegxl_decode(stream, numthreads=1) for stream in streams)
    if recipe["kind"] == "image":
        images.write(path, next(decoded))
        return
    array = np.empty(recipe["shape"], recipe["dtype"])
    stack = _as_stack(array)
    assert stack is not None
    for group, mosaic in zip(_groups(stack), decoded, strict=True):
        count, height, width, channels = group.shape
        tiles = mosaic.reshape(-1, height, min(count, MOSAIC_SIDE), width, channels)
        group[:] = tiles.swapaxes(1, 2).reshape(-1, height, width, channels)[:count]
    np.save(path, array)


def _as_stack(array: NDArray[Any]) -> NDArray[Any] | None:
    """A view of the array as images, rows, columns and channels, if it holds images."""
    if array.dtype not in (np.uint8, np.uint16) or array.ndim not in (3, 4) or not array.size:
        return None
    if array.ndim == 3:
        return array[..., None]
    if array.shape[3] <= _MAX_CHANNELS:
        return array
    return array.transpose(0, 2, 3, 1) if array.shape[1] <= _MAX_CHANNELS else None


def _groups(stack: NDArray[Any]) -> list[NDArray[Any]]:
    return [stack[start : start + MOSAIC_SIDE**2] for start in range(0, len(stack), MOSAIC_SIDE**2)]


def _mosaics(stack: NDArray[Any]) -> Iterator[NDArray[Any]]:
    for group in _groups(stack):
        count, height, width, channels = group.shape
        across = min(count, MOSAIC_SIDE)
        padded = np.pad(group, [(0, -count % across), (0, 0), (0, 0), (0, 0)])
        tiles = padded.reshape(-1, across, height, width, channels).swapaxes(1, 2)
        mosaic = tiles.reshape(-1, across * width, channels)
        yield np.ascontiguousarray(mosaic[..., 0] if channels == 1 else mosaic)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["pack", archive, source, effort]:
            bundle.pack(Path(archive), Path(source), partial(encode, effort=int(effort)))
        case ["unpack", archive]:
            bundle.unpack(Path(archive), decode)
        case _:
            sys.exit(__doc__)
