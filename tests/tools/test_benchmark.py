import re
import shutil
import sys
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from tools.benchmark import results, stages, tables, usage
from tools.benchmark.__main__ import main
from tools.benchmark.cases import Case, find_cases, stage
from tools.benchmark.compare import Check
from tools.benchmark.contenders import PEERS, SOURCE, Contender, suited_peers
from tools.benchmark.errors import BenchmarkError
from tools.benchmark.measure import measure, measure_alone, quickest


def _need(*keys):
    if missing := [name for key in keys for name in PEERS[key].missing()]:
        pytest.skip(f"needs {missing}")


@pytest.fixture
def corpora(tmp_path):
    folder = tmp_path / "corpora"
    noise = np.random.default_rng(0).integers(0, 256, (150, 16, 8, 3), np.uint8)
    for name, suffix in (("frames-grey", "png"), ("photos", "jpg")):
        (folder / name).mkdir(parents=True)
        for number in range(5):
            Image.fromarray(noise[number]).save(folder / name / f"{number}.{suffix}")
    (folder / "mixed").mkdir()
    np.save(folder / "mixed" / "planar.npy", noise.transpose(0, 3, 1, 2))
    np.save(folder / "mixed" / "grey.npy", noise[..., 0])
    np.save(folder / "mixed" / "labels.npy", np.arange(150))
    Image.fromarray(noise[0]).save(folder / "mixed" / "one.ppm")
    Image.fromarray(noise[1]).save(folder / "mixed" / "two.png")
    (folder / "photos" / "broken.jpg").write_bytes(b"no JPEG")
    (folder / "tables").mkdir()
    (folder / "tables" / "prices.csv").write_text("a,a,b\n" + "007,1.50,x\n" * 1000)
    (folder / "tables" / "log.jsonl").write_text('{"at":"2020-01-01","n":{"up":1}}\n' * 1000)
    (folder / "int-lists").mkdir()
    (folder / "int-lists" / "odd.txt").write_text(",".join(map(str, range(1, 200, 2))))
    return folder


def test_separate_runs_gather_in_one_file_and_one_table(corpora, tmp_path, capsys):
    saved = tmp_path / "results.json"
    shared = ["--levels", "fast", "--json", str(saved)]
    assert main([str(corpora), "photos", "--peers", "none", *shared]) == 0
    assert main([str(corpora), "photos", "mixed", "--peers", "none", *shared]) == 0
    gathered = results.load(saved)
    assert [row.case for row in gathered.rows] == ["photos", "mixed"]

    page = tmp_path / "page.md"
    page.write_text(f"above\n{tables.START}\nstale\n{tables.END}\nbelow\n")
    tables.rewrite(page, gathered)
    table = tables.markdown(gathered)
    assert table in capsys.readouterr().out
    assert page.read_text() == f"above\n{tables.START}\n\n{table}\n\n{tables.END}\nbelow\n"


@pytest.mark.parametrize("key", PEERS)
def test_each_peer_gives_its_corpus_back(key, corpora):
    _need(key)
    name = {"lepton": "photos", "parquet": "tables"}.get(key, "mixed")
    alone = not PEERS[key].takes_folders
    assert key in suited_peers(corpora / name, alone)
    assert (key in suited_peers(corpora / name)) != alone
    row = measure(Case(name), corpora / name / ("one.ppm" if alone else ""), PEERS[key])
    assert row.packed_bytes > 0
    assert row.pack_cpu > 0


def test_parquet_codes_each_table_although_its_text_changes(corpora):
    _need("parquet")
    for row in measure_alone(Case("tables"), corpora / "tables", PEERS["parquet"]):
        assert row.packed_bytes < row.original_bytes / 4


def test_jpeg_xl_codes_every_kind_of_png(tmp_path):
    _need("jxl7")
    source = tmp_path / "kinds"
    source.mkdir()
    noise = np.random.default_rng(0).integers(0, 256, (9, 7, 4), np.uint8)
    noise[::2, :, 3] = 0
    for height, width in ((9, 7), (3, 7), (9, 3), (1, 1)):
        image = Image.fromarray(noise[:height, :width])
        for mode in ("1", "L", "LA", "P", "RGB", "RGBA"):
            image.convert(mode).save(source / f"{mode}-{height}-{width}.png")
        deep = noise[:height, :width, 0].astype(np.uint16) * 251
        Image.fromarray(deep).save(source / f"deep-{height}-{width}.png")
    for path in source.iterdir():
        path.write_bytes(path.read_bytes() + bytes(10_000))  # Shows if the file is kept whole.
    assert measure(Case("kinds"), source, PEERS["jxl7"]).packed_bytes < 10_000


def test_tables_are_packed_each_file_alone_and_summed(corpora, tmp_path, capsys):
    _need("zpaq", "xz-alone")
    saved = tmp_path / "results.json"
    shared = [str(corpora), "tables", "--peers", "xz-alone", "--json", str(saved)]
    assert main([*shared, "--levels", "fast"]) == 0
    gathered = results.load(saved)
    ((case, totals),) = gathered.by_case().items()
    assert {row.contender for row in totals} == {"dsarc fast", "zpaq -m5", "xz -9"}
    assert list(gathered.by_file(case)) == ["log.jsonl", "prices.csv"]
    for total in totals:
        rows = [row for row in gathered.rows if row.file and row.contender == total.contender]
        assert total.packed_bytes == sum(row.packed_bytes for row in rows)
        assert total.unpack_cpu == pytest.approx(sum(row.unpack_cpu for row in rows))
    assert {row.size_ratio for row in gathered.rows if row.contender == "zpaq -m5"} == {1}
    assert "| prices.csv (11,006 bytes) |" in capsys.readouterr().out

    (corpora / "tables" / "log.jsonl").unlink()
    assert main([*shared, "--levels", "none"]) == 0
    left = results.load(saved).by_file(case)["log.jsonl"]
    assert [row.contender for row in left] == ["dsarc fast"]


def test_integer_lists_are_sized_against_zpaq_and_timed_against_gzips_pack(corpora, tmp_path):
    _need("zpaq", "gzip")
    saved = tmp_path / "results.json"
    assert main([str(corpora), "int-lists", "--levels", "fast", "--json", str(saved)]) == 0
    rows = {row.contender: row for row in results.load(saved).rows}
    ours, zpaq, gzip = rows["dsarc fast"], rows["zpaq -m5"], rows["tar + gzip -6"]
    assert ours.size_ratio == ours.packed_bytes / zpaq.packed_bytes
    assert ours.pack_ratio == ours.pack_cpu / gzip.pack_cpu
    assert ours.unpack_ratio == ours.unpack_cpu / gzip.pack_cpu


def test_repeated_runs_take_turns_and_give_one_row_each(corpora, tmp_path, capsys):
    _need("lepton")
    saved = tmp_path / "results.json"
    assert main([str(corpora), "photos", "--runs", "2", "--json", str(saved)]) == 0
    turn = ["photos: dsarc default", "photos: Lepton"]
    assert capsys.readouterr().err.splitlines() == turn * 2
    own, peer = results.load(saved).rows
    assert own.pack_ratio == own.pack_cpu / peer.pack_cpu

    other = replace(own, pack_cpu=0.0, unpack_cpu=1e9, pack_peak_bytes=1 << 50, unpack_peak_bytes=0)
    assert quickest([own, other]) == replace(own, pack_cpu=0.0, pack_peak_bytes=1 << 50)


def test_a_round_trip_that_loses_files_is_an_error(corpora):
    forgetful = Contender(title="forgetful", pack=("ls", SOURCE), unpack=("true",))
    for contender in (replace(forgetful, check=check) for check in Check):
        with pytest.raises(BenchmarkError, match="did not give back"):
            measure(Case("photos"), corpora / "photos", contender)


def test_a_known_corpus_is_also_run_with_its_names_shuffled(corpora, tmp_path):
    shutil.make_archive(corpora / "frames-grey", "xztar", corpora, "frames-grey")
    shutil.rmtree(corpora / "frames-grey")
    plain, shuffled = (
        [path.read_bytes() for path in sorted(stage(case, corpora, tmp_path).iterdir())]
        for case in find_cases(corpora, ["frames-grey"])
    )
    assert plain != shuffled
    assert sorted(plain) == sorted(shuffled)


def test_peak_memory_leaves_out_the_parents(tmp_path):
    ballast = b"x" * 100_000_000
    assert usage.run([sys.executable, "-c", "pass"], tmp_path).peak_bytes < len(ballast) / 2


def test_the_stages_of_a_command_add_up_to_all_its_time(corpora, capsys):
    stages.main([str(corpora / "photos")])
    _, _, *rows = capsys.readouterr().out.splitlines()
    assert [row.split("|")[2] for row in rows] == [" `pack` ", " `unpack` "]
    for row in rows:
        assert sum(map(int, re.findall(r"(-?\d+)%", row))) >= 95
