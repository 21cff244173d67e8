"""Blocks, and the blocks inside nested ones: see container.md and nested.md."""

from collections.abc import Callable, Iterable
from itertools import islice
from typing import Any

from blake3 import blake3

from dsarc.format import schemas
from dsarc.format.limits import MAX_BLOCK, MAX_EXPANSION, MAX_NESTING
from spec.reference import (
    byte_codec,
    columnar,
    deep,
    graphics,
    jpeg,
    lists,
    quick,
    raster,
    table,
    wrappers,
)
from spec.reference.columns import column, cut, parse, require, strings, zstd_frame

Models = dict[int, bytes]
"""Payloads by offset, or in a nested block by number."""

NESTED = 7
CODECS: dict[int, Callable[[bytes, int, Models], bytes]] = {
    0: lambda body, size, models: body,
    1: lambda body, size, models: zstd_frame(body, size),
    2: lambda body, size, models: raster.decode(body, models),
    3: lambda body, size, models: jpeg.decode(body, size, models),
    4: lambda body, size, models: table.decode(body, size),
    5: lambda body, size, models: lists.decode(body, size),
    6: lambda body, size, models: graphics.decode(body),
    NESTED: lambda body, size, models: decode_nested(body),
    8: lambda body, size, models: byte_codec.decode(body, size),
    9: lambda body, size, models: deep.decode(body),
    10: lambda body, size, models: deep.decode_taught(body, models),
    11: lambda body, size, models: quick.decode(body),
    12: lambda body, size, models: columnar.decode(body, size),
}
"""Each takes a block's body, its decoded size, and the models."""


def decode_stream(payloads: Iterable[bytes], models: Models) -> bytes:
    stream = bytearray()
    for block in (parse(schemas.Block, payload) for payload in payloads):
        require(block.codec in CODECS, "a block has an unknown codec")
        require(0 < block.size <= MAX_BLOCK, "a block is over the limit")
        require(block.start == len(stream), "a block does not follow the one before")
        data = CODECS[block.codec](block.body, block.size, models)
        require(len(data) == block.size, "a block decodes to the wrong size")
        require(blake3(data).digest(16) == block.digest, "a block decodes to the wrong bytes")
        stream += data
    return bytes(stream)


def decode_nested(data: bytes) -> bytes:
    require(expansion(data, 1) <= MAX_EXPANSION, "a nested block is over the limit")
    body, models, blocks = read_nested(data)
    stream, count = decode_stream(blocks, models), body["count"]
    kinds, counts = column(body.wrappers, count), column(body.part_counts, count)
    require(min(counts, default=0) >= 0, "a wrapper has fewer than no parts")
    sizes, gaps = column(body.sizes, sum(counts)), column(body.gaps, sum(counts))
    require(sum(sizes) <= MAX_EXPANSION, "a nested block is over the limit")
    parts, end = [], 0
    for size, gap in zip(sizes, gaps, strict=True):
        start, end = end + gap, end + gap + size
        require(0 <= start <= end <= len(stream), "a part lies outside the inner stream")
        parts.append(stream[start:end])
    left, files = iter(parts), zip(kinds, strings(body.recipes, count), counts, strict=True)
    return b"".join(wrappers.join(kind, recipe, [*islice(left, n)]) for kind, recipe, n in files)


def read_nested(data: bytes) -> tuple[Any, Models, list[bytes]]:
    """Its fields, its models, and the payloads of its blocks."""
    body = parse(schemas.NestedBody, data)
    records = cut(body.records, body.lengths)
    return body, dict(enumerate(records[: body.model_count])), records[body.model_count :]


def expansion(data: bytes, depth: int) -> int:
    require(depth <= MAX_NESTING, "blocks are nested too deeply")
    blocks = [parse(schemas.Block, payload) for payload in read_nested(data)[2]]
    deeper = (expansion(block.body, depth + 1) for block in blocks if block.codec == NESTED)
    return sum(deeper) + sum(int(block.size) for block in blocks)
