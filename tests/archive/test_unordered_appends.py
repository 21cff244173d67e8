"""An append warns when files that may go row for row end up in different orders."""

import os
import pickle

import numpy as np
import pytest
from making import contents, npy, write_tree

from dsarc.archive.unordered import appends, stored

COUNT = 120
LABELS = np.random.default_rng(0).integers(0, 10, COUNT)
IMAGES = (LABELS[:, None, None] * 20 + np.arange(144).reshape(12, 12) % 7).astype(np.uint8)


def table(count):
    return b"size,id\n" + b"".join(b"%d.5,%d\n" % (n * 37 % 101, n) for n in range(count))


FILES = {
    "x.npy": npy(IMAGES),
    "x.csv": table(COUNT),
    "y.npy": npy(LABELS),
    "y.txt": b"".join(b"%d\n" % label for label in LABELS),
    "y.p": pickle.dumps(LABELS),
    "test_idx.npy": npy(np.arange(3, 60, 3)),
    "other.csv": table(70),
    "other.npy": npy(LABELS[:50]),
    "photo.jpg": b"\xff\xd8\xff\xe0" + bytes(900),
    "README": b"These are 120 pictures of 10 kinds.\n",
}


@pytest.fixture
def run(dsarc):
    write_tree(".", FILES)

    def run(command, *arguments):
        archive = ("-o", "a.dsa") if command == "pack" else ("a.dsa",)
        return dsarc(command, *archive, *arguments, "-q", "--level", "fast").err

    return run


def assert_warns(said, new, old):
    assert f"{new} and {old} may go row for row" in said
    assert "Append them in one command" in said


@pytest.mark.parametrize("flags", [(), ("--unordered",)])
@pytest.mark.parametrize("labels", ["y.npy", "y.txt", "y.p", "test_idx.npy"])
@pytest.mark.parametrize("samples", ["x.npy", "x.csv"])
def test_labels_beside_permuted_rows(run, samples, labels, flags):
    run("pack", samples, "--unordered")
    assert_warns(run("append", labels, *flags), labels, samples)


@pytest.mark.parametrize("labels", ["y.npy", "y.txt", "y.p"])
def test_rows_permuted_beside_stored_labels(run, labels):
    run("pack", labels)
    assert_warns(run("append", "x.npy", "--unordered"), "x.npy", labels)


@pytest.mark.parametrize("flags", [(), ("--unordered",)])
@pytest.mark.parametrize(("again", "partner"), [("x.npy", "y.txt"), ("y.txt", "x.npy")])
def test_one_of_a_group_stored_again(run, again, partner, flags):
    run("pack", "x.npy", "y.txt", "--unordered")
    write_tree(".", {"x.npy": npy(IMAGES ^ 1)})
    assert_warns(run("append", again, "--compare", *flags), again, partner)


def test_a_link_to_labels_elsewhere(run):
    run("pack", "x.npy", "--unordered")
    os.symlink("y.npy", "link")
    assert_warns(run("append", "link"), "link", "x.npy")


@pytest.mark.parametrize("flags", [(), ("--unordered",)])
def test_a_whole_group_lines_up_without_a_warning(run, dsarc, flags):
    run("pack", "x.npy", "--unordered")
    assert run("append", "x.npy", "y.npy", "--compare", *flags) == ""
    dsarc.unpack()
    assert (np.load("out/x.npy")[:, 0, 0] // 20 == np.load("out/y.npy")).all()
    assert (contents("out")["x.npy"] == FILES["x.npy"]) == (not flags)


@pytest.mark.parametrize("flags", [(), ("--unordered",)])
@pytest.mark.parametrize("name", ["other.csv", "other.npy", "photo.jpg", "README"])
def test_unrelated_files_give_no_warning(run, name, flags):
    run("pack", "x.npy", "y.npy", "--unordered")
    assert run("append", name, *flags) == ""


def test_unrelated_stored_files_give_no_warning(run):
    run("pack", "other.csv", "other.npy", "photo.jpg", "README")
    assert run("append", "x.npy", "y.npy", "--unordered") == ""


def test_nothing_is_opened_unless_something_is_permuted(run, monkeypatch):
    run("pack", "x.npy")
    for name in "SourceReader", "examine_all", "read_stored":
        monkeypatch.delattr(appends, name)
    assert run("append", "y.npy") == ""


@pytest.mark.parametrize("are_stored", [False, True])
def test_of_many_tables_only_those_of_a_like_length_are_examined(run, monkeypatch, are_stored):
    write_tree("tables", {f"{n}.csv": table(n) for n in (*range(20, 55), COUNT)})
    first, second = ("tables", "x.npy") if are_stored else ("x.npy", "tables")
    run("pack", first, "--unordered")
    examined, examine = [], appends.examine
    monkeypatch.setattr(appends, "examine", lambda s: examined.append(s.location) or examine(s))
    said = run("append", second)
    assert (said.count("row for row"), examined) == (1, [b"tables/120.csv"])
    assert "tables/120.csv" in said


def test_what_is_too_much_to_decode_is_named(run, monkeypatch):
    run("pack", "x.csv", "--unordered")
    monkeypatch.setattr(stored, "_MOST_DECODED", 100)
    assert "y.npy was not compared with x.csv" in run("append", "y.npy")


def test_other_bytes_of_the_stored_size_and_time_hint_at_an_unmarked_archive(run):
    run("pack", "x.npy", "y.npy")
    assert run("append", "y.npy", "--compare") == ""
    time = os.stat("y.npy").st_mtime_ns
    write_tree(".", {"y.npy": npy(LABELS[::-1])})
    os.utime("y.npy", ns=(time, time))
    assert "no longer lines up with x.npy" in run("append", "y.npy", "--compare")
