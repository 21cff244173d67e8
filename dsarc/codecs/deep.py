"""The deep codec: images of 8 or 16 bits, under everything that can be learnt while coding."""

from array import array
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, starmap

from dsarc import kernels
from dsarc.codecs import progress
from dsarc.codecs.arena import Arena, Buffer, Size, channel_order, kernel_model, tree_order
from dsarc.codecs.graphics import checked_samples
from dsarc.codecs.raster import bands
from dsarc.format.columns import require
from dsarc.format.deep import DeepBody, Learning
from dsarc.format.graphics import Samples
from dsarc.format.limits import MAX_DEEP_CELLS, MAX_DEEP_WIDTH
from dsarc.format.pieces import Pieces
from dsarc.format.raster import RasterModel

_Request = tuple[bytes, int, int, bytes, Learning, object]
_MARGIN = 5


def can_code(pieces: Pieces, samples: Samples) -> bool:
    return len(samples.levels) != 1 and all(
        width <= MAX_DEEP_WIDTH
        and (height + 2 * _MARGIN) * (width + 2 * _MARGIN) * (samples.channels + 1)
        <= MAX_DEEP_CELLS
        for sizes, _ in bands(pieces.sizes, 1, pieces.band_rows)
        for height, width in sizes
    )


def can_teach(model: RasterModel, samples: Samples) -> bool:
    order = [*channel_order(samples.channels)]
    return samples.depth == 1 and not samples.levels and [plane.channel for plane in model] == order


def encode(
    pixels: Buffer, pieces: Pieces, samples: Samples, learning: Learning, model: RasterModel = ()
) -> DeepBody:
    view, count = memoryview(pixels), progress.counter(len(pixels) // samples.depth)
    body = DeepBody(samples, learning, pieces, [])
    requests = _requests(body, model)
    return replace(
        body, streams=[kernels.deep_encode(view[where], own, count) for own, where in requests]
    )


def decode(body: DeepBody, model: RasterModel = ()) -> bytes:
    count = progress.counter(checked_samples(body.streams, body.pieces, body.samples))
    require(can_code(body.pieces, body.samples), "its images are over the limit")
    require(not model or can_teach(model, body.samples), "its model is for other samples")
    return b"".join(
        kernels.deep_decode(stream, request, count)
        for stream, (request, _) in zip(body.streams, _requests(body, model), strict=True)
    )


def trial_size(
    pixels: Buffer, sizes: Sequence[Size], samples: Samples, learning: Learning, model: RasterModel
) -> int:
    request = _request(sizes, [-1] * len(sizes), samples, learning, model)
    return len(kernels.deep_encode(pixels, request, lambda _: None))


def _requests(body: DeepBody, model: RasterModel) -> Iterator[tuple[_Request, slice]]:
    pieces, samples = body.pieces, body.samples
    for sizes, where in bands(pieces.sizes, samples.channels * samples.depth, pieces.band_rows):
        yield _request(sizes, pieces.parents, samples, body.learning, model), where


def _request(
    sizes: Sequence[Size],
    parents: Sequence[int],
    samples: Samples,
    learning: Learning,
    model: RasterModel,
) -> _Request:
    *places, _ = accumulate((samples.channels * h * w for h, w in sizes), initial=0)
    places.append(-1)  # which parent -1 finds
    order, teaching = tree_order(sizes, parents), None
    rows = (n for i in order for n in (*sizes[i], places[i], places[parents[i]]))
    if model:
        arena = Arena(sizes, bytes(plane.channel for plane in model))
        teaching = arena.walked(order, parents), tuple(starmap(kernel_model, enumerate(model)))
    levels = array("H", samples.levels).tobytes()
    return array("i", rows).tobytes(), samples.channels, samples.depth, levels, learning, teaching
