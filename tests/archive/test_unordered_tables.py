import json
import random
import subprocess
import sys

import numpy as np
import pytest
from making import contents, npy, write_tree

from dsarc.media import lines
from dsarc.order import records

COUNT = 200
FLAGS = ("--unordered", "--no-metadata")
CITIES = ("Oslo", "Köln", "Lima", "Pune")


def made(row, count=COUNT):
    rng = random.Random(0)
    return [row(rng, n) for n in range(count)]


def shuffled(rows, seed):
    return random.Random(seed).sample(rows, len(rows))


def sale(rng, n):
    return f"{rng.choice(CITIES)},{7 * n},{rng.uniform(-5, 90):.2f},{rng.choice(['NA', 1, 22])}"


def event(rng, n):
    fields = [("at", n), ("say", 'a "b'), ("tags", [rng.randrange(9) for _ in range(n % 3)])]
    return json.dumps(dict(rng.sample(fields, rng.choice([2, 3]))))


SALES = made(sale) + made(sale, 5)
HEADER = "city,id,price,items\n"
INTEGERS = made(lambda rng, n: ",".join(str(rng.randrange(50)) for _ in range(4)))
PAIRS = made(lambda rng, n: f"Land{'abcdefghij'[n % 10] * (n // 10 + 1)},{9 * n},{n * n % 2500}")
WORDS = made(lambda rng, n: ",".join("".join(rng.sample("abcdefghij", 6)) for _ in range(3)))
QUOTED = made(lambda rng, n: f'{n},"say ""a"",\n\n{n % 7},b",{rng.random():.3f}')

# What is above the rows, the rows, their line end, what follows the last, and the encoding.
TABLES = {
    "header": (HEADER, SALES, "\n", "\n", "utf-8"),
    "no header": ("", SALES, "\n", "", "utf-8"),
    "mark": ("\ufeff", SALES, "\r\n", "\r\n\r\n\r\n", "utf-8"),
    "title": ("\ufeffSales\n\n" + HEADER, SALES, "\n", "", "utf-16-le"),
    "padded title": (f"Sales,,,\n,,,\n{HEADER},,EUR,pieces\n", SALES, "\n", "\n", "utf-16-be"),
    "semicolons": (
        "a;b;c;d\r",
        [row.replace(",", ";").replace(".", ",") for row in SALES],
        *("\r", "\r", "cp1252"),
    ),
    "quoted newlines": ("n,text,x\n", QUOTED, "\n", "", "utf-8"),
    "escapes": ("", made(lambda rng, n: f'{n},"a\\"b\nc",{n % 9}.5'), "\n", "\n", "utf-8"),
    "numbered columns": ("0,1,2,3\n", INTEGERS, "\n", "\n", "utf-8"),
    "index column": (",0,1,2\n", INTEGERS, "\n", "\n", "utf-8"),
    "years": ("country,1990,2000\n", PAIRS, "\n", "\n", "utf-8"),
    "all text": ("first,second,third\n", WORDS, "\n", "\n", "utf-8"),
    "one column": ("", made(lambda rng, n: f"{rng.gauss(0, 9):.3f}"), "\n", "\n", "utf-8"),
    "json lines": ("", made(event), "\n", "", "utf-8"),
}


def restored(dsarc):
    dsarc.unpack()
    return contents("out/data")


@pytest.mark.parametrize("case", TABLES)
def test_any_permutation_gives_one_archive_and_only_rows_move(dsarc, monkeypatch, case):
    above, rows, end, below, encoding = TABLES[case]
    monkeypatch.setattr(lines, "_READ_BYTES", 1001)
    archives = set()
    for order in (sorted(rows), *(shuffled(rows, seed) for seed in range(3))):
        data = (above + end.join(order) + below).encode(encoding)
        archives.add(dsarc.pack(write_tree("data", {"t.csv": data}), *FLAGS))
    assert len(archives) == 1
    text = restored(dsarc)["t.csv"].decode(encoding)
    assert text.startswith(above)
    assert text.endswith(below)
    body = end + text[len(above) : len(text) - len(below)] + end
    assert sorted(rows, key=lambda row: body.index(end + row + end)) != order
    assert sorted(body[len(end) : -len(end)].split(end)) == sorted(end.join(rows).split(end))


@pytest.mark.usefixtures("small_blocks")
def test_sorting_through_temporary_files_gives_the_same_smaller_archive(dsarc, monkeypatch):
    rows = made(sale, 3000)
    monkeypatch.setattr(records, "_SAMPLE_ROWS", 300)
    write_tree("data", {"t.csv": "\n".join(shuffled(rows, 0)).encode()})
    ordered, archive = dsarc.pack("data", "--no-metadata"), dsarc.pack("data", *FLAGS)
    assert (len(ordered) - len(archive)) * 8 > 0.8 * np.log2(np.arange(1, 3001)).sum()
    monkeypatch.setattr(records, "RUN_BYTES", 1)
    monkeypatch.setattr(records, "_MOST_MERGED", 3)
    monkeypatch.setattr("dsarc.archive.unordered.keys._BATCH_ROWS", 100)
    write_tree("data", {"t.csv": "\n".join(shuffled(rows, 1)).encode()})
    assert dsarc.pack("data", *FLAGS, "--threads", 1) == archive
    assert sorted(restored(dsarc)["t.csv"].decode().split("\n")) == sorted(rows)


@pytest.mark.parametrize(("shape", "kind"), [((), ">i4"), ((5,), "<f8"), ((3, 1500), "<f4")])
def test_the_rows_of_an_array_move_whole(dsarc, shape, kind):
    rng = np.random.default_rng(0)
    array = rng.normal(0, 99, (40, *shape)).round(1).astype(kind)
    files = [{"x.npy": npy(array[rng.permutation(40)])} for _ in range(2)]
    assert len({dsarc.pack(write_tree("data", own), *FLAGS) for own in files}) == 1
    dsarc.unpack()
    assert sorted(np.load("out/data/x.npy").tolist()) == sorted(array.tolist())


def test_files_with_as_many_rows_move_together(dsarc):
    def dataset(order):
        return {
            "x.csv": (HEADER + "".join(f"{SALES[n]}\n" for n in order)).encode(),
            "y.csv": "".join(f"{n % 2}\n" for n in order).encode(),
            "named.csv": ("0\n" + "".join(f"{n % 3}\n" for n in order)).encode(),
            "labels.txt": "\n".join(("cat", "a dog")[n % 5 > 1] for n in order).encode(),
            "number.npy": npy(np.array(order)),
        }

    orders = [*range(COUNT)], *(shuffled(range(COUNT), seed) for seed in range(3))
    assert len({dsarc.pack(write_tree("data", dataset(own)), *FLAGS) for own in orders}) == 1
    assert restored(dsarc) == dataset(np.load("out/data/number.npy").tolist())


def with_line(line):
    return "\n".join([*SALES[:150], line, *SALES[150:], ""]).encode()


TABLE = with_line(SALES[0])
ROWS = len(SALES) + 1
PROSE = made(lambda rng, n: f"It was day {n} in {rng.choice(CITIES)}, and it rained\n")


@pytest.mark.parametrize(
    ("files", "reason"),
    [
        ({"t.csv": with_line('"Oslo,1,2.00,3')}, "stray quote"),
        ({"t.csv": with_line('"Os"lo,1,2.00,3')}, "stray quote"),
        ({"t.csv": with_line("Oslo,1")}, "numbers of fields"),
        ({"t.csv": with_line("")}, "empty lines"),
        ({"t.csv": with_line(",,,")}, "empty lines"),
        ({"t.csv": with_line("Oslo,1,2.00,3\r")[:-1]}, "line end"),
        ({"t.txt": "".join(PROSE).encode()}, "not look like a table"),
        ({"t.jsonl": ("[\n" + ",\n".join(made(event)) + "\n]\n").encode()}, "keeps its order"),
        ({"t.npy": npy(np.asfortranarray(np.eye(20, 3)))}, "one after another"),
        ({"t.csv": TABLE, "y.npz": b"PK"}, "y.npz may hold its labels"),
        ({"t.csv": TABLE, "y": b"cat\n" * ROWS}, "y may hold its labels"),
        ({"t.csv": TABLE, "y.npy": npy(-np.arange(ROWS - 1))}, "not the same number of rows"),
    ],
)
def test_rows_stay_put_where_they_are_not_certain(dsarc, files, reason):
    assert reason in dsarc("pack", write_tree("data", files), "-o", "a.dsa", *FLAGS).err
    assert restored(dsarc) == files


@pytest.mark.parametrize("separator", ["\n", ",", ",\n"])
@pytest.mark.parametrize("low", [-(2**63), 0])
def test_sorted_integer_lists_stay_as_they_are(dsarc, separator, low):
    values = sorted([low, *made(lambda rng, n: low + rng.getrandbits(rng.choice([9, 63, 64])))])
    files = {"list.txt": separator.join(map(str, values)).encode()}
    dsarc.pack(write_tree("data", files), *FLAGS)
    assert restored(dsarc) == files


def test_text_tables_are_ordered_without_numpy(tmp_path):
    (tmp_path / "t.csv").write_bytes(TABLE)
    script = (
        "import sys; from dsarc.cli.main import main;"
        "sys.exit(main(['pack', 't.csv', '--unordered', '-o', 'a.dsa']) or 'numpy' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
