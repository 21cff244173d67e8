"""The raster codec's model record and block body."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from dsarc.format import schemas
from dsarc.format.columns import (
    Fields,
    pack_column,
    pack_string,
    parse,
    require,
    unpack_column,
    unpack_string,
)
from dsarc.format.pieces import Pieces, parse_pieces, pieces_fields

CLASSES = 8
REFERENCE = 4
"""Added to a plane's number, gives the source that is that plane of the reference."""
NO_TAP = 255
EXTRA_INPUTS = 8
OUTPUTS = 16

Tap = tuple[int, int, int]
"""Source, dy and dx."""
Streams = tuple[bytes, bytes]
"""Flags and symbols."""


@dataclass(frozen=True, slots=True)
class Layer:
    shift: int
    biases: tuple[int, ...]
    weights: bytes


@dataclass(frozen=True, slots=True)
class Plane:
    channel: int
    taps: tuple[Tap, ...]
    inputs: tuple[tuple[int, int], ...]
    linear: tuple[int, ...]
    layers: tuple[Layer, ...] = ()


RasterModel = tuple[Plane, ...]


@dataclass(frozen=True, slots=True)
class RasterBody:
    model: int
    pieces: Pieces
    streams: Sequence[Streams]


def build_model(model: RasterModel) -> bytes:
    return bytes(schemas.RasterModel.build({"planes": [*map(_plane_fields, model)]}))


def parse_model(payload: bytes) -> RasterModel:
    planes = parse(schemas.RasterModel, payload).planes
    channels = sorted(plane.channel for plane in planes)
    require(1 <= len(planes) <= 4, "a model has too many planes, or none")
    require(channels == [*range(len(planes))], "a model's planes do not match its channels")
    return tuple(map(_parse_plane, planes))


def build_body(body: RasterBody) -> bytes:
    fields = {
        "model": body.model,
        "pieces": pieces_fields(body.pieces),
        "stream_count": len(body.streams),
        "streams": [{"flags": flags, "symbols": symbols} for flags, symbols in body.streams],
    }
    return bytes(schemas.RasterBody.build(fields))


def parse_body(data: bytes) -> RasterBody:
    fields = parse(schemas.RasterBody, data)
    streams = [(streams.flags, streams.symbols) for streams in fields.streams]
    return RasterBody(fields.model, parse_pieces(fields.pieces), streams)


def layer_fields(layers: Sequence[Layer]) -> list[Fields]:
    return [
        {
            "width": len(layer.biases),
            "shift": layer.shift,
            "biases": pack_column(layer.biases),
            "weights": pack_string(layer.weights),
        }
        for layer in layers
    ]


def parse_layers(fields: Any, inputs: int) -> tuple[Layer, ...]:
    require(1 <= len(fields) <= 4, "a net has too many layers, or none")
    layers = []
    for layer in fields:
        weights = unpack_string(layer.weights, layer.width * inputs)
        layers.append(Layer(layer.shift, _signed(layer.biases, layer.width, 32), weights))
        inputs = layer.width
    return tuple(layers)


def _plane_fields(plane: Plane) -> Fields:
    return {
        "channel": plane.channel,
        "taps": [{"source": source, "dy": dy, "dx": dx} for source, dy, dx in plane.taps],
        "inputs": [{"tap": tap, "minus": minus} for tap, minus in plane.inputs],
        "linear": pack_column(plane.linear),
        "layers": layer_fields(plane.layers),
    }


def _parse_plane(fields: Any) -> Plane:
    require(all(tap.source < 2 * REFERENCE for tap in fields.taps), "a tap has no source")
    return Plane(
        fields.channel,
        tuple((tap.source, tap.dy, tap.dx) for tap in fields.taps),
        tuple((item.tap, item.minus) for item in fields.inputs),
        _signed(fields.linear, CLASSES * 4 * len(fields.taps), 16),
        parse_layers(fields.layers, 4 * len(fields.inputs) + EXTRA_INPUTS),
    )


def _signed(column: Any, count: int, bits: int) -> tuple[int, ...]:
    values, limit = unpack_column(column, count), 1 << (bits - 1)
    require(all(-limit <= value < limit for value in values), "a model's weight is too large")
    return tuple(values)
