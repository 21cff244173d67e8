"""The product and the reference read the columnar codec alike, and refuse the same bodies."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsarc import kernels
from dsarc.archive.reading.decoding import decode_block
from dsarc.cells import series
from dsarc.codecs import columnar
from dsarc.errors import DamagedError
from dsarc.format import schemas
from dsarc.format.blocks import Block, Codec, block_digest
from dsarc.media import tables
from dsarc.media.dialects import find_dialect
from spec.reference import FormatError
from spec.reference import columnar as reference

TEXT = b"".join(b"%d,kind %c\n" % (n * n, 65 + n % 3) for n in range(99))


@given(st.lists(st.integers(-(1 << 63), (1 << 63) - 1) | st.integers(0, 3)), st.integers(0, 1))
def test_any_values_come_back(values, way):
    base, planes = kernels.series_planes(series(values), way)
    assert kernels.series_of_planes(base, planes, len(values), way) == series(values)
    packed = [{"size": len(plane), "data": plane} for plane in planes]
    data = schemas.Series.build({"way": way, "numbers": {"base": base, "planes": packed}})
    assert [*reference.series(schemas.Series.parse(data), len(values))] == values


@pytest.mark.parametrize(
    "change",
    [
        lambda body: body.update({"encoding": 5}),
        lambda body: body.update({"size": body.size + 1}),
        lambda body: body.update({"rows": 0}),
        lambda body: body.update({"rows": body.rows + 1}),
        lambda body: body.columns.clear(),
        lambda body: body.columns.pop(),
        lambda body: body.columns[0].update({"scaled": body.columns[1].scaled}),
        lambda body: body.columns[1].scaled[0].update({"step": 1 << 63}),
        lambda body: body.columns[1].scaled[0].series.update({"way": 3}),
        lambda body: body.columns[2].update({"word_count": 100}),
        lambda body: body.columns[2].lengths.numbers.update({"base": -1}),
        lambda body: body.columns[2].ids.numbers.update({"base": 9}),
        lambda body: body.columns[2].ids.numbers.update({"base": 1 << 63}),
    ],
)
def test_both_refuse_a_bad_body(change):
    [table] = tables.splits([tables.Stretch(TEXT, 0)], find_dialect(TEXT, len(TEXT)))
    body = schemas.ColumnarBody.parse(data := columnar.encode(table, 0))
    assert reference.decode(data, len(TEXT)) == TEXT
    change(body)
    data = schemas.ColumnarBody.build(body)
    with pytest.raises(DamagedError):
        decode_block(Block(Codec.COLUMNAR, 0, len(TEXT), block_digest(TEXT), data), None)
    with pytest.raises(FormatError):
        reference.decode(data, len(TEXT))
