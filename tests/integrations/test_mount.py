import errno
import mmap
import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import pytest
from making import contents, flipped, noise, snapshot, write_tree
from serving import web  # noqa: F401

from dsarc.archive.reading.contents import Contents
from dsarc.archive.reading.reader import Reader
from dsarc.integrations.ahead import Ahead

# ruff: noqa: F811

ROOT = Path(__file__).parents[2]
FAST = ("--level", "fast")


@pytest.fixture(scope="module")
def fuse():
    if not shutil.which("fusermount3"):
        pytest.skip("needs fusermount3, from the package fuse3")
    try:
        os.close(os.open("/dev/fuse", os.O_RDWR))
    except OSError as error:
        pytest.skip(f"/dev/fuse cannot be used: {error.strerror}")


@pytest.fixture
def packed(dsarc, small_blocks):
    write_tree("data", {f"{n:02}": noise(15_000, n) for n in range(12)})
    return dsarc.pack("data", *FAST)


@contextmanager
def mounted(*arguments, archive="a.dsa", ending=None, code=0):
    """On `view`. It gives a list, to which the messages are added at the end."""
    Path("view").mkdir(exist_ok=True)
    command = [sys.executable, "-m", "dsarc", "mount", archive, "view", *arguments]
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as process:
        try:
            while "is mounted" not in (line := process.stderr.readline()):
                if "Operation not permitted" in line or "Permission denied" in line:
                    pytest.skip(f"/dev/fuse cannot be used: {line}")
                assert line.startswith("dsarc: "), line
            yield (messages := [])
            if ending:
                process.send_signal(ending)
            else:
                subprocess.run(["fusermount3", "-u", "view"], check=True)
            messages += process.communicate(timeout=30)[1].splitlines()
            assert process.returncode == code, messages
            assert not os.listdir("view")
        finally:
            process.kill()
            subprocess.run(["fusermount3", "-uzq", "view"], check=False)


def test_a_mount_shows_all_that_was_packed(fuse, dsarc, small_blocks):
    files = {f"many/{n}": b"%d" % n for n in range(300)}
    files |= {"large": noise(400_000), "empty": b"", b"odd \xff\n,\\": b"odd", "é" * 127: b"long"}
    data = write_tree("data", files)
    (data / "hollow").mkdir(0o710)
    (data / "link").symlink_to("nowhere/\udcfe")
    (data / "twin").hardlink_to(data / "large")
    (data / "empty").chmod(0o4751)
    os.mkfifo(data / "fifo")
    os.utime(data / "large", ns=(0, -1_234_567_891))
    with suppress(OSError):
        os.setxattr(data / "large", "user.note", b"\0\xff")
        os.setxattr(data / "hollow", "user.empty", b"")
    dsarc.pack("data", *FAST)
    with mounted("--cache", "1") as messages:
        assert snapshot("view/data") == snapshot("data")
        assert os.path.samefile("view/data/twin", "view/data/large")
        assert [os.stat(f"view/data/{n}").st_nlink for n in ("twin", "empty", ".")] == [2, 1, 4]
        with open("view/data/twin", "rb") as f, mmap.mmap(f.fileno(), 0, mmap.MAP_PRIVATE) as seen:
            assert seen[-70_000:] == files["large"][-70_000:]
        for change in (lambda: os.open("view/data/empty", os.O_WRONLY), lambda: os.mkdir("view/x")):
            with pytest.raises(OSError, match="Read-only"):
                change()
        assert not os.path.exists("view/data/absent")
    assert not messages


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM], ids=lambda s: s.name)
def test_a_signal_unmounts_an_earlier_generation_with_implied_folders(fuse, dsarc, ending):
    write_tree(".", {"a/b/c": b"first", "list": b"a/b/c"})
    dsarc.pack("--files-from", "list", "--no-metadata")
    dsarc("rm", "a.dsa", "a/b/c")
    with mounted("--generation", "1", ending=ending) as messages:
        assert contents("view") == {"a/b/c": b"first"}
        assert os.stat("view/a/b/c").st_mode == os.stat("a/b/c").st_mode
    assert not messages


def test_damage_at_a_url_is_eio_for_the_files_of_its_block(fuse, packed, web):
    def is_lost(name):
        try:
            assert Path("view/data", name).read_bytes() == Path("data", name).read_bytes()
        except OSError as error:
            assert error.errno == errno.EIO
            return True
        return False

    url = web.serve(flipped(packed, len(packed) // 2))
    with mounted(archive=url, code=4) as messages, ThreadPoolExecutor(4) as pool:
        lost = sum(pool.map(is_lost, os.listdir("view/data")))
    assert 1 <= lost <= 3
    assert len(messages) == lost + 1 and "`dsarc repair`" in messages[-1]


def test_only_an_empty_folder_is_mounted_on(fuse, dsarc, packed):
    for folder, words in (("data", "not empty"), ("none", "Make the"), ("a.dsa", "empty folder")):
        assert words in dsarc("mount", "a.dsa", folder, code=1).err


def test_a_missing_extra_gives_the_pip_line(dsarc, monkeypatch):
    monkeypatch.delitem(sys.modules, "dsarc.integrations.mount", raising=False)
    monkeypatch.setitem(sys.modules, "mfusepy", None)
    assert "pip install 'dsarc[mount]'" in dsarc("mount", "a.dsa", "view", code=1).err


@pytest.mark.parametrize(
    ("read", "room", "ahead"), [([3], 10**6, []), ([0, 1], 10**6, [2, 3]), ([0, 1], 0, [])]
)
def test_decoding_ahead_begins_at_the_second_block(packed, monkeypatch, read, room, ahead):
    decoded = []
    monkeypatch.setattr(Contents, "decode", lambda _, number: decoded.append(number) or b"x")
    with Reader("a.dsa") as reader, closing(Ahead(reader, 2, room)) as decoder:
        for number in read:
            decoder.notice(reader.catalog.blocks[number].stream_start)
        deadline = time.monotonic() + 10
        while len(decoded) < len(ahead) and time.monotonic() < deadline:
            time.sleep(0.01)
    assert sorted(decoded) == ahead
