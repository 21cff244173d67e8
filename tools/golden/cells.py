"""Tables that are laid out and planned here, so that they show what no encoder need choose.

Each cell's text comes from Python's own formatting, and not from printing its form.
"""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any, NamedTuple

from dsarc.cells import Column, Table, Words, series
from dsarc.codecs import table as table_codec
from dsarc.format.blocks import Codec
from dsarc.format.predictor import Predictor
from dsarc.format.table import ColumnPlan, TableBody, TablePlan, build_table
from dsarc.media.text import from_utf8
from spec.reference.forms import CAPITAL_E, EXPONENT_PLUS, SCIENTIFIC, WIDENED
from tools.golden.packing import Made, pack_bodies

_ANY_VALUE = Predictor(low=-(1 << 63), high=(1 << 63) - 1, by_magnitude=True, raw_bits=20)
_TIME_FIELDS = {"Y": (0, 4), "y": (1, 2), "m": (2, 2), "d": (3, 2), "H": (4, 2), "I": (5, 2)}
_TIME_FIELDS |= {"M": (6, 2), "S": (7, 2), "f": (8, 6), "B": (9, 0), "b": (9, 3), "p": (10, 0)}
_TIME_FIELDS |= {"A": (11, 0), "a": (11, 3)}


class Cell(NamedTuple):
    column: int
    text: bytes
    form: bytes | None = None
    """Without one, the text is the word."""
    value: int | None = None
    """Before the step and the offset."""


Row = Sequence[bytes | Cell]


def coded(
    rows: Sequence[Row],
    choices: dict[int, dict[str, Any]],
    *,
    is_sorted: bool = False,
    contexts: int = 8,
    line_bits: int = 12,
    encoding: int = 0,
) -> tuple[bytes, bytes]:
    """The text and its block body. `choices` has fields of each column's plan, in coding order."""
    text = b"".join(p.text if isinstance(p, Cell) else p for row in rows for p in row)
    cells = [part for row in rows for part in row if isinstance(part, Cell)]
    templates = _column([Cell(-1, b"".join(map(_template, row))) for row in rows])
    columns, plans = {-1: templates}, []
    for number in (-1, *choices):
        chosen = choices.get(number, {})
        own = _column([cell for cell in cells if cell.column == number])
        own = templates if number < 0 else own
        ids = chosen.get("ids", Predictor(contexts=((),), line_bits=4))
        fields = chosen | {"ids": replace(ids, high=own.words.total - 1)}
        plans.append(ColumnPlan(number, own.words.total, **fields))
        columns[number] = own._replace(step=plans[-1].step, offset=plans[-1].offset)
    spelled = sum(len(own.words.text) + own.words.total for own in columns.values())
    plan = TablePlan(len(rows), len(text), is_sorted, spelled, contexts, line_bits, tuple(plans))
    table = Table(templates, tuple(columns[n] for n in range(len(plans) - 1)), len(text))
    body = TableBody(encoding, plan, table_codec.encode(table, plan))
    return from_utf8(text, encoding), build_table(body)


def number_form(
    flags: int = 0,
    mark: bytes = b".",
    group: bytes = b"\0",
    whole: int = 1,
    decimals: int = 0,
    exponent: int = 0,
    scale: int = 0,
    precision: int = 19,
) -> bytes:
    style = flags, mark, group, whole, decimals, exponent, scale, precision
    return b"\x01n" + struct.pack("BccBBBbB", *style)


def every_form() -> Made:
    rows: list[Row] = [[b"an escape, \x01, in a template\n"]]
    for column, cases in enumerate((_numbers(), _times(), _binary())):
        rows += ([Cell(column, *case), b"\n"] for case in cases)
    choices = {column: {"values": _ANY_VALUE} for column in range(3)}
    return pack_bodies(Codec.TABLE, {"forms": coded(rows, choices, contexts=3)})


def _template(part: bytes | Cell) -> bytes:
    return b"\x01c" + struct.pack("<H", part.column) if isinstance(part, Cell) else _escaped(part)


def _escaped(text: bytes) -> bytes:
    return text.replace(b"\x01", b"\x01\x01")


def _column(cells: Sequence[Cell]) -> Column:
    words, ids, values = dict[bytes, int](), [], [0]
    for cell in cells:
        ids.append(words.setdefault(cell.text if cell.form is None else cell.form, len(words)))
        values.append(values[-1] if cell.value is None else cell.value)
    is_typed = any(cell.form is not None for cell in cells)
    return Column(series(ids), Words.of(words), series(values[1:]) if is_typed else None)


def _numbers() -> Iterator[tuple[bytes, bytes, int | None]]:
    yield from ((text, _escaped(text), None) for text in (b"", b"n/a", b"\0\x01n"))
    yield from ((b"%d" % value, number_form(), value) for value in (-(1 << 63), (1 << 63) - 1))
    for value in (0, 7, -50, 1200, -98765432):
        real = value / 1000
        grouped = f"{value / 100:_.2f}".replace(".", ",").replace("_", ".")
        plain = f"{Decimal(value) / 1000:f}"
        short = f"{real:.7e}".replace("e+0", "e").replace("e-0", "e-")
        for text, form in (
            (f"{'-' * (value < 0)}{abs(value):05}", number_form(whole=5)),
            (f"${grouped}\x01", b"$%b\x01\x01" % number_form(0, b",", b".", 1, 2, scale=2)),
            (plain, number_form(scale=3)),
            (plain.lstrip("0").replace("-0", "-"), number_form(whole=0, scale=3)),
            (f"{value * 100:,}", number_form(group=b",", scale=-2)),
            (f"{real:.7e}", number_form(SCIENTIFIC | EXPONENT_PLUS, b".", b"\0", 1, 7, 2, 3)),
            (short, number_form(SCIENTIFIC, decimals=7, exponent=1, scale=3)),
            (short.upper(), number_form(SCIENTIFIC | CAPITAL_E, decimals=7, exponent=1, scale=3)),
        ):
            yield text.encode(), form, value
    for digits, decades in ((42, 0), (999, 0), (100, 1), (123, 4), (999, 60)):
        yield b"%d" % (digits * 10**decades), number_form(precision=3), digits + 900 * decades
    for value in (0, 1, -25, 50, 300, 314159, 9999999):
        yield b"%r" % _single(value / 100), number_form(WIDENED, decimals=1, scale=2), value
    flags = WIDENED | SCIENTIFIC | EXPONENT_PLUS
    for value in (3, -12345):
        yield b"%r" % _single(value / 10**9), number_form(flags, exponent=2, scale=9), value


def _single(value: float) -> float:
    return float(struct.unpack("f", struct.pack("f", value))[0])


def _times() -> Iterator[tuple[bytes, bytes, int]]:
    for text, seconds in (b"45000", 0), (b"45000.5", 43200), (b"45000.00069", 60):
        yield text, b"\1t" + bytes([12, 5, 0]), 45000 * 86400 + seconds
    epoch = datetime(1970, 1, 1)
    moments = [datetime(1900, 2, 28, 12), datetime(2000, 2, 29), datetime(9999, 12, 31, 23, 59, 59)]
    moments += (epoch + timedelta(397.3 * n - 400, microseconds=1250 * n) for n in range(12))
    for moment in moments:
        micros = (moment - epoch) // timedelta(microseconds=1)
        for pattern, scale in (("%Y-%m-%dT%H:%M:%S.%f", 6), ("%A %a %B %b '%y %I %p", 0)):
            fields = (
                bytes([*_TIME_FIELDS[p[0]], scale]) + p[1:].encode() for p in pattern.split("%")[1:]
            )
            form = b"".join(b"\x01t" + field for field in fields)
            yield moment.strftime(pattern).encode(), form, micros // 10 ** (6 - scale)
        text = b"%d/%b" % (moment.day, (b"%06d" % moment.microsecond).rstrip(b"0") or b"0")
        yield text, b"\x01t\x03\x01\x06/\x01t\x08\x01\x06", micros


def _binary() -> Iterator[tuple[bytes, bytes, int]]:
    for value in (0, 1, -3, 12345, -32767):
        sign = (value < 0) << 15
        for text, flags, scale in (
            (struct.pack("B", value % 256), 0, 0),
            (struct.pack(">i", value), 1, 0),
            (struct.pack("<q", value), 2, 0),
            (struct.pack("<H", sign | abs(value)), 4, 0),
            (struct.pack(">H", sign | abs(value)), 5, 0),
            (struct.pack("<f", value / 100), 12, 2),
            (struct.pack(">d", value / 10**19), 13, 19),
        ):
            yield text, b"\x01b" + bytes([len(text), flags, scale]), value
    for value in ((1 << 24) + 1, (1 << 24) + 3, (1 << 25) - 1):  # ties, and a carry
        yield struct.pack("<f", value), b"\x01b\x04\x0c\x00", value
