import itertools
import json
import os
import pickle
import re
import shutil
import sys
import tempfile
from pathlib import Path

import fsspec
import pytest
from fsspec.implementations.memory import MemoryFileSystem
from making import contents, flipped, noise, write_tree
from serving import s3, web  # noqa: F401

from dsarc.archive.commands import append, compact
from dsarc.archive.packing import chunker
from dsarc.archive.reading.reader import Reader
from dsarc.archive.storage.remote import file as remote_file
from dsarc.errors import DamagedError, DsarcError, shown
from dsarc.members import Kind, Member
from tools.golden.packing import pack_members

# ruff: noqa: F811

FAST = ("--level", "fast")
BUCKET = "s3://bucket/a.dsa"


@pytest.fixture(scope="module")
def made():
    return []


@pytest.fixture
def packed(dsarc, small_blocks, made):
    data = write_tree("data", {f"{n:02}": noise(15_000, n) for n in range(40)})
    for path in (*data.iterdir(), data):
        os.utime(path, (1, 1))
    if not made:
        made.append(dsarc.pack("data", *FAST))
    Path("a.dsa").write_bytes(made[0])
    return made[0]


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    (folder := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


@pytest.fixture
def memory(monkeypatch):
    monkeypatch.setattr(MemoryFileSystem, "store", {})
    monkeypatch.setattr("dsarc.archive.storage.remote.store._PAUSES", (0,))
    return fsspec.filesystem("memory")


def assert_unpacks(dsarc, url):
    dsarc.unpack(archive=url)
    assert contents("out/data") == contents("data")


def test_every_reading_command_takes_a_url(dsarc, packed, web):
    url = web.serve(packed)
    assert dsarc.names(archive=url) == dsarc.names()
    assert dsarc.info(url) == dsarc.info() | {"archive": url}
    assert dsarc("cat", url, "data/07").out == noise(15_000, 7)
    assert dsarc("unpack", url, "--tar").out == dsarc("unpack", "a.dsa", "--tar").out
    dsarc("verify", url, "--quick")
    dsarc("verify", url, "--against", "data")
    dsarc("append", url, "data", "--dry-run")
    dsarc("repair", url, "-o", "b.dsa")
    assert Path("b.dsa").read_bytes() == packed


def test_ls_takes_two_requests_and_a_small_share(dsarc, web):
    write_tree("data", {f"{n}": noise(100_000, n) for n in range(80)})
    packed = dsarc.pack("data", *FAST)
    dsarc("ls", web.serve(packed))
    assert len(web.sent) == 2
    assert sum(web.sent) < 0.02 * len(packed)


def test_ls_takes_one_request_for_each_further_generation(dsarc, packed, web):
    for n in range(4):
        dsarc("append", "a.dsa", write_tree(f"more{n}", {"x": noise(300_000, 50 + n)}), *FAST)
    assert dsarc.names(archive=web.serve(Path("a.dsa").read_bytes())) == dsarc.names()
    assert len(web.sent) == 2 + 4


def test_ls_takes_few_requests_for_many_generations(dsarc, web):
    changes = ([(Member(b"%02d" % n, Kind.FILE), noise(70_000, n))] for n in range(26))
    assert len(dsarc.names(archive=web.serve(pack_members(*changes)[0]))) == 26
    assert len(web.sent) <= 10


def test_ls_takes_one_request_for_each_further_chunk(dsarc, web, monkeypatch):
    monkeypatch.setattr(chunker, "CHUNK_BYTES", 400_000)
    write_tree("data", {f"{n:02}": noise(50_000, n) for n in range(40)})
    assert dsarc.names(archive=web.serve(dsarc.pack("data", *FAST))) == dsarc.names()
    assert 4 < len(web.sent) <= 2 + 4


@pytest.mark.parametrize("threads", [1, 3])
def test_unpack_fetches_each_byte_once_in_growing_requests(dsarc, packed, web, threads):
    dsarc.unpack("--threads", threads, archive=web.serve(packed))
    assert contents("out/data") == contents("data")
    assert sum(web.sent) == len(packed)
    assert len(web.sent) <= 8


def test_what_is_fetched_is_kept_within_a_bound(packed, web, monkeypatch):
    monkeypatch.setattr(remote_file, "_KEPT_BYTES", 100_000)
    with remote_file.open_remote(web.serve(packed)) as file:
        for _ in range(2):
            assert b"".join(file.read_at(at, 9000) for at in range(0, file.size, 9000)) == packed
    assert sum(web.sent) > 1.5 * len(packed)


@pytest.mark.parametrize(
    ("fault", "has_lengths"),
    [*((fault, True) for fault in ("drop", "cut", "short", "shifted", 429, 503)), ("cut", False)],
)
def test_a_failed_request_is_made_again(dsarc, packed, web, fault, has_lengths):
    web.faults, web.has_lengths = itertools.cycle([fault, fault, None]), has_lengths
    assert_unpacks(dsarc, web.serve(packed))


@pytest.mark.parametrize(
    ("command", "good"),
    [("ls", 0), ("ls", 1), ("verify", 2), ("unpack -o out", 3), ("repair -o b.dsa", 1)],
)
def test_a_server_that_goes_away_is_not_taken_for_damage(dsarc, packed, web, good, command):
    web.faults = itertools.chain([None] * good, itertools.repeat("drop"))
    failed = dsarc(*command.split(), url := web.serve(packed), code=1)
    assert f"{url}: could not be read" in failed.err
    assert "damage" not in failed.err and not Path("b.dsa").exists()


@pytest.mark.parametrize("has_lengths", [True, False])
def test_a_server_that_ignores_range_is_downloaded_from_once(dsarc, packed, web, has_lengths):
    web.has_ranges, web.has_lengths, web.faults = False, has_lengths, iter(["cut"])
    assert_unpacks(dsarc, web.serve(packed))
    assert web.sent == [len(packed) // 2, len(packed)]
    dsarc("verify", web.serve(packed[:-500]), code=4)


def test_damage_at_a_url_is_found_and_stays_local(dsarc, packed, web):
    dsarc.unpack(archive=web.serve(flipped(packed, len(packed) // 2)), code=4)
    assert 37 <= len(contents("out")) < 40
    for data in (b"", b"<html>Sign in</html>"):
        assert "not a dsarc archive" in dsarc("ls", web.serve(data), code=4).err


def test_an_archive_that_is_replaced_while_open_is_not_mixed_up(packed, web, s3):
    s3.fs.pipe(BUCKET, packed)
    with Reader(web.serve(packed)) as on_web, Reader(BUCKET) as on_s3:
        web.serve(flipped(packed, 20))
        s3.fs.pipe(BUCKET, flipped(packed, 20))
        for reader in (on_web, on_s3):
            with pytest.raises(DsarcError, match="was changed") as raised:
                [reader.read(name) for name in reader.names()]
            assert not isinstance(raised.value, DamagedError)


def test_a_reader_of_a_url_survives_pickling(packed, web):
    with Reader(web.serve(packed)) as reader, pickle.loads(pickle.dumps(reader)) as copy:
        assert copy.read("data/20") == noise(15_000, 20)


def test_messages_name_the_url_without_its_secrets(dsarc, packed, web):
    plain = web.serve(packed)
    url = plain.replace("://", "://me:hush@") + "?signature=hush"
    results = [dsarc("info", url), dsarc("info", url, "--json"), dsarc("unpack", url, "-o", "out")]
    assert json.loads(results[1].out)["archive"] == plain
    results.append(dsarc("rm", url, "data", code=1))
    for fault, words in (
        (404, "not found"),
        (403, "403 Forbidden"),
        (500, "500"),
        ("drop", "read"),
    ):
        web.faults = itertools.repeat(fault)
        results.append(dsarc("ls", url, code=1))
        assert words in results[-1].err
    for _, out, err in results:
        assert plain in out.decode() + err and "hush" not in out.decode() + err


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("ftp://me:p@ss@host/a", "ftp://host/a"),
        ("s3://key:se/cret@bucket/a", "s3://bucket/a"),
        ("simplecache::https://token@host/a?b=c", "simplecache::https://host/a"),
        ("http://me:pa?ss@host/a", "http://host/a"),
        ("ftp://me@mail:pa/ss@host/a", "ftp://host/a"),
        ("HTTPS://me:pass@[::1]:80/a#token", "HTTPS://[::1]:80/a"),
        ("zip://a::https://host/a?to=me@mail&signature=s", "zip://a::https://host/a"),
        ("s3://bucket/a#1", "s3://bucket/a#1"),
        ("http://host:80/a@b", "http://host:80/a@b"),
        ("me:x@what?.dsa", "me:x@what?.dsa"),
        (b"http://a/link?target", "http://a/link?target"),
    ],
)
def test_only_a_url_loses_its_secrets(name, expected):
    assert shown(name) == expected


def test_a_web_server_is_not_written_to(dsarc, packed, web):
    url = web.serve(packed)
    for command in ("pack data -o", "repair a.dsa -o", "compact"):
        assert "can only be read" in dsarc(*command.split(), url, code=1).err
    assert "can only be read" in dsarc("append", url, "data", code=1).err
    assert not web.sent


def test_every_writing_command_gives_on_s3_what_it_gives_in_a_file(dsarc, packed, s3, scratch):
    dsarc("pack", "data", "-o", BUCKET, *FAST)
    assert s3.fs.cat(BUCKET) == packed
    assert "already exists" in dsarc("pack", "data", "-o", BUCKET, code=1).err
    s3.requests.clear()
    dsarc("ls", BUCKET)
    assert s3.requests == ["HEAD", "GET", "GET"]
    assert "nothing is new" in dsarc("append", BUCKET, "data").err
    assert "PUT" not in s3.requests
    write_tree("data", {"new": b"new"})
    for command, *rest in (("append", "data", *FAST), ("rm", "data/03"), ("compact", *FAST)):
        for archive in (BUCKET, "a.dsa"):
            dsarc(command, archive, *rest)
        assert s3.fs.cat(BUCKET) == Path("a.dsa").read_bytes()
    dsarc("repair", BUCKET, "-o", BUCKET, "--force", code=1)
    dsarc("repair", BUCKET, "-o", "s3://bucket/b.dsa")
    assert s3.fs.cat("bucket/b.dsa") == s3.fs.cat(BUCKET)
    assert "not found" in dsarc("ls", "s3://bucket/none.dsa", code=1).err
    assert "is a folder" in dsarc("pack", "data", "-fo", "s3://bucket/d/", code=1).err
    dsarc("pack", "data", "-o", "s3://bucket/c.dsa", "--resume", code=2)
    assert not [*scratch.iterdir()]


def test_s3_is_asked_again_after_dropped_connections_and_short_reads(dsarc, packed, s3):
    s3.faults = {"PUT": iter(["drop"]), "HEAD": iter(["drop"])}
    dsarc("pack", "data", "-o", BUCKET, *FAST)
    s3.faults = {"GET": iter(["drop", "short", "cut", None, "short", "drop", "cut"])}
    assert_unpacks(dsarc, BUCKET)
    assert not [*s3.faults["GET"]]


def test_a_refused_upload_loses_neither_archive(dsarc, packed, s3):
    s3.fs.pipe(BUCKET, packed)
    s3.faults = {"PUT": itertools.repeat("refuse")}
    failed = dsarc("append", BUCKET, write_tree("more", {"x": b"x"}), code=1)
    assert f"{BUCKET}: could not be written: Access Denied" in failed.err
    assert s3.fs.cat(BUCKET) == packed
    kept = re.search(r"kept as (.*)\.$", failed.err)[1]
    assert dsarc("cat", kept, "more/x").out == b"x"


def test_a_store_that_shows_half_an_upload_keeps_the_archive(dsarc, packed, memory, monkeypatch):
    memory.pipe("a.dsa", packed)
    dsarc("rm", "memory://a.dsa", "data/00")
    before = memory.cat("a.dsa")
    assert before.startswith(packed) and before != packed
    monkeypatch.setattr(MemoryFileSystem, "put_file", lambda fs, _, path: fs.pipe(path, b"half"))
    assert "only part" in dsarc("rm", "memory://a.dsa", "data/01", code=1).err
    assert memory.cat(memory.find("/")) == {"/a.dsa": before}


@pytest.mark.parametrize(
    ("module", "step", "command"),
    [(append, "candidates", ["rm", "data/00"]), (compact, "_live_sources", ["compact"])],
)
def test_another_writer_is_not_overwritten(
    dsarc, packed, memory, monkeypatch, module, step, command
):
    def overtaken(*arguments, usual=getattr(module, step)):  # noqa: B008
        memory.pipe("a.dsa", b"another's")
        return usual(*arguments)

    memory.pipe("a.dsa", packed)
    monkeypatch.setattr(module, step, overtaken)
    assert "was changed" in dsarc(command[0], "memory://a.dsa", *command[1:], code=1).err
    assert memory.cat("a.dsa") == b"another's"


def test_a_file_url_is_its_path(dsarc, packed):
    url = f"file://{Path.cwd()}/data/own.dsa"
    dsarc("pack", "data", "-o", url, *FAST)
    dsarc("append", url, "data")
    dsarc("compact", url, *FAST)
    assert dsarc.names(archive=url) == dsarc.names()


def test_urls_can_be_chained(dsarc, packed):
    shutil.make_archive("outer", "zip", base_dir="a.dsa")
    assert_unpacks(dsarc, "zip://a.dsa::outer.zip")
    assert "can only be read" in dsarc("compact", "simplecache::memory://a.dsa", code=1).err


@pytest.mark.parametrize("cache", ["blockcache", "filecache", "simplecache"])
def test_an_archive_can_be_read_through_a_cache(dsarc, packed, web, cache):
    assert_unpacks(dsarc, f"{cache}::{web.serve(packed)}")


def test_a_bad_url_is_named(dsarc):
    assert "http://: could not be read: it is not a valid URL" in dsarc("ls", "http://", code=1).err
    assert "nosuch" in dsarc("ls", "nosuch://a.dsa", code=1).err


def test_a_missing_extra_gives_the_pip_line(dsarc, monkeypatch):
    for name in [name for name in sys.modules if name.startswith("dsarc.archive.storage.remote")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "fsspec", None)
    assert "pip install 'dsarc[fsspec]'" in dsarc("ls", "memory://a.dsa", code=1).err
