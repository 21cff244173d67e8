import bz2
import gzip
import io
import lzma
import os
import shutil
import subprocess
import sys
import tarfile
import time
from pathlib import Path

import pytest
from making import contents, flipped, frames, noise, npy, sample_tree, snapshot, write_tree

from dsarc.archive.reading.opening import open_catalog
from dsarc.errors import DsarcError
from dsarc.fs.scan import Rules
from dsarc.fs.tar_in import read_tar

pytestmark = pytest.mark.usefixtures("usual_codecs")

DSARC = [sys.executable, "-m", "dsarc"]


def piped(data, *arguments, code=0):
    result = subprocess.run([*DSARC, *arguments], input=data, capture_output=True)
    assert (result.returncode, b"Traceback" in result.stderr) == (code, False), result.stderr
    return result.stdout if code == 0 else result.stderr


def tar_of(*entries):
    """From (name, bytes), or (name, type, link target)."""
    out = io.BytesIO()
    with tarfile.open(fileobj=out, mode="w") as tar:
        for name, *rest in entries:
            header, data = tarfile.TarInfo(name), rest[0] if len(rest) == 1 else b""
            header.size = len(data)
            if len(rest) == 2:
                header.type, header.linkname = rest
            tar.addfile(header, io.BytesIO(data))
    return out.getvalue()


def gnu_tar(*arguments, data=None):
    command = ["tar", "--format=pax", "--xattrs", *arguments]
    return subprocess.run(command, input=data, stdout=subprocess.PIPE, check=True).stdout


@pytest.fixture
def rich(dsarc):
    root = write_tree(
        sample_tree(), {"é" * 120: b"long name", "001.jpg": b"j", "001.cls": b"3", "002.cls": b"4"}
    )
    os.link(root / "notes.txt", root / "hard")
    (root / "soft").symlink_to("notes.txt")
    os.mkfifo(root / "fifo")
    os.chmod(root / "rgb", 0o750)
    return root


def test_a_tar_stream_gives_the_archive_that_its_folder_gives(dsarc, rich):
    os.setxattr(write_tree(rich, {b"\xff": b"odd"}) / "empty", "user.a", b"\xff\0")
    expected = dsarc.pack("data")
    assert piped(gnu_tar("-c", "./data"), "pack", "-", "-o", "-") == expected
    backwards = sorted(map(str, [rich, *rich.rglob("*")]), reverse=True)
    assert piped(gnu_tar("-cz", "--no-recursion", *backwards), "pack", "-", "-o", "-") == expected


@pytest.mark.parametrize("program", ["tar", "bsdtar"])
def test_tar_programs_restore_everything(dsarc, rich, program):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    dsarc.pack("data")
    os.mkdir("out")
    stream, environment = dsarc("unpack", "a.dsa", "--tar").out, os.environ | {"LC_ALL": "C.UTF-8"}
    subprocess.run([program, "-xpf", "-", "-C", "out"], input=stream, check=True, env=environment)
    assert snapshot("out/data") == snapshot("data")
    assert os.path.samefile("out/data/hard", "out/data/notes.txt")


def test_tar_output_is_in_path_order_and_a_lone_link_has_its_bytes(dsarc, rich):
    dsarc.pack("data")
    with tarfile.open(fileobj=io.BytesIO(dsarc("unpack", "a.dsa", "--tar").out)) as tar:
        assert tar.getnames()[:4] == ["data", "data/001.cls", "data/001.jpg", "data/002.cls"]
    with tarfile.open(
        fileobj=io.BytesIO(dsarc("unpack", "a.dsa", "--tar", "data/notes.txt").out)
    ) as tar:
        assert tar.extractfile("data/notes.txt").read() == Path("data/notes.txt").read_bytes()


def test_tar_output_leaves_out_a_lost_file_and_goes_on(dsarc, small_blocks):
    archive = dsarc.pack(write_tree("data", {f"{n}": noise(15_000, n) for n in range(3)}))
    Path("a.dsa").write_bytes(flipped(archive, archive.index(noise(15_000, 1)[:50])))
    with tarfile.open(fileobj=io.BytesIO(dsarc("unpack", "a.dsa", "--tar", code=4).out)) as tar:
        assert tar.getnames() == ["data", "data/0", "data/2"]


def test_the_last_of_two_entries_wins_and_a_link_keeps_the_first(dsarc):
    stream = tar_of(
        ("a", b"first"), ("link", tarfile.LNKTYPE, "a"), ("./a", b"second"), ("/abs", b"x")
    )
    piped(stream, "pack", "-", "-o", "a.dsa")
    dsarc.unpack()
    assert contents("out") == {"a": b"second", "link": b"first", "abs": b"x"}


def test_an_entry_that_leads_outside_is_skipped(dsarc):
    assert b"../x" in piped(
        tar_of(("../x", b"1"), ("fine", b"2")), "pack", "-", "-o", "a.dsa", code=3
    )
    assert dsarc.names() == ["fine"]


def test_a_sparse_entry_keeps_its_holes(dsarc):
    with open(write_tree("data", {}) / "sparse", "wb") as file:
        file.write(b"start")
        file.truncate(3_000_000)
    piped(gnu_tar("-cS", "data"), "pack", "-", "-o", "a.dsa")
    dsarc.unpack()
    assert (contents("out/data"), os.stat("out/data/sparse").st_blocks < 100) == (
        contents("data"),
        True,
    )


def header_of(name, kind, size=0, extended=False):
    header = tarfile.TarInfo(name)
    header.type, header.size = kind, size
    data = bytearray(header.tobuf(tarfile.GNU_FORMAT))
    data[482], data[148:156] = extended, b" " * 8
    data[148:155] = b"%06o\0" % sum(data)
    return bytes(data)


@pytest.mark.parametrize(
    "stream",
    [
        header_of("../skipped", tarfile.REGTYPE, 1 << 62) + bytes(1024),
        header_of("sparse", tarfile.GNUTYPE_SPARSE, extended=True),
        header_of("long", tarfile.GNUTYPE_LONGNAME) * 2000,
    ],
    ids=["an endless entry", "a cut sparse map", "a chain of long names"],
)
def test_a_malformed_tar_stream_is_an_error(stream):
    with pytest.raises(DsarcError, match="not a whole tar stream"):
        read_tar(io.BytesIO(stream), io.BytesIO(), Rules(), print, print)


@pytest.mark.parametrize("cut", [0, 100, 700, 1700, 2500])
def test_a_tar_stream_that_ends_early_is_an_error(dsarc, cut):
    stream = tar_of(("a", noise(1000)), ("b", b"2"))[:cut]
    assert b"not a whole tar stream" in piped(stream, "pack", "-", "-o", "a.dsa", code=1)
    assert os.listdir() == []


def test_an_archive_on_a_pipe_is_the_same_and_every_command_reads_it(dsarc, rich):
    archive = piped(b"", "pack", "data", "-o", "-", "--parity", "2")
    assert archive == dsarc.pack("data", "--parity", "2")
    piped(archive, "unpack", "-", "-o", "out")
    assert snapshot("out/data") == snapshot("data")
    assert os.path.samefile("out/data/hard", "out/data/notes.txt")
    assert piped(archive, "ls", "-") == dsarc("ls", "a.dsa").out
    assert piped(archive, "cat", "-", "data/001.cls") == b"3"
    assert piped(archive, "unpack", "-", "--tar") == dsarc("unpack", "a.dsa", "--tar").out


def test_files_appear_while_the_archive_is_arriving(dsarc, small_blocks):
    archive = dsarc.pack(write_tree("data", {f"{n}": noise(15_000, n) for n in range(3)}))
    with open_catalog("a.dsa") as catalog:
        half = catalog.blocks[0].end + 100
    with subprocess.Popen(
        [*DSARC, "unpack", "-", "-o", "out"], stdin=subprocess.PIPE, bufsize=0
    ) as unpack:
        unpack.stdin.write(archive[:half])
        while not os.path.exists("out/data/0") and unpack.poll() is None:
            time.sleep(0.02)
        assert os.listdir("out/data") == ["0"]
        unpack.communicate(archive[half:])
    assert (unpack.returncode, contents("out/data")) == (0, contents("data"))


def test_a_pipe_ends_at_the_last_generation(dsarc):
    dsarc.pack(
        write_tree("data", {"changed": b"old", "gone/file": b"moved", "same": b"s", "mine": b"m"})
    )
    first = contents("data")
    dsarc("rm", "a.dsa", "data/gone", "data/mine")
    shutil.rmtree("data/gone")
    os.unlink("data/mine")
    dsarc("append", "a.dsa", write_tree("data", {"changed": b"new", "elsewhere": b"moved"}))
    archive = Path("a.dsa").read_bytes()
    write_tree("out", {"data/mine": b"my own"})
    piped(archive, "unpack", "-", "-o", "out", "--force")
    assert contents("out/data") == contents("data") | {"mine": b"my own"}
    assert not os.path.exists("out/data/gone")
    piped(archive, "unpack", "-", "-o", "first", "--generation", "1")
    piped(archive, "unpack", "-", "-o", "one", "data/elsewhere")
    assert (contents("first/data"), contents("one/data")) == (first, {"elsewhere": b"moved"})
    assert b"cut short" in piped(archive[:-5], "unpack", "-", "-o", "cut", code=4)


def test_damage_on_a_pipe_costs_no_more_than_in_a_file(dsarc):
    archive = dsarc.pack(sample_tree())
    piped(flipped(archive, 60), "unpack", "-", "-o", "out", code=4)
    assert contents("out/data") == contents("data")
    assert b"not restored" in piped(
        archive[: len(archive) // 2], "unpack", "-", "-o", "cut", code=4
    )
    assert contents("cut/data").items() < contents("data").items()


def test_a_pipe_overwrites_nothing_without_force(dsarc):
    archive = dsarc.pack(write_tree("data", {"a": b"new", "b": b"new"}))
    write_tree("out", {"data/a": b"old"})
    assert b"data/a: not restored" in piped(archive, "unpack", "-", "-o", "out", code=1)
    assert contents("out/data") == {"a": b"old", "b": b"new"}


def test_a_reader_that_leaves_early_fails_the_pack(dsarc):
    write_tree("data", {"a": noise(1_000_000)})
    with subprocess.Popen(
        [*DSARC, "pack", "data", "-o", "-"], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as pack:
        pack.stdout.read(10)
        pack.stdout.close()
        assert (pack.wait(), b"Broken pipe" in pack.stderr.read()) == (1, True)


@pytest.mark.parametrize(
    "stream",
    [
        b"",
        b"no tar",
        tar_of(),
        tar_of(("a", noise(999)), ("../a", noise(999)), ("a", b"")) + b"trailing",
        tar_of(("a", noise(999)), ("b", noise(9999)))[:5000],
        flipped(tar_of(("a", noise(999)), ("b", noise(999, 1))), 1540),
    ],
    ids=["empty", "text", "empty tar", "odd tar", "cut tar", "corrupt tar"],
)
def test_the_filter_gives_any_stream_back(stream):
    assert piped(piped(stream, "filter"), "filter", "-d") == stream


def test_the_filter_models_the_images_in_a_tar_and_finds_damage(dsarc):
    stream = gnu_tar("-c", write_tree(sample_tree(), {"stack.npy": npy(frames(4))}))
    Path("a.dsa").write_bytes(archive := piped(stream, "filter", "--level", "fast"))
    assert dsarc.files_by_kind()["graphics"] == 10
    assert piped(archive, "filter", "--level", "fast", "-d") == stream
    piped(flipped(archive, len(archive) // 2), "filter", "-d", code=4)
    piped(archive[:-1], "filter", "-d", code=4)


def test_the_filter_turns_a_packed_archive_into_tar(dsarc):
    archive = dsarc.pack(write_tree("data", {"a": b"1"}))
    assert piped(archive, "filter", "-d") == dsarc("unpack", "a.dsa", "--tar").out
    assert "filter -d" not in dsarc("ls", "a.dsa").err
    Path("b.dsa").write_bytes(piped(b"stream", "filter"))
    assert "filter -d" in dsarc("ls", "b.dsa").err
    assert "cannot grow" in dsarc("append", "b.dsa", "data", code=1).err


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_a_compressed_tar_is_checked_and_read_to_its_end(dsarc, module):
    stream = tar_of(("a", noise(50_000)))
    piped(
        module.compress(stream[:9000]) + module.compress(stream[9000:]), "pack", "-", "-o", "a.dsa"
    )
    assert dsarc("cat", "a.dsa", "a").out == noise(50_000)
    piped(flipped(module.compress(stream), 20_000), "pack", "-", "-o", "b.dsa", code=1)
    second = module.compress(stream + tar_of(("b", b"2")))
    assert b"left out" in piped(second, "pack", "-", "-o", "c.dsa", code=3)
