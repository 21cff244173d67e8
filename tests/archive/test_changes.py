"""How `append` tells what has changed, with a cache of stamps and without."""

import errno
import os
import shutil
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from making import contents, flipped, frames, noise, npy, picture, pnm, sample_tree, write_tree

from dsarc.archive.chunks import intake
from dsarc.archive.packing import chunker
from dsarc.archive.reading.opening import open_catalog
from dsarc.fs import stamps
from dsarc.fs.source import SourceReader
from dsarc.fs.stamps import Stamp

SECOND = 10**9
_watchers = []
sys.addaudithook(lambda event, given: event == "open" and [w.append(given[0]) for w in _watchers])


def opened_by(dsarc, *arguments):
    """The files under `data` that the command opens, by any means."""
    _watchers.append(seen := [])
    try:
        dsarc(*arguments)
    finally:
        _watchers.pop()
    names = {os.fsdecode(name) for name in seen if isinstance(name, str | bytes)}
    return {name for name in names if name.startswith("data/") and os.path.isfile(name)}


def edit_quietly(path, data):
    before = os.stat(path)
    Path(path).write_bytes(data)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def restored(dsarc, code=0):
    dsarc.unpack(code=code)
    return contents("out/data")


def damage(kind=b"B", number=0, at=-1):
    with open_catalog("a.dsa") as catalog:
        entry = [own for own in catalog.entries if own.kind == kind][number]
    Path("a.dsa").write_bytes(flipped(Path("a.dsa").read_bytes(), entry.end + at))


@pytest.mark.parametrize(
    "flags", [[], ["--no-metadata"], ["--pixels", "--level", "fast"], ["--unordered"]]
)
def test_with_a_warm_cache_no_file_is_opened_and_nothing_is_added(dsarc, cache_home, flags):
    if "--unordered" in flags:
        write_tree(
            "data", {"x.npy": npy(frames(40, 8, 8)[..., 0]), "y.npy": npy(np.arange(40) % 3)}
        )
    else:
        with open(sample_tree() / "sparse", "wb") as file:
            file.truncate(1 << 16)
    before = dsarc.pack("data", *flags)
    assert opened_by(dsarc, "append", "a.dsa", "data", *flags) == set()
    shutil.rmtree(cache_home)
    assert opened_by(dsarc, "append", "a.dsa", "data", *flags)
    assert opened_by(dsarc, "append", "a.dsa", "data", *flags) == set()
    assert Path("a.dsa").read_bytes() == before


def test_the_cache_stays_warm_through_other_commands(dsarc):
    dsarc.pack(write_tree("data", {"a": b"1", "b": b"2", "c": b"3"}))
    dsarc("append", "a.dsa", write_tree("other", {"x": b"4"}))
    dsarc("rm", "a.dsa", "data/b")
    dsarc("compact", "a.dsa")
    write_tree("data", {"c": b"5"})
    assert opened_by(dsarc, "append", "a.dsa", "data") == {"data/b", "data/c"}
    assert restored(dsarc) == contents("data")


@pytest.mark.parametrize("size", [10, 5000, 70_000])
@pytest.mark.parametrize("cache", ["warm", "missing", "damaged", "a file", "of a later commit"])
def test_an_edit_that_keeps_size_and_time_is_seen(dsarc, cache_home, size, cache):
    first = dsarc.pack(write_tree("data", {"a": noise(size), "same": noise(size, 1)}))
    edit_quietly("data/a", noise(size, 2))
    if cache == "of a later commit":
        dsarc("append", "a.dsa", "data")
        Path("a.dsa").write_bytes(first)
    elif cache == "damaged":
        [path] = cache_home.glob("dsarc/*.stamps")
        path.write_bytes(flipped(path.read_bytes(), 60))
    elif cache != "warm":
        shutil.rmtree(cache_home)
    if cache == "a file":
        cache_home.touch()
    dsarc("append", "a.dsa", write_tree("other", {}))
    os.utime("a.dsa", (4e9, 4e9))
    said = dsarc("append", "a.dsa", "data").err
    assert "0 added, 1 replaced, 0 removed" in said
    assert ("could not be written" in said) == (cache == "a file")
    assert restored(dsarc) == contents("data")


def test_a_tar_stream_in_between_does_not_hide_a_file(dsarc, monkeypatch):
    dsarc.pack(write_tree("data", {"a": b"ours"}), "--no-metadata")
    shutil.make_archive("in", "tar", write_tree("theirs", {"data/a": b"them"}), "data")
    with open("in.tar") as stream:
        monkeypatch.setattr(sys, "stdin", stream)
        dsarc("append", "a.dsa", "-", "--no-metadata")
    dsarc("append", "a.dsa", "data", "--no-metadata")
    assert restored(dsarc) == {"a": b"ours"}


def test_without_a_lossy_flag_the_exact_bytes_are_stored(dsarc):
    dsarc.pack(sample_tree(), "--pixels", "--level", "fast")
    assert restored(dsarc) != contents("data")
    dsarc("append", "a.dsa", "data")
    assert restored(dsarc) == contents("data")


def test_a_file_that_could_not_be_read_is_tried_again(dsarc, monkeypatch):
    dsarc.pack(write_tree("data", {"a": b"old"}))
    edit_quietly("data/a", b"new")
    with monkeypatch.context() as patch:
        patch.setattr(SourceReader, "read_at", lambda *_: os.read(-1, 1))
        dsarc("append", "a.dsa", "data", code=3)
    dsarc("append", "a.dsa", "data")
    assert restored(dsarc) == {"a": b"new"}


def test_an_unchanged_folder_needs_no_decoding_without_a_cache(dsarc, cache_home, decodes):
    dsarc.pack(sample_tree())
    shutil.rmtree(cache_home)
    assert "nothing is new" in dsarc("append", "a.dsa", "data").err
    assert decodes == []


def test_an_archive_inside_its_folder_comes_to_rest(dsarc, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", os.path.abspath("data/.cache"))
    dsarc.pack(write_tree("data", {"a": b"1"}), archive="data/a.dsa")
    dsarc("append", "data/a.dsa", write_tree("data", {"b": b"2"}))
    assert "nothing is new" in dsarc("append", "data/a.dsa", "data").err
    assert dsarc.names(archive="data/a.dsa") == ["data", "data/.cache", "data/a", "data/b"]
    dsarc("verify", "data/a.dsa", "--against", "data")


def test_the_cache_keeps_a_few_commits_for_each_archive(dsarc, cache_home):
    dsarc.pack(write_tree("data", {"a": b"0"}))
    for number in range(1, 6):
        dsarc("append", "a.dsa", write_tree("data", {"a": b"%d" % number}))
    assert len([*cache_home.glob("dsarc/*.stamps")]) == 3
    assert opened_by(dsarc, "append", "a.dsa", "data") == set()


@pytest.mark.parametrize(
    ("kind", "ctime", "mtime", "age", "is_settled"),
    [
        ("ext4", 7 * SECOND + 1, 5, SECOND // 100, False),
        ("ext4", 7 * SECOND + 1, 5, SECOND // 10, True),
        ("ext4", 7 * SECOND + 1, 5, -SECOND, False),
        ("ext3", 7 * SECOND, 5, SECOND, False),
        ("ext3", 7 * SECOND, 5, 4 * SECOND, True),
        ("nfs4", 7 * SECOND + 1, 5, SECOND, False),
        ("nfs4", 7 * SECOND + 1, 7 * SECOND + 1, 4 * SECOND, True),
        ("vfat", 7 * SECOND, 5, 999 * SECOND, False),
        ("", 7 * SECOND, 7 * SECOND, 999 * SECOND, False),
        ("fuse.rclone", 7 * SECOND + 1, 7 * SECOND + 1, 999 * SECOND, False),
        ("fuse.other", 0, 5, 999 * SECOND, False),
    ],
)
def test_a_stamp_is_trusted_only_once_a_write_would_change_it(
    monkeypatch, kind, ctime, mtime, age, is_settled
):
    monkeypatch.setattr(stamps, "_kind", lambda _: kind)
    assert Stamp(1, mtime, ctime).is_settled(ctime + age) == is_settled


def test_a_stamp_from_the_moment_of_reading_is_not_cached(dsarc, monkeypatch):
    now = os.stat(write_tree("data", {"a": b"1"}) / "a").st_ctime_ns
    with monkeypatch.context() as patch:
        patch.setattr(stamps, "time", SimpleNamespace(time_ns=lambda: now, sleep=time.sleep))
        dsarc.pack("data")
    assert opened_by(dsarc, "append", "a.dsa", "data") == {"data/a"}


@pytest.mark.parametrize("large", [False, True])
def test_a_change_during_the_read_is_noticed_though_the_time_is_put_back(dsarc, monkeypatch, large):
    write_tree("data", {"a": noise(3000)})
    for module in (intake, chunker) if large else ():
        monkeypatch.setattr(module, "LARGE_FILE", 1000)
    read_at = SourceReader.read_at

    def meddling(*given):
        data = read_at(*given)
        edit_quietly("data/a", noise(3000, 1))
        return data

    with monkeypatch.context() as patch:
        patch.setattr(SourceReader, "read_at", meddling)
        assert "data/a: changed while" in dsarc("pack", "data", "-o", "a.dsa", code=3).err
    dsarc("append", "a.dsa", "data")
    assert restored(dsarc) == {"a": noise(3000, 1)}


@pytest.mark.parametrize("call", ["listxattr", "getxattr"])
def test_attributes_that_cannot_be_read_cost_only_themselves(dsarc, monkeypatch, call):
    root, real = write_tree("data", {"sub/a": b"1"}), getattr(os, call)
    for name in ("user.secret", "user.plain"):
        os.setxattr(root / "sub", name, b"x")

    def refusing(path, *name, **flags):
        if path == b"data/sub" and name != (b"user.plain",):
            raise OSError(errno.EACCES, "Permission denied")
        return real(path, *name, **flags)

    with monkeypatch.context() as patch:
        patch.setattr(os, call, refusing)
        assert "data/sub is stored without" in dsarc("pack", "data", "-o", "a.dsa", code=3).err
    assert restored(dsarc) == {"sub/a": b"1"}
    assert os.listxattr("out/data/sub") == ["user.plain"] * (call == "getxattr")


class TestCompare:
    @pytest.mark.parametrize("size", [10, 5000, 70_000])
    @pytest.mark.parametrize("meanwhile", ["nothing", "an edit", "a removal"])
    def test_it_stores_again_what_lies_in_a_damaged_block(self, dsarc, size, meanwhile):
        dsarc.pack(write_tree("data", {f"{n}": noise(size, n) for n in range(3)}))
        damage()
        if meanwhile == "an edit":
            edit_quietly("data/2", noise(size, 9))
        elif meanwhile == "a removal":
            os.unlink("data/2")
        said = dsarc("append", "a.dsa", "data", "--compare", "-q").err
        assert "to be stored again: data/0, data/1" in said
        if meanwhile == "a removal":
            assert "was not given: data/2" in said
            dsarc("rm", "a.dsa", "data/2")
        assert restored(dsarc, code=4) == contents("data")
        healed = Path("a.dsa").read_bytes()
        dsarc("append", "a.dsa", "data", "--compare")
        assert Path("a.dsa").read_bytes() == healed
        dsarc("compact", "a.dsa")
        dsarc("verify", "a.dsa", "--against", "data")

    def test_it_names_a_damaged_member_whose_file_has_moved(self, dsarc):
        dsarc.pack(write_tree("data", {"a": noise(70_000)}))
        damage()
        os.rename("data/a", "data/b")
        assert "was not given: data/a" in dsarc("append", "a.dsa", "data", "--compare").err
        assert restored(dsarc, code=4) == contents("data")

    @pytest.mark.parametrize("compare", [True, False])
    def test_no_file_comes_to_depend_on_a_damaged_model(self, dsarc, compare):
        image = pnm(picture(300, 300, 1))
        dsarc.pack(write_tree("data", {"a.pgm": image}))
        damage(b"M")
        write_tree("data", {"copy.pgm": image})
        dsarc("append", "a.dsa", "data", *["--compare"] * compare)
        assert restored(dsarc, code=4) == {"copy.pgm": image} | (
            {"a.pgm": image} if compare else {}
        )
