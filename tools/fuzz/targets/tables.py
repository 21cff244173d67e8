"""Text tables, arrays and lists: sniffed, split, joined, and now and then coded."""

import json
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import chain
from random import Random

from dsarc.archive.chunks import table_chunk
from dsarc.archive.options import Level, PackOptions, Reporter
from dsarc.media import lines, lists, rows, tables
from dsarc.media.dialects import Dialect, Syntax, body_start, find_dialect
from dsarc.media.text import find_encoding, to_utf8
from tools.fuzz.mutation import changed, own_random, rearranged
from tools.fuzz.seeds import golden_files, maker

_WORDS = [
    *b'" "" , ; \t \\ \\" { } [ ] : - + . 0 00 e E % $ T Z / null NaN -0 1e308 1e-45 \xff'.split(
        b" "
    ),
    *b"9223372036854775807 -9223372036854775808 18446744073709551615 0.10000000149011612".split(),
    *b"0000-00-00 9999-12-31 2024-02-29T23:59:60.999999999+14:00 12:00 1,234,567.89".split(),
    *(b" ", b"\n", b"\r\n", b"\r", b"\0", b"\1", b"9" * 40, b"\xef\xbb\xbf", b"1 Jan 70", b" PM"),
]
_CELLS = [
    "{n}", "{n:05}", "{n:+}", "{n:,}", "{n:8}", "{x:.2f}", "${x:.1f}", "{x:.3e}", "{x}", "{n}%",
    "{n:x}", "2021-03-{d:02}", "{d}/4/1999 3:{d:02} PM", "Mar {d} 2020", "12:{d:02}:07.25", "{b}",
]  # fmt: skip


def seeds() -> Iterator[bytes]:
    import numpy as np

    making, npy, random = maker("making_tables"), maker("making").npy, Random(0)
    for data in golden_files("table-forms", "table-plans", "tables", "lists"):
        yield data[:1000]
    yield from (save(making.sales(7)) for save in making.SAVED.values())
    values = [
        {"n": n, "x": float(np.float32(n / 7)), "d": 1 + n % 28, "b": n % 2}
        for n in random.choices(range(-999, 99999), k=12)
    ]
    for cells in *(_CELLS[at : at + 4] for at in range(0, len(_CELLS), 4)), ["{b}", "0"] * 20:
        yield "".join(";".join(cells).format(**row) + "\n" for row in values).encode()
    records = [row | {"in": [row["d"], {"s": 'a"b'}]} for row in values[:6]]
    yield json.dumps({"rows": records}).encode()
    yield "\n".join(map(json.dumps, records)).encode()
    yield str([*range(-50, 200, 3)]).encode()
    for kind in "<f4", ">i8", "<f2", "<c8", "<U2", "<M8[s]", "<i2,>f8,S3":
        yield npy(np.arange(24).reshape(8, 3).astype(kind))


def mutate(data: bytes, random: Random) -> bytes:
    if random.random() < 0.6:
        return changed(data, random, _WORDS)
    found = data.splitlines(keepends=True)
    return b"".join(rearranged(found, random, lambda line: changed(line, random, _WORDS)))


def run(data: bytes) -> bool:
    random = own_random(data)
    if random.random() < 0.1:
        _find_rows(data)
    if not (dialect := find_dialect(data, len(data))):
        return False
    if (text := to_utf8(data, dialect.encoding)) is None:
        return False
    if dialect.syntax == Syntax.LISTS:
        assert lists.join(*lists.split([text], random.choice([2, 999])), len(text)) == text
    else:
        start = body_start(text, dialect)
        assert 0 <= tables.whole_rows(text, start, dialect) <= len(text)
        for table in tables.splits([tables.Stretch(text, start)], dialect):
            assert tables.join(table) == text
    if dialect.syntax == Syntax.LISTS or random.random() < 0.1:
        _code(data, dialect, random.choice(["fast", "fast", "fast", "default"]))
    return True


class _Strict(Reporter):
    def note(self, message: str) -> None:
        raise AssertionError(message)


def _code(data: bytes, dialect: Dialect, level: Level) -> None:
    planned = table_chunk.TableBlock(dialect, [table_chunk.Part(data)])
    table_chunk.code_block(planned, 0, PackOptions(level=level), _Strict())


def _find_rows(data: bytes) -> None:
    """As `--unordered` does."""
    read = partial(lines.read_lines, lambda at, size: data[at : at + size], find_encoding(data))
    with suppress(lines.UncertainError):
        rows.find_table(read, lambda batches: sorted(chain.from_iterable(batches)))
    with suppress(lines.UncertainError):
        rows.find_lines(read)
