"""Templates, forms and encodings, which turn a table's cells into text: see tables.md."""

import struct
from collections.abc import Iterator
from datetime import date
from fractions import Fraction
from itertools import count

from spec.reference.columns import FormatError, require

ESCAPE, LONGEST_START = 1, 648
SLOT, NUMBER, TIME, BINARY = b"cntb"
LAYOUTS = {SLOT: "<H", NUMBER: "<6BbB", TIME: "<3B", BINARY: "<3B"}
WIDENED, SCIENTIFIC, CAPITAL_E, EXPONENT_PLUS = 1, 2, 4, 8
BIG_END, FLOATING, DECIMAL = 1, 4, 8
FRACTION, MONTH_NAME, HALF_OF_DAY, WEEKDAY_NAME = 8, 9, 10, 11
SERIAL_DAY = 12
LONGEST_FORM = 1024
ENCODINGS = {1: "utf-16-le", 2: "utf-16-be", 3: "utf-32-le", 4: "utf-32-be"}
MONTHS = b"January February March April May June July August September October November December"
WEEKDAYS = b"Monday Tuesday Wednesday Thursday Friday Saturday Sunday"

Directive = tuple[int, ...]
"""Its letter, then its fields."""


def parts(word: bytes) -> Iterator[int | Directive]:
    """The plain bytes and the directives of a template or a form."""
    at = 0
    while at < len(word):
        if word[at] != ESCAPE or word[at + 1 : at + 2] == bytes([ESCAPE]):
            yield word[at]
            at += 2 if word[at] == ESCAPE else 1
            continue
        try:
            layout = struct.Struct(LAYOUTS[word[at + 1]])
            fields = layout.unpack_from(word, at + 2)
        except (LookupError, struct.error) as error:
            raise FormatError("a directive is malformed") from error
        yield word[at + 1], *fields
        at += 2 + layout.size


def directives(word: bytes) -> list[Directive]:
    return [part for part in parts(word) if isinstance(part, tuple)]


def printed(form: bytes, value: int) -> bytes:
    require(len(form) <= LONGEST_FORM, "a form is too long")
    out = bytearray()
    for part in parts(form):
        require(len(out) <= LONGEST_START, "a form prints too much")
        if isinstance(part, int):
            out.append(part)
        elif part[0] == NUMBER:
            out += number(value, *part[1:])
        elif part[0] == TIME:
            out += time(value, *part[1:])
        else:
            require(part[0] == BINARY, "a form has a slot")
            out += binary(value, *part[1:])
    return bytes(out)


def padded(value: int, width: int) -> bytes:
    return (b"%d" % value).lstrip(b"0").rjust(width, b"0")


def number(value: int, *style: int) -> bytes:
    flags, mark, group, whole_digits, decimals, exponent_digits, scale, precision = style
    require(1 <= precision <= 19, "a number has a wrong precision")
    digits, exponent, least = abs(value), -scale, 10 ** (precision - 1)
    decades = max((digits - least) // (9 * least), 0)
    require(decades <= 400, "a number is too large")
    digits, exponent = digits - decades * 9 * least, exponent + decades
    while digits and digits % 10 == 0:
        digits, exponent = digits // 10, exponent + 1
    if flags & WIDENED and digits and exponent < 0:
        digits, exponent = widened(digits, exponent)
    text = padded(digits, 0)
    power = exponent + len(text) - 1 if digits and flags & SCIENTIFIC else 0
    last = exponent - power if digits else 0
    top = last + len(text)
    out = bytearray(b"-" * (value < 0))
    for place in reversed(range(min(last, -decimals), max(top, whole_digits))):
        if place == -1:
            out.append(mark)
        out.append(text[top - 1 - place] if last <= place < top else ord("0"))
        if group and place > 0 and place % 3 == 0:
            out.append(group)
    if flags & SCIENTIFIC:
        out += b"E" if flags & CAPITAL_E else b"e"
        out += b"-" if power < 0 else b"+" if flags & EXPONENT_PLUS else b""
        out += padded(abs(power), exponent_digits)
    return bytes(out)


def nearest(x: Fraction, bits: int) -> tuple[int, int]:
    """`x` as a mantissa of so many bits, over 2 to the power of a shift."""
    top = x.numerator.bit_length() - x.denominator.bit_length()
    shift = bits - 1 - top + (x < Fraction(2) ** top)
    return round(x * Fraction(2) ** shift), shift


def widened(digits: int, exponent: int) -> tuple[int, int]:
    mantissa, shift = nearest(Fraction(digits, 10**-exponent), 24)
    require(exponent >= -19 and 0 <= shift <= 64, "a number cannot be widened")
    exact = Fraction(mantissa, 1 << shift)
    places = next(k for k in count() if abs(round(exact, k) - exact) * (1 << shift + 30) < 1)
    return round(exact * 10**places), -places


def time(value: int, field: int, width: int, scale: int) -> bytes:
    require(field <= SERIAL_DAY and scale <= 9, "a time has a wrong style")
    seconds, fraction = divmod(value, 10**scale)
    days, clock = divmod(seconds, 86400)
    require(0 <= days + 719_468 <= 4_000_000, "a time is out of range")
    if field == SERIAL_DAY:
        require(seconds >= 0 and width <= 12, "a time is out of range")
        whole, part = divmod((seconds * 10**width + 43200) // 86400, 10**width)
        return b"%d" % whole + (b"." + padded(part, width)).rstrip(b"0").rstrip(b".")
    cycles, days = divmod(days, 146_097)  # the calendar repeats every 400 years
    day, hour = date.fromordinal(date(1970, 1, 1).toordinal() + days), clock // 3600
    if field == FRACTION:
        return padded(fraction, scale).rstrip(b"0").ljust(min(width, scale), b"0")
    if field == MONTH_NAME:
        return MONTHS.split()[day.month - 1][: width or None]
    if field == HALF_OF_DAY:
        return b"AM" if hour < 12 else b"PM"
    if field == WEEKDAY_NAME:
        return WEEKDAYS.split()[day.weekday()][: width or None]
    year, minute = day.year + 400 * cycles, clock // 60 % 60
    fields = year, year % 100, day.month, day.day, hour, hour % 12 or 12, minute, clock % 60
    return padded(fields[field], width)


def binary(value: int, size: int, flags: int, scale: int) -> bytes:
    require(1 <= size <= 8, "a binary value has a wrong size")
    bits = value
    if flags & FLOATING:
        bits = abs(value)
        if flags & DECIMAL:
            require(size in (4, 8) and scale <= 19, "a float has a wrong style")
            bits = float_bits(Fraction(bits, 10**scale), size) if bits else 0
        bits |= (value < 0) << 8 * size - 1
    return (bits % (1 << 8 * size)).to_bytes(size, "big" if flags & BIG_END else "little")


def float_bits(x: Fraction, size: int) -> int:
    """The mantissa's leading bit adds one to the exponent."""
    bits, bias = (24, 127) if size == 4 else (53, 1023)
    mantissa, shift = nearest(x, bits)
    return ((bias + bits - 2 - shift) << bits - 1) + mantissa


def encoded(text: bytes, encoding: int) -> bytes:
    if not encoding:
        return text
    try:
        return text.decode("utf-8", "surrogatepass").encode(ENCODINGS[encoding], "surrogatepass")
    except (UnicodeError, KeyError) as error:
        raise FormatError("the text does not fit its encoding") from error
