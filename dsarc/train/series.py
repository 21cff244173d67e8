"""Chooses the predictor of one series of a table, from a sample."""

from array import array
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from dsarc import kernels
from dsarc.cells import Series, numbers, series
from dsarc.codecs.sources import Sources
from dsarc.codecs.table import symbols
from dsarc.format.predictor import (
    BUCKET,
    LENGTH,
    MAX_CONTEXTS,
    NONZERO,
    OWN,
    UNCHANGED,
    Context,
    Curve,
    Formula,
    Kind,
    Predictor,
    Term,
)
from dsarc.train.formulas import centred, cost, fit_formula, median
from dsarc.train.survey import ONE_WEIGHT, Glances, Survey, Traits, context_terms

_CONTEXT_BITS, _LEAST_GAIN = 100, 0.004
"""What a context must save: in all, and as a share."""
_GUESSED_VALUES, _GUESSED_IDS = 0.6, 0.35
"""How often a guess must be right."""
_LEVEL_USES = 3
_FLOAT_LIKE = 1 << 28
_SMALL_ERROR_BITS = 1.5
_SURVIVORS = 8
_WORTH_A_SCALE = 2000
_FEW_CELLS = 600
"""Below this, a thorough search takes longer than its gain is worth."""
_ABOVE = Term(Kind.VALUE, OWN, 1)
_RECENT = Term(Kind.RECENT, view=BUCKET)
_NO_SCALE = Term(Kind.HITS)
_SCALE_BITS = 400
"""What it costs to learn a curve for each scale."""
_HITS = Term(Kind.HITS, lag=8)
_LONGEST_CONTEXT = 5
_MOST_KIN = 6


@dataclass(frozen=True, slots=True)
class Search:
    """How hard to look."""

    sample: int
    sources: int
    contexts: int
    least_gain: float
    """The share of a value's bits that contexts must save, or else a curve alone codes it."""


@dataclass(frozen=True, slots=True)
class Found:
    contexts: list[Context]
    bits: float
    """For each value, with the contexts."""
    gain: float
    """What those that have terms save."""


class SeriesFitter:
    def __init__(
        self,
        values: Series,
        present: bytes | None,
        sources: Sources,
        glances: Glances,
        search: Search,
        period: int,
    ) -> None:
        """`period` is how many cells of the column a row has."""
        if len(values) // 8 < _FEW_CELLS:
            search = replace(search, sources=search.sources // 3, contexts=min(search.contexts, 1))
        self._present, self._sources, self._search = present, sources, search
        size = min(max(len(values) // 8 // 4, search.sample // 4), search.sample)
        self._survey = Survey(values, present, sources, size)
        self._others = glances.candidates(sources, search.sources)
        self._period = period
        self._least_gain = search.least_gain

    def for_ids(self, word_count: int) -> Predictor:
        survey, ids = self._survey, numbers(self._survey.values)
        if word_count == survey.count:
            return Predictor(high=word_count - 1, contexts=((),))
        guess, share = self._guess()
        chances = array("f", [1 / word_count]).tobytes() * survey.size
        fresh = set(numbers(kernels.series_firsts(survey.values))) if word_count > 64 else ()
        target = survey.target
        if fresh:
            picks = numbers(survey.picks)
            target = series(-1 if pick in fresh else ids[pick] for pick in picks)
        terms = self._context_terms(is_numeric=False)
        contexts = self._choose_contexts(target, chances, terms).contexts
        is_guessed = share > _GUESSED_IDS and word_count > 2
        if is_guessed and guess.parts:
            contexts += self._guess_contexts(guess, terms)
        curves = (Curve(Formula.of(_ABOVE), _NO_SCALE),) if word_count > 32 else ()
        return self._sized(
            Predictor(
                high=word_count - 1,
                by_magnitude=word_count > 4,
                guess=guess if is_guessed else None,
                contexts=tuple(dict.fromkeys(contexts)),
                curves=curves,
            ),
            word_count.bit_length(),
        )

    def for_values(self) -> Predictor:
        survey = self._survey
        all_values = symbols(survey.values, self._present or b"", None, self._sources)
        distinct = set(all_values)
        if len(distinct) < 2:
            return Predictor(low=min(distinct, default=0), high=min(distinct, default=0))
        if min(distinct) < -_FLOAT_LIKE and max(distinct) > _FLOAT_LIKE:
            self._least_gain = -1  # floats of both signs lie in two heaps, which no curve fits
        formulas = self._formulas()
        errors = survey.errors(formulas[0])
        bits, chances = kernels.survey_curve(errors)
        terms = self._context_terms(is_numeric=True)
        found = self._choose_contexts(survey.target, chances, terms)
        scale = self._scale(errors, formulas[0], terms)
        repeats = len(distinct) * _LEVEL_USES <= survey.count
        if formulas[0].parts and (not repeats or bits < _SMALL_ERROR_BITS):
            relative = self._choose_contexts(errors, chances, terms)
            if relative.bits < found.bits + 0.1:
                return self._relative(formulas[0], relative, scale, terms)
        guess, share = self._guess()
        contexts = [*found.contexts, *self._coarse_contexts(bits, terms)]
        is_plain = (
            formulas[0].parts and len(contexts) == len(found.contexts) and share < _GUESSED_VALUES
        )
        if is_plain and len(distinct) > 4 and bits - found.bits < self._least_gain * bits:
            lean = Predictor(curves=(Curve(formulas[0], scale),))
            return self._with_range(lean, distinct, 0 if repeats else _noise_bits(errors))
        if share > _GUESSED_VALUES and guess.parts:
            contexts += self._guess_contexts(guess, terms)
        curves = [Curve(formulas[0], scale), *(Curve(f, _RECENT) for f in formulas[1:2])]
        predictor = Predictor(
            guess=guess if share > _GUESSED_VALUES and len(distinct) > 2 else None,
            contexts=tuple(dict.fromkeys(contexts)),
            curves=tuple(curves) if len(distinct) > 4 else (),
        )
        is_repeated = len(distinct) < 0.85 * survey.count or bits - found.bits > 0.25
        return self._with_range(predictor, distinct, 0 if is_repeated else _noise_bits(errors))

    def _relative(self, base: Formula, found: Found, scale: Term, terms: list[Term]) -> Predictor:
        """Codes what `base` misses."""
        errors = self._survey.errors(base)
        distinct = set(symbols(self._survey.values, self._present or b"", base, self._sources))
        is_guessed = _share_of_zeros(errors) > _GUESSED_VALUES and len(distinct) > 2
        if scale.kind == Kind.CENTRE:
            scale = _RECENT
        if not is_guessed and cost(errors) - found.bits < self._least_gain * found.bits:
            lean = Predictor(base=base, curves=(Curve(Formula(), scale),))
            return self._with_range(lean, distinct, _noise_bits(errors))
        predictor = Predictor(
            base=base,
            guess=base if is_guessed else None,
            contexts=(*found.contexts, *([(_HITS,)] if is_guessed else [])),
            curves=tuple(Curve(Formula(), own) for own in dict.fromkeys([scale, _RECENT])),
        )
        is_repeated = cost(errors) - found.bits > 0.25
        return self._with_range(predictor, distinct, 0 if is_repeated else _noise_bits(errors))

    def _with_range(self, predictor: Predictor, distinct: set[int], raw_bits: int) -> Predictor:
        """Lists the symbols first, if they are few and have gaps between them."""
        low, high = min(distinct), max(distinct)
        if (
            len(distinct) * _LEVEL_USES <= self._survey.count
            and high - low > 2 * len(distinct)
            and (len(distinct) < 64 or not predictor.base)
        ):
            levels = len(distinct), _levels_predictor(sorted(distinct))
            return self._sized(replace(predictor, levels=levels), len(distinct).bit_length())
        by_magnitude = bool(predictor.base) or max(-low, high) > 16 * abs(
            median(self._survey.target)
        )
        ranged = replace(
            predictor, low=low, high=high, by_magnitude=by_magnitude, raw_bits=raw_bits
        )
        return self._sized(ranged, (high - low).bit_length() - raw_bits)

    def _sized(self, predictor: Predictor, depth: int) -> Predictor:
        contexts = predictor.contexts[:MAX_CONTEXTS]
        lines = self._survey.count * len(contexts) * min(depth * depth, 200) // 100
        return replace(predictor, contexts=contexts, line_bits=min(max(lines.bit_length(), 8), 18))

    def _lags(self) -> list[Term]:
        """Where a row has many cells of the column, these may be the pixels of an image."""
        period = self._period
        lags = [1, 2]
        if period > 1:
            lags += [period - 1, period, period + 1]
            side = min(
                range(3, min(period // 2, 130) + 4),
                key=lambda lag: cost(self._survey.errors(Formula.of(Term(Kind.VALUE, OWN, lag)))),
            )
            lags += [side - 1, side, side + 1]
        return [Term(Kind.VALUE, OWN, lag) for lag in dict.fromkeys(lags)]

    def _kin(self) -> list[Term]:
        keys = [(s, t) for s, _, t in self._others if t.variety < 0.97 and t.steadiness < 0.9]
        keys.sort(key=lambda key: -key[1].variety)
        few = [source for source, _ in keys[: _MOST_KIN - 2] + keys[_MOST_KIN - 2 :][-2:]]
        return [Term(Kind.KIN, source) for source in few]

    def _guess(self) -> tuple[Formula, float]:
        """What the value most often equals, and how often."""
        survey = self._survey
        usual = Counter(numbers(survey.target)[:: survey.size // 256 | 1]).most_common(1)[0][0]
        tried = [Formula(bias=usual), *map(Formula.of, [*self._lags(), *self._kin()])]
        shares = [_share_of_zeros(survey.errors(formula)) for formula in tried]
        return tried[shares.index(max(shares))], max(shares)

    def _guess_contexts(self, guess: Formula, terms: list[Term]) -> list[Context]:
        survey = self._survey
        hits = series(map(bool, numbers(survey.errors(guess))))
        soft = [term for term in terms if term.kind in (Kind.STEP, Kind.AGE)]
        found = self._choose_contexts(hits, kernels.survey_curve(hits)[1], soft, 2)
        return [(_HITS,), *found.contexts[1:]]

    def _formulas(self) -> list[Formula]:
        """The best, then the best that copies one value if that is another."""
        survey, lags = self._survey, self._lags()
        copies = [centred(Formula.of(term), survey) for term in (*lags, *self._kin())]
        copy = min(copies, key=lambda formula: cost(survey.errors(formula)))
        level = centred(Formula(), survey)
        is_level = cost(survey.errors(level)) < cost(survey.errors(copy))
        terms = [*dict.fromkeys([copy.parts[0][0], *lags])] + [
            Term(kind, source)
            for source, is_numeric, _ in self._others
            if is_numeric
            for kind in (Kind.VALUE, Kind.STEP)
        ]
        start = level if is_level else copy
        starts = (start, level) if copy.parts[0][0].kind == Kind.KIN else (start,)
        best = (
            fit_formula(survey, [*dict.fromkeys(starts)], terms) if self._search.contexts else start
        )
        return [best] if best in (copy, level) else [best, start]

    def _context_terms(self, is_numeric: bool) -> list[Term]:
        own = Traits.of(self._survey.values)
        sources = [(OWN, is_numeric, own), (UNCHANGED, False, own), *self._others]
        terms = [term for source in sources for term in context_terms(*source)]
        terms += self._lags()[1:]
        return terms + ([Term(Kind.PLACE, OWN, self._period)] if self._period > 1 else [])

    def _choose_contexts(
        self, target: Series, chances: bytes, terms: Iterable[Term], most: int | None = None
    ) -> Found:
        """Greedily: each is the one that best refines what those before it predict."""
        survey = self._survey

        def refine(context: Context) -> tuple[float, bytes]:
            return kernels.survey_refine(target, tuple(map(survey.feature, context)), chances)

        chosen: list[Context] = [()]
        first, chances = bits, _ = refine(())
        tried: list[Context] = [
            (term,) for term in terms if bits * survey.count > 4 * _CONTEXT_BITS
        ]
        survivors: list[Term] = []
        for _ in range(self._search.contexts if most is None else min(most, self._search.contexts)):
            least = max(_CONTEXT_BITS / survey.count, _LEAST_GAIN * bits)
            if bits < least or not tried:
                break
            results = sorted((refine(context)[0], context) for context in tried)
            if bits - results[0][0] < least:
                break
            best = results[0][1]
            survivors = survivors or [term for _, (term,) in results[:_SURVIVORS]]
            bits, chances = refine(best)
            chosen.append(best)
            grown = [
                (*best, t) for t in survivors if t not in best and len(best) < _LONGEST_CONTEXT
            ]
            tried = [context for _, context in results[1 : _SURVIVORS // 2]] + grown
        return Found(chosen, bits, first - bits)

    def _coarse_contexts(self, bits: float, terms: list[Term]) -> list[Context]:
        """Those that tell roughly where the value lies, if no formula does."""
        target = self._survey.target
        shift = Traits.of(target).spread.bit_length() - 4
        if shift < 2 or bits < shift + 2:
            return []
        coarse = _viewed(target, min(shift, 63))
        chances = array("f", [1 / 32]).tobytes() * self._survey.size
        return self._choose_contexts(coarse, chances, terms, 2).contexts[1:]

    def _scale(self, errors: Series, formula: Formula, terms: Sequence[Term]) -> Term:
        """What best tells how large the error is."""
        sizes = _viewed(errors, LENGTH)
        plain, chances = kernels.survey_refine(
            sizes, (), array("f", [1 / 16]).tobytes() * self._survey.size
        )
        worth = self._search.contexts > 1 and self._survey.count > _WORTH_A_SCALE
        features = {term: self._survey.feature(term) for term in terms if worth}
        features[Term(Kind.CENTRE, view=LENGTH)] = _viewed(self._survey.apply(formula), LENGTH)
        features[_RECENT] = bytes(8) + sizes[:-8]
        wrapped = {term: _low_bits(values) for term, values in features.items()}
        costs = {
            term: kernels.survey_refine(sizes, (own,), chances)[0] for term, own in wrapped.items()
        }
        costs[_NO_SCALE] = plain - _SCALE_BITS / self._survey.count
        return min(costs, key=costs.__getitem__)


def _viewed(values: Series, view: int) -> Series:
    formula = ((values, Kind.VALUE, 0, view),), ONE_WEIGHT, 0
    return kernels.series_apply(values, formula, None)


_SIX_BITS = bytes(byte & 63 for byte in range(256))


def _low_bits(values: Series) -> Series:
    low = bytearray(len(values))
    low[::8] = values[::8].translate(_SIX_BITS)
    return bytes(low)


def _share_of_zeros(errors: Series) -> float:
    return _viewed(errors, NONZERO)[::8].count(0) / (len(errors) // 8)


def _noise_bits(errors: Series) -> int:
    """The low bits that no curve can tell anything about."""
    lengths = sorted(_viewed(errors, LENGTH)[::8])
    return max(lengths[len(lengths) // 32] - 1, 0)


def _levels_predictor(levels: Sequence[int]) -> Predictor:
    values = series(levels)
    gaps = numbers(kernels.series_subtract(values, bytes(8) + values[:-8]))
    return Predictor(
        low=min(gaps),
        high=max(gaps),
        by_magnitude=True,
        line_bits=min(len(levels).bit_length() + 3, 16),
        base=Formula.of(_ABOVE),
        contexts=((), (Term(Kind.STEP, OWN, 1),)) if len(levels) > 64 else ((),),
        curves=(Curve(Formula(), _RECENT),),
    )
