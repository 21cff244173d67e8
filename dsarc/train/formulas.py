"""Finds the sum of other cells that comes closest to a numeric series."""

import math
from collections.abc import Sequence

from dsarc import kernels
from dsarc.cells import Series, numbers
from dsarc.format.predictor import MAX_TERMS, Formula, Term
from dsarc.train.survey import Survey

_FITTED_ROWS = 1024
_MOST_FEATURES = 128
_TERM_BITS = 48
_NEARLY_WHOLE = 0.04
_WEIGHT_BITS = 11


def cost(errors: Series) -> float:
    """In bits a value."""
    return kernels.survey_curve(errors)[0]


def median(values: Series) -> int:
    some = sorted(numbers(values)[:: len(values) // 4096 | 1])
    return some[len(some) // 2]


def centred(formula: Formula, survey: Survey) -> Formula:
    return formula._replace(bias=median(survey.errors(formula._replace(bias=0))))


def fit_formula(survey: Survey, starts: Sequence[Formula], terms: Sequence[Term]) -> Formula:
    """Adds terms to one of `starts` where they pay."""

    def thinned(values: Series) -> Series:
        return numbers(values)[:: survey.size // _FITTED_ROWS | 1].tobytes()

    def total(formula: Formula) -> float:
        return cost(survey.errors(formula)) * survey.count + _TERM_BITS * len(formula.parts)

    terms, tried = terms[:_MOST_FEATURES], list[Formula]()
    features = tuple(thinned(survey.feature(term)) for term in terms)
    for start in starts:
        found = kernels.survey_regress(thinned(survey.errors(start)), features, MAX_TERMS - 1)
        weights = {t: w for t, w in zip(terms, memoryview(found).cast("d"), strict=True) if w}
        if weights and all(abs(weight) < 1e11 for weight in weights.values()):
            weights |= {term: weights.get(term, 0) + 1 for term, _, _ in start.parts}
            tried += _roundings(weights)
    return min(*starts, *(centred(f, survey) for f in dict.fromkeys(tried)), starts[0], key=total)


def _roundings(weights: dict[Term, float]) -> list[Formula]:
    """Weights that are nearly whole may stand for an exact sum."""
    whole = {t: round(w) if abs(w - round(w)) < _NEARLY_WHOLE else w for t, w in weights.items()}
    nonzero = {term: whole[term] or weight for term, weight in weights.items()}
    return [_formula(own) for own in (whole, nonzero, weights)]


def _formula(weights: dict[Term, float]) -> Formula:
    parts = []
    for term, weight in sorted(weights.items()):
        shift = min(max(_WEIGHT_BITS - math.frexp(weight)[1], 0), 100)
        scaled = round(math.ldexp(weight, shift))
        spare = min((scaled & -scaled).bit_length() - 1, shift)
        if scaled:
            parts.append((term, scaled >> spare, shift - spare))
    return Formula(tuple(parts))
