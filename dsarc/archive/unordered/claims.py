"""A claim says that a file may hold labels for the rows of others, which must then stay put."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto

ANY_COUNT = range(sys.maxsize)
IMMOVABLE = "may hold its labels, in a form whose rows cannot be moved"
BY_POSITION = "may name its rows by their position"

_MOST_CLASSES = 10
"""Numbers below this are taken for classes, however they are spread."""


class Scope(Enum):
    ROWS = auto()
    """The file may go row for row with a table or array, or shows signs of listing its rows."""
    ANY_LINK = auto()
    """Nothing rules out that it refers to the rows of one. `append` does not warn of that."""
    ARRAYS = auto()
    """The evidence is too weak for a text table, whose rows can have keys of their own."""


@dataclass(frozen=True, slots=True)
class Claim:
    counts: range
    """How many rows the labelled files may have."""
    reason: str = IMMOVABLE
    scope: Scope = Scope.ROWS
    only_alone: bool = False
    """It lapses if other files with as many rows explain what this one is for."""
    binds_partners: bool = False
    """It also holds for the files that would move together with this one."""


UNEXPLAINED = Claim(
    ANY_COUNT,
    "may hold its labels or positions of its rows, since it matches no other file row for row",
    Scope.ANY_LINK,
    only_alone=True,
)


@dataclass(frozen=True, slots=True)
class WholeNumbers:
    """What a column or array holds, if it holds nothing else."""

    low: int
    high: int
    total: int
    distinct: int

    @property
    def is_varied(self) -> bool:
        """Classes repeat, and positions mostly do not."""
        return self.high >= _MOST_CLASSES and 2 * self.distinct > min(self.total, self.high)

    def is_numbering(self, count: int) -> bool:
        """Whether they give each of their own `count` rows a number.

        A sample of far smaller numbers may have no repeats either, but cannot be from a numbering.
        """
        return self.distinct == self.total and self.low >= 0 and self.nearly_reach(count)

    def nearly_reach(self, count: int) -> bool:
        return 3 * count // 4 <= self.high <= count


def exactly(count: int, reason: str = IMMOVABLE) -> Claim:
    return Claim(range(count, count + 1), reason)


def at_least(count: int) -> range:
    return range(count, sys.maxsize)


def of_positions(numbers: WholeNumbers, count: int, is_named_so: bool) -> Iterator[Claim]:
    """For the numbers of a file with `count` rows. Negative ones may count from the end."""
    reach = max(numbers.high, -numbers.low)
    if not numbers.is_varied:
        return
    if is_named_so:
        yield Claim(at_least(reach), BY_POSITION, binds_partners=True)
    elif not numbers.is_numbering(count) and 4 * numbers.distinct > reach:
        yield Claim(range(reach, 4 * reach // 3), BY_POSITION, binds_partners=True)
    elif not numbers.is_numbering(count) and 2 * numbers.distinct > numbers.total:
        yield Claim(range(reach, 2 * reach), BY_POSITION)
