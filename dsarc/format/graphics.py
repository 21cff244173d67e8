"""The graphics codec's block body."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any

from dsarc.format import schemas
from dsarc.format.columns import Fields, differences, pack_column, parse, require, unpack_column
from dsarc.format.pieces import Pieces, parse_pieces, pieces_fields


@dataclass(frozen=True, slots=True)
class Samples:
    channels: int
    depth: int
    is_terrain: bool = False
    levels: Sequence[int] = ()
    """The only values that occur, if they are coded by their ranks."""


@dataclass(frozen=True, slots=True)
class GraphicsBody:
    samples: Samples
    pieces: Pieces
    streams: Sequence[bytes]


def build_graphics(body: GraphicsBody) -> bytes:
    fields = samples_fields(body.samples) | {"terrain": int(body.samples.is_terrain)}
    fields |= {"pieces": pieces_fields(body.pieces), "streams": [*body.streams]}
    return bytes(schemas.GraphicsBody.build(fields))


def parse_graphics(data: bytes) -> GraphicsBody:
    fields = parse(schemas.GraphicsBody, data)
    require(fields.terrain <= (fields.channels == 1), "its samples are of no known kind")
    samples = replace(parse_samples(fields), is_terrain=bool(fields.terrain))
    return GraphicsBody(samples, parse_pieces(fields.pieces), fields.streams)


def samples_fields(samples: Samples) -> Fields:
    return {
        "channels": samples.channels,
        "depth": samples.depth,
        "level_count": len(samples.levels),
        "levels": pack_column(differences(samples.levels)),
    }


def parse_samples(fields: Any) -> Samples:
    require(
        1 <= fields.channels <= 4 and fields.depth in (1, 2), "its samples are of no known kind"
    )
    gaps = unpack_column(fields.levels, fields.level_count)
    require(
        min(gaps, default=0) >= 0 and all(gaps[1:]) and sum(gaps) < 256**fields.depth,
        "its levels are out of order",
    )
    return Samples(fields.channels, fields.depth, levels=[*accumulate(gaps)])
