"""The deep codec's block body."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntFlag
from typing import NamedTuple

from dsarc.format import schemas
from dsarc.format.columns import parse
from dsarc.format.graphics import Samples, parse_samples, samples_fields
from dsarc.format.pieces import Pieces, parse_pieces, pieces_fields


class Part(IntFlag):
    """What may be left out, for speed."""

    RECALL = 1
    TASTES = 2
    MEMORY = 4


class Learning(NamedTuple):
    first_width: int
    second_width: int
    pace: int
    parts: int


@dataclass(frozen=True, slots=True)
class DeepBody:
    samples: Samples
    learning: Learning
    pieces: Pieces
    streams: Sequence[bytes]


def build_deep(body: DeepBody) -> bytes:
    fields = samples_fields(body.samples) | body.learning._asdict()
    fields |= {"pieces": pieces_fields(body.pieces), "streams": [*body.streams]}
    return bytes(schemas.DeepBody.build(fields))


def parse_deep(data: bytes) -> DeepBody:
    fields = parse(schemas.DeepBody, data)
    learning = Learning(*(fields[name] for name in Learning._fields))
    return DeepBody(parse_samples(fields), learning, parse_pieces(fields.pieces), fields.streams)


def build_taught(model: int, body: DeepBody) -> bytes:
    return bytes(schemas.TaughtBody.build({"model": model, "body": build_deep(body)}))


def parse_taught(data: bytes) -> DeepBody:
    return parse_deep(parse(schemas.TaughtBody, data).body)
