"""One block back to bytes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

from dsarc.codecs import bytes as bytes_codec
from dsarc.codecs import deep, graphics, jpeg, quick, raster
from dsarc.errors import DamagedError, TooNewError
from dsarc.format import bytes as bytes_format
from dsarc.format import jpeg as jpeg_format
from dsarc.format import raster as raster_format
from dsarc.format.blocks import Block, Codec, block_digest, model_offset
from dsarc.format.columns import decompress, require
from dsarc.format.deep import DeepBody, parse_deep, parse_taught
from dsarc.format.graphics import parse_graphics
from dsarc.format.jpeg import JpegModel
from dsarc.format.nested import parse_nested
from dsarc.format.pieces import Pieces
from dsarc.format.quick import parse_quick
from dsarc.format.raster import RasterModel
from dsarc.kernels import KernelError
from dsarc.media import jpeg as jpeg_media
from dsarc.media.kinds import JOINERS, least_size
from dsarc.media.piece import TILE_BYTES, Buffer, RecipeError, Shape, reader_of
from dsarc.media.wrapped import Wrapper

Model = RasterModel | JpegModel
ModelFinder = Callable[[int], Model]
"""Gives the model whose record lies at an offset."""

IMAGE_CODECS = (Codec.RASTER, Codec.GRAPHICS, Codec.DEEP, Codec.TAUGHT, Codec.QUICK)


@dataclass(frozen=True, slots=True)
class Images:
    """A block of images that is parsed, and not yet decoded."""

    pieces: Pieces
    channels: int
    depth: int
    decode: Callable[[], Buffer]

    @property
    def shapes(self) -> list[Shape]:
        return [Shape(*sides, self.channels, self.depth) for sides in self.pieces.shapes]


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


def parse_images(block: Block, find_model: ModelFinder) -> Images:
    """Refuses more samples than could join into the block, so that its size bounds the work."""
    images = _parse_images(block, find_model)
    media = images.pieces.media
    if unknown := set(media).difference(JOINERS):
        raise TooNewError(f"it has a piece of medium {min(unknown)}")
    least = sum(map(least_size, media, images.shapes))
    require(least <= block.size, "it has more samples than its size allows")
    return images


def _parse_images(block: Block, find_model: ModelFinder) -> Images:
    if block.codec == Codec.GRAPHICS:
        drawn = parse_graphics(block.body)
        decode = partial(graphics.decode, drawn.streams, drawn.pieces, drawn.samples)
        return Images(drawn.pieces, drawn.samples.channels, drawn.samples.depth, decode)
    if block.codec == Codec.QUICK:
        counted = parse_quick(block.body)
        return Images(counted.pieces, len(counted.channels), 1, partial(quick.decode, counted))
    if block.codec == Codec.DEEP:
        return _deep_images(parse_deep(block.body), ())
    model = find_model(model_offset(block))
    if isinstance(model, JpegModel):
        raise DamagedError("its model is for another codec")
    if block.codec == Codec.TAUGHT:
        return _deep_images(parse_taught(block.body), model)
    body = raster_format.parse_body(block.body)
    pieces = body.pieces
    coded = body.streams, pieces.sizes, pieces.parents, pieces.band_rows, model
    return Images(pieces, len(model), 1, partial(raster.decode, *coded))


def _deep_images(body: DeepBody, model: RasterModel) -> Images:
    samples = body.samples
    return Images(body.pieces, samples.channels, samples.depth, partial(deep.decode, body, model))


def _decode(block: Block, find_model: ModelFinder) -> bytes:
    if block.codec in IMAGE_CODECS:
        return _joined(parse_images(block, find_model), block.size)
    if block.codec != Codec.JPEG:
        return _DECODERS[block.codec](block)
    model = find_model(model_offset(block))
    if not isinstance(model, JpegModel):
        raise DamagedError("its model is for another codec")
    return _decode_jpeg(block, model)


def _decode_cells(block: Block) -> bytes:
    from dsarc.archive.reading.table_decoding import DECODERS  # Late, since it is slow to load.

    return DECODERS[block.codec](block)


def _decode_bytes(block: Block) -> bytes:
    return bytes_codec.decode(bytes_format.parse_body(block.body, block.size), block.size)


def _decode_jpeg(block: Block, model: JpegModel) -> bytes:
    body = jpeg_format.parse_body(block.body, model.dictionary)
    photos = jpeg.admitted(map(jpeg_media.frames, body.recipes), block.size)
    tiles, room, parts = jpeg.decode(body.streams, photos, body.parents, model), block.size, []
    for recipe, frames in zip(body.recipes, photos, strict=True):
        parts.append(jpeg_media.join(recipe, tiles, room))
        tiles = tiles[TILE_BYTES * sum(part.tiles for frame in frames for part in frame) :]
        room -= len(parts[-1])
    return b"".join(parts)


def _joined(images: Images, size: int) -> bytes:
    pieces, parts, read = images.pieces, [], reader_of(images.decode())
    for medium, recipe, shape in zip(pieces.media, pieces.recipes, images.shapes, strict=True):
        parts.append(JOINERS[medium](recipe, shape, read(shape.total_bytes)))
        size -= len(parts[-1])
        require(size >= 0, "it decodes to the wrong size")
    return b"".join(parts)


def _decode_nested(block: Block) -> bytes:
    from dsarc.media import wrappers

    body = parse_nested(block.body)

    @lru_cache(1)
    def find_model(number: int) -> Model:
        require(number < len(body.models), "an inner block has no model")
        return parse_model(body.models[number])

    stream = bytearray()
    for inner in body.blocks:
        stream += decode_block(inner, find_model)
    joined, room, view = [], block.size, memoryview(stream)
    for wrapper, recipe, places in zip(body.wrappers, body.recipes, body.places, strict=True):
        if wrapper >= len(Wrapper):
            raise TooNewError(f"it has a file in wrapper {wrapper}")
        parts = [view[start : start + size] for start, size in places]
        joined.append(wrappers.join(wrapper, recipe, parts, room))
        room -= len(joined[-1])
    return b"".join(joined)


_DECODERS: dict[Codec, Callable[[Block], bytes]] = {
    Codec.STORED: lambda block: block.body,
    Codec.ZSTD: lambda block: decompress(block.body, block.size),
    Codec.TABLE: _decode_cells,
    Codec.COLUMNAR: _decode_cells,
    Codec.LISTS: _decode_cells,
    Codec.NESTED: _decode_nested,
    Codec.BYTES: _decode_bytes,
}
