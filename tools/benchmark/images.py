"""Image files as pixels. PNG goes through libpng, which keeps 16 bits and uses stock zlib."""

from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray
from PIL import Image

WRITTEN = (".png", ".pgm", ".ppm")
_ZLIB_LEVEL = 6


def read(path: Path) -> NDArray[Any] | None:
    """The file's pixels, or None if it is no image."""
    try:
        if path.suffix.lower() == ".png":
            return np.asarray(imagecodecs.png_decode(path.read_bytes()))
        with Image.open(path) as image:
            if image.mode == "P":
                return np.asarray(image.convert("RGBA"))
            deep_pnm = image.format == "PPM" and image.mode == "I"
            return np.asarray(image, np.uint16 if deep_pnm else None)
    except (OSError, RuntimeError, ValueError):
        return None


def write(path: Path, pixels: NDArray[Any]) -> None:
    if path.suffix.lower() == ".png":
        path.write_bytes(imagecodecs.png_encode(pixels, level=_ZLIB_LEVEL))
    else:
        Image.fromarray(pixels).save(path)
