"""Varints that are read no further than their limits. construct's own have none."""

from typing import IO, Any

import construct

_MOST_BYTES = 10


class LimitError(construct.ConstructError):  # type: ignore[misc]
    """A number is larger than its field allows."""


class Bounded(construct.Construct):  # type: ignore[misc]
    def __init__(self, most: int = 1 << 7 * _MOST_BYTES) -> None:
        super().__init__()
        self.most = most

    def _parse(self, stream: IO[bytes], context: Any, path: str) -> int:
        value = 0
        for shift in range(0, 7 * _MOST_BYTES, 7):
            byte: int = construct.stream_read(stream, 1, path)[0]
            value |= (byte & 127) << shift
            if byte < 128 and value <= self.most:
                return value
            if byte < 128:
                break
        raise LimitError(path=path)

    def _build(self, value: int, stream: IO[bytes], context: Any, path: str) -> Any:
        return construct.VarInt._build(value, stream, context, path)


VarInt = Bounded()
ZigZag = construct.ExprAdapter(
    VarInt, lambda n, _: n >> 1 ^ -(n & 1), lambda n, _: 2 * n if n >= 0 else ~(2 * n)
)
