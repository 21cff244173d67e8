"""The graphics codec: images of 8 or 16 bits, under a model that is learnt as they are coded."""

from array import array
from collections.abc import Iterator, Sequence

from dsarc import kernels
from dsarc.codecs.arena import Buffer, Size
from dsarc.codecs.raster import bands
from dsarc.format.columns import require
from dsarc.format.graphics import Samples
from dsarc.format.limits import MAX_BLOCK
from dsarc.format.pieces import Pieces

_Gallery = tuple[bytes, int, int, bool, bytes]


def encode(pixels: Buffer, pieces: Pieces, samples: Samples) -> list[bytes]:
    view = memoryview(pixels)
    return [kernels.graphics_encode(view[where], own) for own, where in _galleries(pieces, samples)]


def decode(streams: Sequence[bytes], pieces: Pieces, samples: Samples) -> bytes:
    checked_samples(streams, pieces, samples)
    found = (gallery for gallery, _ in _galleries(pieces, samples))
    return b"".join(map(kernels.graphics_decode, streams, found))


def checked_samples(streams: Sequence[bytes], pieces: Pieces, samples: Samples) -> int:
    """How many a block has, if they are within the limit and each band has a stream."""
    total = samples.channels * sum(count * height * width for count, height, width in pieces.shapes)
    require(total * samples.depth <= MAX_BLOCK, "a block's images are over the limit")
    band_count = -(-pieces.shapes[0][1] // pieces.band_rows) if pieces.band_rows else 1
    require(len(streams) == band_count, "a block has the wrong number of streams")
    return total


def trial_size(pixels: Buffer, sizes: Sequence[Size], samples: Samples) -> int:
    return len(kernels.graphics_encode(pixels, _gallery(sizes, [-1] * len(sizes), samples)))


def _galleries(pieces: Pieces, samples: Samples) -> Iterator[tuple[_Gallery, slice]]:
    for sizes, where in bands(pieces.sizes, samples.channels * samples.depth, pieces.band_rows):
        yield _gallery(sizes, pieces.parents, samples), where


def _gallery(sizes: Sequence[Size], parents: Sequence[int], samples: Samples) -> _Gallery:
    rows = (n for size, parent in zip(sizes, parents, strict=True) for n in (*size, parent))
    levels = array("H", samples.levels).tobytes()
    return array("i", rows).tobytes(), samples.channels, samples.depth, samples.is_terrain, levels
