"""What predicts a series of a table, and how that is written as a list of integers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, TypeVar

from dsarc.errors import DamagedError
from dsarc.format.columns import require

T = TypeVar("T")

OWN, UNCHANGED = 0, 1
"""Sources of a term. Any other is the series that was coded `source - 1` before."""
NONZERO, LENGTH, BUCKET = 64, 65, 66
"""Views of a term. Any lower one shifts it right."""
MAX_TERMS, MAX_CONTEXTS, MAX_CURVES = 8, 8, 2

HAS_BASE, HAS_GUESS, NUMBERS_WORDS, BY_MAGNITUDE, HAS_LEVELS = 1, 2, 4, 8, 16


class Kind(IntEnum):
    VALUE = 0
    STEP = 1
    KIN = 2
    """The series' own value where the source last had its present one."""
    AGE = 3
    """How long ago that was."""
    PLACE = 4
    HITS = 5
    RECENT = 6
    CENTRE = 7


class Term(NamedTuple):
    kind: int
    source: int = OWN
    lag: int = 0
    view: int = 0


class Formula(NamedTuple):
    """The bias, plus each term times its weight and divided by 2 ** shift."""

    parts: tuple[tuple[Term, int, int], ...] = ()
    bias: int = 0

    @classmethod
    def of(cls, term: Term) -> "Formula":
        return cls(((term, 1, 0),))


class Curve(NamedTuple):
    centre: Formula
    scale: Term


Context = tuple[Term, ...]


@dataclass(frozen=True, slots=True, kw_only=True)
class Predictor:
    low: int = 0
    high: int = 0
    """The range of the symbols: the values less the base."""
    by_magnitude: bool = False
    raw_bits: int = 0
    line_bits: int = 1
    base: Formula | None = None
    guess: Formula | None = None
    contexts: tuple[Context, ...] = ()
    curves: tuple[Curve, ...] = ()
    levels: "tuple[int, Predictor] | None" = None
    """If the distinct symbols are listed first: how many, and their predictor."""

    @property
    def flags(self) -> int:
        return (
            HAS_BASE * (self.base is not None)
            | HAS_GUESS * (self.guess is not None)
            | BY_MAGNITUDE * self.by_magnitude
        )

    @property
    def sources(self) -> set[int]:
        """The other series that it names."""
        formulas = self.base, self.guess, *(curve.centre for curve in self.curves)
        terms = [term for formula in formulas if formula for term, _, _ in formula.parts]
        terms += (term for context in self.contexts for term in context)
        return {term.source for term in (*terms, *(curve.scale for curve in self.curves))} - {OWN}


def write_predictor(p: Predictor) -> Iterator[int]:
    yield from (p.flags | HAS_LEVELS * bool(p.levels), p.raw_bits, p.line_bits)
    if p.levels:
        yield p.levels[0]
        yield from write_predictor(p.levels[1])
    else:
        yield from (p.low, p.high)
    for formula in (p.base, p.guess):
        if formula is not None:
            yield from _write_formula(formula)
    yield len(p.contexts)
    for context in p.contexts:
        yield len(context)
        for term in context:
            yield from term
    yield len(p.curves)
    for curve in p.curves:
        yield from (*_write_formula(curve.centre), *curve.scale)


class Reader:
    def __init__(self, values: Iterator[int]) -> None:
        self.left = values

    def take(self, low: int = -(1 << 63), high: int = (1 << 63) - 1) -> int:
        if (value := next(self.left, None)) is None or not low <= value <= high:
            raise DamagedError("a table's plan is malformed")
        return value

    def several(self, most: int, read: Callable[[], T]) -> tuple[T, ...]:
        return tuple(read() for _ in range(self.take(0, most)))

    def predictor(self, count: int, may_have_levels: bool = True) -> Predictor:
        """For a series of at most `count` values."""
        flags = self.take(0, 2 * HAS_LEVELS - 1 if may_have_levels else HAS_LEVELS - 1)
        require(not flags & NUMBERS_WORDS, "a table's plan is malformed")
        raw_bits, line_bits = self.take(0, 64), self.take(1, 20)
        levels = (self.take(1, count), self.predictor(count, False)) if flags & HAS_LEVELS else None
        low, high = (0, 0) if levels else (self.take(), self.take())
        return Predictor(
            low=low,
            high=high,
            by_magnitude=bool(flags & BY_MAGNITUDE),
            raw_bits=raw_bits,
            line_bits=line_bits,
            levels=levels,
            base=self._formula() if flags & HAS_BASE else None,
            guess=self._formula() if flags & HAS_GUESS else None,
            contexts=self.several(MAX_CONTEXTS, lambda: self.several(MAX_TERMS, self._term)),
            curves=self.several(MAX_CURVES, lambda: Curve(self._formula(), self._term())),
        )

    def _term(self) -> Term:
        return Term(*(self.take(0, most) for most in (len(Kind) - 1, 1 << 14, 1 << 30, BUCKET)))

    def _formula(self) -> Formula:
        parts = self.several(MAX_TERMS, lambda: (self._term(), self.take(), self.take(0, 100)))
        return Formula(parts, self.take())


def _write_formula(formula: Formula) -> Iterator[int]:
    yield len(formula.parts)
    for term, weight, shift in formula.parts:
        yield from (*term, weight, shift)
    yield formula.bias
