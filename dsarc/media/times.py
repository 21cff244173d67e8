"""Guesses the forms in which a column's dates and times are printed."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import product

(
    YEAR,
    SHORT_YEAR,
    MONTH,
    DAY,
    HOUR,
    HOUR_OF_12,
    MINUTE,
    SECOND,
    FRACTION,
    MONTH_NAME,
    HALF_OF_DAY,
    WEEKDAY_NAME,
    SERIAL_DAY,
) = range(13)

_Part = bytes | tuple[int, int]
"""Text, or a field and its least width."""

_MONTHS = rb"(?:Jan|Feb|Mar|Apr|May|Ju[nl]|Aug|Sep|Oct|Nov|Dec)[a-z]*"
_TIME = re.compile(
    rb"(?P<before>[\"' \[]*)(?:(?P<weekday>(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]*)(?P<gap>,? ))?"
    rb"(?:(?P<a>\d{4}|\d\d?|%b)(?P<ab>[-/. ]|\. )"
    rb"(?P<b>\d\d?|%b)(?P<bc>[-/. ]|[.,] )(?P<c>\d{4}|\d\d?)(?!\d)"
    rb"|(?P<compact>(?:19|20)\d\d[01]\d[0-3]\d)(?!\d))?"
    rb"(?:(?P<t>[T :_]|, )?\d\d?:\d\d"
    rb"(?P<second>:\d\d(?:(?P<mark>[.,])(?P<fraction>\d{1,9}))?)?(?P<half> ?[AP]M)?)?"
    rb"(?P<after>(?: ?[-+]\d\d:?\d\d)?[^\d\x01]{0,8})" % (_MONTHS, _MONTHS)
)
_SERIAL_DAY = re.compile(rb'("?)\d{5}\.(\d{7,12})"?')
_SHAPES = 6


def candidate_forms(cells: Sequence[bytes]) -> list[list[bytes]]:
    """Sets of forms, one for each reading of the dates. None if most cells are no times."""
    serials = [m for cell in cells if (m := _SERIAL_DAY.fullmatch(cell))]
    if 2 * len(serials) > len(cells):
        quote, decimals = serials[0][1], max(len(match[2]) for match in serials)
        return [[_form(iter([quote, (SERIAL_DAY, decimals), quote]), 0)]]
    matches = [
        m
        for cell in cells
        if (m := _TIME.fullmatch(cell))
        and (m["a"] or m["compact"] or b":" in cell[: m.start("after")])
    ]
    if 2 * len(matches) <= len(cells):
        return []
    scale = max(len(match["fraction"] or b"") for match in matches)
    readings = []
    for order, width, hour_width in product(("ymd", "mdy", "dmy"), (2, 1), (2, 1)):
        forms = Counter(
            _form(_parts(m, order, width, hour_width, scale), scale) for m in matches[:32]
        )
        readings.append(tuple(form for form, _ in forms.most_common(_SHAPES)))
    return [[*forms] for forms in dict.fromkeys(readings)]


def _parts(
    m: re.Match[bytes], order: str, width: int, hour_width: int, scale: int
) -> Iterator[_Part]:
    yield m["before"]
    if m["weekday"]:
        yield from ((WEEKDAY_NAME, 3 * (len(m["weekday"]) == 3)), m["gap"])
    if m["compact"]:
        yield from ((YEAR, 4), (MONTH, 2), (DAY, 2))
    elif m["a"]:
        for letter, text, gap in zip(
            order, m.group("a", "b", "c"), (m["ab"], m["bc"], b""), strict=True
        ):
            if text.isalpha():
                yield MONTH_NAME, 3 * (len(text) == 3)
            elif letter == "y":
                yield (YEAR, 4) if len(text) == 4 else (SHORT_YEAR, 2)
            else:
                yield MONTH if letter == "m" else DAY, width
            yield gap
    if b":" in m.string[: m.start("after")]:
        yield from (
            m["t"] or b"",
            (HOUR_OF_12 if m["half"] else HOUR, hour_width),
            b":",
            (MINUTE, 2),
        )
        yield from (b":", (SECOND, 2)) if m["second"] else ()
        if m["fraction"]:
            yield from (m["mark"], (FRACTION, len(m["fraction"]) if hour_width == 2 else 1))
        yield from (m["half"][:-2], (HALF_OF_DAY, 0)) if m["half"] else ()
    yield m["after"]


def _form(parts: Iterator[_Part], scale: int) -> bytes:
    return b"".join(p if isinstance(p, bytes) else b"\x01t" + bytes([*p, scale]) for p in parts)
