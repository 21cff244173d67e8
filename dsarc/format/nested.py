"""The body of a nested block: recipes, and the blocks that hold their parts."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

from dsarc.format import schemas
from dsarc.format.blocks import Block, Codec, build_block, parse_block
from dsarc.format.columns import (
    pack_column,
    pack_strings,
    parse,
    require,
    unpack_column,
    unpack_strings,
)
from dsarc.format.limits import MAX_EXPANSION, MAX_NESTING

Place = tuple[int, int]
"""A part's start in the inner stream, and its size."""


@dataclass(frozen=True, slots=True)
class NestedBody:
    wrappers: Sequence[int]
    recipes: Sequence[bytes]
    places: Sequence[Sequence[Place]]
    models: Sequence[bytes]
    blocks: Sequence[Block]


def build_nested(body: NestedBody) -> bytes:
    places = [place for own in body.places for place in own]
    records = [*body.models, *map(build_block, body.blocks)]
    fields = {
        "count": len(body.wrappers),
        "wrappers": pack_column(body.wrappers),
        "recipes": pack_strings(body.recipes),
        "part_counts": pack_column([*map(len, body.places)]),
        "sizes": pack_column([size for _, size in places]),
        "gaps": pack_column([b[0] - sum(a) for a, b in pairwise([(0, 0), *places])]),
        "model_count": len(body.models),
        "lengths": [*map(len, records)],
        "records": b"",
    }
    return b"".join([schemas.NestedBody.build(fields), *records])


def parse_nested(data: bytes) -> NestedBody:
    """The limits are checked at every depth, before anything is decoded."""
    fields, models, blocks = _opened(data)
    require(
        _expansion(blocks, MAX_NESTING - 1) <= MAX_EXPANSION, "a nested block is over the limit"
    )
    *starts, total = accumulate((block.size for block in blocks), initial=0)
    require(starts == [block.start for block in blocks], "a nested block's blocks do not join up")
    wrappers, counts = (unpack_column(fields[n], fields.count) for n in ("wrappers", "part_counts"))
    require(min([0, *wrappers, *counts]) == 0, "a nested block is malformed")
    sizes, gaps = (unpack_column(fields[n], sum(counts)) for n in ("sizes", "gaps"))
    require(sum(sizes) <= MAX_EXPANSION, "a nested block is over the limit")
    ends = accumulate(map(int.__add__, gaps, sizes))
    places = [(end - size, size) for end, size in zip(ends, sizes, strict=True)]
    require(all(0 <= at <= at + size <= total for at, size in places), "a part lies in no block")
    return NestedBody(
        wrappers,
        unpack_strings(fields.recipes, fields.count),
        [places[a:b] for a, b in pairwise(accumulate(counts, initial=0))],
        models,
        blocks,
    )


def _opened(data: bytes) -> tuple[Any, list[bytes], list[Block]]:
    fields = parse(schemas.NestedBody, data)
    rest, fields.records = fields.records, b""
    require(sum(fields.lengths) == len(rest), "a nested block's records have the wrong lengths")
    records = [rest[a:b] for a, b in pairwise(accumulate(fields.lengths, initial=0))]
    return fields, records[: fields.model_count], [*map(parse_block, records[fields.model_count :])]


def _expansion(blocks: Sequence[Block], depth_left: int) -> int:
    nested = [block.body for block in blocks if block.codec == Codec.NESTED]
    require(depth_left or not nested, "a nested block is over the limit")
    inside = sum(_expansion(_opened(body)[2], depth_left - 1) for body in nested)
    return inside + sum(block.size for block in blocks)
