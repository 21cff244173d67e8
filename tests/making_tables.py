"""Seeded tables, and the ways in which people save them."""

import csv
import datetime
import io
import random
from dataclasses import replace

from dsarc.archive.chunks import table_chunk
from dsarc.archive.options import PackOptions, Reporter
from dsarc.archive.reading.decoding import decode_block
from dsarc.errors import DamagedError
from dsarc.format import schemas
from dsarc.format.columns import unpack_string

CITIES = ["Zürich", "São Paulo", "Reykjavík", "New York", "Paris, Texas", "Malmö"]


def sales(count, seed=0):
    """`total` is a sum of two columns, and `country` follows from `city`."""
    rng, moment = random.Random(seed), datetime.datetime(2024, 2, 27)
    rows = [["id", "time", "city", "country", "price", "tax", "total", "note"]]
    for number in range(count):
        moment += datetime.timedelta(seconds=rng.randrange(600))
        city, price, tax = rng.randrange(6), rng.randrange(100, 9000), rng.randrange(500)
        money = [f"{cents / 100:.2f}" for cents in (price, tax, price + tax)]
        note = rng.choice(["", "", "", "gift", 'said "thanks"', "two\nlines"])
        rows.append([str(1000 + number), str(moment), CITIES[city], f"C{city * 7}x", *money, note])
    return rows


def written(rows, encoding="utf-8", **dialect):
    text = io.StringIO()
    csv.writer(text, **{"lineterminator": "\n", **dialect}).writerows(rows)
    return text.getvalue().encode(encoding)


def with_decimal_commas(rows):
    return [[cell.replace(".", ",") for cell in row] for row in rows]


SAVED = {
    "crlf": lambda rows: written(rows, lineterminator="\r\n"),
    "cr": lambda rows: written(rows, lineterminator="\r", quoting=csv.QUOTE_ALL),
    "byte-order mark": lambda rows: written(rows, "utf-8-sig"),
    "semicolons": lambda rows: written(with_decimal_commas(rows), delimiter=";"),
    "tabs": lambda rows: written(rows, delimiter="\t"),
    "quoted": lambda rows: written(rows, quoting=csv.QUOTE_ALL),
    "backslashes": lambda rows: written(rows, escapechar="\\", doublequote=False),
    "title": lambda rows: written([["Sales report"], [], *rows]),
    "windows-1252": lambda rows: written(rows, "cp1252"),
    "utf-16": lambda rows: written(rows, "utf-16"),
    "utf-16 with no mark": lambda rows: written(rows, "utf-16-be"),
    "utf-32": lambda rows: written(rows, "utf-32"),
    "no final newline": lambda rows: written(rows)[:-1],
}


def survive_mutations(text, dialect, count):
    """Decodes bodies with a changed plan or stream, and counts those that are refused."""
    rng, refused = random.Random(0), 0
    planned = table_chunk.TableBlock(dialect, [table_chunk.Part(text)])
    block = table_chunk.code_block(planned, 0, PackOptions(), Reporter())
    fields = schemas.TableBody.parse(block.body)
    plan = unpack_string(fields.plan)
    for _ in range(count):
        parts = [bytearray(plan), bytearray(fields.streams)]
        for part in rng.choices(parts, (3, 1), k=rng.randrange(1, 3)):
            part[rng.randrange(len(part))] = rng.choice([0, 2, 4, 6, 126, rng.randrange(256)])
        changed = {"plan": {"size": len(plan), "data": bytes(parts[0])}, "streams": bytes(parts[1])}
        body = schemas.TableBody.build({**fields, **changed})
        try:
            assert decode_block(replace(block, body=body), None) == text
        except DamagedError:
            refused += 1
    return refused
