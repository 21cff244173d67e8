"""The block record: a stretch of the content stream, as some codec's body."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum

from blake3 import blake3
from construct import VarInt

from dsarc.errors import TooNewError
from dsarc.format import schemas
from dsarc.format.columns import parse, require
from dsarc.format.limits import MAX_BLOCK


class Codec(IntEnum):
    STORED = 0
    ZSTD = 1
    RASTER = 2


@dataclass(frozen=True, slots=True)
class Block:
    codec: Codec
    start: int
    size: int
    digest: bytes
    body: bytes


def block_digest(data: bytes | memoryview) -> bytes:
    return blake3(data).digest(16)


def build_block(block: Block) -> bytes:
    return bytes(schemas.Block.build({name: getattr(block, name) for name in Block.__slots__}))


def parse_block(payload: bytes) -> Block:
    fields = parse(schemas.Block, payload)
    if fields.codec >= len(Codec):
        raise TooNewError(f"it has a block of codec {fields.codec}")
    require(0 < fields.size <= MAX_BLOCK and fields.start < 1 << 63, "a block is over the limit")
    return Block(Codec(fields.codec), fields.start, fields.size, fields.digest, fields.body)


def with_model(block: Block, move: Callable[[int], int]) -> Block:
    """The body of every codec that has a model begins with its offset, which `move` changes."""
    old = parse(VarInt, block.body)
    return replace(block, body=VarInt.build(move(old)) + block.body[len(VarInt.build(old)) :])
