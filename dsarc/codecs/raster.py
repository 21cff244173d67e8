"""The raster codec: 8-bit images of one to four channels, under a model fitted to them."""

from collections.abc import Iterator, Sequence

from dsarc import kernels
from dsarc.codecs.arena import Arena, Buffer, Size, footprint, kernel_model
from dsarc.format.columns import require
from dsarc.format.limits import MAX_ARENA, MAX_BAND, MAX_BLOCK
from dsarc.format.raster import RasterModel, Streams

_BAND_SAMPLES = 1 << 23


def choose_band_rows(sizes: Sequence[Size], channels: int) -> int:
    """A large image is coded in bands, which bounds the coder's memory. 0 means no bands."""
    height, width = sizes[0]
    if len(sizes) > 1 or height * width * channels <= _BAND_SAMPLES:
        return 0
    return _BAND_SAMPLES // (width * channels)


def bands(
    sizes: Sequence[Size], channels: int, rows: int
) -> Iterator[tuple[Sequence[Size], slice]]:
    """The images of each band, and where their pixels lie."""
    if not rows:
        yield sizes, slice(0, _samples(sizes, channels))
        return
    require(len(sizes) == 1, "a block of several images has bands")
    height, width = sizes[0]
    for top in range(0, height, rows):
        bottom = min(top + rows, height)
        yield [(bottom - top, width)], slice(top * width * channels, bottom * width * channels)


def encode(
    pixels: Buffer,
    sizes: Sequence[Size],
    parents: Sequence[int],
    band_rows: int,
    model: RasterModel,
) -> list[Streams]:
    streams = []
    for images, where in bands(sizes, len(model), band_rows):
        view = Arena(images, _order(model)).load(memoryview(pixels)[where]).scheduled(parents)
        streams += [kernels.raster_encode(view, kernel_model(*plane)) for plane in enumerate(model)]
    return streams


def decode(
    streams: Sequence[Streams],
    sizes: Sequence[Size],
    parents: Sequence[int],
    band_rows: int,
    model: RasterModel,
) -> memoryview:
    """The images end to end, each row by row with its channels interleaved."""
    total = _samples(sizes, len(model))
    require(total <= MAX_BLOCK, "a block's images are over the limit")
    band_count = -(-sizes[0][0] // band_rows) if band_rows else 1
    require(len(streams) == band_count * len(model), "a block has the wrong number of streams")
    largest, where = next(bands(sizes, len(model), band_rows))
    arena_size = len(model) * sum(map(footprint, largest))
    require(where.stop <= MAX_BAND and arena_size <= MAX_ARENA, "a band is over the limit")
    pixels, unread = memoryview(bytearray(total)), iter(streams)
    for images, where in bands(sizes, len(model), band_rows):
        arena = Arena(images, _order(model))
        view = arena.scheduled(parents)
        for plane in enumerate(model):
            kernels.raster_decode(view, kernel_model(*plane), *next(unread))
        arena.store(pixels[where])
    return pixels


def _samples(sizes: Sequence[Size], channels: int) -> int:
    return channels * sum(height * width for height, width in sizes)


def _order(model: RasterModel) -> bytes:
    return bytes(plane.channel for plane in model)
