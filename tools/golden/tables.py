"""Archives that show how tables are predicted, and lists."""

import json
from array import array
from dataclasses import replace
from itertools import accumulate
from random import Random
from typing import Any

from dsarc import kernels
from dsarc.format.blocks import Codec
from dsarc.format.predictor import (
    BUCKET,
    LENGTH,
    NONZERO,
    OWN,
    UNCHANGED,
    Curve,
    Formula,
    Kind,
    Predictor,
    Term,
)
from dsarc.format.table import ListBody, build_lists
from dsarc.media.text import from_utf8
from tools.golden.cells import Cell, Row, coded, number_form
from tools.golden.packing import Made, pack_bodies, pack_folder

_TREES = ["ash", "Birch", "cedar", "Douglas fir", "élm", "hazel 2", "\U0001f332"]
_BEFORE = Term(Kind.VALUE, OWN, 1)


def files() -> Made:
    """Under the encoder's own plans."""
    return pack_folder(_texts())


def columnar() -> Made:
    draw = Random(0).randrange
    rows = (f"{n},{draw(-(10**18), 10**18) if n % 7 else ''},{n * n}\n" for n in range(150))
    return pack_folder(_texts() | {"extremes.csv": "".join(rows).encode()}, "fast")


def _texts() -> dict[str, bytes]:
    random = Random(0)
    ragged, lines, wide = ["id,day,tree,height\n"], [], ["\ufefftree\tprice\r\n"]
    for n in range(200):
        tree, height = random.choice(_TREES), random.gauss(20, 3)
        note = ',"felled, dead"' * (n % 23 == 5)
        ragged.append(
            f"{n + 1000},2021-{n // 28 + 1:02}-{n % 28 + 1:02},{tree},{height:.2f}{note}\n"
        )
        entry = {"id": 3 * n, "rings": [random.randrange(90) for _ in range(n % 4)]}
        lines.append(json.dumps(entry | ({"tree": tree} if n % 3 else {})) + "\n")
        wide.append(f"{tree}\t{1000 * height:,.1f}\r\n")
    return {
        "ragged.csv": "".join(ragged).encode(),
        "lines.jsonl": "".join(lines).encode(),
        "wide.tsv": "".join(wide).encode("utf-16-le"),
    }


def plans() -> Made:
    bodies = {"terms": _terms(), "words": _words(), "sorted": _sorted(), "long": _long()}
    return pack_bodies(Codec.TABLE, bodies | {"wide": _wide()})


def sorted_lists() -> Made:
    random = Random(0)
    gaps = [int(random.expovariate(1 / scale)) for scale in (1, 9, 5000, 3) for _ in range(90)]
    gaps[40:40] = [1] * 50 + [0] * 9 + [7] * 3 + [2] + [300] * 20
    mixed = [*accumulate(gaps, initial=17)]
    lists = {
        "unsigned": ([mixed, [5], [0, 1 << 63, (1 << 64) - 1], [*range(99)]], b",", 0),
        "signed": ([[value - 4000 for value in mixed], [-(1 << 63), (1 << 63) - 1]], b", ", 3),
        "lines": ([[*range(10, 400, 3)]], b"\r\n", 4),
    }
    return pack_bodies(Codec.LISTS, {name: _list_body(*own) for name, own in lists.items()})


def _list_body(lists: list[list[int]], separator: bytes, encoding: int) -> tuple[bytes, bytes]:
    literals = [f"\n{tree}: ".encode() for tree in _TREES[-len(lists) - 1 :]]
    printed = [separator.join(b"%d" % value for value in own) for own in lists]
    text = b"".join(map(bytes.__add__, literals, [*printed, b""]))
    values = array("Q", (value % (1 << 64) for own in lists for value in own))
    counts, signed = array("I", map(len, lists)), [own[0] < 0 for own in lists]
    stream = kernels.lists_encode(values.tobytes(), counts.tobytes())
    body = ListBody(encoding, counts, signed, [separator] * len(lists), literals, stream)
    return from_utf8(text, encoding), build_lists(body)


def _integer(column: int, value: int, step: int = 1, offset: int = 0) -> Cell:
    return Cell(column, b"%d" % (value * step + offset), number_form(), value)


def _terms() -> tuple[bytes, bytes]:
    """Every kind of term and view, in so few lines that contexts share and lose them."""
    random, walk, rows = Random(1), 0, list[Row]()
    for n in range(160):
        kind, walk = random.randrange(len(_TREES)), walk + random.choice((0, 0, 1, -9, 40))
        tree, level = Cell(1, _TREES[kind].encode()), random.choice((-70, 3, 4, 900, 10**12))
        height = _integer(0, walk, 25, 3) if n % 17 else Cell(0, b"?", b"?")
        more = [_integer(3, 3 * walk + kind + random.randrange(6)) for _ in range(n % 4)]
        rows.append([height, b" ", tree, b" ", _integer(2, level), b" ", *more, b"\n"])
    contexts = (
        (),
        (_BEFORE._replace(view=2), Term(Kind.HITS, lag=18)),
        (Term(Kind.KIN, 4, view=LENGTH),),
        (Term(Kind.AGE, 4, view=BUCKET),),
        (Term(Kind.PLACE, lag=17),),
        (Term(Kind.STEP, lag=1, view=NONZERO), Term(Kind.STEP, 4, view=BUCKET)),
        (Term(Kind.VALUE, UNCHANGED), Term(Kind.CENTRE)),
        (Term(Kind.VALUE, 2, 1), Term(Kind.VALUE, 3)),
    )
    curves = (
        Curve(Formula.of(_BEFORE), Term(Kind.RECENT, view=BUCKET)),
        Curve(Formula(((_BEFORE, 7, 2), (Term(Kind.KIN, 4), -3, 2)), 2), Term(Kind.CENTRE, view=8)),
    )
    guess, recent = Formula.of(_BEFORE), (Curve(Formula(), Term(Kind.HITS, lag=2)),)
    signed = Predictor(low=-5000, high=5000, by_magnitude=True, line_bits=3, contexts=((),))
    levels = 5, Predictor(low=-70, high=10**12, base=guess, raw_bits=64)
    choices: dict[int, dict[str, Any]] = {
        1: {"ids": Predictor(guess=Formula(((_BEFORE, 1, 0),), 1), contexts=((), (_BEFORE,)))},
        0: {
            "values": replace(signed, guess=guess, contexts=contexts, curves=curves),
            "step": 25,
            "offset": 3,
        },
        2: {"values": Predictor(levels=levels, contexts=((_BEFORE,),), curves=recent)},
        4: {},
        3: {"values": replace(signed, base=Formula(((Term(Kind.VALUE, 7), 3, 0),)), raw_bits=2)},
    }
    return coded(rows, choices, contexts=1, line_bits=1)


def _words() -> tuple[bytes, bytes]:
    random, rows = Random(2), list[Row]()
    for n in range(36):
        tree, name = random.choice(_TREES), "".join(random.choices("aeiklmnrst", k=5)).title()
        link = f"https://example.org/{tree}/{name}?page={n * n}" + "\0\0end" * (n % 9 == 4)
        story = f"{name} planted the {tree}. " + "It grew, and grew. " * (n % 12 // 10 * 7)
        row: Row = [
            Cell(0, tree.encode()),
            b"|",
            Cell(2, link.encode()),
            b"|",
            Cell(3, story.encode()),
        ]
        named: Row = [Cell(1, name.encode()), b"|"] if n % 7 else []
        rows.append([*named, _integer(4, n * n), *row, b"\n"])
    choices: dict[int, dict[str, Any]] = {
        0: {},
        1: {"topic": 3},
        4: {"values": Predictor(high=2000)},
        2: {"hints": (2, 1), "topic": UNCHANGED},
        3: {"hints": (1,), "topic": 9},
    }
    return coded(rows, choices, line_bits=9, encoding=2)


def _sorted() -> tuple[bytes, bytes]:
    random, rows = Random(3), list[Row]()
    for n in range(80):
        key = random.randrange(-20, 20)
        square = _integer(0, key * key) if n % 11 else Cell(0, b"-", b"-")
        row: Row = [square, b",", _integer(1, key), b",", Cell(2, b"tree %d" % (key // 4))]
        rows.append([*row, *[_integer(3, key)] * (n % 3 == 1), b"\n"])
    near = Predictor(low=-20, high=400, curves=(Curve(Formula.of(Term(Kind.VALUE, 3)), _BEFORE),))
    choices: dict[int, dict[str, Any]] = {
        1: {"values": Predictor(low=-20, high=20)},
        2: {"hints": (1,)},
        0: {"values": replace(near, guess=Formula.of(_BEFORE))},
        3: {"values": near},
    }
    return coded(rows, choices, is_sorted=True, contexts=5)


def _long() -> tuple[bytes, bytes]:
    """Enough values for a histogram to fill, and for a new one to inherit it."""
    random = Random(4)
    values = [random.choice((0, 0, 1, -1)) + 90 * (n % 700 == 699) for n in range(2400)]
    rows = [[_integer(0, value) for value in values[n : n + 8]] for n in range(0, 2400, 8)]
    curves = (
        Curve(Formula(), Term(Kind.PLACE, lag=4096, view=11)),
        Curve(Formula(bias=-(1 << 63)), Term(Kind.HITS)),
    )
    values_plan = Predictor(low=-1, high=100, by_magnitude=True, contexts=((),), curves=curves)
    return coded(rows, {0: {"values": values_plan}}, contexts=2)


def _wide() -> tuple[bytes, bytes]:
    """More series than `UNCHANGED` watches, sorted by a key that has no values."""
    rows: list[Row] = [
        [Cell(0, b"%d" % (n % 3)), *(_integer(c, n // (40 - 2 * c)) for c in range(1, 19)), b"\n"]
        for n in range(30)
    ]
    values = Predictor(high=7, contexts=((Term(Kind.VALUE, UNCHANGED),),), line_bits=6)
    return coded(rows, {0: {}} | {c: {"values": values} for c in range(1, 19)}, is_sorted=True)
