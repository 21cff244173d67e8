import shutil
import sys
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from tools.benchmark import results, tables, usage
from tools.benchmark.__main__ import main
from tools.benchmark.cases import Case, find_cases, stage
from tools.benchmark.contenders import PEERS, SOURCE, Contender, suited_peers
from tools.benchmark.errors import BenchmarkError
from tools.benchmark.measure import measure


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
    if missing := PEERS[key].missing():
        pytest.skip(f"needs {missing}")
    name = "photos" if key == "lepton" else "mixed"
    assert key in suited_peers(corpora / name)
    row = measure(Case(name), corpora / name, PEERS[key])
    assert row.packed_bytes > 0
    assert row.pack_cpu > 0


def test_a_round_trip_that_loses_files_is_an_error(corpora):
    forgetful = Contender(title="forgetful", pack=("ls", SOURCE), unpack=("true",))
    for contender in (forgetful, replace(forgetful, exact=False)):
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
