import os
import stat
import subprocess
import sys
from pathlib import Path

import pytest
from making import contents, snapshot, write_tree

from dsarc.archive.packing import inputs
from dsarc.fs.paths import open_long
from dsarc.fs.source import Source
from dsarc.fs.stamps import Stamp
from dsarc.members import Kind, Member

as_root = pytest.mark.skipif(os.geteuid() != 0, reason="needs root")
ODD_NAMES = [b"\xff\xfe", b"new\nline", b"\x1b[31m", b"-rf", b"n" * 255, b"[a]*", b"back\\slash"]


def round_trip(dsarc, *flags):
    dsarc.pack("data")
    dsarc.unpack(*flags)
    assert snapshot("out/data") == snapshot("data")


def forge(dsarc, monkeypatch, members):
    """Packs members that no folder could hold."""
    Path("source").write_bytes(b"evil")
    sources = [Source(m, b"source", Stamp.of(os.stat("source"))) for m in members]
    monkeypatch.setattr(inputs, "gather", lambda *_: sources)
    dsarc.pack("source")


def test_names_modes_times_and_links_come_back(dsarc):
    root = write_tree("data", dict.fromkeys(ODD_NAMES, b"x") | {"locked/file": b"y", "empty": b""})
    (root / "hollow").mkdir()
    for name, target in [("dangling", "/nowhere"), ("loop", "loop"), ("up", "..")]:
        (root / name).symlink_to(target)
    os.mkfifo(root / "fifo")
    os.chmod(root / "locked/file", 0o4500)
    os.chmod(root / "locked", 0o555)
    os.utime(root / "empty", ns=(0, -1_234_567_890_123_456_789))
    os.utime(root / "-rf", ns=(0, 10**19 + 7))
    round_trip(dsarc)
    round_trip(dsarc, "--force")


def test_odd_names_are_escaped_and_can_be_chosen(dsarc):
    dsarc.pack(write_tree("data", {name: name for name in ODD_NAMES}))
    assert {"data/\\xff\\xfe", "data/new\\nline", "data/\\x1b[31m", "data/back\\\\slash"} < {
        *dsarc.names()
    }
    assert all(dsarc("cat", "a.dsa", b"data/" + name).out == name for name in ODD_NAMES)


def test_a_path_longer_than_the_system_takes_comes_back(dsarc):
    folder = os.open(".", os.O_RDONLY)
    parts = ["data", *["d" * 200] * 30]
    for part in parts:
        os.mkdir(part, dir_fd=folder)
        folder = os.open(part, os.O_RDONLY, dir_fd=folder)
    os.write(os.open("f", os.O_CREAT | os.O_WRONLY, dir_fd=folder), b"deep")
    dsarc.pack("data")
    dsarc.unpack()
    assert os.read(open_long("/".join(["out", *parts, "f"]).encode(), os.O_RDONLY), 9) == b"deep"


@as_root
def test_owners_and_devices_come_back(dsarc):
    root = write_tree("data", {"file": b"x"})
    os.chown(root / "file", 54321, 12345)
    os.chmod(root / "file", 0o6755)
    try:
        os.mknod(root / "device", stat.S_IFCHR | 0o600, os.makedev(1, 3))
    except PermissionError:
        pytest.skip("devices cannot be made here")
    round_trip(dsarc)


def test_extended_attributes_come_back(dsarc):
    root = write_tree("data", {"file": b"x"})
    try:
        os.setxattr(root / "file", "user.note", b"\0\xff")
        os.setxattr(root, "user.empty", b"")
    except OSError:
        pytest.skip("this file system has no extended attributes")
    round_trip(dsarc)


def test_a_refused_attribute_is_a_warning(dsarc, monkeypatch):
    forge(
        dsarc,
        monkeypatch,
        [Member(b"f", Kind.FILE, 0o640, 5, size=4, xattrs=((b"odd.name", b""),))],
    )
    assert "the attribute odd.name could not be set" in dsarc.unpack().err
    assert (Path("out/f").read_bytes(), os.stat("out/f").st_mtime_ns) == (b"evil", 5)


def test_hard_links_stay_linked_and_stand_alone(dsarc):
    root = write_tree("data", {"a": b"shared", "copy": b"shared"})
    os.link(root / "a", root / "b")
    os.link(root / "a", root / "c")
    round_trip(dsarc)
    assert [os.stat(f"out/data/{name}").st_nlink for name in ("a", "b", "c", "copy")] == [
        3,
        3,
        3,
        1,
    ]
    dsarc.unpack("data/b", "data/c")
    assert contents("out/data") == {"b": b"shared", "c": b"shared"}
    assert os.path.samefile("out/data/b", "out/data/c")


def test_holes_stay_holes(dsarc):
    with open(write_tree("data", {}) / "sparse", "wb") as file:
        file.seek(20_000_000)
        file.write(b"island")
        file.truncate(40_000_000)
    dsarc.pack("data", "--level", "fast")
    dsarc.unpack()
    assert snapshot("out/data") == snapshot("data")
    assert os.stat("out/data/sparse").st_blocks <= os.stat("data/sparse").st_blocks + 64


def test_one_member_brings_the_modes_of_its_folders(dsarc):
    os.chmod(write_tree("data", {"a/b/f": b"x", "other": b"y"}) / "a", 0o710)
    dsarc.pack("data")
    dsarc.unpack("data/a/b/f")
    assert (contents("out"), stat.S_IMODE(os.stat("out/data/a").st_mode)) == (
        {"data/a/b/f": b"x"},
        0o710,
    )


def test_without_metadata_only_the_execute_bit_counts(dsarc):
    root = write_tree("data", {"run": b"x", "plain": b"y"})
    os.chmod(root / "run", 0o700)
    archive = dsarc.pack("data", "--no-metadata")
    os.chmod(root / "plain", 0o400)
    os.utime(root / "plain", (1, 1))
    assert dsarc.pack("data", "--no-metadata") == archive
    dsarc.unpack()
    assert [os.stat(f"out/data/{name}").st_mode & 0o700 for name in ("run", "plain")] == [
        0o700,
        0o600,
    ]


def test_nothing_is_overwritten_without_force(dsarc):
    dsarc.pack(write_tree("data", {"a": b"new", "b": b"new"}))
    write_tree("out", {"data/b": b"old"})
    assert "out/data/b already exists" in dsarc("unpack", "a.dsa", "-o", "out", code=1).err
    assert contents("out/data") == {"b": b"old"}
    dsarc("unpack", "a.dsa", "-o", "out", "--force")
    assert contents("out/data") == contents("data")


@pytest.mark.parametrize("flags", [(), ("--force",)])
def test_nothing_is_written_outside_the_target(dsarc, monkeypatch, tmp_path, flags):
    outside = write_tree("outside", {"kept": b"kept"}).absolute()
    names = [b"../x", bytes(tmp_path / "y"), b"a/../../z", b"link/kept", b"link/new", b"fine"]
    members = [Member(name, Kind.FILE, 0o644, size=4) for name in names]
    members += [
        Member(b"link", Kind.SYMLINK, target=bytes(outside)),
        Member(b"link/l", Kind.SYMLINK, target=b"t"),
    ]
    forge(dsarc, monkeypatch, members)
    assert "../x: not restored" in dsarc.unpack(*flags, code=1).err
    assert sorted(os.listdir()) == ["a.dsa", "out", "outside", "source"]
    assert (os.listdir(outside), contents(outside)) == (["kept"], {"kept": b"kept"})
    assert Path("out/fine").read_bytes() == b"evil"


@pytest.mark.parametrize(("flags", "code"), [((), 1), (("--force",), 0)])
def test_links_already_in_the_target_are_not_followed(dsarc, flags, code):
    dsarc.pack(write_tree("data", {"sub/kept": b"new", "file": b"new"}))
    outside = write_tree("outside", {"kept": b"kept"}).absolute()
    (write_tree("out/data", {}) / "sub").symlink_to(outside)
    Path("out/data/file").symlink_to(outside / "kept")
    dsarc("unpack", "a.dsa", "-o", "out", *flags, code=code)
    assert contents(outside) == {"kept": b"kept"}


@pytest.mark.parametrize("flags", [(), ("--force",)])
def test_names_that_the_file_system_folds_together_are_reported(dsarc, monkeypatch, flags):
    dsarc.pack(write_tree("data", {"A": b"upper", "a": b"lower"}))
    for call in ("open", "lstat", "rename"):
        real = getattr(os, call)

        def folding(*given, real=real, **named):
            return real(*(a.lower() if a == b"A" else a for a in given), **named)

        monkeypatch.setattr(os, call, folding)
    assert "data/a: not restored" in dsarc.unpack(*flags, code=1).err
    assert contents("out/data") == {"a": b"upper"}


@as_root
def test_a_user_without_rights_skips_what_is_unreadable_and_fills_read_only_folders(
    dsarc, tmp_path
):
    root = write_tree("data", {"locked/file": b"x", "secret": b"y"})
    os.chmod(root / "locked", 0o555)
    os.chmod(root / "secret", 0)
    plain = [
        "setpriv",
        "--bounding-set=-dac_override,-dac_read_search",
        sys.executable,
        "-m",
        "dsarc",
    ]
    packed = subprocess.run([*plain, "pack", "data", "-o", "a.dsa"], capture_output=True, text=True)
    assert (packed.returncode, "data/secret: Permission denied" in packed.stderr) == (3, True)
    for _ in range(2):
        subprocess.run([*plain, "unpack", "a.dsa", "-o", "out", "--force"], check=True)
    assert snapshot("out/data/locked") == snapshot("data/locked")
