"""What a text whose lines cannot move may label: a document, a broken table, or anything else."""

import re
from collections.abc import Iterator
from itertools import chain, groupby, islice

from dsarc.archive.unordered import claims, names
from dsarc.archive.unordered.claims import ANY_COUNT, BY_POSITION, IMMOVABLE, Claim, Scope
from dsarc.fs.source import Source
from dsarc.media.lines import Quoting, UncertainError
from dsarc.media.rows import Lines

_LARGEST = 1 << 20
"""A larger text that is no table is taken to have room for any labels."""
_MOST_TITLES, _TOP_LINES = 8, 64
_SHORTEST_INDEX_LIST = 8
_LONGEST_WORD = 24
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1b-\x1f\x7f]")
_WORD = re.compile(rb"[\w\x80-\xff]+")
_SEPARATORS = bytes.maketrans(b",;|", b"   ")
_WHOLE = re.compile(rb"(?<![\d.])\d{1,18}(?!\d|\.\d*[1-9])")
_ONLY_NUMBERS = re.compile(rb"""[-\d\s,;|"'\[\]]*""")
_SENTENCE = re.compile(rb"""(?:(?<![^\s("'])[A-Za-z\x80-\xff'-]++[,.;:)"]?+ ++){4}""")
_LIST_ITEM = re.compile(rb"\s*(?:[-*|]|\d)")
_NUMBER_RUN = re.compile(rb"""\d++(?:[\s,;|"'\[\]-]++\d++)++""")
_COMMA_RUN = re.compile(rb"""(?<!\w)\w++(?:["']?[,;]\s*+["']?\w++)++""")


def claims_of(source: Source, lines: Lines, doubt: str) -> tuple[Claim, ...]:
    """`doubt` tells why its lines cannot move."""
    path, size = source.member.path, source.member.size
    reason = f"may hold its labels, but {doubt}" if doubt else IMMOVABLE
    kind, is_document = names.file_type(path), names.is_document(path)
    try:
        if kind in names.TABLE_TYPES and not names.is_class_list(path):
            return (*_of_table(path, lines, reason),)
        if size > _LARGEST or not (is_document or kind in names.TEXT_TYPES):
            return (Claim(ANY_COUNT, reason),)
        text = b"".join(chain.from_iterable(lines()))
    except UncertainError:
        return (Claim(ANY_COUNT, reason),)
    if _CONTROL.search(text) or not (is_document or _is_utf8(text)):
        return (Claim(ANY_COUNT, reason),)
    filled = [line for line in text.splitlines() if line.strip()]
    if is_document or (kind in names.PROSE_TYPES and _is_prose(filled)):
        least = len(filled) - 1 if is_document else 0
        return (Claim(range(least, len(filled) + 1), reason), *_of_lists(text, filled, reason))
    if names.is_class_list(path):
        return (Claim(range(len(_WORD.findall(text)) + 1), reason),)
    return (*_of_data(path, text, reason),)


def _is_utf8(text: bytes) -> bool:
    return text.decode(errors="ignore").encode() == text


def _is_prose(lines: list[bytes]) -> bool:
    return 4 * sum(len(line) for line in lines if _SENTENCE.search(line)) > 3 * sum(map(len, lines))


def _of_lists(text: bytes, lines: list[bytes], reason: str) -> Iterator[Claim]:
    """Prose can hold labels only in a list or table that is long enough."""
    is_item = (bool(_LIST_ITEM.match(line)) or not _SENTENCE.search(line) for line in lines)
    items = max((len([*run]) for listed, run in groupby(is_item) if listed), default=0)
    numbers, words = (
        max((len(_WORD.findall(run)) for run in pattern.findall(text)), default=0)
        for pattern in (_NUMBER_RUN, _COMMA_RUN)
    )
    yield Claim(range(max(items, numbers, words) + 1), reason)
    if numbers >= _SHORTEST_INDEX_LIST:
        yield Claim(ANY_COUNT, BY_POSITION, Scope.ANY_LINK)


def _of_data(path: bytes, text: bytes, reason: str) -> Iterator[Claim]:
    """Any word may be a label, a long word may pack many, and a number may name a row."""
    tokens = text.split()
    longest = max(map(len, tokens), default=0)
    packed = longest if longest <= _LONGEST_WORD else 8 * longest
    yield Claim(range(max(len(_WORD.findall(text)), len(tokens), packed) + 1), reason)
    if numbers := _WHOLE.findall(text):
        scope = Scope.ROWS if names.file_tells_of_positions(path) else Scope.ANY_LINK
        yield Claim(claims.at_least(min(map(int, numbers))), BY_POSITION, scope)


def _of_table(path: bytes, lines: Lines, reason: str) -> Iterator[Claim]:
    """For a table that is short, irregular or a matrix. A row or a cell may be a label."""
    total = sure = cells = widest = 0
    has_numbers, is_open, quoting = False, False, Quoting(b'"')
    for line in chain.from_iterable(lines()):
        if _CONTROL.search(line):
            raise UncertainError("is not text")
        width = len(_cells(line))
        is_open ^= quoting.is_odd(line)
        sure += not is_open and line.strip()[:1] not in (b"", b"#")
        has_numbers = has_numbers or bool(_WHOLE.search(line))
        total, cells, widest = total + 1, cells + width, max(widest, width)
    yield Claim(range(sure - _MOST_TITLES, total + 1), reason)
    yield from (Claim(range(count - 1, count + 1), reason) for count in (cells, widest))
    yield Claim(ANY_COUNT, reason, Scope.ARRAYS)
    if has_numbers and _lists_positions(path, lines):
        yield Claim(ANY_COUNT, BY_POSITION, Scope.ANY_LINK)


def _lists_positions(path: bytes, lines: Lines) -> bool:
    """Its names say so, or it has only whole numbers, which mostly do not repeat."""
    first, *others = islice(chain.from_iterable(lines()), _TOP_LINES)
    header = _cells(first)
    if names.file_tells_of_positions(path) or any(map(names.is_position_column, header)):
        return True
    is_headed = any(map(names.is_subset_column, header))
    text = b"".join(others if is_headed else [first, *others])
    numbers = _WHOLE.findall(text)
    return bool(_ONLY_NUMBERS.fullmatch(text)) and 2 * len({*numbers}) > len(numbers)


def _cells(line: bytes) -> list[bytes]:
    return line.translate(_SEPARATORS).split()
