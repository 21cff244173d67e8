"""Finds which rows of a text can change places, from facts that do not depend on their order."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice

from dsarc.media import headers, tables
from dsarc.media.dialects import SNIFFED_BYTES, Dialect, Syntax, find_dialect, measure
from dsarc.media.headers import Cells, Verdict
from dsarc.media.lines import Quoting, UncertainError, bare, joined

Batches = Iterable[list[bytes]]
Lines = Callable[[], Batches]
"""Reads the text again."""
Sampler = Callable[[Batches], list[bytes]]
"""Gives the same rows in the same order for any permutation."""

_MOST_ABOVE, _MOST_HEADERS = 64, 4
_COMPARED_ROWS, _COMPARED_BYTES = 1024, 1 << 18
_SNIFFED_ROWS = 32
_WORDS = re.compile(rb"[A-Za-z\x80-\xff] +[A-Za-z\x80-\xff]")
_RAGGED = "has rows with different numbers of fields"
_GAPS = "has empty lines among its rows"
_JSON = json.JSONDecoder(strict=False, parse_int=len, parse_float=len)


class NoTableError(UncertainError):
    def __init__(self) -> None:
        super().__init__("does not look like a table")


@dataclass(frozen=True, slots=True)
class TextRows:
    dialect: Dialect | None
    """None for lines that are no table."""
    quoting: Quoting
    above: int
    """Rows before those that can move."""
    count: int
    first: Verdict
    """What the last row above is, or else the first that can move. If unsure, it is above."""
    below: int
    """Empty lines at the end."""
    lacking: bytes
    """The line end that the last row lacks to be like the others."""


def find_table(lines: Lines, sampler: Sampler) -> TextRows:
    """Raises `UncertainError`, with the reason, unless every row is a whole row of one table."""
    sample = sampler(map(bare, lines()))
    dialect = _sniff(sample)
    if dialect and dialect.syntax == Syntax.JSON:
        return _json_rows(lines, sample)
    text, reasons = b"\n".join(sample), list[UncertainError]()
    for quote in (b'"', b"'")[: 1 + (text.count(b"'") > len(sample))]:
        for has_escapes in (False, True):
            if has_escapes and not any(b"\\" + quote in b"".join(own) for own in lines()):
                continue
            quoting = Quoting(quote, has_escapes)
            try:
                is_spread = any(map(quoting.any_odd, lines()))
                rows = sampler(map(bare, joined(lines(), quoting))) if is_spread else sample
                return _delimited_rows(lines, quoting, rows)
            except UncertainError as error:
                reasons.append(error)
    is_table = dialect and dialect.syntax == Syntax.DELIMITED
    raise reasons[0] if is_table else NoTableError()


def find_lines(lines: Lines) -> TextRows:
    """For text that is no table, but may have a line for each row of one."""

    def check(rows: Sequence[bytes]) -> None:
        if Quoting(b'"').any_odd(rows):
            raise UncertainError("has a stray quote")

    check(_top(lines()))
    return TextRows(None, Quoting(), 1, *_count(lines(), 1, check, Verdict.UNSURE))


def cells_of(rows: Sequence[bytes], dialect: Dialect) -> list[Cells]:
    padding = b" \t" + bytes([dialect.quote])

    def split(row: bytes) -> Cells:
        if dialect.quote not in row:
            return row.split(bytes([dialect.delimiter]))
        (column,) = tables.split_words([tables.Stretch(row)], dialect, [0])[0].columns
        return column.words.pick(memoryview(column.ids).cast("q"))

    return [[cell.strip(padding) for cell in split(row)] if row else [] for row in rows]


def _json_rows(lines: Lines, sample: Sequence[bytes]) -> TextRows:
    def check(rows: Sequence[bytes]) -> None:
        try:
            for row in rows:
                _JSON.decode(row.decode("latin-1"))
        except (ValueError, RecursionError) as error:
            raise UncertainError("has a line that is not one JSON value") from error

    top = _top(lines())
    above = next((n for n, row in enumerate(top) if row.lstrip()[:1] in (b"{", b"[")), 0)
    if any(row.rstrip()[-1:] in (b"[", b"{", b",") for row in top[:above]):
        raise NoTableError
    first = Verdict.DATA
    if all(row.lstrip()[:1] == b"[" for row in (top[above], *sample[:_SNIFFED_ROWS])):
        items = [[c.strip(b' "[]\r\n') for c in row.split(b",")] for row in (top[above], *sample)]
        others = [own for own in items[1:_COMPARED_ROWS] if len(own) == len(items[0])]
        if headers.is_second_header(items[0], others):
            above, first = above + 1, Verdict.HEADER
    return TextRows(Dialect(Syntax.JSON), Quoting(), above, *_count(lines(), above, check, first))


def _delimited_rows(lines: Lines, quoting: Quoting, sample: Sequence[bytes]) -> TextRows:
    found = _sniff(sample)
    if not found or found.syntax != Syntax.DELIMITED or found.quote != quoting.quote[0]:
        raise NoTableError
    dialect = replace(found, escape=ord("\\") * quoting.has_escapes)
    compared = cells_of(_some(sample[:_COMPARED_ROWS], _COMPARED_BYTES), dialect)
    others = [cells for cells in compared if len(cells) == dialect.fields]
    if not others or _is_prose(sample, others, dialect):
        raise NoTableError
    above, first = _above(cells_of(bare(_top(joined(lines(), quoting))), dialect), others)

    def check(rows: Sequence[bytes]) -> None:
        # With a last line end, a row that would swallow the next one shows.
        measured = measure(b"".join([*rows[:-1], *bare(rows[-1:]), b"\n\n"]), dialect)
        if measured.doubts or len(measured.ends) != len(rows) + 1:
            raise UncertainError("has a stray quote")
        if set(measured.fields[:-1]) != {dialect.fields}:
            raise UncertainError(_RAGGED)
        # A spreadsheet pads the empty lines between its sections like this.
        if bytes([dialect.delimiter]) * (dialect.fields - 1) in bare(rows):
            raise UncertainError(_GAPS)

    return TextRows(dialect, quoting, above, *_count(joined(lines(), quoting), above, check, first))


def _sniff(sample: Sequence[bytes]) -> Dialect | None:
    """A few rows are repeated, so that they are not taken for a sorted list."""
    rows = [row for row in sample if row]
    rows *= _SNIFFED_ROWS // max(len(rows), 1) + 1
    text = b"\n".join([*_some(rows, SNIFFED_BYTES), b""])
    if len(set(sample)) <= 2 and all(headers.number_in(row) is not None for row in rows):
        return Dialect(Syntax.DELIMITED, quote=ord('"'))
    return find_dialect(text, len(text))


def _some(rows: Sequence[bytes], size: int) -> Sequence[bytes]:
    return rows[: max(size * len(rows) // (sum(map(len, rows)) + len(rows) + 1), 4)]


def _top(batches: Batches) -> list[bytes]:
    return [*islice(chain.from_iterable(batches), _MOST_ABOVE)]


def _is_prose(sample: Sequence[bytes], rows: Sequence[Cells], dialect: Dialect) -> bool:
    if dialect.fields == 1:
        cells = [own[0] for own in rows]
        lists = sum(headers.number_in(c) is None and any(map(c.count, b",;\t|")) for c in cells)
        return 8 * lists > len(cells) or (len(cells) > 8 and not headers.has_figures(cells))
    if dialect.delimiter not in b",;: ":
        return False
    columns = [*islice(zip(*rows, strict=True), _MOST_ABOVE)]
    if any(headers.has_figures(own) and 2 * _wordy(own) < len(own) for own in columns):
        return False
    spaced = sum(bytes([dialect.delimiter, ord(" ")]) in row for row in sample)
    return dialect.delimiter == ord(" ") or (
        2 * spaced > len(sample)
        and 2 * sum(bytes([dialect.quote]) in row for row in sample) < len(sample)
        and 2 * sum(map(_wordy, columns)) > len(rows) * len(columns)
    )


def _wordy(cells: Cells) -> int:
    return sum(bool(_WORDS.search(cell)) for cell in cells)


def _above(top: Sequence[Cells], others: Sequence[Cells]) -> tuple[int, Verdict]:
    """Titles have another number of fields than the rows, or only one that is filled."""
    fields, headed = len(others[0]), 0
    above, first = 0, Verdict.DATA
    for number, row in enumerate(top):
        if len(row) != fields:
            if row and first == Verdict.HEADER and fields > 2:
                break
            above, first = number + 1, first if not row else Verdict.DATA
            continue
        if headed == _MOST_HEADERS:
            break
        if first == Verdict.DATA:
            verdict = headers.judge(row, others)
        else:
            is_header = headers.is_second_header(row, others)
            verdict = Verdict.HEADER if is_header else Verdict.DATA
        if verdict == Verdict.DATA:
            if headed and first == Verdict.DATA and len(top[number - 1]) != fields:
                raise UncertainError(_RAGGED)
            break
        is_title = fields > 2 and sum(map(bool, row)) < 2
        above, first = number + 1, Verdict.DATA if is_title else verdict
        headed += not is_title
    return above, first


def _count(
    batches: Batches, above: int, check: Callable[[Sequence[bytes]], None], first: Verdict
) -> tuple[int, Verdict, int, bytes]:
    """Checks each row below those above, and gives the rest of a `TextRows`."""
    count = below = 0
    ends = set[bytes]()
    for rows in _after(batches, above):
        texts = bare(rows)
        filled = len(texts) - texts.count(b"")
        if filled and (below or b"" in texts[:filled]):
            raise UncertainError(_GAPS)
        if filled:
            check(rows[:filled])
            ends.update(map(bytes.removeprefix, rows[:filled], texts))
        count, below = count + filled, below + len(rows) - filled
    is_cut = b"" in ends
    ends.discard(b"")
    if len(ends) > 1 and (is_cut or b"\r" in ends):
        raise UncertainError("has several kinds of line end")
    return count, first, below, min(ends, default=b"") if is_cut else b""


def _after(batches: Batches, count: int) -> Iterator[list[bytes]]:
    for rows in batches:
        yield rows[count:]
        count = max(count - len(rows), 0)
