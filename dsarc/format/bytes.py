"""The body of a block of text or other bytes: see spec/bytes.md."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from dsarc.format import schemas
from dsarc.format.columns import compress, pack_column, parse, require, unpack_column, unpack_string
from dsarc.format.limits import MAX_CODE_DEPTH, MAX_LAG, MAX_MIXED

PAGE = 1 << 15

_SKIPPED_LEVEL = 3


class Bootstrap(NamedTuple):
    """The stored model, in the order in which the kernel takes it."""

    depths: bytes
    """The length of each byte's code, or 0."""
    stride: int
    near_tap: int
    far_tap: int
    flip: int
    rate: int


@dataclass(frozen=True, slots=True)
class BytesBody:
    skips: Sequence[int]
    """For each page, 1 if it is in `skipped` and not in `stream`."""
    skipped: bytes
    model: Bootstrap
    stream: bytes


def page_sizes(size: int) -> list[int]:
    return [min(PAGE, size - at) for at in range(0, size, PAGE)]


def build_body(body: BytesBody) -> bytes:
    # Skipped pages may still repeat one another.
    skipped = min(body.skipped, compress(body.skipped, _SKIPPED_LEVEL, far=True), key=len)
    fields = body.model._asdict() | {
        "skips": pack_column(body.skips),
        "skipped": {"size": len(body.skipped), "data": skipped},
        "depths": pack_column([*body.model.depths]),
        "stream": body.stream,
    }
    return bytes(schemas.BytesBody.build(fields))


def parse_body(data: bytes, size: int) -> BytesBody:
    require(size <= MAX_MIXED, "a block is over the limit")
    fields, sizes = parse(schemas.BytesBody, data), page_sizes(size)
    skips, depths = unpack_column(fields.skips, len(sizes)), unpack_column(fields.depths, 256)
    require({*skips} <= {0, 1}, "a page is neither coded nor skipped")
    require(min(depths) >= 0 and max(depths) <= MAX_CODE_DEPTH, "a code is over the limit")
    lags = fields.stride, fields.near_tap, fields.far_tap
    require(max(lags) <= MAX_LAG, "a lag is over the limit")
    skipped_size = sum(own for own, skip in zip(sizes, skips, strict=True) if skip)
    model = Bootstrap(bytes(depths), *lags, fields.flip, fields.rate)
    return BytesBody(skips, unpack_string(fields.skipped, skipped_size), model, fields.stream)
