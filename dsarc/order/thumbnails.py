"""Small integer pictures, whose distances stand in for those of the images."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Thumbnails = NDArray[np.uint8]

_LARGE = 1 << 14


def thumbnails(stacks: Sequence[NDArray[np.uint8]]) -> Thumbnails:
    """One row for each image. `stacks` are N x H x W x C, and differ only in N.

    A few images can afford finer thumbnails than many can.
    """
    count, (_, height, width, channels) = sum(map(len, stacks)), stacks[0].shape
    values = 4096 if count <= 1000 else 256 if count <= 3000 else 100 if count <= 12_000 else 64
    factor = 1
    while max(height // factor, 1) * max(width // factor, 1) * channels > values:
        factor += 1
    down, across = min(factor, height), min(factor, width)
    if height * width >= _LARGE:
        return np.stack([_reduce_one(image, down, across) for stack in stacks for image in stack])
    return _reduce_many(stacks[0] if len(stacks) == 1 else np.concatenate(stacks), down, across)


def _reduce_one(image: NDArray[np.uint8], down: int, across: int) -> Thumbnails:
    from PIL import Image

    picture = Image.fromarray(image[:, :, 0] if image.shape[2] == 1 else image)
    return np.asarray(picture.reduce((across, down))).ravel()


def _reduce_many(stack: NDArray[np.uint8], down: int, across: int) -> Thumbnails:
    rows, columns = stack.shape[1] // down * down, stack.shape[2] // across * across
    tall: NDArray[Any] = np.zeros(
        (len(stack), rows // down, *stack.shape[2:]), np.uint16 if down <= 256 else np.uint32
    )
    for dy in range(down):
        tall += stack[:, dy:rows:down]
    sums = np.zeros((len(stack), rows // down, columns // across, stack.shape[3]), np.uint32)
    for dx in range(across):
        sums += tall[:, :, dx:columns:across]
    return (sums // (down * across)).astype(np.uint8).reshape(len(stack), -1)


def coarse_levels(levels: NDArray[np.int64], side: int = 12) -> Thumbnails:
    """One row for a grey picture of any size, so that pictures of all sizes can be compared."""
    for _ in range(2):
        starts = np.arange(side) * len(levels) // side
        lengths = np.maximum(np.diff(starts, append=len(levels)), 1)
        levels = (np.add.reduceat(levels, starts) // lengths[:, None]).T
    return np.clip(levels, 0, 255).astype(np.uint8).ravel()
