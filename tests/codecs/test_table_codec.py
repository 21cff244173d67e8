"""The codec itself, with no fall-back to zstd to hide a fault."""

import datetime
import random
import struct
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st
from making_tables import sales, survive_mutations, written

from dsarc import kernels
from dsarc.cells import Column, Words, numbers, series
from dsarc.codecs import columnar
from dsarc.codecs import table as codec
from dsarc.format.table import TableBody, build_table, parse_table
from dsarc.media import cell_types, lists, tables
from dsarc.media.dialects import Dialect, Syntax, find_dialect
from dsarc.train.table import EFFORTS, fit_table

DIALECTS = [
    Dialect(Syntax.DELIMITED, 0, ord(","), ord('"'), 0, 3),
    Dialect(Syntax.DELIMITED, 0, ord(" "), ord('"'), ord("\\"), 2),
    Dialect(Syntax.JSON),
    Dialect(Syntax.RECORDS),
    Dialect(Syntax.PACKED, fields=3, types=("<i8", ">f4", "<S2")),
]
PIECES = [*b', " \n \r \\ \x01 \x00 - . 0 1 99 e5 { } [ ] : 2024-01-31 12:30'.split(b" "), b" "]
CELLS = st.one_of(
    st.integers(-(2**64), 2**64).map(str),
    st.floats().map(repr),
    st.floats(width=32).map(repr),
    st.decimals(places=3).map(str),
    st.datetimes().map(str),
    st.text("0123456789-+.,eE ", max_size=30),
)


def round_trip(text, dialect, key=None):
    for table in tables.splits([tables.Stretch(text)], dialect):
        plan = fit_table(table, EFFORTS["default"], key if table.columns else None)
        body = parse_table(build_table(TableBody(0, plan, codec.encode(table, plan))))
        assert tables.join(
            columnar.decode(columnar.encode(table, 0), table.size)[0]
        ) == tables.join(table)
        assert tables.join(codec.decode(body.plan, body.streams)) == text


def typed(cells):
    ids, words = kernels.table_intern(
        Words.of(c.encode() for c in cells), series(range(len(cells)))
    )
    column = Column(ids, Words(*words))
    column = cell_types.typed(column, cell_types.find_type(column))
    printed = Words(*kernels.table_print(column, series(range(len(cells))), 1 << 20))
    assert printed.pick(range(len(cells))) == [cell.encode() for cell in cells]
    return column


@given(st.lists(st.sampled_from(PIECES), min_size=1, max_size=400), st.sampled_from([None, 0]))
@pytest.mark.parametrize("dialect", DIALECTS)
def test_any_bytes_come_back_in_any_dialect(dialect, pieces, key):
    round_trip(b"".join(pieces), dialect, key)


@given(st.lists(st.tuples(CELLS, st.integers(-(2**63), 2**63 - 1), st.floats()), min_size=1))
def test_any_numbers_come_back(rows):
    round_trip(written(rows), DIALECTS[0])


@given(st.lists(st.sampled_from([*PIECES, b"18446744073709551615", b"-9223372036854775808"])))
def test_any_bytes_come_back_as_lists(pieces):
    text = b"".join(pieces)
    assert lists.join(*lists.split([text], 20), len(text)) == text


@pytest.mark.parametrize(
    "style", ["{:.2f}", "{:g}", "{:09.2f}", "${:,.2f}", "{:.5e}", "{:.5E}", '"{:.3f} kg"']
)
def test_a_column_of_numbers_needs_few_forms(style):
    values = [random.Random(n).randrange(100_000, 999_999) / 100 for n in range(300)]
    column = typed([style.format(value) for value in values])
    assert column.words.total == 1
    assert [v * column.step + column.offset for v in numbers(column.values)] == [
        round(100 * value) for value in values
    ]


@pytest.mark.parametrize(
    "style",
    [
        *("%Y-%m-%dT%H:%M:%SZ", "%d/%m/%Y %H:%M", "%-m/%-d/%y %-I:%M %p", "%d.%m.%Y %H:%M:%S.%f"),
        *("%a, %d %b %Y %H:%M:%S +0100", "%B %-d, %Y %H:%M", "[%d/%b/%Y:%H:%M:%S]", "%Y%m%d %H:%M"),
    ],
)
def test_evenly_spaced_times_get_evenly_spaced_values(style):
    start, step = datetime.datetime(1999, 12, 20), datetime.timedelta(minutes=977)
    column = typed([(start + n * step).strftime(style) for n in range(400)])
    values = numbers(column.values)
    assert column.words.total == 1
    assert {b - a for a, b in pairwise(values)} == {1}


def test_widened_floats_print_as_python_prints_them():
    rng = random.Random(0)
    singles = struct.unpack("500f", struct.pack("500f", *(rng.uniform(1, 9) for _ in range(500))))
    column = typed([*map(repr, singles)])
    assert column.words.total == 1
    assert max(numbers(column.values)) < 10**9


def test_a_mutated_body_is_refused_or_decodes_to_the_same():
    text = written(sales(150))
    assert 200 < survive_mutations(text, find_dialect(text, len(text)), 400) <= 400
