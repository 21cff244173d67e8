"""Tar streams as GNU tar and bsdtar really write and read them."""

import bz2
import io
import lzma
import os
import shutil
import signal
import stat
import subprocess
import sys
import tarfile
import time
from contextlib import suppress
from pathlib import Path

import pytest
import zstandard
from making import contents, inodes, noise, set_acl, snapshot, write_tree

DSARC = [sys.executable, "-m", "dsarc"]
GNU = ["tar", "--acls", "--xattrs", "--xattrs-include=*"]
BSD = ["bsdtar"]
ODD_ATTRIBUTES = {b"user.a=b": b"1", b"user.%3D": b"2"}
UTF_8 = os.environ | {"LC_ALL": "C.UTF-8"}


def run(*command, data=None, check=True):
    if not shutil.which(command[0]):
        pytest.skip(f"{command[0]} is not installed")
    return subprocess.run(
        command, input=data, stdout=subprocess.PIPE, check=check, env=UTF_8
    ).stdout


@pytest.fixture
def pack(dsarc, monkeypatch):
    def from_stream(stream, *flags, code=0):
        Path("in.tar").write_bytes(stream)
        with open("in.tar") as file:
            monkeypatch.setattr(sys, "stdin", file)
            return dsarc("pack", "-", "-fo", "a.dsa", "--level", "fast", *flags, code=code).err

    return from_stream


def sparse_file(path, size, *places):
    with open(path, "wb") as file:
        for place in places:
            file.seek(place)
            file.write(noise(5000, place))
        file.truncate(size)


@pytest.fixture
def tree(dsarc):
    """Every kind of member and of metadata."""
    names = [
        "plain",
        "é" * 120,
        "d" * 90 + "/" + "e" * 90,
        "new\nline",
        "acl",
        "shared/old",
        "\u00e9",
        "e\u0301",
        b"\xff",
    ]
    root = write_tree("data", {name: noise(700) for name in names} | {"empty": b""})
    sparse_file(root / ("s" * 150), 3_000_000, 1 << 20)
    sparse_file(root / "ends in data", (1 << 20) + 5000, 0, 1 << 20)
    sparse_file(root / "all hole", 1_000_000)
    os.mkdir(root / "hollow", 0o1700)
    os.mkfifo(root / "fifo")
    os.symlink("t" * 200, root / "link")
    for name in ("plain", "all hole", "link"):
        os.link(root / name, root / f"{name} again", follow_symlinks=False)
    for name, value in {"user.é x": b"\0\xff\n", "user.50%": b"", b"user.\xff": b"1"}.items():
        os.setxattr(root / "plain", name, value)
    set_acl(root / "acl", "access", owner=6, user=6, group=0, mask=6, other=0)
    set_acl(root / "shared", "default", owner=7, user=5, group=4, mask=5, other=0)
    with suppress(PermissionError):
        os.chown(root / "empty", 3_000_000, 4321)
        os.mknod(root / "null", stat.S_IFCHR | 0o600, os.makedev(1, 3))
        os.mknod(root / "disk", stat.S_IFBLK | 0o600, os.makedev(259, 300_000))
    os.chmod(root / "empty", 0o6751)
    os.utime(root / "empty", ns=(0, -5 * 10**9))
    os.utime(root / "acl", ns=(0, 9 * 10**18 + 1))
    return root


def described(root):
    files = [path for path in Path(root).iterdir() if path.is_file()]
    holes = {path.name for path in files if path.stat().st_blocks * 512 < path.stat().st_size / 10}
    return snapshot(root), inodes(root), holes


@pytest.mark.parametrize(
    ("program", "writing"), [(GNU, ["-S", "--format=pax"]), (BSD, ["--format=pax"])]
)
def test_a_tree_goes_through_tar_and_back_and_through_the_mount(
    dsarc, pack, tree, program, writing
):
    original = described(tree)
    assert len(original[2]) == 4
    dsarc.pack("data", "--level", "fast")
    os.mkdir("there")
    run(*program, "-xpf", "-", "-C", "there", data=dsarc("unpack", "a.dsa", "--tar").out)
    assert described("there/data") == original
    pack(run(*program, *writing, "-cf", "-", "-C", "there", "data"))
    dsarc.unpack()
    assert described("out/data") == original
    if not (os.access("/dev/fuse", os.W_OK) and shutil.which("fusermount3")):
        pytest.skip("nothing can be mounted here")
    with subprocess.Popen([*DSARC, "mount", "a.dsa", write_tree("view", {})]) as mount:
        try:
            while not os.path.ismount("view"):
                assert mount.poll() is None
                time.sleep(0.05)
            run("cp", "-a", "view/data", "copy")
        finally:
            mount.terminate()
    assert described("copy") == original


def test_its_own_stream_gives_the_same_archive(dsarc, pack, tree):
    for name, value in ODD_ATTRIBUTES.items():
        os.setxattr(tree / "acl", name, value)
    archive = dsarc.pack("data", "--level", "fast")
    pack(dsarc("unpack", "a.dsa", "--tar").out)
    assert Path("a.dsa").read_bytes() == archive


def test_pythons_tarfile_reads_a_sparse_file_with_a_long_name(dsarc, tree):
    dsarc.pack("data", "--level", "fast")
    with tarfile.open(fileobj=io.BytesIO(dsarc("unpack", "a.dsa", "--tar").out)) as tar:
        assert tar.extractfile("data/" + "s" * 150).read() == (tree / ("s" * 150)).read_bytes()


@pytest.mark.parametrize(
    "program",
    [GNU, [*BSD, "--format=pax"], [*BSD, "--format=pax", "--options=xattrheader=LIBARCHIVE"]],
)
def test_attribute_names_that_need_escaping_go_both_ways(dsarc, pack, program):
    file = write_tree("data", {"f": b"1"}) / "f"
    for name, value in ODD_ATTRIBUTES.items():
        os.setxattr(file, name, value)
    pack(run(*program, "-cf", "-", "data"))
    dsarc.unpack()
    assert snapshot("out/data") == snapshot("data")
    reading = GNU if program == GNU else BSD
    run(*reading, "-xpC", write_tree("there", {}), data=dsarc("unpack", "a.dsa", "--tar").out)
    assert {name: os.getxattr("there/data/f", name) for name in ODD_ATTRIBUTES} == ODD_ATTRIBUTES


@pytest.mark.parametrize("name", [b"short", b"long" * 50, b"\xff\xfe", "é".encode()])
@pytest.mark.parametrize("form", ["gnu", "0.0", "0.1", "1.0"])
def test_every_sparse_format_with_any_name(dsarc, pack, name, form):
    path = write_tree("data", {"z": b"after"}) / os.fsdecode(name)
    sparse_file(path, 3_000_001, *range(0, 2_900_000, 90_000))
    flags = ["--format=gnu"] if form == "gnu" else ["--format=pax", f"--sparse-version={form}"]
    pack(run("tar", "-S", *flags, "-cf", "-", path, "data/z"))
    dsarc.unpack()
    assert contents("out/data") == contents("data")
    assert os.stat("out" / path).st_blocks <= path.stat().st_blocks + 8


def pax_stream(records, data=b"", **fields):
    with tarfile.open(fileobj=(out := io.BytesIO()), mode="w") as tar:
        entry = tarfile.TarInfo("f")
        entry.pax_headers, entry.size = records, len(data)
        for field, value in fields.items():
            setattr(entry, field, value)
        tar.addfile(entry, io.BytesIO(data))
        tar.addfile(tarfile.TarInfo("last"))
    return out.getvalue()


def test_a_sparse_file_whose_stored_size_is_in_a_record(dsarc, pack):
    """As for one with more than 8 GiB of data."""
    records = {"GNU.sparse.major": "1", "GNU.sparse.minor": "0", "GNU.sparse.name": "real"}
    data = b"1\n9000\n3\n".ljust(512, b"\0") + b"abc"
    pack(pax_stream(records | {"GNU.sparse.realsize": "9999", "size": str(len(data))}, data))
    dsarc.unpack()
    assert contents("out") == {"real": (bytes(9000) + b"abc").ljust(9999, b"\0"), "last": b""}


@pytest.mark.parametrize("acl", ["user::rw-,user:no such:rw-,group::---,mask::rw-,other::---", "?"])
def test_an_acl_that_cannot_be_kept_gives_nobody_more(dsarc, pack, acl):
    said = pack(pax_stream({"SCHILY.acl.access": acl}, mode=0o660), code=3)
    dsarc.unpack()
    assert "f is stored without its ACL" in said
    assert (stat.S_IMODE(os.stat("out/f").st_mode), os.listxattr("out/f")) == (0o600, [])


@pytest.mark.parametrize("form", ["gnu", "oldgnu", "pax"])
def test_incremental_archives(dsarc, pack, form):
    command = ["tar", f"--format={form}", "-g", "state", "-cf", "-", "data"]
    write_tree("data", {"a": b"1", "d" * 120 + "/b": b"2"})
    time.sleep(0.05)  # or tar would take the files for newer than its state
    assert "incremental" not in pack(run(*command))
    dsarc("verify", "a.dsa", "--against", "data")
    write_tree("data", {"c": b"3"})
    assert "It lacks 2 of the files" in pack(run(*command), "-q")
    assert dsarc.names() == ["data", "data/c", "data/" + "d" * 120]


@pytest.mark.parametrize("form", ["v7", "ustar"])
def test_old_formats(dsarc, pack, form):
    write_tree("data", {"a": b"1"} | ({"d" * 90 + "/" + "e" * 90: b"2"} if form == "ustar" else {}))
    pack(run("tar", f"--format={form}", "-cf", "-", "data"))
    dsarc("verify", "a.dsa", "--against", "data")


@pytest.mark.parametrize("form", ["gnu", "pax"])
def test_no_volume_passes_for_the_whole(dsarc, pack, form):
    write_tree("data", {"large": noise(30_000)})
    run("tar", f"--format={form}", "-M", "-L", "20", "-cf", "1.tar", "-f", "2.tar", "data")
    assert "not a whole tar stream" in pack(Path("1.tar").read_bytes(), code=1)
    assert "later volume" in pack(Path("2.tar").read_bytes(), code=1)
    assert not os.path.exists("a.dsa")


@pytest.mark.parametrize(("cut", "code"), [(1024, 3), (512, 0)])
def test_a_stream_without_end_blocks_is_stored_but_not_vouched_for(dsarc, pack, cut, code):
    stream = run("tar", "-b1", "-cf", "-", write_tree("data", {"a": noise(999)}))
    assert ("no end blocks" in pack(stream[:-cut], code=code)) == bool(code)
    dsarc("verify", "a.dsa", "--against", "data")


def test_zstd_in_several_frames_is_read_and_a_cut_is_found(dsarc, pack):
    stream = run("tar", "-cf", "-", write_tree("data", {"a": noise(50_000), "b": bytes(3 << 20)}))
    coder, skippable = zstandard.ZstdCompressor(write_checksum=True), b"\x50\x2a\x4d\x18\1\0\0\0?"
    frames = skippable + coder.compress(stream[:9000]) + coder.compress(stream[9000:])
    pack(frames + bytes(5000))
    dsarc("verify", "a.dsa", "--against", "data")
    assert "cut short" in pack(frames[:-2], code=1)
    assert "checksum" in pack(frames[:-4] + bytes(4), code=1)


@pytest.mark.parametrize("module", [bz2, lzma, zstandard])
@pytest.mark.parametrize("padding", [0, 1, 4, 9000])
def test_zeros_may_follow_a_compressed_stream_and_all_else_is_named(dsarc, pack, module, padding):
    stream = run("tar", "-cf", "-", write_tree("data", {"a": noise(5000)}))
    first, rest = (module.compress(own) + bytes(padding) for own in (stream[:2000], stream[2000:]))
    pack(first + rest)
    dsarc("verify", "a.dsa", "--against", "data")
    for more in (module.compress(stream), b"words", stream):
        assert "left out" in pack(first + rest + more, code=3)
    pack(first + stream[2000:], code=1)


def test_entries_that_tarfile_alone_would_misread(dsarc, pack):
    def entry(name, kind=tarfile.REGTYPE, data=b"", form=tarfile.PAX_FORMAT, **fields):
        header = tarfile.TarInfo(name)
        header.type, header.size, header.mtime = kind, len(data), 7
        for field, value in fields.items():
            setattr(header, field, value)
        return header.tobuf(form) + data + bytes(-len(data) % 512)

    long = "d" * 99 + "/file"
    stream = [
        entry("folder/"),
        entry("folder/old/", tarfile.AREGTYPE),
        entry("é/"),
        entry("f" * 99 + "/", tarfile.AREGTYPE),
        entry(long, tarfile.AREGTYPE, b"1", tarfile.GNU_FORMAT),
        entry("late", data=b"2", pax_headers={"mtime": "soon"}),
        entry("link", tarfile.LNKTYPE, b"2", linkname="late", pax_headers={"size": "1"}),
        entry(".", data=b"3"),
    ]
    assert "dsarc: .: its name" in pack(b"".join(stream) + bytes(1024), code=3)
    dsarc.unpack()
    assert contents("out") == {long: b"1", "late": b"2", "link": b"2"}
    assert os.path.isdir("out/folder/old") and os.path.isdir("out/é")
    assert os.stat("out/late").st_mtime == 7


def test_caches_are_left_out_as_from_a_folder(dsarc, pack):
    tag = b"Signature: 8a477f597d28d172789f06886806bc55\n"
    files = {"a/CACHEDIR.TAG": tag, "a/x": b"1", "a/b/CACHEDIR.TAG": tag, "c/CACHEDIR.TAG": b"no"}
    dsarc.pack(write_tree("data", files | {"c/y": b"2"}), "--exclude-caches", archive="b.dsa")
    said = pack(run("tar", "-cf", "-", "data"), "--exclude-caches", "--dereference")
    assert dsarc.names() == dsarc.names(archive="b.dsa")
    assert "do not apply to a tar stream" in said


def test_another_compressor_is_named(pack):
    assert "compressed with lz4" in pack(b"\x04\x22\x4d\x18" + noise(2000), code=1)


class TestFilter:
    @pytest.fixture
    def archive(self, dsarc):
        stream = run("tar", "-cf", "-", write_tree("data", {"a": noise(300_000)}))
        return stream, run(*DSARC, "filter", "--level", "fast", data=stream)

    def test_zeros_after_it_are_padding(self, dsarc, archive):
        Path("a.dsa").write_bytes(padded := archive[1] + bytes(7000))
        assert run(*DSARC, "filter", "-d", data=padded) == archive[0]
        dsarc("verify", "a.dsa")
        Path("a.dsa").write_bytes(padded + b"!")
        dsarc("verify", "a.dsa", code=4)

    def test_after_a_packed_archive_they_may_be_a_lost_generation(self, dsarc):
        Path("a.dsa").write_bytes(dsarc.pack(write_tree("data", {"a": b"1"})) + bytes(7000))
        dsarc("verify", "a.dsa", code=4)

    def test_an_early_close_ends_it_as_it_ends_gzip(self, archive):
        Path("a.dsa").write_bytes(archive[1])
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with (
            open("a.dsa") as file,
            subprocess.Popen([*DSARC, "filter", "-d"], stdin=file, **pipes) as own,
        ):
            own.stdout.read(10)
            own.stdout.close()
            assert (own.wait(), own.stderr.read()) == (-signal.SIGPIPE, b"")
