"""A PNG that is one piece, as the array that Pillow would read from it."""

from typing import TYPE_CHECKING, Any, NamedTuple

from dsarc.media.piece import Buffer, Shape
from dsarc.media.png.joining import join, prepared
from dsarc.media.png.recipe import WRITES_HEAD

if TYPE_CHECKING:
    from numpy.typing import NDArray

_MODES = {0: "L", 2: "RGB", 3: "P", 4: "LA", 6: "RGBA"}


class Still(NamedTuple):
    recipe: bytes
    shape: Shape
    pixels: Buffer

    @property
    def mode(self) -> str | None:
        """Pillow's name for the samples, if they have 8 bits."""
        header = prepared(self.recipe, self.shape).header
        return _MODES[header.colour_type] if header.bits == 8 else None

    def file(self) -> bytes:
        return join(*self)

    def array(self) -> "NDArray[Any]":
        import numpy as np

        _, header, _, to_index = prepared(self.recipe, self.shape)
        _, height, width, channels, depth = self.shape
        pixels = bytearray(self.pixels)
        samples = np.frombuffer(pixels.translate(to_index) if to_index else pixels, f"<u{depth}")
        image: NDArray[Any] = samples.reshape((height, width, channels)[: 2 + (channels > 1)])
        if header.indexed or header.bits == 8 or (depth, channels) == (2, 1):
            return image
        if depth == 2:
            return np.array((image[..., [0, 0, 0, 1]] if channels == 2 else image) >> 8, np.uint8)
        if header.bits == 1:
            return image.astype(bool)
        image *= 255 // ((1 << header.bits) - 1)
        return image


def opens_a_file(recipe: bytes, shape: Shape) -> bool:
    """Whether a piece holds a file's start and the image of its IDAT chunks."""
    how = prepared(recipe, shape).recipe
    return bool(how.flags & WRITES_HEAD) and not how.sequence
