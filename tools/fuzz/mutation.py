"""Changes to bytes and numbers, which know nothing of a format."""

from collections.abc import Callable, Iterator, Sequence
from random import Random
from typing import TypeVar
from zlib import crc32

T = TypeVar("T")

_EDGES = 1, 2, 3, 4, 5, 6, 7, 8, 12, 14, 15, 16, 17, 20, 22, 23, 24, 25, 26, 28, 29, 31, 32, 63, 64


def own_random(data: bytes) -> Random:
    """For choices within a run, which must repeat when its input is replayed."""
    return Random(crc32(data))


def number(value: int, random: Random) -> int:
    """Near the old one, small, or beside a power of two."""
    edge = (1 << random.choice(_EDGES)) + random.randint(-1, 1)
    near = value + random.choice([-1, 1]) * random.choice([1, 1, 2, 4, 8, 16])
    return random.choice(
        [near, near, near, random.randrange(9), random.randrange(9), 2 * value, edge, edge, -edge]
    )


def changed(data: bytes, random: Random, words: Sequence[bytes] = (), resize: bool = True) -> bytes:
    """A few changes. `words` are bytes that mean something in the format."""
    out = bytearray(data)
    for _ in range(random.choice([1, 1, 1, 2, 2, 4, 8])):
        at = random.randrange(min(len(out), random.choice([32, 256, len(out), len(out)])) or 1)
        new = _replacement(out, at, random, words)
        if resize and random.random() < 0.25:
            length = random.choice([0, 0, 0, 1, 2, random.randrange(64), len(out)])
            out[at : at + length] = random.choice([new, new, b""])
        else:
            out[at : at + len(new)] = new[: len(out) - at]
    return bytes(out)


def variations(data: bytes, random: Random, count: int = 3) -> Iterator[bytes]:
    return (changed(data, random, resize=random.random() < 0.3) for _ in range(count))


def rearranged(items: Sequence[T], random: Random, change: Callable[[T], T]) -> list[T]:
    """One item is changed, or now and then dropped, repeated or moved."""
    out = [*items]
    if out:
        item, way = out.pop(at := random.randrange(len(out))), random.randrange(16)
        if way > 1:
            out.insert(at, item if way == 2 else change(item))
        if way in (1, 2):
            out.insert(random.randint(0, len(out)), item)
    return out


def _replacement(data: bytearray, at: int, random: Random, words: Sequence[bytes]) -> bytes:
    way = random.randrange(12 if words else 8)
    if way < 2 and data[at:]:
        return bytes([data[at] ^ 1 << random.randrange(8)])
    if way < 3:
        return random.randbytes(random.choice([1, 1, 1, 4, 40]))
    if way < 6:
        size, order = random.choice([1, 1, 1, 2, 4, 8]), random.choice([1, -1])
        value = number(int.from_bytes(data[at : at + size][::order]), random)
        return (value % (1 << 8 * size)).to_bytes(size)[::order]
    if way < 8:
        start = random.randint(0, len(data))
        piece = data[start : start + random.choice([1, 2, 8, 32, 300])]
        return bytes(piece * random.choice([1, 1, 1, 3, 20]))
    return random.choice(words)
