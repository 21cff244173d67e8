import json
import math
import random
from pathlib import Path

import numpy as np
import pytest
from making import npy, write_tree
from making_tables import SAVED, sales, written

from dsarc import kernels
from dsarc.archive.chunks import intake
from dsarc.archive.packing import chunker
from dsarc.train.series import Search
from dsarc.train.table import EFFORTS, TableEffort


def packed(dsarc, data, *flags, kind="tables", name="t"):
    """The bytes of the file's blocks, once it has come back."""
    if data is not None:
        Path(name).write_bytes(data)
    assert "zstd" not in dsarc("pack", name, "-o", "a.dsa", "--force", *flags).err
    assert dsarc("cat", "a.dsa", name).out == Path(name).read_bytes()
    assert dsarc.files_by_kind() == {kind: 1}
    return next(share["packed"] for share in dsarc.info()["shares"] if share["kind"] == kind)


def lines(cells):
    return "".join(f"{cell}\n" for cell in cells).encode()


def test_a_table_costs_little_more_than_its_entropy(dsarc):
    bits = sum(map(math.log2, [600, 6, 8900, 500])) + 1.8
    assert packed(dsarc, written(sales(5000))) < 1.1 * 5000 * bits / 8


@pytest.mark.parametrize("way", SAVED)
def test_the_way_that_a_table_is_saved_costs_little(dsarc, way):
    rows = sales(3000)
    assert packed(dsarc, SAVED[way](rows)) < 1.05 * packed(dsarc, written(rows))


@pytest.mark.parametrize("level", ["fast", "default", "best"])
def test_odd_cells_and_rows_come_back(dsarc, level):
    odd = ["007", "1.50", "1e5", "-0", "+3", "0." + "1234567891" * 3, str(2**64), str(-(2**70))]
    odd += ["NA", "null", "", " 4", "1,000", "\x01", "\x00", "2024-02-30 25:00:00"]
    rows, rng = sales(1500), random.Random(1)
    for cell in odd:
        for column in (0, 1, 4):
            rows[rng.randrange(200, 1500)][column] = cell
    rows[300:300] = [[], ["short"], [*"a long, long row"], [""] * 8]
    text = written(rows).replace(b"\n13", b"\r\n13") + b'"never closed,1\n2,3'
    assert packed(dsarc, text, "--level", level) < len(text) / 5


@pytest.mark.parametrize("way", ["crlf", "utf-16"])
def test_a_streamed_table_is_cut_between_rows(dsarc, small_blocks, monkeypatch, way):
    rows = [[*row[:-1], "a\n1,2,3,4,5,6,7,8\nb"] for row in sales(2000)]
    data = SAVED[way](rows)
    in_memory = packed(dsarc, data)
    for module in (intake, chunker):
        monkeypatch.setattr(module, "LARGE_FILE", 30_000)
    assert packed(dsarc, data) == in_memory < 2000 * 8


def test_small_files_with_the_same_columns_share_a_predictor(dsarc):
    header, *rows = sales(3000)
    Path("days").mkdir()
    for n in range(300):
        Path(f"days/{n:03}.csv").write_bytes(written([header, *rows[10 * n : 10 * n + 10]]))
    whole = packed(dsarc, written([header, *rows]))
    dsarc.pack("days")
    assert dsarc.files_by_kind() == {"tables": 300}
    assert dsarc.info()["shares"][0]["packed"] < 1.1 * whole
    dsarc.unpack()
    assert all(Path("out", p).read_bytes() == p.read_bytes() for p in Path("days").iterdir())


@pytest.mark.parametrize(
    "write",
    [
        lambda records: "\n".join(map(json.dumps, records)),
        lambda records: "\r".join(map(json.dumps, records)),
        json.dumps,
        lambda records: json.dumps({"version": 1, "items": records}, indent=2),
    ],
)
def test_json_records_are_coded_by_path(dsarc, write):
    rng, records = random.Random(2), []
    for n in range(3000):
        size = rng.randrange(1 << 16)
        record = {"at": 17 * 10**11 + 250 * n, "io": {"in": size, "out": 2 * size}}
        record |= {"tags": rng.sample(["a", "b\\", 'c"'], n % 3)} | ({"x": None} if n % 2 else {})
        records.append(record)
    assert packed(dsarc, write(records).encode()) < 3000 * 2.7


@pytest.mark.parametrize("kind", ["<i2", ">i4", "<u8", ">f4", "<f8", "<M8[s]", "<i4,>f8", "<c16"])
def test_arrays_are_coded_as_numbers(dsarc, kind):
    walk = np.random.default_rng(3).integers(-7, 9, (4000, 3)).cumsum(axis=0) + 100
    np.save("t.npy", (walk / 100 if kind[1] in "fc" else walk).astype(kind))
    assert packed(dsarc, None, name="t.npy") < walk.size * 0.62


@pytest.mark.parametrize("kind", ["<f1", "<f3", ">f7", "<c6", "<i3", "<f8"])
def test_a_cut_array_of_a_type_that_numpy_lacks_comes_back(dsarc, kind):
    data = npy(np.arange(600.0).reshape(-1, 3)).replace(b"<f8", kind.encode())
    write_tree("data", {"t.npy": data[:-3]})
    dsarc.pack("data", "--level", "fast")
    dsarc.unpack()
    assert Path("out/data/t.npy").read_bytes() == data[:-3]


def test_floats_that_are_not_numbers_come_back(dsarc):
    values = np.random.default_rng(4).normal(size=(3000, 2))
    values[::7, 0], values[1::7, 0], values[2::7, 1] = np.nan, -0.0, -np.inf
    for kind in ("<f2", ">f4", "<f8"):
        np.save("t.npy", np.asfortranarray(values.astype(kind)))
        assert packed(dsarc, None, name="t.npy") < values.size * int(kind[2]) * 0.9


def test_float32_printed_as_float64_costs_what_float32_does(dsarc):
    values = np.random.default_rng(5).uniform(1, 9, 4000).astype("f4")
    assert packed(dsarc, lines(map(float, values))) < 4000 * 3.4


def test_a_wide_table_of_pixels_sees_the_row_above(dsarc):
    rng = np.random.default_rng(6)
    images = np.repeat(rng.integers(0, 256, (100, 1, 24)), 24, axis=1).reshape(100, -1)
    assert packed(dsarc, written(images.tolist())) < 100 * 24 * 2.5


def test_shuffled_rows_are_coded_in_order_where_that_is_smaller(dsarc):
    rng = np.random.default_rng(7)
    rows = np.column_stack([np.arange(4000), rng.integers(-3, 4, (4000, 3)).cumsum(axis=0)])
    text = written([["t", "a", "b", "c"], *rng.permutation(rows).tolist()])
    assert packed(dsarc, text) < 0.85 * packed(dsarc, text, "--no-reorder")


def test_threads_and_instruction_sets_give_one_archive(dsarc, small_blocks, select_variant):
    Path("t").write_bytes(written(sales(1500)))
    archives = set()
    for threads, variant in enumerate(kernels.variants(), 1):
        select_variant(variant)
        archives.add(dsarc.pack("t", "--threads", threads))
    assert len(archives) == 1


def test_repeats_that_lie_far_apart_are_left_to_zstd(dsarc):
    rng = random.Random(8)
    text = written([[rng.randrange(10**9) for _ in range(4)] for _ in range(20_000)])
    assert packed(dsarc, text * 3, kind="zstd") < len(text) * 0.55


def test_prose_and_code_are_no_tables(dsarc):
    words, rng = ["the", "a,", "of.", "and,", "to", "in:", "it", "was;", "he"], random.Random(9)
    prose = lines(" ".join(rng.choices(words, k=rng.randrange(15))) for _ in range(500))
    for text in (prose, Path(__file__).read_bytes()):
        assert packed(dsarc, text, kind="zstd") < len(text)


@pytest.mark.parametrize(
    "write",
    [json.dumps, lambda v: json.dumps(v, indent=2), lambda v: "\r\n".join(map(str, v)) + "\r\n"],
)
@pytest.mark.parametrize("first", [0, -(2**63), 2**63 - 10**6, 2**64 - 2 * 10**6])
def test_sorted_lists_are_coded_as_gaps(dsarc, write, first):
    gaps = random.Random(10).choices(range(256), k=10_000)
    values = [first + int(value) for value in np.cumsum([0, *gaps])]
    assert packed(dsarc, write(values).encode(), kind="lists") < 10_400


@pytest.mark.parametrize("first", [1, 2**64 - 10**6])
def test_a_million_consecutive_integers_cost_next_to_nothing(dsarc, first):
    Path("t").write_text(f"[{first}]")
    one = len(dsarc.pack("t"))
    packed(dsarc, json.dumps([*range(first, first + 10**6)]).encode(), kind="lists")
    assert Path("a.dsa").stat().st_size < one + 200


def test_a_few_nul_cells_leave_a_table_a_table(dsarc):
    text = written(sales(500))
    assert packed(dsarc, text.replace(b",", b",\0", 20)) < 1.2 * packed(dsarc, text)


def test_a_list_survives_what_does_not_belong_in_it(dsarc, small_blocks):
    cells = [str(3 * n) for n in range(30_000)]
    for place, odd in enumerate(["007", "-0", "5", "1.5", str(2**64), "", "-" + "9" * 30, "x"], 1):
        cells[3000 * place] = odd
    assert packed(dsarc, ",".join(cells).encode(), kind="lists") < 2000


def test_a_long_remark_among_numbers_comes_back_unverified(dsarc):
    rows = sales(500)
    rows[400][4] = "see the note " * 100
    assert packed(dsarc, written(rows), "--no-verify") < 500 * 10


def test_times_as_serial_days_cost_what_seconds_do(dsarc):
    seconds = random.Random(11).choices(range(1 << 24), k=3000)
    cells = (f"{45000 + second / 86400:.15g}" for second in seconds)
    assert packed(dsarc, lines(cells)) < 3000 * 3.2


def test_the_best_level_is_no_larger_when_its_search_does_worse(dsarc, monkeypatch):
    monkeypatch.setitem(EFFORTS, "best", TableEffort(Search(1024, 8, 0, 0.1), 3))
    data = written(sales(2000))
    assert packed(dsarc, data, "--level", "best") <= packed(dsarc, data)
