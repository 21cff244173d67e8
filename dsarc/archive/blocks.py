"""One block from bytes or pieces, and back to bytes."""

from array import array
from collections.abc import Callable, Sequence
from itertools import accumulate

from dsarc import kernels
from dsarc.archive.options import Level, PackOptions, Reporter
from dsarc.codecs import jpeg, raster
from dsarc.codecs import table as table_codec
from dsarc.codecs.arena import Size
from dsarc.errors import DamagedError, TooNewError
from dsarc.format import jpeg as jpeg_format
from dsarc.format import raster as raster_format
from dsarc.format.blocks import Block, Codec, block_digest, build_block, model_offset, parse_block
from dsarc.format.columns import compress, decompress, require
from dsarc.format.jpeg import JpegModel
from dsarc.format.raster import RasterBody, RasterModel, build_body, parse_body
from dsarc.format.table import parse_lists, parse_table
from dsarc.kernels import KernelError
from dsarc.media import jpeg as jpeg_media
from dsarc.media import lists, tables
from dsarc.media.kinds import JOINERS
from dsarc.media.piece import TILE_BYTES, Buffer, Piece, RecipeError, Shape, reader_of
from dsarc.media.text import from_utf8

Model = RasterModel | JpegModel
ModelFinder = Callable[[int], Model]
"""Gives the model whose record lies at an offset."""

_ZSTD_LEVELS: dict[Level, int] = {"fast": 3, "default": 15, "best": 19}
_SMALL = 1 << 18
_PROBE_LEVEL = 1
_INCOMPRESSIBLE = 0.995
_MOST_GAIN_OVER_PROBE = 0.7


def general_block(data: Buffer, start: int, level: int, to_beat: int | None = None) -> Block:
    """A quick try comes first. The slow one is spared if that gains nothing, or is far behind."""
    body = compress(data, _PROBE_LEVEL, far=True)
    hopeless = to_beat is not None and len(body) * _MOST_GAIN_OVER_PROBE > to_beat
    if len(body) < len(data) * _INCOMPRESSIBLE and not hopeless:
        body = min(body, compress(data, level), key=len)
    codec, body = (Codec.ZSTD, body) if len(body) < len(data) else (Codec.STORED, bytes(data))
    return Block(codec, start, len(data), block_digest(data), body)


def smaller_block(
    codec: Codec,
    body: bytes | None,
    data: Buffer,
    start: int,
    options: PackOptions,
    reporter: Reporter,
    model: Model = (),
    model_cost: int = 0,
) -> Block:
    """`body`, unless zstd does better or it fails its check."""
    cost = len(data) if body is None else len(body) + model_cost
    level = 19 if options.level == "default" and len(data) < _SMALL else _ZSTD_LEVELS[options.level]
    general = general_block(data, start, level, cost)
    if body is not None and cost < len(general.body):
        block = Block(codec, start, len(data), general.digest, body)
        try:
            return checked(block, options, model)
        except DamagedError as error:
            reporter.note(f"a modelled block failed its check ({error}), and is kept by zstd")
    return checked(general, options)


def checked(block: Block, options: PackOptions, model: Model = ()) -> Block:
    """Decodes a block from the bytes that will be written for it, as a reader would."""
    if options.verify:
        decode_block(parse_block(build_block(block)), lambda _: model)
    return block


def image_sizes(pieces: Sequence[Piece]) -> list[Size]:
    return [piece.shape[1:3] for piece in pieces for _ in range(piece.shape.images)]


def joined(parts: Sequence[Buffer]) -> Buffer:
    return parts[0] if len(parts) == 1 else b"".join(parts)


def raster_body(
    pieces: Sequence[Piece], parents: Sequence[int], model: RasterModel, offset: int
) -> bytes:
    sizes = image_sizes(pieces)
    band_rows = raster.choose_band_rows(sizes, len(model))
    streams = raster.encode(joined([p.pixels for p in pieces]), sizes, parents, band_rows, model)
    media, recipes = [piece.medium for piece in pieces], [piece.recipe for piece in pieces]
    shapes = [piece.shape[:3] for piece in pieces]
    return build_body(RasterBody(offset, media, shapes, recipes, parents, band_rows, streams))


def parse_model(payload: bytes) -> Model:
    if payload[:1] == bytes([Codec.JPEG]):
        return jpeg_format.parse_model(payload)
    return raster_format.parse_model(payload)


def decode_block(block: Block, find_model: ModelFinder) -> bytes:
    """The block's bytes, checked against its digest."""
    try:
        data = _decode(block, find_model)
    except (KernelError, RecipeError) as error:
        raise DamagedError(str(error)) from error
    require(len(data) == block.size, "it decodes to the wrong size")
    require(block_digest(data) == block.digest, "it decodes to the wrong bytes")
    return data


def _decode(block: Block, find_model: ModelFinder) -> bytes:
    if not block.codec.has_model:
        return _DECODERS[block.codec](block)
    model = find_model(model_offset(block))
    require(
        isinstance(model, JpegModel) == (block.codec == Codec.JPEG),
        "its model is for another codec",
    )
    return (
        _decode_jpeg(block, model) if isinstance(model, JpegModel) else _decode_raster(block, model)
    )


def _decode_table(block: Block) -> bytes:
    body = parse_table(block.body)
    require(body.plan.size <= 2 * block.size, "it decodes to the wrong size")
    return from_utf8(tables.join(table_codec.decode(body.plan, body.streams)), body.encoding)


def _decode_lists(block: Block) -> bytes:
    body = parse_lists(block.body)
    require(sum(body.counts) <= block.size, "it decodes to the wrong size")
    read = reader_of(kernels.lists_decode(body.stream, array("I", body.counts).tobytes()))
    values = (read(8 * count) for count in body.counts)
    found = map(lists.SortedList, body.literals, values, body.separators, map(bool, body.signed))
    return from_utf8(lists.join(found, body.literals[-1], 2 * block.size), body.encoding)


def _decode_jpeg(block: Block, model: JpegModel) -> bytes:
    body = jpeg_format.parse_body(block.body, model.dictionary)
    photos = [*map(jpeg_media.frames, body.recipes)]
    tiles, room, parts = jpeg.decode(body.streams, photos, body.parents, model), block.size, []
    for recipe, frames in zip(body.recipes, photos, strict=True):
        parts.append(jpeg_media.join(recipe, tiles, room))
        tiles = tiles[TILE_BYTES * sum(part.tiles for frame in frames for part in frame) :]
        room -= len(parts[-1])
    return b"".join(parts)


def _decode_raster(block: Block, model: RasterModel) -> bytes:
    body, size = parse_body(block.body), block.size
    if unknown := set(body.media).difference(JOINERS):
        raise TooNewError(f"it has a piece of medium {min(unknown)}")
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


_DECODERS: dict[Codec, Callable[[Block], bytes]] = {
    Codec.STORED: lambda block: block.body,
    Codec.ZSTD: lambda block: decompress(block.body, block.size),
    Codec.TABLE: _decode_table,
    Codec.LISTS: _decode_lists,
}
