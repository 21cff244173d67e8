"""The plan of a table: see tables.md."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

from construct import ZigZag

from dsarc.format.limits import MAX_CELLS, MAX_COLUMNS, MAX_TEXT
from spec.reference.columns import parse, require

T = TypeVar("T")

VALUE, STEP, KIN, AGE, PLACE, HITS, RECENT, CENTRE = range(8)
OWN, UNCHANGED = 0, 1
NONZERO, LENGTH, BUCKET = 64, 65, 66
HAS_BASE, HAS_GUESS, BY_MAGNITUDE, HAS_LEVELS = 1, 2, 8, 16


class Term(NamedTuple):
    kind: int
    source: int
    lag: int
    view: int


class Formula(NamedTuple):
    parts: list[tuple[Term, int, int]]
    """Each with its weight and its shift."""
    bias: int


class Predictor(NamedTuple):
    by_magnitude: bool
    raw_bits: int
    line_bits: int
    levels: "Predictor | None"
    low: int
    high: int
    """With levels, 0 and their number less one."""
    base: Formula | None
    guess: Formula | None
    contexts: list[list[Term]]
    curves: list[tuple[Formula, Term]]

    @property
    def terms(self) -> list[Term]:
        formulas = [self.base, self.guess, *(centre for centre, _ in self.curves)]
        return [
            *(term for formula in formulas if formula for term, _, _ in formula.parts),
            *(term for context in self.contexts for term in context),
            *(scale for _, scale in self.curves),
        ]


class ColumnPlan(NamedTuple):
    number: int
    word_count: int
    ids: Predictor | None
    hints: list[int]
    topic: int
    step: int = 1
    offset: int = 0
    values: Predictor | None = None


class Plan(NamedTuple):
    rows: int
    size: int
    is_sorted: int
    spelled: int
    contexts: int
    line_bits: int
    columns: list[ColumnPlan]


class PlanReader:
    def __init__(self, data: bytes) -> None:
        self.data, self.at = data, 0

    def plan(self) -> Plan:
        rows = self.take(1, MAX_CELLS)
        size, is_sorted = self.take(rows, MAX_TEXT), self.take(0, 1)
        spelled = self.take(0, min(64 * size, 2 * MAX_TEXT))
        contexts, line_bits = self.take(1, 8), self.take(1, 20)
        count = self.take(0, MAX_COLUMNS)
        columns = [self.column(0, -1)]
        for place in range(1, count + 1):
            columns.append(self.column(place, columns[-1].number))
        first, *others = (column.number for column in columns)
        require([first, *sorted(others)] == [*range(-1, count)], "a plan has the wrong columns")
        require(self.at == len(self.data), "a plan goes on after its end")
        return Plan(rows, size, is_sorted, spelled, contexts, line_bits, columns)

    def column(self, place: int, number_before: int) -> ColumnPlan:
        number, word_count = number_before + self.take(), self.take(0, MAX_CELLS)
        ids = self.predictor(may_have_levels=False) if word_count > 1 else None
        hints, topic = self.several(2, lambda: self.take(1, place - 1)), self.take(0, 2 * place + 1)
        if not self.take(0, place > 0):
            return ColumnPlan(number, word_count, ids, hints, topic)
        step, offset, values = self.take(), self.take(), self.predictor(may_have_levels=True)
        return ColumnPlan(number, word_count, ids, hints, topic, step, offset, values)

    def predictor(self, may_have_levels: bool) -> Predictor:
        flags, raw_bits, line_bits = self.take(), self.take(0, 64), self.take(1, 20)
        allowed = HAS_BASE | HAS_GUESS | BY_MAGNITUDE | HAS_LEVELS * may_have_levels
        require(not flags & ~allowed, "a predictor has a wrong flag")
        if flags & HAS_LEVELS:
            low, high, levels = 0, self.take(1, MAX_CELLS) - 1, self.predictor(False)
        else:
            low, high, levels = self.take(), self.take(), None
        require(low <= high, "a predictor has no symbols")
        return Predictor(
            *(bool(flags & BY_MAGNITUDE), raw_bits, line_bits, levels, low, high),
            base=self.formula() if flags & HAS_BASE else None,
            guess=self.formula() if flags & HAS_GUESS else None,
            contexts=self.several(8, lambda: self.several(8, self.term)),
            curves=self.several(2, lambda: (self.formula(), self.term())),
        )

    def formula(self) -> Formula:
        most = (1 << 40) - 1
        parts = self.several(8, lambda: (self.term(), self.take(-most, most), self.take(0, 100)))
        return Formula(parts, self.take())

    def term(self) -> Term:
        term = Term(*(self.take(0, most) for most in (CENTRE, 1 << 14, 1 << 30, BUCKET)))
        if term.source != OWN:
            require(term.kind <= AGE, "a term has a source that it cannot use")
        else:
            require(term.kind not in (KIN, AGE), "a term needs a source")
            require(term.lag or term.kind > PLACE, "a term needs a lag")
        return term

    def several(self, most: int, read: Callable[[], T]) -> list[T]:
        return [read() for _ in range(self.take(0, most))]

    def take(self, least: int = -(1 << 63), most: int = (1 << 63) - 1) -> int:
        head = self.data[self.at : self.at + 10]
        value: int = parse(ZigZag, head)
        require(least <= value <= most, "a number in a plan is out of range")
        self.at += next(size for size, byte in enumerate(head, 1) if byte < 128)
        return value
