"""One block from bytes or pieces, and back to bytes."""

from collections.abc import Callable, Sequence
from itertools import accumulate

from dsarc.codecs import raster
from dsarc.codecs.arena import Size
from dsarc.errors import DamagedError, TooNewError
from dsarc.format.blocks import Block, Codec, block_digest
from dsarc.format.columns import compress, decompress, require
from dsarc.format.raster import RasterBody, RasterModel, build_body, parse_body
from dsarc.kernels import KernelError
from dsarc.media.piece import Buffer, Piece, RecipeError, Shape
from dsarc.media.table import JOINERS

ModelFinder = Callable[[int], RasterModel]
"""Gives the model whose record lies at an offset."""

_PROBE_LEVEL = 1
_INCOMPRESSIBLE = 0.995
_MOST_GAIN_OVER_PROBE = 0.7


def general_block(data: Buffer, start: int, level: int, to_beat: int | None = None) -> Block:
    """A quick try comes first. The slow one is spared if that gains nothing, or is far behind."""
    body = compress(data, _PROBE_LEVEL)
    hopeless = to_beat is not None and len(body) * _MOST_GAIN_OVER_PROBE > to_beat
    if len(body) < len(data) * _INCOMPRESSIBLE and not hopeless:
        body = min(body, compress(data, level), key=len)
    codec, body = (Codec.ZSTD, body) if len(body) < len(data) else (Codec.STORED, bytes(data))
    return Block(codec, start, len(data), block_digest(data), body)


def image_sizes(pieces: Sequence[Piece]) -> list[Size]:
    return [piece.shape[1:3] for piece in pieces for _ in range(piece.shape.images)]


def joined(parts: Sequence[Buffer]) -> Buffer:
    return parts[0] if len(parts) == 1 else b"".join(parts)


def raster_body(
    pieces: Sequence[Piece], parents: Sequence[int], model: RasterModel, model_offset: int
) -> bytes:
    sizes = image_sizes(pieces)
    band_rows = raster.choose_band_rows(sizes, len(model))
    streams = raster.encode(joined([p.pixels for p in pieces]), sizes, parents, band_rows, model)
    media, recipes = [piece.medium for piece in pieces], [piece.recipe for piece in pieces]
    shapes = [piece.shape[:3] for piece in pieces]
    return build_body(RasterBody(model_offset, media, shapes, recipes, parents, band_rows, streams))


def decode_block(block: Block, find_model: ModelFinder) -> bytes:
    """The block's bytes, checked against its digest."""
    if block.codec == Codec.RASTER:
        try:
            data = _decode_raster(parse_body(block.body), block.size, find_model)
        except (KernelError, RecipeError) as error:
            raise DamagedError(str(error)) from error
    else:
        data = decompress(block.body, block.size) if block.codec == Codec.ZSTD else block.body
    require(len(data) == block.size, "it decodes to the wrong size")
    require(block_digest(data) == block.digest, "it decodes to the wrong bytes")
    return data


def _decode_raster(body: RasterBody, size: int, find_model: ModelFinder) -> bytes:
    if unknown := set(body.media).difference(JOINERS):
        raise TooNewError(f"it has a piece of medium {min(unknown)}")
    model = find_model(body.model)
    shapes = [Shape(*shape, len(model)) for shape in body.shapes]
    sizes = [shape[1:3] for shape in shapes for _ in range(shape.images)]
    pixels = raster.decode(body.streams, sizes, body.parents, body.band_rows, model)
    starts = accumulate((shape.total_bytes for shape in shapes), initial=0)
    parts = []
    for medium, recipe, shape, start in zip(body.media, body.recipes, shapes, starts, strict=False):
        parts.append(JOINERS[medium](recipe, shape, pixels[start : start + shape.total_bytes]))
        size -= len(parts[-1])
        require(size >= 0, "it decodes to the wrong size")
    return b"".join(parts)
