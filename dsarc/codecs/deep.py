"""The deep codec: images of 8 or 16 bits, under everything that can be learnt while coding."""

from array import array
from collections.abc import Iterator, Sequence
from itertools import accumulate

from dsarc import kernels
from dsarc.codecs import progress
from dsarc.codecs.arena import Buffer, Size, tree_order
from dsarc.codecs.graphics import checked_samples
from dsarc.codecs.raster import bands
from dsarc.format.deep import DeepBody, Learning
from dsarc.format.graphics import Samples
from dsarc.format.limits import MAX_DEEP_CELLS, MAX_DEEP_WIDTH
from dsarc.format.pieces import Pieces

_Request = tuple[bytes, int, int, bytes, Learning]
_MARGIN = 5


def can_code(pieces: Pieces, samples: Samples) -> bool:
    return len(samples.levels) != 1 and all(
        width <= MAX_DEEP_WIDTH
        and (height + 2 * _MARGIN) * (width + 2 * _MARGIN) * (samples.channels + 1)
        <= MAX_DEEP_CELLS
        for sizes, _ in bands(pieces.sizes, 1, pieces.band_rows)
        for height, width in sizes
    )


def encode(pixels: Buffer, pieces: Pieces, samples: Samples, learning: Learning) -> DeepBody:
    view, count = memoryview(pixels), progress.counter(len(pixels) // samples.depth)
    requests = _requests(pieces, samples, learning)
    streams = [kernels.deep_encode(view[where], request, count) for request, where in requests]
    return DeepBody(samples, learning, pieces, streams)


def decode(body: DeepBody) -> bytes:
    count = progress.counter(checked_samples(body.streams, body.pieces, body.samples))
    requests = _requests(body.pieces, body.samples, body.learning)
    return b"".join(
        kernels.deep_decode(stream, request, count)
        for stream, (request, _) in zip(body.streams, requests, strict=True)
    )


def trial_size(pixels: Buffer, sizes: Sequence[Size], samples: Samples, learning: Learning) -> int:
    request = _request(sizes, [-1] * len(sizes), samples, learning)
    return len(kernels.deep_encode(pixels, request, lambda _: None))


def _requests(
    pieces: Pieces, samples: Samples, learning: Learning
) -> Iterator[tuple[_Request, slice]]:
    for sizes, where in bands(pieces.sizes, samples.channels * samples.depth, pieces.band_rows):
        yield _request(sizes, pieces.parents, samples, learning), where


def _request(
    sizes: Sequence[Size], parents: Sequence[int], samples: Samples, learning: Learning
) -> _Request:
    *places, _ = accumulate((samples.channels * h * w for h, w in sizes), initial=0)
    places.append(-1)  # which parent -1 finds
    rows = (
        n for i in tree_order(sizes, parents) for n in (*sizes[i], places[i], places[parents[i]])
    )
    levels = array("H", samples.levels).tobytes()
    return array("i", rows).tobytes(), samples.channels, samples.depth, levels, learning
