"""A table taken apart: what `media` makes of its text, and what the table codec codes.

A *series* is one int64 for each cell of a column, as bytes.
"""

from array import array
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

Series = bytes


def series(values: Iterable[int]) -> Series:
    return array("q", values).tobytes()


def numbers(values: Series) -> "memoryview[int]":
    return memoryview(values).cast("q")


def scattered(count: int, most: int) -> list[int]:
    """Up to `most` places that are spread out, but fall into step with no period of the data."""
    step = count // most + 1
    return [at + at * 2654435761 % 4093 % min(step, count - at) for at in range(0, count, step)]


class Words(NamedTuple):
    """Strings end to end."""

    text: bytes
    edges: bytes
    """uint32: where each begins, and where the last ends."""

    @classmethod
    def of(cls, words: Iterable[bytes]) -> "Words":
        listed = [*words]
        return cls(b"".join(listed), array("I", accumulate(map(len, listed), initial=0)).tobytes())

    @property
    def total(self) -> int:
        return len(self.edges) // 4 - 1

    def pick(self, picks: Iterable[int]) -> list[bytes]:
        edges = memoryview(self.edges).cast("I")
        return [self.text[edges[i] : edges[i + 1]] for i in picks]

    def sample(self, most: int) -> list[bytes]:
        return self.pick(scattered(self.total, most))


class Column(NamedTuple):
    ids: Series
    """Each cell's word. Words are numbered as they first appear."""
    words: Words
    values: Series | None = None
    """If there are values, each word is a form in which `value * step + offset` is printed."""
    step: int = 1
    offset: int = 0

    @property
    def cells(self) -> int:
        return len(self.ids) // 8


@dataclass(frozen=True, slots=True)
class Table:
    templates: Column
    """Each row's text, with a slot in place of each cell that names the cell's column."""
    columns: tuple[Column, ...]
    size: int
    """Of the text."""
