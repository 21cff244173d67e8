"""Structures, packed strings and columns: see README.md."""

from itertools import accumulate, pairwise
from typing import Any

import zstandard
from construct import Construct, ConstructError

from dsarc.format.limits import MAX_ROWS, MAX_TEXT


class FormatError(ValueError):
    """The bytes are not an archive that the specification allows."""


def require(condition: object, problem: str) -> None:
    if not condition:
        raise FormatError(problem)


def parse(schema: Construct, data: bytes) -> Any:
    try:
        return schema.parse(data)
    except (ConstructError, OverflowError) as error:
        raise FormatError("a structure is malformed") from error


def zstd_frame(frame: bytes, size: int, dictionary: bytes = b"") -> bytes:
    raw = zstandard.ZstdCompressionDict(dictionary, dict_type=zstandard.DICT_TYPE_RAWCONTENT)
    try:
        require(zstandard.frame_content_size(frame) == size, "a frame states the wrong size")
        decoder = zstandard.ZstdDecompressor(raw if dictionary else None)
        return decoder.decompress(frame, allow_extra_data=False)
    except zstandard.ZstdError as error:
        raise FormatError("a frame is malformed") from error


def string(packed: Any) -> bytes:
    require(packed.size <= MAX_TEXT, "a packed string is over the limit")
    data: bytes = packed.data
    return data if len(data) == packed.size else zstd_frame(data, packed.size)


def column(fields: Any, count: int) -> list[int]:
    require(count <= MAX_ROWS and len(fields.planes) <= 8, "a column is over the limit")
    require(abs(fields.base) < 1 << 64, "a column's base is over the limit")
    values: list[int] = [fields.base] * count
    for number, plane in enumerate(fields.planes):
        require(plane.size == count, "a column has the wrong length")
        values = [v + (byte << 8 * number) for v, byte in zip(values, string(plane), strict=True)]
    return values


def strings(fields: Any, count: int) -> list[bytes]:
    return cut(string(fields.text), column(fields.lengths, count))


def cut(data: bytes, lengths: list[int]) -> list[bytes]:
    """The whole of `data`, in parts of these lengths."""
    require(min(lengths, default=0) >= 0 and sum(lengths) == len(data), "lengths do not add up")
    return [data[start:end] for start, end in pairwise(accumulate(lengths, initial=0))]
