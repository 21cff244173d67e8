"""The quick codec's block body."""

from collections.abc import Sequence
from dataclasses import dataclass

from dsarc.format import schemas
from dsarc.format.columns import pack_column, parse, require, unpack_column
from dsarc.format.limits import MAX_QUICK_WIDTH
from dsarc.format.pieces import Pieces, parse_pieces, pieces_fields

TAPS = 13
CLASSES = 32
WHOLE = 1 << 13
"""What the shares of a class add up to."""


@dataclass(frozen=True, slots=True)
class QuickBody:
    channels: bytes
    """The one that each plane holds."""
    pieces: Pieces
    weights: Sequence[int]
    shares: Sequence[int]
    stream: bytes


def build_quick(body: QuickBody) -> bytes:
    fields = {
        "channels": body.channels,
        "pieces": pieces_fields(body.pieces),
        "weights": pack_column(body.weights),
        "shares": pack_column(body.shares, thorough=False),
        "stream": body.stream,
    }
    return bytes(schemas.QuickBody.build(fields))


def parse_quick(data: bytes) -> QuickBody:
    fields = parse(schemas.QuickBody, data)
    planes, pieces = len(fields.channels), parse_pieces(fields.pieces)
    require(
        1 <= planes <= 4 and sorted(fields.channels) == [*range(planes)],
        "its planes do not match its channels",
    )
    require(max(pieces.parents) < 0 and not pieces.band_rows, "it has references or bands")
    require(max(w for _, _, w in pieces.shapes) <= MAX_QUICK_WIDTH, "an image is over the limit")
    weights = unpack_column(fields.weights, planes * TAPS)
    shares = unpack_column(fields.shares, planes * CLASSES * 256)
    require(-(1 << 15) <= min(weights) <= max(weights) < 1 << 15, "a weight is too large")
    require(0 <= min(shares) <= max(shares) <= WHOLE, "a share is too large")
    return QuickBody(fields.channels, pieces, weights, shares, fields.stream)
