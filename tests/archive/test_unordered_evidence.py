"""Only lines that are surely records move."""

import json
import random

import numpy as np
import pytest
from making import contents, npy, write_tree

FLAGS = ("--unordered", "--no-metadata", "--level", "fast")
RNG = np.random.default_rng(0)
POINTS = RNG.normal(0, 9, (60, 3)).round(3).tolist()
GRID = (RNG.normal(0, 2, (50, 30)).cumsum(0) + 300).round(1).tolist()
SQUARE = RNG.integers(0, 900, (30, 30)).tolist()
NAMES = [f"town{chr(97 + n % 26)}{chr(97 + n // 26)}" for n in range(60)]


def lines(rows, gap=" ", before=()):
    return "".join(f"{line}\n" for line in (*before, *(gap.join(map(str, r)) for r in rows)))


def named(rows, names=NAMES):
    return [[name, *row] for name, row in zip(names, rows, strict=False)]


def not_tables(gap):
    faces = RNG.integers(1, 60, (40, 3)).tolist()
    entries = [[*face[:2], point[0]] for face, point in zip(faces, POINTS, strict=False)]
    return {
        "obj": lines([*named(POINTS, "v" * 60), *named(faces, "f" * 40)], gap),
        "ply": lines(POINTS, gap, ["ply", "format ascii 1.0", "element vertex 60", "end_header"]),
        "off": lines(POINTS, gap, ["OFF", gap.join(["60", "0", "0"])]),
        "xyz": lines(named(POINTS, "CHO" * 20), gap, ["60", "a molecule"]),
        "pdb": lines([["ATOM", n, "CA", "GLY", *p] for n, p in enumerate(POINTS)], gap),
        "asc": lines(GRID, gap, [f"ncols{gap}30", f"nrows{gap}50", f"cellsize{gap}1"]),
        "mtx": lines([[60, 60, 40], *entries], gap, ["%%MatrixMarket matrix coordinate real"]),
        "edges": lines([[60, 40], *(face[:2] for face in faces)], gap),
        "cnf": lines([[*face, 0] for face in faces], gap, ["p cnf 60 40"]),
        "vec": lines(named(POINTS), gap, [f"60{gap}3"]),
        "pgm": lines(SQUARE, gap, ["P2", "30 30", "999"]),
        "gcode": lines([["G1", f"X{x}", f"Y{y}"] for x, y, _ in POINTS], gap),
        "grid": lines(GRID, gap),
        "distances": lines([["from", *NAMES[:30]], *named(SQUARE)], gap),
        "correlations": lines([NAMES[:30], *SQUARE], gap),
        "c": lines([[f"put({x}", y, f"{z});"] for x, y, z in POINTS], "," + gap),
    }


def moved(dsarc, name, text):
    files = {name: text if isinstance(text, bytes) else text.encode()}
    dsarc.pack(write_tree("data", files), *FLAGS)
    dsarc.unpack()
    return contents("out/data") != files


@pytest.mark.parametrize("gap", [" ", "\t"])
@pytest.mark.parametrize("suffix", [None, ".txt", ".dat", ""])
@pytest.mark.parametrize("kind", not_tables(" "))
def test_lines_that_are_no_records_stay(dsarc, kind, suffix, gap):
    name = f"a.{kind}" if suffix is None else f"a{suffix}"
    assert not moved(dsarc, name, not_tables(gap)[kind])


@pytest.mark.parametrize(
    "kind", ["ply", "off", "xyz", "asc", "mtx", "edges", "vec", "grid", "distances", "correlations"]
)
@pytest.mark.parametrize("gap", [",", " "])
def test_matrices_and_meshes_stay_even_as_csv(dsarc, kind, gap):
    assert not moved(dsarc, "a.csv", not_tables(gap)[kind])


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("signal.txt", lines([point[:1] for point in POINTS])),
        ("grid.csv", lines([[*row, ""] for row in GRID], ",")),
        ("grid.jsonl", lines([[json.dumps(row)] for row in GRID])),
        ("cast.json", lines([['{"width": 80}'], *([json.dumps([p[0], "o"])] for p in POINTS)])),
        ("blank.jsonl", "[]\n" * 20),
        ("grid.npy", npy(np.array(GRID))),
        ("distances.npy", npy(np.array(SQUARE, float))),
    ],
    ids=lambda value: value if len(value) < 20 else "",
)
def test_other_grids_and_sequences_stay(dsarc, name, data):
    assert not moved(dsarc, name, data)


def wide(count):
    rng = random.Random(0)
    return [[rng.randrange(10 ** (1 + n % 3)) for n in range(12)] for _ in range(count)]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.txt", lines([["name", "x", "y", "z"], *named(POINTS)], "\t")),
        ("a", lines([["name", "x", "y", "z"], *named(POINTS)], ",")),
        ("A.CSV", lines(POINTS, ",")),
        ("a.csv", lines(wide(300), ",")),
        ("a.csv", lines([["name", "x", "y", "z"], *named(POINTS)], ",", ["All 60 towns"])),
        ("a.csv", lines([[59 - n, n * n % 7] for n in range(60)], ",")),
        ("a.data", lines([[*p, "ab"[n % 2]] for n, p in enumerate(POINTS)], ",")),
        ("a.json", lines([[json.dumps({"at": point})] for point in POINTS])),
    ],
    ids=lambda value: value if len(value) < 20 else "",
)
def test_records_move(dsarc, name, text):
    assert moved(dsarc, name, text)
    assert sorted(contents("out/data")[name].splitlines()) == sorted(text.encode().splitlines())


@pytest.mark.parametrize("kind", not_tables(" "))
def test_other_lines_do_not_follow_a_table_of_their_length(dsarc, kind):
    text = not_tables(" ")[kind]
    table = lines([["a", "b"], *([n * 7 % 11, f"{n}.5"] for n in range(text.count("\n")))], ",")
    files = {"other.txt": text.encode(), "t.csv": table.encode()}
    assert "other.txt" in dsarc("pack", write_tree("data", files), "-o", "a.dsa", *FLAGS).err
    dsarc.unpack()
    assert contents("out/data") == files
