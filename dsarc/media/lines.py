"""Reads text of any size as rows: lines, joined where a quote is open."""

import codecs
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import repeat

from dsarc.media.text import BYTE_ORDER_MARK, ENCODINGS

_READ_BYTES = 1 << 18
_LONGEST_ROW = 1 << 24
_ESCAPED = re.compile(rb"\\.", re.DOTALL)


class UncertainError(Exception):
    """Rows cannot be told apart, or matched with those of another file, with certainty."""


@dataclass(frozen=True, slots=True)
class Quoting:
    quote: bytes = b""
    has_escapes: bool = False

    def any_odd(self, lines: Sequence[bytes]) -> bool:
        if not self.quote or self.quote not in b"".join(lines):
            return False
        if self.has_escapes:
            return any(map(self.is_odd, lines))
        return any(count % 2 for count in set(map(bytes.count, lines, repeat(self.quote))))

    def is_odd(self, line: bytes) -> bool:
        plain = _ESCAPED.sub(b"", line) if self.has_escapes else line
        return bool(plain.count(self.quote) % 2)


def read_lines(read_at: Callable[[int, int], bytes], encoding: int) -> Iterator[list[bytes]]:
    """In batches, as UTF-8, with their ends and without the byte-order mark."""
    rest = b""
    for number, text in enumerate(_read_text(read_at, encoding)):
        text = rest + text if number else text.removeprefix(BYTE_ORDER_MARK)
        *lines, rest = text.splitlines(keepends=True) or [b""]
        if len(rest) > _LONGEST_ROW:
            raise UncertainError("has a line that is too long")
        if lines:
            yield lines
    if rest:
        yield [rest]


def joined(batches: Iterable[list[bytes]], quoting: Quoting) -> Iterator[list[bytes]]:
    opened = bytearray()
    for lines in batches:
        if not opened and not quoting.any_odd(lines):
            yield lines
            continue
        rows = []
        for line in lines:
            if bool(opened) != quoting.is_odd(line):
                opened += line
            else:
                rows.append(bytes(opened) + line)
                opened.clear()
        if len(opened) > _LONGEST_ROW:
            break
        if rows:
            yield rows
    if opened:
        raise UncertainError("has a stray quote")


def bare(rows: Iterable[bytes]) -> list[bytes]:
    """Without their ends."""
    return [*map(bytes.rstrip, rows, repeat(b"\r\n"))]


def _read_text(read_at: Callable[[int, int], bytes], encoding: int) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(ENCODINGS[encoding] or "ascii")("surrogatepass")
    at = 0
    try:
        while data := read_at(at, _READ_BYTES):
            at += len(data)
            yield decoder.decode(data).encode("utf-8", "surrogatepass") if encoding else data
        decoder.decode(b"", final=True)
    except UnicodeError as error:
        raise UncertainError("does not fit its encoding") from error
