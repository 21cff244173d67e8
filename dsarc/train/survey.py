"""A sample of a series and of what might predict it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress

from dsarc import kernels
from dsarc.cells import Series, numbers, series
from dsarc.codecs.sources import Sources
from dsarc.format.predictor import BUCKET, LENGTH, NONZERO, OWN, UNCHANGED, Formula, Kind, Term

ONE_WEIGHT = series([1, 0])

_STRETCHES = 8
_GLANCE = 256
_FIRST_SOURCES = 6


@dataclass(frozen=True, slots=True)
class Traits:
    """What a glance at a series shows."""

    variety: float
    """The share of its values that are distinct."""
    steadiness: float
    """The share that equal the one before."""
    spread: int
    """From its low values to its high ones."""

    @classmethod
    def of(cls, values: Series) -> "Traits":
        seen = numbers(values)
        step = len(seen) // _GLANCE | 1
        some = sorted(seen[::step])
        same = sum(map(int.__eq__, seen[::step], seen[1::step]))
        spread = some[~(len(some) // 16)] - some[len(some) // 16]
        return cls(len(set(some)) / len(some), same / len(some), spread)


class Glances:
    """The traits of a table's series, each found once."""

    def __init__(self) -> None:
        self._traits: dict[int, Traits | None] = {}

    def candidates(self, sources: Sources, most: int) -> list[tuple[int, bool, Traits]]:
        """The nearest series that vary, and the first few: source, whether numeric, traits."""
        for number in range(len(self._traits), len(sources.series)):
            values = sources.series[number]
            varies = values and values != values[:8] * (len(values) // 8)
            self._traits[number] = Traits.of(values) if values and varies else None
        found = [
            (len(sources.series) + 1 - number, bool(number % 2), traits)
            for number, traits in self._traits.items()
            if traits
        ]
        return (
            found
            if len(found) <= max(most, _FIRST_SOURCES)
            else found[:_FIRST_SOURCES] + found[min(_FIRST_SOURCES - most, -2) :]
        )


class Survey:
    def __init__(self, values: Series, present: bytes | None, sources: Sources, size: int) -> None:
        self.values, self._sources = values, sources
        places: Sequence[int] = range(len(values) // 8)
        if present and 0 in present:
            places = [*compress(places, present)]
        self.count = len(places)
        self.picks = b"".join(map(series, _stretches(places[len(places) > 1 :], size)))
        self.target = kernels.series_take(values, self.picks)
        self._features: dict[Term, Series] = {}

    @property
    def size(self) -> int:
        return len(self.picks) // 8

    def apply(self, formula: Formula) -> Series:
        return kernels.series_apply(self.values, self._sources.bind_formula(formula), self.picks)

    def feature(self, term: Term) -> Series:
        if term not in self._features:
            formula = (self._sources.bind(term),), ONE_WEIGHT, 0
            self._features[term] = kernels.series_apply(self.values, formula, self.picks)
        return self._features[term]

    def errors(self, formula: Formula) -> Series:
        return kernels.series_subtract(self.target, self.apply(formula))


def context_terms(source: int, is_numeric: bool, traits: Traits) -> Iterator[Term]:
    """The views of a series that may make a good context."""
    lag = int(source == OWN)
    yield Term(Kind.VALUE, source, lag)
    if source == UNCHANGED:
        return
    if is_numeric and traits.variety > 0.08 and traits.spread > 32:
        yield Term(Kind.VALUE, source, lag, min(traits.spread.bit_length() - 4, 63))
    if is_numeric and traits.variety > 0.03:
        yield Term(Kind.STEP, source, lag, BUCKET if traits.spread < 1 << 12 else LENGTH)
    if 0.15 < traits.steadiness < 0.995:
        yield Term(Kind.STEP, source, lag, NONZERO)
    if source != OWN and not is_numeric and traits.variety > 0.5:
        yield Term(Kind.AGE, source, 0, NONZERO)


def _stretches(places: Sequence[int], size: int) -> Iterator[Sequence[int]]:
    """Stretches rather than a stride, so that what adapts to recent values is seen to."""
    if len(places) <= size:
        yield places
        return
    length = size // _STRETCHES
    for number in range(_STRETCHES):
        start = (len(places) - length) * number // (_STRETCHES - 1)
        yield places[start : start + length]
