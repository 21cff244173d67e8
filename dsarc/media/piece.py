"""What a file is split into."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

Buffer = bytes | memoryview


def reader_of(data: Buffer) -> Callable[[int], memoryview]:
    """Gives so many of the next bytes."""
    rest = memoryview(data)

    def read(size: int) -> memoryview:
        nonlocal rest
        taken, rest = rest[:size], rest[size:]
        return taken

    return read


def ranges_of(data: Buffer) -> Callable[[int, int], Buffer]:
    """Gives so many bytes from an offset on."""
    return lambda at, size: memoryview(data)[at : at + size]


class Medium(IntEnum):
    INTERLEAVED = 0
    PLANAR = 1
    PNG = 2


class Shape(NamedTuple):
    images: int
    height: int
    width: int
    channels: int
    depth: int = 1
    """Bytes in a sample: 1, or 2 for a little-endian uint16."""

    @property
    def image_bytes(self) -> int:
        return self.height * self.width * self.channels * self.depth

    @property
    def total_bytes(self) -> int:
        return self.images * self.image_bytes


@dataclass(frozen=True, slots=True)
class Piece:
    """A stretch of a file that holds images of one size."""

    data: Buffer
    """The bytes that `recipe` and `pixels` join into."""
    medium: Medium
    recipe: bytes
    shape: Shape
    pixels: Buffer
    """The images end to end, each row by row with its channels interleaved."""


class RecipeError(ValueError):
    """A recipe is malformed, or does not fit its pixels."""


TILE_BYTES = 128


class Component(NamedTuple):
    """One of a JPEG's planes, measured in tiles of 8 by 8 coefficients."""

    height: int
    width: int
    steps: bytes
    """Its quantisation table, in zigzag order."""

    @property
    def tiles(self) -> int:
        return self.height * self.width


Frame = tuple[Component, ...]


@dataclass(frozen=True, slots=True)
class Photo:
    """A JPEG file."""

    data: bytes
    recipe: bytes
    frames: list[Frame]
    tiles: bytearray
    """Of each component of each frame, row by row: 64 int16 each, in zigzag order."""
