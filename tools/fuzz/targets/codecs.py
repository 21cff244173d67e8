"""Blocks of every codec, and their models. An input is a model's payload and a block's."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from itertools import accumulate, pairwise
from random import Random

from construct import GreedyBytes, Struct, ZigZag

from dsarc.archive.reading import decoding
from dsarc.archive.reading.opening import open_catalog
from dsarc.codecs import jpeg, progress, quick, raster
from dsarc.errors import DamagedError, DsarcError, TooNewError
from dsarc.format import jpeg as jpeg_format
from dsarc.format import schemas
from dsarc.format.blocks import Block, Codec, block_digest, build_block, model_offset, parse_block
from dsarc.format.columns import parse
from dsarc.format.nested import NestedBody, build_nested, parse_nested
from dsarc.format.quick import parse_quick
from dsarc.format.records import Record
from dsarc.kernels import KernelError
from dsarc.media import wrappers
from dsarc.media.piece import TILE_BYTES, Component
from dsarc.media.wrapped import part_bytes
from tools.fuzz.fields import BODIES, Change, changed_field
from tools.fuzz.mutation import changed, number, own_random, rearranged
from tools.fuzz.seeds import GOLDEN, made_wrappers
from tools.fuzz.targets.container import sealed

_INPUT = Struct("model" / schemas.Blob, "block" / GreedyBytes)
_LARGEST = 40_000
"""A block that claims more may rightly take long."""
_MOST_OF_A_KIND = 10

_parse_model = lru_cache(64)(decoding.parse_model)


def seeds() -> Iterator[bytes]:
    for path in sorted(GOLDEN.glob("*.dsa")):
        with open_catalog(str(path)) as catalog:
            for entry in catalog.blocks[:: len(catalog.blocks) // _MOST_OF_A_KIND + 1]:
                block, model = parse_block(catalog.read(entry)), b""
                if block.codec.has_model:
                    model = catalog.guarded(model_offset(block), Record.MODEL)
                yield _input(model, block)
    for data in [*made_wrappers("gzips", "zips", "tars", "bmps")][::4]:
        if wrapped := wrappers.unwrap(data, _LARGEST):
            parts = [bytes(part_bytes(part)) for part in wrapped.parts]
            places = [(a, b - a) for a, b in pairwise(accumulate(map(len, parts), initial=0))]
            inner = sealed(Block(Codec.STORED, 0, 0, b"", b"".join(parts)))
            body = NestedBody([wrapped.wrapper], [wrapped.recipe], [places], [], [inner])
            yield _input(
                b"", Block(Codec.NESTED, 0, len(data), block_digest(data), build_nested(body))
            )


def mutate(data: bytes, random: Random) -> bytes:
    try:
        model, block = _opened(data)
        if model and random.random() < 0.35:
            return _input(_changed_model(model, random), block)
        return _input(model, _changed_block(block, model, random))
    except (DsarcError, OverflowError):
        return changed(data, random)


def run(data: bytes) -> bool:
    try:
        payload, block = _opened(data)
        if payload:
            _code_with(_parse_model(payload), own_random(data))
        if block.size <= _LARGEST:
            with progress.heard_by(lambda share: None):
                if block.codec == Codec.QUICK:
                    _code_like(block, own_random(data))
                decoding.decode_block(block, lambda _: _parse_model(payload))
    except (DamagedError, TooNewError) as error:
        return error.__cause__.__class__ is KernelError or "decodes to" in str(error)
    return True


def _input(model: bytes, block: Block) -> bytes:
    return bytes(schemas.Blob.build(model)) + build_block(block)


def _opened(data: bytes) -> tuple[bytes, Block]:
    fields = parse(_INPUT, data)
    return fields.model, parse_block(fields.block)


def _code_with(model: decoding.Model, random: Random) -> None:
    """`append` and `--model` encode with a model that someone else wrote."""
    if isinstance(model, jpeg_format.JpegModel):
        photos = [[(Component(1, 2, random.randbytes(64)),) * 2]]
        tiles = bytes(random.choices(b"\0\0\0\0\0\1\2\xff", k=4 * TILE_BYTES))
        with suppress(KernelError):
            jpeg.encode(jpeg.lay_out(tiles, photos, [-1]), model)
        return
    sizes, parents = [(random.randint(1, 5), random.randint(1, 9))] * 2, [-1, 0]
    pixels = bytes(
        random.choices(b"\0\0\0\1\x80\xff", k=2 * sizes[0][0] * sizes[0][1] * len(model))
    )
    with suppress(KernelError):
        raster.encode(pixels, sizes, parents, 0, model)


def _code_like(block: Block, random: Random) -> None:
    """Other pixels, with the block's shapes and weights."""
    size = sum(shape.total_bytes for shape in decoding.parse_images(block, lambda _: ()).shapes)
    if size <= _LARGEST and random.random() < 0.2:
        body, pixels = parse_quick(block.body), bytes(random.choices(b"\0\0\1\x80\xff", k=size))
        assert (
            quick.decode(quick.encode(pixels, body.pieces, body.channels, body.weights)) == pixels
        )


def _changed_model(model: bytes, random: Random) -> bytes:
    schema = schemas.JpegModel if model[:1] == bytes([Codec.JPEG]) else schemas.RasterModel
    return changed_field(schema, model, random, {"weights": _changed_in_place})


def _changed_in_place(data: bytes, random: Random) -> bytes:
    extreme = random.choice([b"\x7f", b"\x80", b"\xff", b"\0"]) * len(data)
    return extreme if random.random() < 0.2 else changed(data, random, resize=False)


def _changed_block(block: Block, model: bytes, random: Random) -> Block:
    way = random.randrange(24)
    if way == 0:
        return replace(block, size=min(abs(number(block.size, random)), _LARGEST))
    if way == 1 or block.codec not in BODIES:
        return sealed(replace(block, body=changed(block.body, random)))
    if block.codec == Codec.NESTED and way < 8:
        body = parse_nested(block.body)
        models = rearranged(body.models, random, lambda own: _changed_model(own, random))
        blocks = rearranged([*body.blocks], random, lambda own: _changed_block(own, b"", random))
        body = replace(body, models=models) if way == 2 else replace(body, blocks=blocks)
        return replace(block, body=build_nested(body))
    if block.codec == Codec.JPEG and way < 8:
        dictionary = getattr(_parse_model(model), "dictionary", b"")
        photos = jpeg_format.parse_body(block.body, dictionary)
        recipes = [*photos.recipes]
        at = random.randrange(len(recipes))
        recipes[at] = changed(recipes[at], random, resize=False)
        return replace(block, body=jpeg_format.build_body(replace(photos, recipes=recipes), b"", 1))
    if block.codec in decoding.IMAGE_CODECS and way % 2:  # leaves room for larger images
        block = replace(block, size=_LARGEST)
    special: dict[str, Change] = {
        "plan": _changed_plan,
        "body": lambda body, _: changed_field(schemas.DeepBody, body, random),
        **dict.fromkeys(["stream", "streams", "symbols", "escapes"], _changed_in_place),
    }
    if block.codec != Codec.JPEG:
        special["recipes"] = lambda recipe, _: changed(recipe, random, resize=way < 12)
    return replace(block, body=changed_field(BODIES[block.codec], block.body, random, special))


def _changed_plan(plan: bytes, random: Random) -> bytes:
    """Its integers are changed whole."""
    ends = [at + 1 for at, byte in enumerate(plan) if byte < 128]
    integers = [plan[start:end] for start, end in pairwise([0, *ends])]
    for _ in range(random.choice([1, 1, 2, 3])):
        integers = rearranged(
            integers, random, lambda n: ZigZag.build(number(ZigZag.parse(n), random))
        )
    return b"".join(integers)
