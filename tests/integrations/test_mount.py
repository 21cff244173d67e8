import errno
import mmap
import os
import shutil
import signal
import stat
import subprocess
import sys
import tarfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import pytest
from making import contents, flipped, noise, snapshot, write_tree
from serving import web  # noqa: F401

from dsarc.archive.chunks import intake
from dsarc.archive.options import Reporter
from dsarc.archive.packing import chunker
from dsarc.archive.reading.contents import Contents
from dsarc.archive.reading.reader import Reader
from dsarc.integrations import holes
from dsarc.integrations.ahead import Ahead
from dsarc.members import Kind, Member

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


@pytest.fixture
def cut_files(small_blocks, monkeypatch):
    """Lets a small file span several blocks."""
    for module in (chunker, intake):
        monkeypatch.setattr(module, "LARGE_FILE", 20_000)


def with_holes(path, size, parts):
    with open(path, "wb") as file:
        file.truncate(size)
        for offset, data in parts.items():
            file.seek(offset)
            file.write(data)
    if os.stat(path).st_blocks * 512 >= size:
        pytest.skip("this file system keeps no holes")


def data_runs(path):
    runs, end = [], 0
    with open(path, "rb", 0) as file, suppress(OSError):
        while True:
            start = file.seek(end, os.SEEK_DATA)
            runs.append((start, end := file.seek(start, os.SEEK_HOLE)))
    return runs


def shell(command):
    done = subprocess.run(command, shell=True, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def inodes(root):
    """The names of each inode, with its count of links."""
    names = {}
    for path in Path(root).rglob("*"):
        status = path.lstat()
        count = 0 if stat.S_ISDIR(status.st_mode) else status.st_nlink
        names.setdefault((status.st_ino, count), []).append(str(path.relative_to(root)))
    return sorted((sorted(own), count) for (_, count), own in names.items())


def test_holes_are_found_across_blocks(fuse, dsarc, cut_files):
    data = write_tree("data", {"dense": bytes(50_000), "a": b"shifts the blocks"})
    with_holes(data / "holes", 300_001, {5000: noise(30_000), 122_879: b"xy", 300_000: b"z"})
    with_holes(data / "late", 200_000, {0: b"x"})
    with_holes(data / "void", 100_000, {})
    dsarc.pack("data", *FAST)
    runs = {
        "dense": [(0, 50_000)],
        "holes": [(4096, 36_864), (118_784, 126_976), (299_008, 300_001)],
        "late": [(0, 4096)],
        "void": [],
    }
    with mounted():
        listed = {entry.name: entry for entry in os.scandir("view/data")}
        assert all(entry.inode() == entry.stat().st_ino for entry in listed.values())
        assert {name: data_runs(listed[name]) for name in runs} == runs
        assert [listed[name].stat().st_blocks for name in runs] == [98, 88, 8, 0]


def test_a_damaged_block_is_never_taken_for_a_hole(fuse, dsarc, cut_files):
    with_holes("holes", 100_000, {})
    packed = dsarc.pack("holes", *FAST)
    with Reader("a.dsa") as reader:
        block = reader.catalog.blocks[1]
    Path("a.dsa").write_bytes(flipped(packed, block.end - 1))
    with mounted(code=4):
        assert data_runs("view/holes") == [(16_384, 40_960)]
        assert subprocess.run(["cp", "view/holes", "copy"], capture_output=True).returncode


def test_the_room_of_a_file_with_much_data_is_estimated(dsarc, cut_files, monkeypatch, decodes):
    with_holes("holes", 400_000, {0: noise(50_000), 200_000: b"x"})
    dsarc.pack("holes", *FAST)
    monkeypatch.setattr(holes, "_MOST_DECODED", 1)
    decodes.clear()
    with Reader("a.dsa") as reader:
        assert holes.Holes(reader).allocated(reader.file("holes")) == (15 + 1) * 4096
    assert decodes == [10]


@pytest.mark.parametrize(
    "command",
    [
        "cp -a view/data copy",
        "rsync -aHAXS view/data/ copy",
        "mkdir copy && tar -cS --format=pax --acls --xattrs -C view/data . "
        "| tar -xp --acls --xattrs -C copy",
    ],
    ids=["cp", "rsync", "tar"],
)
def test_a_copy_of_a_mount_equals_the_original(fuse, dsarc, command):
    if missing := [name for name in ("rsync", "setfacl") if not shutil.which(name)]:
        pytest.skip(f"needs {missing[0]}")
    data = write_tree("data", {"file": b"one", "same": b"one", "sub/inner": b"two"})
    with_holes(data / "holes", 3 << 20, {1 << 20: b"x"})
    (data / "link").symlink_to("file")
    os.mkfifo(data / "fifo")
    for name in ("file", "holes", "link", "fifo"):
        os.link(data / name, data / "sub" / name, follow_symlinks=False)
    with suppress(OSError):
        os.setxattr(data / "file", "user.note", b"\0\xff")
    subprocess.run("setfacl -m u:123:r data/file && setfacl -dm g:45:rx data/sub", shell=True)
    shell("find data -exec touch -hd '2001-02-03 04:05:06.789' {} +")
    dsarc.pack("data", *FAST)
    with mounted() as messages:
        assert inodes("view/data") == inodes("data")
        shell(command)
    assert not messages
    assert snapshot("copy") == snapshot("data")
    if "tar" in command:  # It stores each name of a FIFO apart.
        shell("rm copy/fifo copy/sub/fifo data/fifo data/sub/fifo")
    assert inodes("copy") == inodes("data")
    assert os.stat("copy/holes").st_blocks < 100


def test_du_find_and_test_answer_as_on_a_read_only_disk(fuse, dsarc):
    data = write_tree("data", {"plain": noise(8192), "sub/run": b"#!/bin/sh\necho ran\n"})
    (data / "sub/run").chmod(0o755)
    (data / "twin").hardlink_to(data / "plain")
    with_holes(data / "holes", 1 << 20, {0: b"x"})
    dsarc.pack("data", *FAST)
    with mounted():
        assert shell("du -sB512 view/data").split()[0] == str(16 + 1 + 8)
        assert shell("cd view/data && find . -executable | sort") == ".\n./sub\n./sub/run\n"
        assert shell("find view -writable -o ! -readable") == ""
        shell("cd view/data && test -r plain && ! test -w plain && ! test -x plain")
        assert shell("view/data/sub/run") == "ran\n"


def test_trusted_attributes_are_listed_only_to_root(fuse, dsarc, monkeypatch):
    from dsarc.integrations.mount import _Operations

    member = Member(b"f", Kind.FILE, xattrs=((b"trusted.a", b""), (b"user.b", b"")))
    dsarc.pack(write_tree("data", {"a": b""}))
    with Reader("a.dsa") as reader:
        reader.members[b"f"] = member
        operations = _Operations(reader, None, "view", Reporter())
    for user, names in (0, ["trusted.a", "user.b"]), (1000, ["user.b"]):
        monkeypatch.setattr(os, "geteuid", lambda user=user: user)
        assert operations.listxattr("/f") == names


def test_a_link_target_is_never_cut_short(fuse, dsarc):
    with tarfile.open("t.tar", "w") as tar:
        link = tarfile.TarInfo("link")
        link.type, link.linkname = tarfile.SYMTYPE, "x" * 4096
        tar.addfile(link)
    shell(
        f"PYTHONPATH={ROOT} {sys.executable} -m dsarc pack - -o a.dsa < t.tar 2>&1 || test -f a.dsa"
    )
    with mounted(), pytest.raises(OSError, match="too long"):
        os.readlink("view/link")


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
