"""Tells whether the lines of a text can move, and what else it may label."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain, islice

from dsarc.archive.unordered import claims, names, other_texts, records
from dsarc.archive.unordered.claims import BY_POSITION, Claim, Scope, WholeNumbers
from dsarc.archive.unordered.files import FEWEST_ROWS, FixedFile, Role, RowType, TextFile, sample_of
from dsarc.archive.unordered.records import Excerpt
from dsarc.fs.source import Source, SourceReader
from dsarc.media.dialects import Syntax, find_dialect
from dsarc.media.headers import Cells, Verdict
from dsarc.media.lines import UncertainError, bare, joined, read_lines
from dsarc.media.rows import Batches, Lines, NoTableError, TextRows, find_lines, find_table

_TOP_ROWS = 80
_KEY_ROWS = 8
_NARROW = 3
_FEWEST_CORNERS = 3
_PLAIN_PNM = re.compile(rb"P[123]\s+[#\d]")
_WHOLE = re.compile(rb"[-+]?\d{1,18}(\.0*|\.\d+e\+\d\d?)?")


def examine_text(
    source: Source, reader: SourceReader, head: bytes, encoding: int
) -> TextFile | FixedFile:
    lines, path = partial(read_lines, reader.read_at, encoding), source.member.path
    kind, doubt = names.file_type(path), ""
    may_move = kind in names.OPEN_TYPES and not (names.is_document(path) or _PLAIN_PNM.match(head))
    try:
        is_long = len([*islice(chain.from_iterable(lines()), FEWEST_ROWS)]) == FEWEST_ROWS
        if is_long and may_move:
            return _table(source, encoding, lines)
        if is_long and _is_delimited(head, source.member.size) and not names.is_document(path):
            doubt = "has the file type of something other than a table"
    except UncertainError as error:
        is_long = True
        doubt = (
            "" if isinstance(error, NoTableError) and kind not in names.LABEL_TYPES else str(error)
        )
    is_quiet = not doubt or _is_lists(head, source.member.size)
    remark = "" if is_quiet else doubt
    if is_long and may_move and kind in names.LABEL_TYPES:
        try:
            return _labels(source, encoding, lines, remark)
        except UncertainError:
            pass
    found = other_texts.claims_of(source, lines, doubt)
    return FixedFile(source, found, remark, _count(lines) if may_move else 0)


def _count(lines: Lines) -> int:
    try:
        return sum(map(len, lines()))
    except UncertainError:
        return 0


def _is_delimited(head: bytes, size: int) -> bool:
    dialect = find_dialect(head, size)
    return bool(dialect and dialect.syntax == Syntax.DELIMITED)


def _is_lists(head: bytes, size: int) -> bool:
    dialect = find_dialect(head, size)
    return bool(dialect and dialect.syntax == Syntax.LISTS)


def _table(source: Source, encoding: int, lines: Lines) -> TextFile:
    sample: list[bytes] = []

    def remembering(batches: Batches) -> list[bytes]:
        sample[:] = sample_of(batches)
        return [*sample]

    text = find_table(lines, remembering)
    if not text.count:
        raise NoTableError
    path, top = source.member.path, _top(joined(lines(), text.quoting))
    excerpt = Excerpt.of(text, top, sample)
    if not excerpt.rows or not excerpt.top:
        raise NoTableError
    role = records.table_role(path, text, top, sample, excerpt)
    found = (*_of_shape(text, excerpt), *_of_columns(path, text, role, excerpt))
    keys, row_type = (
        _keys(excerpt.rows),
        RowType((*(excerpt.header or [b""] * len(excerpt.columns)),)),
    )
    return TextFile(source, encoding, text, role, row_type, found, keys, _other_count(text, top))


def _labels(source: Source, encoding: int, lines: Lines, remark: str) -> TextFile:
    text, path = find_lines(lines), source.member.path
    top, sample = _top(lines()), sample_of(map(bare, lines()))
    records.require_labels(text, top, sample)
    rows = [line.replace(b",", b" ").split() for line in sample if line.strip()]
    found = [] if names.is_class_list(path) else [claims.UNEXPLAINED]
    role, count = Role.LABELS, text.count + 1
    if numbers := _whole_numbers([row[-1] for row in rows if row], count):
        found += claims.of_positions(numbers, count, names.file_tells_of_positions(path))
    return TextFile(
        source, encoding, text, role, RowType(), tuple(found), _keys(rows), count, remark
    )


def _top(batches: Batches) -> list[bytes]:
    return bare(islice(chain.from_iterable(batches), _TOP_ROWS))


def _other_count(text: TextRows, top: Sequence[bytes]) -> int:
    if not text.above and top[0] == b"0":
        return text.count - 1  # pandas gives a lone column this name
    return text.count + 1 if text.first == Verdict.UNSURE else 0


def _keys(rows: Sequence[Cells]) -> frozenset[bytes]:
    if len(rows) < FEWEST_ROWS or len(rows[0]) < 2:
        return frozenset()
    seen = Counter(chain.from_iterable(row[:FEWEST_ROWS] for row in rows))
    cells = (cell for row in rows[:_KEY_ROWS] for cell in row[:FEWEST_ROWS] if seen[cell] == 1)
    return frozenset(os.path.basename(cell) for cell in cells if not _WHOLE.fullmatch(cell))


def _of_shape(text: TextRows, excerpt: Excerpt) -> Iterator[Claim]:
    """Labels may also lie along a row, with or without a name before them."""
    assert text.dialect
    widths = [len(row) for row in excerpt.rows]
    is_json = text.dialect.syntax == Syntax.JSON
    counts = range(min(widths) - (_NARROW if is_json else 1), max(widths) + 1)
    yield Claim(counts, scope=Scope.ARRAYS if excerpt.header else Scope.ROWS, only_alone=True)


def _of_columns(path: bytes, text: TextRows, role: Role, excerpt: Excerpt) -> Iterator[Claim]:
    """A column of whole numbers may name rows of another file by their position."""
    if names.is_class_list(path):
        return
    columns = [_whole_numbers(cells, text.count) for cells in excerpt.columns]
    is_named_so, is_narrow = names.file_tells_of_positions(path), len(columns) <= _NARROW
    is_bare = len(columns) <= _NARROW + 1 and all(columns)
    if role == Role.VALUES or (not any(excerpt.header) and is_bare):
        yield claims.UNEXPLAINED
        for column in filter(None, columns):
            yield from claims.of_positions(column, text.count, is_named_so)
        return
    varied = [own for own in columns if own and own.is_varied]
    is_links = is_bare or (len(varied) == len(columns) and records.is_numbered(excerpt.header))
    if is_links and sum(own.nearly_reach(text.count) for own in varied) >= _FEWEST_CORNERS:
        # A mesh can have as many faces as vertices.
        yield Claim(
            range(text.count, text.count + 1), BY_POSITION, Scope.ANY_LINK, binds_partners=True
        )
    for place, numbers in enumerate(columns):
        if not numbers or numbers.low < -1:
            continue
        name = excerpt.header[place] if excerpt.header else b""
        reach, is_numbering = claims.at_least(numbers.high), numbers.is_numbering(text.count)
        if is_numbering and names.is_index_column(name) and not _counts_up(excerpt.top, place):
            own = range(text.count, text.count + 1)
            yield Claim(own, BY_POSITION, Scope.ARRAYS, binds_partners=True)
        near = range(numbers.high, 2 * numbers.high + 3)
        if is_links and numbers.is_varied and not is_numbering:
            yield Claim(near, BY_POSITION, Scope.ANY_LINK, only_alone=True)
        if is_named_so or names.is_position_column(name):
            scope = Scope.ARRAYS if is_numbering else Scope.ANY_LINK
            yield Claim(reach, BY_POSITION, scope, only_alone=True)
        elif (names.is_reference_column(name) or not (name or place)) and not is_numbering:
            yield Claim(reach, BY_POSITION, Scope.ARRAYS, only_alone=True)
        elif is_narrow or not name:
            yield Claim(near, BY_POSITION, Scope.ARRAYS, only_alone=True)


def _counts_up(rows: Sequence[Cells], place: int) -> bool:
    cells = [row[place] for row in rows if len(row) > place]
    return any(cells == [b"%d" % (n + start) for n in range(len(cells))] for start in (0, 1))


def _whole_numbers(cells: Cells, count: int) -> WholeNumbers | None:
    """The cells are from distinct rows, so few of them mean that the file's `count` rows repeat."""
    filled = [cell for cell in cells if cell]
    if not filled or not all(map(_WHOLE.fullmatch, filled)):
        return None
    values = [*map(float, filled)]
    if not all(map(float.is_integer, values)):
        return None
    total = len(values) if len(values) >= records.MOST_ROWS else max(count, len(values))
    return WholeNumbers(int(min(values)), int(max(values)), total, len({*values}))
