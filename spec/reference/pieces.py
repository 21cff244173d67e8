"""The images of a raster or graphics block, and the files that they make: see raster.md."""

from typing import Any, NamedTuple

from dsarc.format.limits import MAX_BANDS, MAX_BLOCK, MAX_IMAGES, MAX_SIDE
from spec.reference.columns import column, require, strings
from spec.reference.media import MEDIA
from spec.reference.png import Images


class Image(NamedTuple):
    height: int
    width: int
    parent: int
    """The number of its reference, or -1."""


def read_bands(pieces: Any, pixel_bytes: int) -> list[list[Image]]:
    sizes = [(height, width) for count, height, width in read_shapes(pieces) for _ in range(count)]
    require(sum(h * w for h, w in sizes) * pixel_bytes <= MAX_BLOCK, "too many samples")
    images = []
    for number, stated in enumerate(column(pieces.parents, len(sizes))):
        parent = number - stated if pieces.relative and stated else stated - 1
        require(-1 <= parent < len(sizes), "a reference lies outside its block")
        require(parent < 0 or sizes[parent] == sizes[number], "a reference has another size")
        images.append(Image(*sizes[number], parent))
    if not pieces.band_rows:
        return [images]
    require(len(images) == 1, "a block of several images has bands")
    height, rows = images[0].height, pieces.band_rows
    require(height <= rows * MAX_BANDS, "an image has too many bands")
    return [[images[0]._replace(height=min(rows, height - top))] for top in range(0, height, rows)]


def read_shapes(pieces: Any) -> list[tuple[int, int, int]]:
    count = pieces.piece_count
    require(1 <= count <= MAX_IMAGES, "a block has too many pieces, or none")
    counts, heights, widths = (column(pieces[n], count) for n in ("counts", "heights", "widths"))
    require(min(counts) >= 1 and sum(counts) <= MAX_IMAGES, "a block has too many images")
    require(all(1 <= side <= MAX_SIDE for side in heights + widths), "an image is over the limit")
    return [*zip(counts, heights, widths, strict=True)]


def join(pieces: Any, samples: Images) -> bytes:
    """`samples` has a row for each pixel and a column for each channel."""
    parts, shapes = [], read_shapes(pieces)
    media, recipes = column(pieces.media, len(shapes)), strings(pieces.recipes, len(shapes))
    for medium, recipe, (n, h, w) in zip(media, recipes, shapes, strict=True):
        require(medium in MEDIA, "a piece has an unknown medium")
        parts.append(MEDIA[medium](recipe, samples[: n * h * w].reshape(n, h, w, -1)))
        samples = samples[n * h * w :]
    return b"".join(parts)
