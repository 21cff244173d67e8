"""The quick codec: 8-bit images under a linear predictor, and the counts of what it misses."""

from array import array
from collections.abc import Sequence
from itertools import chain, groupby

from dsarc import kernels
from dsarc.codecs.arena import Buffer
from dsarc.format.columns import require
from dsarc.format.limits import MAX_BLOCK
from dsarc.format.pieces import Pieces
from dsarc.format.quick import WHOLE, QuickBody

Layout = tuple[bytes, bytes, bytes]
"""Each plane's channel, each run's width and rows, and which rows begin an image."""


def lay_out(pieces: Pieces, channels: bytes) -> Layout:
    samples = len(channels) * sum(count * height * width for count, height, width in pieces.shapes)
    require(samples <= MAX_BLOCK, "a block's images are over the limit")
    runs = (
        (width, sum(count * height for count, height, _ in shapes))
        for width, shapes in groupby(pieces.shapes, lambda shape: shape[2])
    )
    tops = b"".join(b"\1".ljust(height, b"\0") * count for count, height, _ in pieces.shapes)
    return channels, array("i", chain.from_iterable(runs)).tobytes(), tops


def encode(pixels: Buffer, pieces: Pieces, channels: bytes, weights: Sequence[int]) -> QuickBody:
    layout = lay_out(pieces, channels)
    symbols, found = kernels.quick_symbols(layout, array("h", weights).tobytes(), pixels)
    counts = array("I", found).tolist()
    shares = [s for at in range(0, len(counts), 256) for s in _shares(counts[at : at + 256])]
    stream = kernels.quick_encode(symbols, array("H", shares).tobytes())
    return QuickBody(channels, pieces, weights, shares, stream)


def decode(body: QuickBody) -> bytes:
    """The images end to end, each row by row with its channels interleaved."""
    weights, shares = array("h", body.weights).tobytes(), array("H", body.shares).tobytes()
    return kernels.quick_decode(lay_out(body.pieces, body.channels), weights, shares, body.stream)


def _shares(counts: list[int]) -> list[int]:
    """Whatever occurs gets a share, and the commonest gets what rounding leaves."""
    total, spare = sum(counts), WHOLE - len(counts) + counts.count(0)
    shares = [count and 1 + count * spare // total for count in counts]
    shares[counts.index(max(counts))] += WHOLE - sum(shares) if total else 0
    return shares
