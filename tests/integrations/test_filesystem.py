import os
import pickle
from pathlib import Path

import fsspec
import pandas
import pytest
from making import contents, noise, write_tree
from serving import s3, web  # noqa: F401

from dsarc.errors import DamagedError, UsageError
from dsarc.integrations.filesystem import ArchiveFileSystem
from dsarc.integrations.tree import Tree
from dsarc.members import Kind, Member

# ruff: noqa: F811

TABLE = b"a,b\n1,x\n2,y\n"
COLUMNS = {"a": [1, 2], "b": ["x", "y"]}

if "dsarc" not in fsspec.available_protocols():  # a checkout that is not installed
    fsspec.register_implementation("dsarc", ArchiveFileSystem)


@pytest.fixture
def packed(dsarc):
    write_tree(".", {"t.csv": TABLE})
    write_tree("data", {"deep/n.bin": noise(5000), "deep/u.csv": TABLE, b"odd\xff": b""})
    for name, target in {"link": "deep/u.csv", "up": ".", "loop": "loop", "out": "../.."}.items():
        os.symlink(target, f"data/{name}")
    return dsarc.pack("t.csv", "data", "--level", "fast")


def test_pandas_reads_a_member(packed):
    assert pandas.read_csv("dsarc://t.csv::a.dsa").to_dict("list") == COLUMNS


def test_it_chains_onto_http_with_options(packed, web):
    web.token, options = "t", {"http": {"headers": {"X-Token": "t"}}}
    table = pandas.read_csv(f"dsarc://t.csv::{web.serve(packed)}", storage_options=options)
    assert table.to_dict("list") == COLUMNS


def test_it_chains_onto_http_and_a_cache(packed, web):
    web.has_ranges, options = False, {"simplecache": {"cache_storage": "cache"}}
    with fsspec.open(f"dsarc://t.csv::simplecache::{web.serve(packed)}", **options) as file:
        assert file.read() == TABLE
    assert [path.read_bytes() for path in Path("cache").iterdir()] == [packed]
    fs, _ = fsspec.url_to_fs(f"dsarc://::simplecache::{web.serve(packed)}", **options)
    assert pickle.loads(pickle.dumps(fs)).cat("t.csv") == TABLE


def test_it_chains_onto_s3_and_a_cache(packed, s3):
    s3.fs.pipe("bucket/a.dsa", packed)
    options = {"simplecache": {"cache_storage": "cache"}}
    for url in ("s3://bucket/a.dsa", "simplecache::s3://bucket/a.dsa"):
        table = pandas.read_csv(f"dsarc://t.csv::{url}", storage_options=options)
        assert table.to_dict("list") == COLUMNS
    assert os.listdir("cache")


def test_it_lists_globs_seeks_and_copies(packed):
    fs = fsspec.filesystem("dsarc", fo="a.dsa")
    assert fs.ls("/", detail=False) == ["data", "t.csv"]
    assert fs.glob("**/*.csv") == ["data/deep/u.csv", "t.csv"]
    assert fs.isdir("data/deep/") and fs.isfile("data/odd\udcff") and not fs.exists("none")
    assert fs.cat_file("data/deep/n.bin", -100, -10) == noise(5000)[-100:-10]
    assert fs.read_block("t.csv", 1, 5, b"\n") == b"1,x\n"
    assert fs.modified("t.csv").timestamp() == pytest.approx(os.path.getmtime("t.csv"), abs=1e-3)
    fs.get("data/deep", "copy", recursive=True)
    assert contents("copy") == contents("data/deep")


def test_links_are_followed_only_inside_the_archive(packed):
    fs = ArchiveFileSystem("a.dsa")
    assert fs.cat("data/link") == fs.cat("data/up/up/deep/u.csv") == TABLE
    assert fs.size("data/up/link") == len(TABLE)
    assert len(fs.find("data")) == 7
    for name in ("data/loop", "data/out", "data/out/t.csv", "none"):
        with pytest.raises(FileNotFoundError):
            fs.open(name)


def test_it_reads_an_earlier_generation_and_pickles_as_one(dsarc, packed):
    pickled = pickle.dumps(fsspec.open("dsarc://t.csv::a.dsa"))
    Path("t.csv").write_bytes(b"later")
    dsarc("append", "a.dsa", "t.csv")
    assert ArchiveFileSystem("a.dsa").cat("t.csv") == b"later"
    with pickle.loads(pickled) as old, fsspec.open("dsarc://t.csv::a.dsa", generation=1) as first:
        assert old.read() == first.read() == TABLE


def test_it_refuses_what_it_cannot_do(packed):
    fs = ArchiveFileSystem("a.dsa")
    for change in (lambda: fs.pipe("x", b""), lambda: fs.rm("t.csv"), lambda: fs.mkdir("d")):
        with pytest.raises(OSError, match="read-only"):
            change()
    with pytest.raises(IsADirectoryError):
        fs.open("data")
    with pytest.raises(UsageError, match=r"::data\.dsa"):
        fsspec.open("dsarc://t.csv")
    Path("cut.dsa").write_bytes(packed[:2000])
    with pytest.raises(DamagedError):
        ArchiveFileSystem("cut.dsa")


def test_a_tree_implies_folders_and_leaves_out_what_has_no_place():
    paths = (b"a/b/c", b"a/b/c/d", b"../e", b"/f", b"")
    tree = Tree({path: Member(path, Kind.FILE) for path in paths})
    assert [*tree.members] == [b"", b"a", b"a/b", b"a/b/c"]
    assert [*tree.children] == [b"", b"a", b"a/b"]
