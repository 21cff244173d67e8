"""Packed strings and integer columns, which the other structures are made of."""

from array import array
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any

import zstandard
from construct import Construct, ConstructError

from dsarc.errors import DamagedError
from dsarc.format.limits import MAX_ROWS
from dsarc.format.varints import LimitError

Fields = dict[str, Any]

_SHORTEST_FRAME = 12
_NEAR = 1 << 16
_THOROUGH_UP_TO = 1 << 19


def parse(schema: Construct, data: bytes) -> Any:
    try:
        return schema.parse(data)
    except LimitError as error:
        raise DamagedError("a size or a count is over the limit") from error
    except (ConstructError, OverflowError) as error:
        raise DamagedError("a record is malformed") from error


def require(condition: object, problem: str) -> None:
    if not condition:
        raise DamagedError(problem)


def compress(
    data: bytes | memoryview,
    level: int,
    min_match: int = 0,
    dictionary: bytes = b"",
    far: bool = False,
) -> bytes:
    """`far` also finds long repeats that lie beyond the level's own reach."""
    parameters = zstandard.ZstdCompressionParameters.from_level(
        level,
        source_size=len(data),
        dict_size=len(dictionary),
        **({"min_match": min_match} if min_match else {}),
        **({"enable_ldm": level < 16, "window_log": 24} if far and len(data) > _NEAR else {}),
    )
    return zstandard.ZstdCompressor(
        compression_params=parameters, dict_data=_raw(dictionary)
    ).compress(data)


def _raw(dictionary: bytes) -> zstandard.ZstdCompressionDict | None:
    kind = zstandard.DICT_TYPE_RAWCONTENT
    return zstandard.ZstdCompressionDict(dictionary, dict_type=kind) if dictionary else None


def decompress(frame: bytes, size: int, dictionary: bytes = b"") -> bytes:
    """One Zstandard frame, which must state the size that the caller has checked."""
    try:
        require(zstandard.frame_content_size(frame) == size, "a zstd frame has the wrong size")
        return zstandard.ZstdDecompressor(_raw(dictionary)).decompress(
            frame, allow_extra_data=False
        )
    except zstandard.ZstdError as error:
        raise DamagedError("a zstd frame is malformed") from error


def pack_string(data: bytes, thorough: bool = True) -> Fields:
    forms = [data]
    if len(data) > _SHORTEST_FRAME:
        # Noisy columns code best with next to no matches, and text with a thorough search.
        forms += [
            compress(data, 1, min_match=7),
            compress(data, 19 if thorough and len(data) < _THOROUGH_UP_TO else 9),
        ]
    return {"size": len(data), "data": min(forms, key=len)}


def unpack_string(packed: Any, size: int | None = None) -> bytes:
    require(size is None or packed.size == size, "a packed string has the wrong length")
    data: bytes = packed.data
    return data if len(data) == packed.size else decompress(data, packed.size)


def pack_column(values: Sequence[int], thorough: bool = True) -> Fields:
    base = min(values, default=0)
    width = ((max(values, default=0) - base).bit_length() + 7) // 8
    words = array("Q", [value - base for value in values]).tobytes() if width else b""
    return {"base": base, "planes": [pack_string(words[i::8], thorough) for i in range(width)]}


def unpack_column(column: Any, count: int) -> list[int]:
    words, base = column_words(column, count), int(column.base)
    if not column.planes:
        return [base] * count
    values = array("Q", words).tolist()
    return [value + base for value in values] if base else values


def column_words(column: Any, count: int) -> bytearray:
    """The values less the base, in 64 bits each."""
    require(count <= MAX_ROWS and len(column.planes) <= 8, "a column is over the limit")
    require(abs(column.base) < 1 << 64, "a column's base is over the limit")
    words = bytearray(8 * count)
    for i, plane in enumerate(column.planes):
        words[i::8] = unpack_string(plane, count)
    return words


def pack_strings(strings: Sequence[bytes]) -> Fields:
    return {"lengths": pack_column([*map(len, strings)]), "text": pack_string(b"".join(strings))}


def unpack_strings(strings: Any, count: int) -> list[bytes]:
    lengths = unpack_column(strings.lengths, count)
    require(min(lengths, default=0) >= 0, "a string has a negative length")
    text = unpack_string(strings.text, sum(lengths))
    return [text[start:end] for start, end in pairwise(accumulate(lengths, initial=0))]


def differences(values: Sequence[int]) -> list[int]:
    return [after - before for before, after in pairwise([0, *values])]
