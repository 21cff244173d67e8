"""Reads a data set as one stack of images."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from tools.papers.errors import PapersError

Samples = NDArray[np.uint8]
Indices = NDArray[np.intp]

# Fewer images, or a shorter side, would leave no pixel with a whole context.
_LEAST = 3


def load(path: Path, count: int | None = None) -> Samples:
    """The images as N x H x W x C, or `count` of them, evenly spaced so that no class is missed."""
    if not path.exists():
        raise PapersError(f"{path} does not exist")
    if path.is_file():
        stack = _read_array(path, count)
    elif pngs := sorted(path.rglob("*.png")):
        stack = _read_pngs([pngs[index] for index in _spaced(len(pngs), count)])
    elif len(arrays := list(path.glob("*.npy"))) == 1:
        stack = _read_array(arrays[0], count)
    else:
        raise PapersError(f"{path} holds neither PNGs nor exactly one .npy file")
    if min(stack.shape[:3]) < _LEAST:
        raise PapersError(f"{path}: at least {_LEAST} images of {_LEAST} x {_LEAST} are needed")
    return stack.reshape(*stack.shape[:3], -1)


def _read_array(path: Path, count: int | None) -> Samples:
    try:
        stack = np.lib.format.open_memmap(path, "r")
    except ValueError as error:
        raise PapersError(f"{path} is not a .npy file of images: {error}") from error
    if stack.dtype != np.uint8 or stack.ndim < 3 or stack.shape[3:] not in ((), (1,), (3,)):
        raise PapersError(f"{path} is not a stack of 8-bit grey or RGB images")
    return np.ascontiguousarray(stack[_spaced(len(stack), count)])


def _read_pngs(paths: list[Path]) -> Samples:
    images: list[Samples] = []
    for path in paths:
        with Image.open(path) as image:
            if image.mode not in ("L", "RGB"):
                raise PapersError(f"{path} is not an 8-bit grey or RGB image")
            images.append(np.asarray(image))
        if images[-1].shape != images[0].shape:
            raise PapersError(f"{path} differs from {paths[0]} in size or channels")
    return np.stack(images)


def _spaced(total: int, count: int | None) -> Indices:
    taken = min(count or total, total)
    return np.arange(taken) * total // max(taken, 1)
