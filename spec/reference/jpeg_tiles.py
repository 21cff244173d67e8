"""The places of a JPEG tile, and the small functions that its features share: see jpeg.md."""

import numpy as np

from spec.reference.raster import Ints, clamp

CAP = 4095
LEVEL = np.array([64, 92, 92, 88, 80, 66, 48, 25])
SLOPE = np.array([0, 27, 84, 116, 90, 23, -35, -41])
ZIGZAG = sorted(np.ndindex(8, 8), key=lambda at: (sum(at), at[0] if sum(at) % 2 else at[1]))
"""Each place's `v` and `u`."""
PLACES = np.array([[ZIGZAG.index((v, u)) for u in range(8)] for v in range(8)])
DIAGONALS = np.array([v + u for v, u in ZIGZAG])


def size(values: Ints) -> Ints:
    return clamp(abs(values), 0, CAP)


def log(values: Ints) -> Ints:
    top = np.searchsorted(1 << np.arange(32), values + 1, "right") - 1
    eighths: Ints = 8 * top + (8 * (values + 1) >> top) - 8
    return eighths
