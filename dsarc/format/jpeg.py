"""The JPEG codec's model record and block body."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

from dsarc.format import schemas
from dsarc.format.columns import (
    compress,
    decompress,
    pack_column,
    pack_string,
    parse,
    require,
    unpack_column,
    unpack_string,
)
from dsarc.format.limits import MAX_DICTIONARY, MAX_IMAGES, MAX_TEXT
from dsarc.format.raster import Layer, Streams, layer_fields, parse_layers

_BOUND_INPUTS, _VALUE_INPUTS, _DETAIL_INPUTS = 16, 40, 72
_THOROUGH = b"\x01"


@dataclass(frozen=True, slots=True)
class JpegModel:
    nets: tuple[tuple[Layer, ...], ...]
    dictionary: bytes = b""
    """What the recipes are compressed against."""
    thorough: bool = False
    """Whether the nets see more, and are corrected while coding."""


@dataclass(frozen=True, slots=True)
class JpegBody:
    model: int
    recipes: Sequence[bytes]
    parents: Sequence[int]
    """Each photo's reference, or -1."""
    streams: Streams


def net_inputs(thorough: bool) -> tuple[int, int]:
    """For bounds and for values."""
    return _BOUND_INPUTS, _VALUE_INPUTS + thorough * _DETAIL_INPUTS


def build_model(model: JpegModel) -> bytes:
    nets = [{"layers": layer_fields(layers)} for layers in model.nets]
    fields = {
        "thorough": _THOROUGH * model.thorough,
        "nets": nets,
        "dictionary": pack_string(model.dictionary),
    }
    return bytes(schemas.JpegModel.build(fields))


def parse_model(payload: bytes) -> JpegModel:
    fields = parse(schemas.JpegModel, payload)
    require(fields.thorough in (b"", _THOROUGH), "a JPEG model is of an unknown kind")
    require(fields.dictionary.size <= MAX_DICTIONARY, "a dictionary is over the limit")
    thorough = bool(fields.thorough)
    nets = (
        parse_layers(net.layers, inputs)
        for net, inputs in zip(fields.nets, 2 * net_inputs(thorough), strict=True)
    )
    return JpegModel(tuple(nets), unpack_string(fields.dictionary), thorough)


def pack_recipes(recipes: Sequence[bytes], dictionary: bytes, level: int) -> bytes:
    return compress(b"".join(recipes), level, dictionary=dictionary)


def build_body(body: JpegBody, dictionary: bytes, level: int) -> bytes:
    fields = {
        "model": body.model,
        "count": len(body.recipes),
        "lengths": pack_column([*map(len, body.recipes)]),
        "recipes": pack_recipes(body.recipes, dictionary, level),
        "parents": pack_column([0 if p < 0 else i - p for i, p in enumerate(body.parents)]),
        "escapes": body.streams[0],
        "symbols": body.streams[1],
    }
    return bytes(schemas.JpegBody.build(fields))


def parse_body(data: bytes, dictionary: bytes) -> JpegBody:
    fields = parse(schemas.JpegBody, data)
    count = fields["count"]
    require(1 <= count <= MAX_IMAGES, "a block has too many photos, or none")
    lengths, backs = unpack_column(fields.lengths, count), unpack_column(fields.parents, count)
    require(min(lengths) >= 0 and sum(lengths) <= MAX_TEXT, "a block's recipes are over the limit")
    require(
        all(0 <= back <= i for i, back in enumerate(backs)), "a reference lies outside its block"
    )
    text = decompress(fields.recipes, sum(lengths), dictionary)
    recipes = [text[start:end] for start, end in pairwise(accumulate(lengths, initial=0))]
    parents = [i - back if back else -1 for i, back in enumerate(backs)]
    return JpegBody(fields.model, recipes, parents, (fields.escapes, fields.symbols))
