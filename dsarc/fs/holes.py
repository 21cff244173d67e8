"""Finds the holes of a sparse file again in its bytes."""

from collections.abc import Iterable, Iterator

_PAGE = 1 << 12
_HOLE = bytes(_PAGE)


def data_runs(chunks: Iterable[bytes | memoryview]) -> Iterator[tuple[int, memoryview]]:
    """All but the pages of zeros, each run with its offset. Runs may touch each other."""
    offset, rest = 0, b""
    for chunk in chunks:
        data = memoryview(rest + chunk if rest else chunk)
        start, end = 0, len(data) - len(data) % _PAGE
        for at in range(0, end, _PAGE):
            if data[at : at + _PAGE].tobytes() == _HOLE:
                if start < at:
                    yield offset + start, data[start:at]
                start = at + _PAGE
        if start < end:
            yield offset + start, data[start:end]
        offset, rest = offset + end, data[end:].tobytes()
    if any(rest):
        yield offset, memoryview(rest)
