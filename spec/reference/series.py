"""One integer for each cell of a column: see tables.md."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache

from dsarc.format.limits import MAX_SOURCED
from spec.reference.columns import require
from spec.reference.mixing import (
    MAX_LOGIT,
    Chance,
    Coder,
    Mixer,
    Weights,
    clamp,
    log,
    mix,
    squash,
    weights,
    wrap,
)
from spec.reference.plan import (
    AGE,
    BUCKET,
    HITS,
    KIN,
    LENGTH,
    NONZERO,
    OWN,
    PLACE,
    RECENT,
    STEP,
    VALUE,
    Formula,
    Predictor,
    Term,
)

HALVING, GUESS, FRESH = range(3)
CERTAIN, FAR = 5 * 256, 1 << 62


def at(values: Sequence[int], i: int) -> int:
    return values[i] if i >= 0 else 0


def bucket(x: int) -> int:
    if x < 0:
        return -bucket(-x)
    top = x.bit_length() - 1
    return x if x < 4 else 2 * top + (x >> top - 1 & 1)


def halfway(low: int, high: int) -> int:
    return high - (high - low) // 2


def by_magnitude(low: int, high: int) -> int:
    if low < 0:
        return 0 if high >= 0 else -by_magnitude(~high, ~low)
    if low.bit_length() != high.bit_length():
        return 1 << (low.bit_length() + high.bit_length() - 1) // 2
    shift = (low ^ high).bit_length() - 1
    return high >> shift << shift


class Curve:
    def __init__(self) -> None:
        self.histograms = [[0] * 256 for _ in range(64)]
        self.below = [0] * 256
        """The histogram in use: the counts below each bucket."""
        self.centre = self.recent = self.low_mass = self.high_mass = 0

    def start(self, centre: int, scale: int) -> None:
        last, self.below, self.centre = self.below, self.histograms[scale % 64], centre
        if not self.below[255]:
            self.below[:] = (count >> (last[255] // 1024).bit_length() for count in last)
        self.low_mass, self.high_mass = 0, (self.below[255] + 256) << 32

    def mass(self, edge: int) -> int:
        gap = clamp(edge - self.centre, -FAR, FAR)
        size = gap if gap > 0 else 1 - gap
        j = 128 + (bucket(size) if gap > 0 else -bucket(size))
        start, end = self.below[j] + j, self.below[j + 1] + j + 1
        inside = (size << 34 >> size.bit_length()) % (1 << 32) * (end - start)
        return (start << 32) + inside if gap > 0 else (end << 32) - inside

    def odds(self, mass: int) -> int:
        logit = log(self.high_mass - mass | 1) - log(mass - self.low_mass | 1)
        return clamp(logit, -MAX_LOGIT, MAX_LOGIT)

    def learn(self, symbol: int) -> None:
        gap = clamp(symbol - self.centre, -FAR, FAR)
        for j in range(129 + bucket(gap), 256):
            self.below[j] += 64
        if self.below[255] > 1 << 17:
            self.below[:] = (count >> 1 for count in self.below)
        self.recent += (64 * min(abs(gap), 1 << 52) - self.recent) >> 2


class SeriesDecoder:
    def __init__(
        self,
        stream: bytes,
        plan: Predictor,
        source: Callable[[int], list[int]],
        levels: Sequence[int] = (),
        is_ids: bool = False,
    ) -> None:
        self.plan, self.levels, self.is_ids = plan, levels, is_ids
        self.own: list[int] = []
        self.sources = {t.source: source(t.source) if t.source else self.own for t in plan.terms}
        self.previous = cache(lambda number: previous_places(self.sources[number]))
        self.mixer = Mixer(plan.line_bits, Coder(stream))
        self.curves = [Curve() for _ in plan.curves]
        self.hits = self.words = 0
        self.contexts: list[int] = []
        self.certainties = {k: Chance(squash(256 * k + 128) << 6, 126) for k in range(-16, 16)}
        self.by_span = [self.first_weights(span) for span in range(66)]
        self.by_known = defaultdict[tuple[int, int], Weights](weights)

    def first_weights(self, span: int) -> Weights:
        shares = len(self.plan.contexts) + 1
        if span < 2 or not self.curves:
            return weights(slow=90112 // shares)
        return weights([0, *[49152 // len(self.curves)] * 2], 40960 // shares)

    def read(self, present: Sequence[bool]) -> list[int]:
        count, coded = len(present), 0
        require(self.plan.line_bits <= count.bit_length() + 8, "a mixer has too many lines")
        require(count * len(self.sources.keys() - {0}) <= MAX_SOURCED, "too many sources")
        for is_present in present:
            self.mixer.rate = 16 + 36000 // (coded - coded % 16 + 301)
            self.own.append(self.value() if is_present else at(self.own, len(self.own) - 1))
            coded += is_present
        return self.own

    def value(self) -> int:
        plan = self.plan
        may_be_fresh = self.is_ids and self.words <= plan.high
        if may_be_fresh and not self.words:
            return self.fresh()
        self.contexts = [
            mix(0, k, *(self.term(term, self.hits) for term in context))
            for k, context in enumerate(plan.contexts)
        ]
        guess = self.formula(plan.guess)
        if plan.guess or may_be_fresh:
            sees = (not c or any(t.kind in (VALUE, PLACE) for t in c) for c in plan.contexts)
            keyed = [mix(c, guess * own) for c, own in zip(self.contexts, sees, strict=True)]
            self.mixer.select(keyed, 0)
        if plan.guess:
            hit = self.decide(GUESS, 1, 0)
            self.hits = (2 * self.hits + hit) % (1 << 16)
            if hit:
                return self.fresh() if guess == self.words else guess
        if may_be_fresh and self.decide(FRESH, 2, 1):
            return self.fresh()
        return wrap(self.symbol() + self.formula(plan.base))

    def fresh(self) -> int:
        self.words += 1
        return self.words - 1

    def symbol(self) -> int:
        for curve, (formula, scale) in zip(self.curves, self.plan.curves, strict=True):
            centre = self.formula(formula)
            curve.start(centre, self.term(scale, self.hits, curve.recent >> 4, centre))
        symbol = self.levels[self.search()] if self.levels else self.search()
        for curve in self.curves:
            curve.learn(symbol)
        return symbol

    def search(self) -> int:
        low, high, slot, key = self.plan.low, self.plan.high, 16, None
        while low < high:
            middle = (by_magnitude if self.plan.by_magnitude else halfway)(low, high)
            span = (high - low).bit_length()
            if slot >= 16:
                slot, key = 1, mix(1, low, high)
            if span <= self.plan.raw_bits:
                bit = self.mixer.coder.bit()
            elif self.is_ids and middle >= self.words:
                bit = False
            else:
                edge = halfway(*self.levels[middle - 1 : middle + 1]) if self.levels else middle
                masses = [curve.mass(edge) for curve in self.curves]
                odds = [*map(Curve.odds, self.curves, masses)]
                if not self.contexts:
                    bit = self.mixer.coder.bit(64 * squash(odds[0] if odds else 0))
                elif odds and abs(odds[0]) >= CERTAIN:
                    bit = self.mixer.coder.adaptive(self.certainties[odds[0] >> 8])
                else:
                    if key is not None:
                        self.mixer.select(self.contexts, key)
                    bit, key = self.decide(HALVING, slot, span + 1, odds), None
                for curve, mass in zip(self.curves, masses, strict=True):
                    if bit:
                        curve.low_mass = mass
                    else:
                        curve.high_mass = mass
            slot = 2 * slot + bit
            low, high = (middle, high) if bit else (low, middle - 1)
        return low

    def decide(self, purpose: int, slot: int, span: int, odds: Sequence[int] = ()) -> bool:
        by_known = self.by_known[purpose, self.mixer.known(slot) >> 1]
        return self.mixer.decide(slot, [256, *odds], self.by_span[span], by_known)

    def formula(self, formula: Formula | None) -> int:
        parts, bias = formula or Formula([], 0)
        total = sum(65536 * weight * self.term(term) >> shift for term, weight, shift in parts)
        return wrap(((total + 32768) >> 16) + bias)

    def term(self, term: Term, hits: int = 0, recent: int = 0, centre: int = 0) -> int:
        kind, source, lag, view = term
        i, values = len(self.own), self.sources[source]
        kin = self.previous(source)[i] if source != OWN else None
        if kind == VALUE:
            x = at(values, i - lag)
        elif kind == STEP:
            x = wrap(at(values, i - lag) - at(values, i - lag - 1))
        elif kind == KIN:
            x = at(self.own, i - 1 if kin is None else kin)
        elif kind == AGE:
            x = 0 if kin is None else i - kin
        elif kind == PLACE:
            x = i % lag
        elif kind == HITS:
            x = hits % (1 << lag % 16)
        else:
            x = recent if kind == RECENT else centre
        if view < NONZERO:
            return x >> view
        return {NONZERO: int(x != 0), LENGTH: abs(x).bit_length(), BUCKET: bucket(x)}[view]


def previous_places(values: list[int]) -> list[int | None]:
    """For each place, the last one before it that has the same value."""
    last, found = dict[int, int](), []
    for i, value in enumerate(values):
        found.append(last.get(value))
        last[value] = i
    return found
