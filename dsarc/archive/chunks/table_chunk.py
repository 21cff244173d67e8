"""A chunk of tables and lists: grouped by their columns, cut into blocks, planned and coded."""

from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product

from dsarc import kernels
from dsarc.archive.chunks import blocks
from dsarc.archive.chunks.intake import Content
from dsarc.archive.options import Level, PackOptions, Reporter
from dsarc.cells import Table
from dsarc.codecs import columnar
from dsarc.errors import DamagedError
from dsarc.format.blocks import Block, Codec
from dsarc.format.table import ListBody, TableBody, build_lists, build_table
from dsarc.media import lists, tables
from dsarc.media.dialects import Dialect, Syntax, body_start, is_whole_list
from dsarc.media.piece import Buffer, RecipeError, reader_of
from dsarc.media.tables import Stretch
from dsarc.media.text import from_utf8, to_utf8, whole_units

_BLOCK_BYTES = 7_500_000
_LEAST_GROUP = 1024
"""Below this, a plan costs more than it saves."""
_LEAST_KIND = 16_384
"""Files with the same header get a plan of their own from this size on."""
_LEAST_LIST = 64
_MOST_LISTS = 1 << 17


@dataclass(frozen=True, slots=True)
class Part:
    """Whole rows of a file."""

    data: Buffer
    is_first: bool = True


@dataclass(frozen=True, slots=True)
class TableBlock:
    dialect: Dialect
    parts: list[Part]

    @property
    def size(self) -> int:
        return sum(len(part.data) for part in self.parts)


def plan_contents(
    contents: Sequence[Content],
) -> tuple[list[Content], list[TableBlock], list[Content]]:
    """The contents in their order, their blocks, and those that are left to zstd."""
    kinds: dict[tuple[Dialect, bytes], list[Content]] = defaultdict(list)
    for content in contents:
        assert content.dialect
        kinds[content.dialect, _header(content.data, content.dialect)].append(content)
    for dialect, header in [
        key for key, own in kinds.items() if key[1] and _size(own) < _LEAST_KIND
    ]:
        kinds[dialect, b""] += kinds.pop((dialect, header))
    ordered, planned, left = [], list[TableBlock](), []
    for (dialect, _), own in sorted(kinds.items(), key=lambda item: item[0]):
        if _size(own) < (_LEAST_LIST if dialect.syntax == Syntax.LISTS else _LEAST_GROUP):
            left += own
        else:
            ordered += own
            planned += _gather(own, dialect)
    return ordered, planned, left


def cut(read: Callable[[int], Buffer], size: int, dialect: Dialect) -> Iterator[Part]:
    """A file's rows in parts of about one size, each at most a block unless it is a whole list."""
    count = 1 if is_whole_list(dialect, size) else -(-size // _block_bytes(dialect))
    step, rest, is_first = whole_units(size // count + 4, dialect.encoding), b"", True
    for _ in range(count - 1):
        data = b"".join([rest, read(step)])
        end = _rows_end(data, dialect, is_first)
        end = end if len(data) - end < step // 16 else len(data)
        if end:
            yield Part(memoryview(data)[:end], is_first)
        rest, is_first = data[end:], False
    last = read(max(size - step * (count - 1), 0))
    if rest or last:
        yield Part(b"".join([rest, last]) if rest else last, is_first)


def code_block(planned: TableBlock, start: int, options: PackOptions, reporter: Reporter) -> Block:
    dialect, data = planned.dialect, blocks.joined([part.data for part in planned.parts])
    texts = [to_utf8(part.data, dialect.encoding) for part in planned.parts]
    stretches = [
        Stretch(text, body_start(text, dialect) if part.is_first else 0)
        for part, text in zip(planned.parts, texts, strict=True)
        if text is not None
    ]
    codec, body = Codec.COLUMNAR if options.level == "fast" else Codec.TABLE, None
    try:
        if len(stretches) == len(texts) and dialect.syntax == Syntax.LISTS:
            codec, body = Codec.LISTS, _list_body(stretches, dialect)
        elif len(stretches) == len(texts):
            body = _table_body(stretches, dialect, options)
    except (kernels.KernelError, DamagedError) as error:
        reporter.note(f"a block of a table could not be modelled ({error}), and is kept by zstd")
    return blocks.smaller_block(codec, body, data, start, options, reporter)


def table_body(table: Table, level: Level, encoding: int = 0, reorder: bool = False) -> bytes:
    if level == "fast":
        return columnar.encode(table, encoding)
    from dsarc.codecs import table as table_codec
    from dsarc.train.table import EFFORTS, fit_table, promising_key

    # More contexts can spell words worse, so the best level has the default's plan to beat.
    efforts = [EFFORTS[own] for own in dict.fromkeys([level, "default"])]
    keys = dict.fromkeys([None, promising_key(table) if reorder else None])
    plans = (fit_table(table, effort, key) for key, effort in product(keys, efforts))
    bodies = (TableBody(encoding, plan, table_codec.encode(table, plan)) for plan in plans)
    return min(map(build_table, bodies), key=len)


def _table_body(stretches: Sequence[Stretch], dialect: Dialect, options: PackOptions) -> bytes:
    how = options.level, dialect.encoding, options.reorder
    return min((table_body(table, *how) for table in tables.splits(stretches, dialect)), key=len)


def _list_body(stretches: Sequence[Stretch], dialect: Dialect) -> bytes:
    found, after = lists.split((stretch.text for stretch in stretches), _MOST_LISTS)
    counts = [len(own.values) // 8 for own in found]
    stream = kernels.lists_encode(
        b"".join(own.values for own in found), array("I", counts).tobytes()
    )
    signed, separators = [own.signed for own in found], [own.separator for own in found]
    literals = [*(own.before for own in found), after]
    return build_lists(ListBody(dialect.encoding, counts, signed, separators, literals, stream))


def _size(contents: Iterable[Content]) -> int:
    return sum(len(content.data) for content in contents)


def _block_bytes(dialect: Dialect) -> int:
    return _BLOCK_BYTES * (2 if dialect.encoding else 1)


def _header(data: Buffer, dialect: Dialect) -> bytes:
    if dialect.syntax != Syntax.DELIMITED:
        return b""
    text = to_utf8(data[: 1 << 14], dialect.encoding) or b""
    return bytes(text[: body_start(text, dialect)]).strip().rpartition(b"\n")[2]


def _gather(contents: Sequence[Content], dialect: Dialect) -> Iterator[TableBlock]:
    parts: list[Part] = []
    size = 0
    for content in contents:
        for part in cut(reader_of(content.data), len(content.data), dialect):
            if parts and size + len(part.data) > _block_bytes(dialect):
                yield TableBlock(dialect, parts)
                parts, size = [], 0
            parts.append(part)
            size += len(part.data)
    yield TableBlock(dialect, parts)


def _rows_end(data: bytes, dialect: Dialect, is_first: bool) -> int:
    text = to_utf8(data, dialect.encoding)
    if not text:
        return len(data)
    end = tables.whole_rows(text, body_start(text, dialect) if is_first else 0, dialect)
    try:
        return len(data) - len(from_utf8(bytes(text[end:]), dialect.encoding))
    except RecipeError:
        return len(data)
