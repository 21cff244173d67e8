"""One block of tables or lists back to bytes."""

from array import array
from collections.abc import Callable

from dsarc import kernels
from dsarc.codecs import columnar
from dsarc.codecs import table as table_codec
from dsarc.format.blocks import Block, Codec
from dsarc.format.columns import require
from dsarc.format.table import parse_lists, parse_table
from dsarc.media import lists, tables
from dsarc.media.piece import reader_of
from dsarc.media.text import from_utf8


def _decode_table(block: Block) -> bytes:
    body = parse_table(block.body)
    require(body.plan.size <= 2 * block.size, "it decodes to the wrong size")
    return from_utf8(tables.join(table_codec.decode(body.plan, body.streams)), body.encoding)


def _decode_columnar(block: Block) -> bytes:
    table, encoding = columnar.decode(block.body, 2 * block.size)
    return from_utf8(tables.join(table), encoding)


def _decode_lists(block: Block) -> bytes:
    body = parse_lists(block.body)
    require(sum(body.counts) <= block.size, "it decodes to the wrong size")
    read = reader_of(kernels.lists_decode(body.stream, array("I", body.counts).tobytes()))
    values = (read(8 * count) for count in body.counts)
    found = map(lists.SortedList, body.literals, values, body.separators, map(bool, body.signed))
    return from_utf8(lists.join(found, body.literals[-1], 2 * block.size), body.encoding)


DECODERS: dict[Codec, Callable[[Block], bytes]] = {
    Codec.TABLE: _decode_table,
    Codec.COLUMNAR: _decode_columnar,
    Codec.LISTS: _decode_lists,
}
