"""Finds a column's type: numbers, times, binary values or else words.

A cell has a value only where printing that in its form gives the same bytes back.
"""

import math
import re
import struct
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

from dsarc import kernels
from dsarc.cells import Column, Words, numbers, scattered, series
from dsarc.media import arrays, times

_SAMPLE, _FEW_WORDS = 200, 16
_STYLE = struct.Struct("6BbB")
_WIDENED, _ALL_DIGITS = 1, 19
_BIG_END, _SIGNED, _FLOATING, _DECIMAL = 1, 2, 4, 8
_DECIMAL_COMMA = re.compile(rb"\d,(\d\d?|\d{4,})(?!\d|[.,]\d)|(?<![\d,.])0,\d|\.\d{3},\d|\d{4},\d")
_DECIMAL_POINT = re.compile(
    rb"\d\.(\d\d?|\d{4,})(?!\d|[.,]\d)|(?<![\d,.])0\.\d|,\d{3}\.\d|\d{4}\.\d"
)
_DIGIT = re.compile(rb"\d")
_LONGEST_FORM = 640
_TAIL_COST = 4
"""What digits past a column's scale cost beside themselves, in digits."""


@dataclass(frozen=True, slots=True)
class CellType:
    forms: tuple[bytes, ...] = ()
    """Of times or binary values. Without them, cells are read as numbers in `style`."""
    style: bytes = _STYLE.pack(0, ord("."), 0, 1, 0, 0, 0, _ALL_DIGITS)

    def scan(self, words: Words) -> Column:
        """A cell for each word."""
        (ids, forms), values = kernels.table_scan(words, Words.of(self.forms), self.style)
        return Column(ids, Words(*forms), values)


def find_type(column: Column, item_type: str = "") -> CellType | None:
    """`item_type` is NumPy's name for the cells of an array."""
    cells = numbers(column.ids)
    distinct = column.words.sample(_SAMPLE)
    if item_type:
        return _binary_type(distinct, item_type)
    if column.words.total < 3 or 2 * sum(bool(_DIGIT.search(c)) for c in distinct) < len(distinct):
        return None
    if candidates := times.candidate_forms(distinct):
        found = max(
            (CellType(tuple(forms)) for forms in candidates), key=lambda t: _fitness(t, distinct)
        )
        if _fitness(found, distinct) > 0.5:
            return found
    found = _number_type(
        column.words.pick(cells[i] for i in scattered(len(cells), _SAMPLE)) + distinct[::8]
    )
    return (
        found if _fitness(found, distinct) > (0.5 if len(distinct) > _FEW_WORDS else 0.85) else None
    )


def typed(column: Column, cell_type: CellType | None) -> Column:
    """Values are divided by the largest step that they all lie on. A column with a cell too long
    to be a form stays as words."""
    if not cell_type:
        return column
    scanned = cell_type.scan(column.words)
    edges = memoryview(scanned.words.edges).cast("I")
    if max(map(int.__sub__, edges[1:], edges), default=0) > _LONGEST_FORM:
        return column
    values, present = scanned.values or b"", kernels.table_present(scanned)
    found = [*compress(numbers(values), present)] or [0]
    step = math.gcd(*(value - found[0] for value in found[:: len(found) // 64 + 1]))
    if step != 1:
        step = math.gcd(*(value - found[0] for value in found))
    step = step if 0 < step < 1 << 62 else 1
    if step > 1:
        values = series(value // step for value in numbers(values))
    forms = Column(kernels.series_take(scanned.ids, column.ids), scanned.words)
    values = kernels.series_take(values, column.ids, kernels.table_present(forms))
    return forms._replace(values=values, step=step, offset=found[0] % step)


def _fitness(cell_type: CellType, distinct: Sequence[bytes]) -> float:
    """1 if all the words have one form, and 0 if each has its own."""
    forms = cell_type.scan(Words.of(distinct))
    return 1 - (forms.words.total - 1) / len(distinct) if any(kernels.table_present(forms)) else -1


def _number_type(cells: Sequence[bytes]) -> CellType:
    """Chooses the scale and precision that leave the fewest digits to code."""
    text = b" ".join(cells)
    commas, points = (
        (len(mark.findall(text)) for mark in (_DECIMAL_COMMA, _DECIMAL_POINT))
        if b"," in text
        else (0, 0)
    )
    mark = ord("," if commas > points else ".")
    found = Counter(places for cell in cells if (places := kernels.table_places(cell, mark)))
    widened = sum(n * (narrow - last) for (_, last, narrow), n in found.items()) > 3 * found.total()
    shapes = Counter[tuple[int, int]]()
    for (top, last, narrow), count in found.items():
        if top > last:
            shapes[top, narrow if widened else last] += count
    scales = sorted({max(-last, 0) for _, last in shapes})[-24:] or [0]
    digits = sorted({top - last for top, last in shapes if top - last < _ALL_DIGITS})[-3:]

    def cost(scale: int, precision: int) -> float:
        total = 0.0 if precision == _ALL_DIGITS else 0.3 * shapes.total()
        for (top, last), count in shapes.items():
            kept = max(min(top + scale, precision, _ALL_DIGITS - 1), 0)
            lost = top - kept - last
            total += count * (kept + (_TAIL_COST + 1.2 * lost if lost > 0 else 0))
        return total

    scale, precision = min(
        ((s, p) for p in (_ALL_DIGITS, *digits) for s in scales), key=lambda pair: cost(*pair)
    )
    return CellType(style=_STYLE.pack(_WIDENED * widened, mark, 0, 1, 0, 0, scale, precision))


def _binary_type(distinct: Sequence[bytes], item_type: str) -> CellType | None:
    """Floats that are all short decimals are coded as those."""
    order, kind, size = item_type[0], item_type[1], arrays.item_size(item_type)
    if kind not in "biufmM" or size > 8 or (kind == "f" and size not in (2, 4, 8)):
        return None
    flags = _BIG_END * (order == ">") | (_FLOATING if kind == "f" else _SIGNED * (kind != "u"))
    if kind == "f" and size > 2:
        words = Words.of(distinct)
        largest = sorted(
            map(abs, struct.unpack(f"{order}{len(distinct)}{'fd'[size // 8]}", words.text))
        )[len(distinct) // 2]
        for scale in range(13):
            tried = CellType((b"\x01b" + bytes([size, flags | _DECIMAL, scale]),))
            if largest * 10**scale > (2e6, 1e14)[size // 8]:
                break
            if kernels.table_present(tried.scan(words)).count(0) <= 1 + len(distinct) // 50:
                return tried
    return CellType((b"\x01b" + bytes([size, flags, 0]),))
