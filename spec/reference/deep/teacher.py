"""A raster model's masses for one pixel at a time: see "A teacher" in deep.md."""

from collections.abc import Callable, Sequence
from itertools import accumulate

import numpy as np

from dsarc.format.limits import MAX_ARENA
from spec.reference import raster
from spec.reference.columns import require
from spec.reference.pieces import Image


class Teacher:
    def __init__(self, model: Sequence[raster.Plane], images: Sequence[Image]) -> None:
        arena = len(model) * sum((h + 5) * (w + 8) for h, w, _ in images)
        require(arena <= MAX_ARENA, "a band is too big")
        self.model, self.images, self.number = model, images, 0
        *self.origins, size = accumulate((h * w for h, w, _ in images), initial=0)
        self.planes = np.zeros((len(model), size), np.int64)

    def masses(self, c: int, y: int, x: int) -> Callable[[int], int]:
        mixture = raster.predict(self.planes, self.model[c], self._pixel(y, x))
        return [0, *mixture.mass_below(np.arange(1, 256)).tolist(), 1 << 23].__getitem__

    def show(self, c: int, y: int, x: int, value: int) -> None:
        self.planes[c, self._pixel(y, x).at] = value

    def _pixel(self, y: int, x: int) -> raster.Pixels:
        height, width, parent = self.images[self.number]
        origins = self.origins[self.number], self.origins[parent] if parent >= 0 else -1
        return raster.Pixels(*np.array([[y, x, height, width, *origins]]).T)
