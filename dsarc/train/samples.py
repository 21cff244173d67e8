"""Pixels drawn evenly from a chunk, as the codec will see them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsarc import kernels
from dsarc.codecs.arena import KernelArena, KernelModel

SAMPLE = np.dtype(
    [
        ("features", "u1", 120),
        ("residual", "<i2"),
        ("value", "u1"),
        ("class", "u1"),
        ("spikes", "u1"),
        ("unused", "u1", 3),
    ]
)
"""`sample` in kernels/raster/raster.h."""


@dataclass(frozen=True, slots=True)
class Population:
    """The images to draw from."""

    arenas: Sequence[KernelArena]
    pixels: int
    """In one plane of them all."""

    @property
    def channels(self) -> int:
        return self.arenas[0][1]

    def draw(
        self, model: KernelModel, seed: int, gap: int, columns: int = 0
    ) -> tuple[NDArray[np.void], NDArray[np.int16]]:
        """One pixel in every `gap`, less those in flat areas, which never reach the net.

        With `columns`, also the linear predictor's inputs for each, followed by its target.
        """
        samples = np.empty(self.pixels // gap + len(self.arenas), SAMPLE)
        differences = np.empty((len(samples), columns), np.int16)
        kept = 0
        for number, arena in enumerate(self.arenas):
            kept += kernels.raster_sample(
                arena, model, seed << 32 | number, gap, samples[kept:], differences[kept:]
            )
        return samples[:kept], differences[:kept]
