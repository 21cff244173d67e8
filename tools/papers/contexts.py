"""Which pixels predict a pixel. X is the pixel itself, or its place in a previous image:

    A B C
    D X

A pixel is named by its index among all the pixels of the stack.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tools.papers.images import Indices, Samples

PREVIOUS_IMAGES = 2
_CURRENT_CONTEXT = "DAB"
_UP_AND_LEFT = {"A": (1, 1), "B": (1, 0), "C": (1, -1), "D": (0, 1), "X": (0, 0)}


@dataclass(frozen=True, slots=True)
class Layout:
    count: int
    area: int
    places: Indices
    """The pixels of one image that have a whole context, rising."""
    lags: Indices
    """How far before a pixel each pixel of its context lies."""

    def predicted(self) -> NDArray[np.bool_]:
        """Which pixels have a whole context. The others are starting pixels, stored as they are."""
        mask = np.zeros((self.count, self.area), np.bool_)
        mask[PREVIOUS_IMAGES:, self.places] = True
        return mask.ravel()

    def contexts(self, pixels: Samples, at: Indices) -> Samples:
        """A row of context samples for each of `at`. `pixels` has a column for each channel."""
        return pixels.take(at[:, None] - self.lags, axis=0).reshape(len(at), -1)

    def sample(self, size: int, seed: int) -> Indices:
        """Up to `size` predicted pixels, chosen at random."""
        total = (self.count - PREVIOUS_IMAGES) * len(self.places)
        chosen = np.random.default_rng(seed).choice(total, min(size, total), replace=False)
        images, places = np.divmod(np.sort(chosen), len(self.places))
        return np.asarray((images + PREVIOUS_IMAGES) * self.area + self.places[places])

    def wavefronts(self) -> Iterator[Indices]:
        """Every predicted pixel, in groups whose contexts lie in earlier groups.

        X makes each image wait for the one before, so each runs one place behind that one.
        """
        ranks = np.arange(len(self.places))
        first_front = (PREVIOUS_IMAGES - ranks) * self.area + self.places
        images = self.count - PREVIOUS_IMAGES
        for step in range(images + len(ranks) - 1):
            yield first_front[max(step - images + 1, 0) : step + 1] + step * self.area


def lay_out(count: int, height: int, width: int, context: str) -> Layout:
    area = height * width
    lags = [
        back * area + up * width + left
        for back, letters in enumerate([_CURRENT_CONTEXT, *[context] * PREVIOUS_IMAGES])
        for up, left in (_UP_AND_LEFT[letter] for letter in letters)
    ]
    end = width - 1 if "C" in context else width
    places = np.arange(area).reshape(height, width)[1:, 1:end].ravel()
    return Layout(count, area, places, np.array(lags))
