import errno
import io
import os
import pickle
import tempfile
import zipfile
from pathlib import Path

import fsspec
import pandas
import pytest
from fsspec.tests.abstract import AbstractFixtures, AbstractGetTests
from making import contents, flipped, noise, write_tree
from serving import s3, web  # noqa: F401

from dsarc import pack
from dsarc.errors import DamagedError, DsarcError, UsageError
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


CACHES = ["blockcache", "filecache", "simplecache"]


@pytest.mark.parametrize("cache", CACHES)
def test_a_cache_goes_on_either_side(packed, s3, cache):
    s3.fs.pipe(remote := "s3://bucket/a.dsa", packed)
    urls = [f"{cache}::dsarc://data/deep/n.bin::{archive}" for archive in ("a.dsa", remote)]
    for number, url in enumerate([*urls, f"dsarc://data/deep/n.bin::{cache}::{remote}"]):
        for _ in range(2):
            opening = fsspec.open(url, **{cache: {"cache_storage": f"cache{number}"}})
            with opening as file, pickle.loads(pickle.dumps(opening)) as copy:
                assert file.read() == copy.read() == noise(5000)
        assert any(noise(5000)[:99] in data for data in contents(f"cache{number}").values())


@pytest.mark.parametrize("cache", CACHES)
def test_lines_are_read_from_a_cached_local_archive(dsarc, cache):
    Path("f").write_bytes(text := b"".join(b"%d\n" % n**3 for n in range(9000)) + b"x" * 70_000)
    dsarc.pack("f", "--level", "fast")
    with fsspec.open(f"dsarc://f::{cache}::a.dsa") as file:
        assert [*file] == text.splitlines(keepends=True)
    file.fs.close()


@pytest.mark.parametrize("cache", ["blockcache", "filecache"])
@pytest.mark.parametrize("place", ["a.dsa", "memory://a.dsa"])
def test_a_cache_that_checks_files_sees_a_new_archive(dsarc, cache, place):
    options = {cache: {"cache_storage": os.path.abspath("cache"), "check_files": True}}
    for text in (b"old", b"new"):
        Path("t.csv").write_bytes(text)
        dsarc("pack", "t.csv", "--no-metadata", "-o", place, "--force")
        with fsspec.open(f"{cache}::dsarc://t.csv::{place}", **options) as file:
            assert file.read() == text


@pytest.mark.parametrize("size", [3, 2000, 70_000])
def test_keys_change_with_the_content(dsarc, size):
    keys = []
    for seed in (0, 0, 1):
        Path("f").write_bytes(noise(size, seed))
        dsarc.pack("f", "--no-metadata")
        fs = ArchiveFileSystem("a.dsa")
        keys.append((fs.ukey("f"), fs.checksum("f"), fs.__dask_tokenize__(), hash(fs.open("f"))))
    assert keys[0] == keys[1]
    assert all(old != new for old, new in zip(keys[1], keys[2], strict=True))


def test_open_files_keep_their_generation_when_the_file_system_moves_on(dsarc, packed):
    fs = ArchiveFileSystem("a.dsa")
    file = fs.open("t.csv")
    Path("t.csv").write_bytes(b"later")
    dsarc("append", "a.dsa", "t.csv")
    assert fs.cat("t.csv") == TABLE
    fs.invalidate_cache()
    assert (fs.cat("t.csv"), file.read()) == (b"later", TABLE)
    with pytest.raises(DsarcError, match="has changed"):
        pickle.dumps(file)


def test_a_pickle_refuses_another_archive_of_the_same_name(dsarc, packed):
    fs = ArchiveFileSystem("a.dsa")
    pickled = pickle.dumps(fs)
    assert pickle.loads(pickled) == fs
    dsarc.pack("t.csv")
    with pytest.raises(DsarcError, match="replaced"):
        pickle.loads(pickled)


def test_get_copies_what_links_lead_to_and_names_the_rest(dsarc, caplog):
    write_tree("d", {"a/f": b"1", "b/g": b"2"})
    links = {"a/to_b": "../b", "b/to_a": "../a", "file": "a/f", "up": ".", "out": "/", "no": "x"}
    for name, target in links.items():
        os.symlink(target, f"d/{name}")
    os.mkfifo("d/fifo")
    dsarc.pack("d")
    fs = ArchiveFileSystem("a.dsa")
    fs.get("d", "copy", recursive=True)
    copied = {"a/f": b"1", "a/to_b/g": b"2", "b/g": b"2", "b/to_a/f": b"1", "file": b"1"}
    assert contents("copy") == copied
    assert not any(path.is_symlink() for path in Path("copy").rglob("*"))
    named = [message.split()[1] for message in caplog.messages]
    assert named == ["d/a/to_b/to_a", "d/b/to_a/to_b", "d/fifo", "d/no", "d/out", "d/up"]
    assert fs.isdir("d/a/to_b")


@pytest.mark.parametrize(("folder", "copy"), [("d", "copy/latest"), ("d/latest", "copy")])
def test_get_goes_on_into_the_subfolders_of_a_linked_folder(dsarc, folder, copy):
    os.symlink("v1", write_tree("d", {"v1/a": b"1", "v1/sub/deep/b": b"2"}) / "latest")
    dsarc.pack("d")
    ArchiveFileSystem("a.dsa").get(folder, "copy", recursive=True)
    assert contents(copy) == contents("d/v1")


def test_a_cache_keeps_no_part_of_a_damaged_file(dsarc, small_blocks):
    Path("f").write_bytes(noise(100_000))
    packed = dsarc.pack("f", "--level", "fast")
    Path("a.dsa").write_bytes(flipped(packed, 90_000))
    for _ in range(2):
        with pytest.raises(DamagedError):
            fsspec.open("simplecache::dsarc://f::a.dsa", cache_storage="cache").open()


def test_a_range_is_a_slice(packed):
    fs, bounds = ArchiveFileSystem("a.dsa"), [None, -99, -3, 0, 2, 5, 99]
    for start in bounds:
        assert [fs.cat_file("t.csv", start, end) for end in bounds] == [
            TABLE[start:end] for end in bounds
        ]


def test_a_file_is_both_fsspecs_and_pythons(packed):
    fs = ArchiveFileSystem("a.dsa")
    with fs.open("t.csv") as file:
        assert (file.fs, file.path, file.name, file.size) == (fs, "t.csv", "t.csv", len(TABLE))
        assert file.info() == fs.info("t.csv")
        assert (file.readline(2), file.peek()[:1], next(file)) == (b"a,", b"b", b"b\n")
        assert pickle.loads(pickle.dumps(file)).readlines() == [b"1,x\n", b"2,y\n"]
        assert not zipfile.is_zipfile(file)
    assert fs.open("data/odd\udcff").readlines() == []
    assert [*fs.open("t.csv", "r")] == TABLE.decode().splitlines(keepends=True)
    fs.close()
    with pytest.raises(ValueError, match="closed"):
        fs.cat("t.csv")


def test_the_archive_may_be_a_file_object(packed, s3):
    s3.fs.pipe(remote := "s3://bucket/a.dsa", packed)
    with open("a.dsa", "rb") as named, tempfile.TemporaryFile() as nameless:
        nameless.write(packed)
        assert ArchiveFileSystem(nameless).cat("t.csv") == TABLE
        for fo in (named, io.BytesIO(packed), fsspec.open(remote), fsspec.open("a.dsa")):
            fs = fsspec.filesystem("dsarc", fo=fo)
            assert fs.cat("t.csv") == pickle.loads(pickle.dumps(fs)).cat("t.csv") == TABLE
            fs.close()
        assert not named.closed
    with pytest.raises(DamagedError):
        ArchiveFileSystem(io.BytesIO(packed[:-9]))
    with pytest.raises(UsageError, match="'rb'"):
        ArchiveFileSystem(io.StringIO())


def test_the_archive_may_be_in_another(dsarc, packed):
    dsarc.pack("a.dsa", archive="outer.dsa")
    with zipfile.ZipFile("outer.zip", "w") as outer:
        outer.write("a.dsa")
    for url in ("dsarc://a.dsa::outer.dsa", "zip://a.dsa::outer.zip"):
        with fsspec.open(f"dsarc://t.csv::{url}") as file:
            assert file.read() == TABLE


@pytest.mark.parametrize("archive", ["none.dsa", "memory://none.dsa", "simplecache::memory://none"])
def test_a_missing_archive_is_not_found(dsarc, archive):
    with pytest.raises(FileNotFoundError, match="none") as raised:
        fsspec.open(f"dsarc://t.csv::{archive}")
    assert isinstance(raised.value, DsarcError)


def test_a_forbidden_archive_is_a_permission_error(packed, monkeypatch):
    def forbidden(*_):
        raise PermissionError(errno.EACCES, "Permission denied")

    with monkeypatch.context() as patch, pytest.raises(PermissionError, match=r"a\.dsa"):
        patch.setattr(os, "open", forbidden)  # Root may read any real file.
        ArchiveFileSystem("a.dsa")


def test_a_web_server_is_asked_for_changes_and_may_refuse(dsarc, packed, web):
    fs = ArchiveFileSystem(url := web.serve(packed))
    key = fs.ukey("t.csv")
    Path("t.csv").write_bytes(b"later")
    web.serve(dsarc.pack("t.csv"))
    assert fs.ukey("t.csv") != key and fs.cat("t.csv") == b"later"
    web.token = "needed"
    with pytest.raises(PermissionError, match="403"):
        ArchiveFileSystem(url)


def test_every_change_is_refused_as_on_a_read_only_disk(packed):
    fs = ArchiveFileSystem("a.dsa")
    for name, *arguments in [
        *(("touch", "t.csv", False), ("mv", "t.csv", "u"), ("cp", "data", "u"), ("rm", "none")),
        *(("put", "data", "u"), ("open", "t.csv", "r+b"), ("write_text", "u", "")),
    ]:
        with pytest.raises(OSError) as raised:
            getattr(fs, name)(*arguments)
        assert raised.value.errno == errno.EROFS


class Staged(ArchiveFileSystem):
    """fsspec's tests make their inputs by writing. These go to a folder, which is then packed."""

    def __init__(self, folder):
        self.folder, self.archive = folder, folder.with_suffix(".dsa")
        folder.mkdir()
        pack([], self.archive, files_from=[])
        super().__init__(self.archive)

    def makedirs(self, path):
        (self.folder / path).mkdir(parents=True, exist_ok=True)

    mkdir = makedirs

    def pipe_file(self, path, value=b""):
        write_tree(self.folder, {path: value})

    touch = pipe_file

    def rm(self, *_, **__):
        pass

    def get(self, *arguments, **options):
        pack(self.folder.iterdir(), self.archive, force=True, level="fast", threads=1)
        ArchiveFileSystem(self.archive).get(*arguments, **options)


class TestFsspecsOwn(AbstractFixtures, AbstractGetTests):
    @pytest.fixture
    def fs(self, tmp_path_factory):
        return Staged(tmp_path_factory.mktemp("staged") / "tree")

    @pytest.fixture
    def fs_path(self):
        return "root"


def test_a_tree_implies_folders_and_leaves_out_what_has_no_place():
    paths = (b"a/b/c", b"a/b/c/d", b"../e", b"/f", b"")
    tree = Tree({path: Member(path, Kind.FILE) for path in paths})
    assert [*tree.members] == [b"", b"a", b"a/b", b"a/b/c"]
    assert [*tree.children] == [b"", b"a", b"a/b"]
