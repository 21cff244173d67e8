"""The block record: a stretch of the content stream, as some codec's body."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum

from blake3 import blake3

from dsarc.errors import TooNewError
from dsarc.format import schemas
from dsarc.format.columns import parse, require
from dsarc.format.limits import MAX_BLOCK
from dsarc.format.varints import VarInt

_LONGEST_HEAD = 40


class Codec(IntEnum):
    STORED = 0
    ZSTD = 1
    RASTER = 2
    JPEG = 3
    TABLE = 4
    LISTS = 5
    GRAPHICS = 6
    NESTED = 7
    BYTES = 8
    DEEP = 9
    TAUGHT = 10
    QUICK = 11
    COLUMNAR = 12

    @property
    def has_model(self) -> bool:
        return self in (Codec.RASTER, Codec.JPEG, Codec.TAUGHT)


@dataclass(frozen=True, slots=True)
class Block:
    codec: Codec
    start: int
    size: int
    digest: bytes
    body: bytes


def block_digest(data: bytes | memoryview) -> bytes:
    return blake3(data).digest(16)


# construct holds its input in reference cycles, which are freed late. So it never sees the body.


def build_block(block: Block) -> bytes:
    head = {name: getattr(block, name) for name in Block.__slots__} | {"body": b""}
    return bytes(schemas.Block.build(head)) + block.body


def parse_block(payload: bytes) -> Block:
    head = payload[:_LONGEST_HEAD]
    fields = parse(schemas.Block, head)
    body = payload[len(head) - len(fields.body) :]
    if fields.codec >= len(Codec):
        raise TooNewError(f"it has a block of codec {fields.codec}")
    require(0 < fields.size <= MAX_BLOCK and fields.start < 1 << 63, "a block is over the limit")
    return Block(Codec(fields.codec), fields.start, fields.size, fields.digest, body)


def model_offset(block: Block) -> int:
    """The body of every codec that has a model begins with its offset."""
    return int(parse(VarInt, block.body[:_LONGEST_HEAD]))


def with_model(block: Block, move: Callable[[int], int]) -> Block:
    old = model_offset(block)
    return replace(block, body=VarInt.build(move(old)) + block.body[len(VarInt.build(old)) :])
