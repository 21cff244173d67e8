"""Restored files have the rights and the hard links that were stored, with or without root."""

import errno
import os
import stat
import subprocess
import sys
from pathlib import Path

import pytest
from killing import killed, stopped
from making import contents, inodes, noise, set_acl, snapshot, write_tree

as_root = pytest.mark.skipif(os.geteuid() != 0, reason="needs root")
pytestmark = pytest.mark.filterwarnings("ignore:.*fork")


def run(*arguments, stdin=None, prefix=(), **more):
    command = [*prefix, sys.executable, "-m", "dsarc", *arguments]
    return subprocess.run(command, input=stdin, capture_output=True, check=True, **more)


@pytest.mark.parametrize("force", [False, True])
def test_nothing_inherits_an_acl_from_the_target(dsarc, force):
    root = write_tree("data", {"sub/file": b"1", "large": bytes(2_000_000), "shared/old": b"2"})
    os.mkfifo(root / "fifo")
    set_acl(root / "shared", "default", owner=7, user=5, group=0, mask=5, other=0)
    dsarc.pack("data")
    set_acl(write_tree("out", {}), "default", owner=7, user=7, group=7, mask=7, other=7)
    if force:
        write_tree("out/data", {"sub/file": b"old"})
    for _ in range(1 + force):
        dsarc("unpack", "a.dsa", "-o", "out", *["--force"] * force)
        assert snapshot("out/data") == snapshot("data")


def test_a_refused_acl_does_not_give_its_mask_to_the_group(dsarc, monkeypatch):
    file = write_tree("data", {"f": b"1"}) / "f"
    set_acl(file, "access", owner=6, user=6, group=4, mask=6, other=0)
    dsarc.pack("data")
    monkeypatch.setattr(os, "setxattr", lambda *_: os.read(-1, 1))
    assert "posix_acl_access could not be set" in dsarc.unpack("-q").err
    assert (file.stat().st_mode & 0o777, os.stat("out/data/f").st_mode & 0o777) == (0o660, 0o640)


@as_root
@pytest.mark.parametrize("umask", [0o022, 0o277])
def test_a_read_only_acl_costs_no_attribute_without_the_rights_of_root(dsarc, umask):
    root = write_tree("data", {"sub/f": b"1"})
    for path in (root / "sub/f", root / "sub"):
        os.setxattr(path, "user.note", b"kept")
        set_acl(path, "access", owner=5, user=4, group=0, mask=4, other=0)
    dsarc.pack("data")
    os.mkdir("out")
    plain = ["setpriv", "--bounding-set=-dac_override,-dac_read_search,-fowner"]
    run("unpack", "a.dsa", "-o", "out", prefix=plain, umask=umask)
    assert snapshot("out/data") == snapshot("data")


@as_root
def test_a_user_keeps_the_stored_group_in_a_folder_that_hands_down_another(dsarc, monkeypatch):
    os.chmod(write_tree("data", {"run": b"1"}) / "run", 0o2750)
    dsarc.pack("data")
    os.chown(write_tree("out", {}), 0, 4321)
    os.chmod("out", 0o2777)
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    dsarc("unpack", "a.dsa", "-o", "out")
    assert snapshot("out/data") == snapshot("data")


@as_root
def test_a_set_id_bit_is_not_lent_to_another_user(dsarc, monkeypatch):
    os.chown(file := write_tree("data", {"run": b"1"}) / "run", 4321, 0)
    os.chmod(file, 0o6755)
    dsarc.pack("data")
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    assert "data/run: a set-ID bit is left off" in dsarc.unpack("-q").err
    assert stat.S_IMODE(os.stat("out/data/run").st_mode) == 0o2755


@as_root
@pytest.mark.parametrize(("mode", "count"), [(0o640, 1), (0o644, 0)])
def test_rights_that_fall_to_another_group_are_mentioned(dsarc, monkeypatch, mode, count):
    for file in write_tree("data", {"a": b"1", "b": b"2"}).iterdir():
        os.chown(file, 0, 4321)
        os.chmod(file, mode)
    dsarc.pack("data")
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    monkeypatch.setattr(os, "chown", lambda *_, **__: os.read(-1, 1))
    assert dsarc.unpack("-q").err.count("its group could not be restored") == count


def test_a_member_with_the_name_of_a_leftover_is_not_removed(dsarc):
    file = write_tree("data", {".dsarc-" + "0" * 16: b"1", "b": b"2"}) / (".dsarc-" + "0" * 16)
    os.chmod(file, 0o600)
    dsarc.pack("data")
    for member in (file, "data/b"):
        dsarc("unpack", "a.dsa", "-o", "out", member)
    assert contents("out/data") == contents("data")


@pytest.mark.parametrize("piped", [False, True])
def test_nothing_is_open_to_others_before_it_has_its_rights(dsarc, monkeypatch, piped):
    dsarc.pack(write_tree("data", {"sub/f": noise(5000)}))
    with open("a.dsa") as archive:
        saved = os.dup(0)
        os.dup2(archive.fileno(), 0)
        try:
            command = ["unpack", "-" if piped else "a.dsa", "-o", "out"]
            with stopped(command, written=100 + piped * os.path.getsize("a.dsa")) as ended:
                modes = {path.stat().st_mode & 0o77 for path in Path("out").rglob("*")}
        finally:
            os.dup2(saved, 0)
    assert (modes, ended, snapshot("out/data")) == ({0}, [0], snapshot("data"))


def test_a_folder_that_is_only_implied_gets_the_usual_mode(dsarc):
    dsarc.pack(write_tree("data", {"f": b"1"}), "--into", "above")
    dsarc.unpack()
    assert os.stat("out/above").st_mode == os.stat("data").st_mode


def test_an_existing_folder_that_is_more_open_is_mentioned(dsarc):
    os.chmod(write_tree("data", {"f": b"1"}), 0o700)
    dsarc.pack("data")
    os.chmod(write_tree("out/data", {}), 0o755)
    assert "keeps its mode 755" in dsarc("unpack", "a.dsa", "-o", "out").err


class TestHardLinks:
    @pytest.fixture(params=["file", "pipe", "tar", "compacted", "through tar"])
    def restore(self, request, dsarc):
        def unpack():
            if request.param == "compacted":
                dsarc("compact", "a.dsa")
            elif request.param == "through tar":
                run("pack", "-", "-fo", "a.dsa", stdin=dsarc("unpack", "a.dsa", "--tar").out)
            if request.param == "pipe":
                run("unpack", "-", "-o", "out", stdin=Path("a.dsa").read_bytes())
            elif request.param == "tar":
                stream = dsarc("unpack", "a.dsa", "--tar").out
                subprocess.run(["tar", "-xpC", write_tree("out", {})], input=stream, check=True)
            else:
                dsarc.unpack()
            return inodes("out/data")

        return unpack

    def test_every_kind_stays_linked(self, dsarc, restore):
        root = write_tree("data", {"file": b"1", "empty": b"", "empty too": b""})
        os.mkfifo(root / "fifo")
        os.symlink("file", root / "link")
        for name in ("file", "empty", "fifo", "link"):
            os.link(root / name, root / f"{name}2", follow_symlinks=False)
        dsarc.pack("data")
        assert restore() == inodes("data")
        assert snapshot("out/data") == snapshot("data")

    @pytest.mark.parametrize("data", [b"", b"key"])
    def test_a_link_does_not_join_a_later_file_of_the_same_name(self, dsarc, restore, data):
        os.chmod(write_tree("data", {"a": data}) / "a", 0o600)
        for name in "bc":
            os.link("data/a", f"data/{name}")
        dsarc.pack("data")
        for name in "abc":
            os.unlink(f"data/{name}")
        os.link(write_tree("data", {"a": data}) / "a", "data/d")
        dsarc("append", "a.dsa", "data")
        assert restore() == [["a", "d"], ["b", "c"]]
        assert os.stat("out/data/b").st_mode & 0o777 == 0o600

    def test_a_name_that_is_appended_alone_stays_linked(self, dsarc, restore):
        os.link(write_tree("data", {"a": b"1", "sub/other": b"2"}) / "a", "data/sub/b")
        dsarc.pack("data")
        assert "nothing is new" in dsarc("append", "a.dsa", "data/sub", "--into", "data").err
        assert restore() == [["a", "sub/b"]]

    def test_a_target_without_them_gets_a_copy_and_a_message(self, dsarc, monkeypatch):
        os.link(write_tree("data", {"a": b"1"}) / "a", "data/b")
        dsarc.pack("data")

        def refuse(*_, **__):
            raise OSError(errno.EPERM, "Operation not permitted")

        monkeypatch.setattr(os, "link", refuse)
        assert "data/b becomes a copy of data/a" in dsarc.unpack().err
        assert contents("out/data") == contents("data")


class TestFoldedNames:
    @pytest.fixture
    def exfat(self, dsarc):
        """There, each spelling of a name has an inode number of its own."""
        with open("image", "wb") as image:
            image.truncate(8 << 20)
        os.mkdir("card")
        try:
            subprocess.run(["mkfs.exfat", "image"], capture_output=True, check=True)
            device = subprocess.check_output(["losetup", "-f", "--show", "image"]).strip()
        except (OSError, subprocess.CalledProcessError):
            pytest.skip("exFAT cannot be set up here")
        try:
            if subprocess.run(["mount.exfat-fuse", device, "card"], capture_output=True).returncode:
                pytest.skip("exFAT cannot be mounted here")
            yield Path("card")
            subprocess.run(["umount", "card"], check=True)
        finally:
            subprocess.run(["losetup", "-d", device], check=True)

    @pytest.mark.parametrize("runs", [[[]], [["--force"]], [[], ["--force"]]])
    @pytest.mark.parametrize("names", [("A", "a"), ("É", "é"), ("D/x", "d/x"), ("D/x", "d")])
    def test_the_second_is_reported_and_not_written(self, dsarc, exfat, names, runs):
        dsarc.pack(write_tree("data", dict(zip(names, (b"1", b"2"), strict=True))), "--no-metadata")
        for flags in runs:
            said = dsarc("unpack", "a.dsa", "-o", exfat, *flags, code=1).err
            assert f"data/{names[1]}: not restored: this file system takes another" in said
            assert contents(exfat / "data") == {names[0]: b"1"}

    def test_the_archive_is_known_under_any_spelling(self, dsarc, exfat):
        archive = dsarc.pack(write_tree("data", {"A.DSA": b"junk"}), archive="card/a.dsa")
        os.mkdir("card/data")
        os.rename("card/a.dsa", "card/data/a.dsa")
        said = dsarc("unpack", "card/DATA/a.dsa", "-o", "card", "--force", code=1).err
        assert "the archive that is being read" in said
        dsarc("repair", "card/data/a.dsa", "-o", "card/data/A.dsa", "--force", code=1)
        assert contents(exfat) == {"data/a.dsa": archive}
        dsarc("append", "card/DATA/A.dsa", "card/data")
        assert dsarc.names(archive="card/data/a.dsa") == ["data", "data/A.DSA"]

    def test_that_it_keeps_no_modes_is_said_once(self, dsarc, exfat):
        dsarc.pack(write_tree("data", {"a": b"1", "b": b"2"}))
        assert dsarc("unpack", "a.dsa", "-o", exfat, "-q").err.count("does not keep modes") == 1

    def test_an_edit_there_is_seen_though_it_has_no_change_time(self, dsarc, exfat):
        for data in (b"old", b"new"):
            os.utime(write_tree(exfat / "data", {"a": data}) / "a", (1e9, 1e9))
            dsarc("append", "a.dsa", "card/data") if data == b"new" else dsarc.pack("card/data")
        assert dsarc("cat", "a.dsa", "data/a").out == b"new"

    def test_where_they_differ_both_are_replaced(self, dsarc):
        dsarc.pack(write_tree("data", {"A": b"1", "a": b"2", "D/x": b"3", "d/x": b"4"}))
        write_tree("out/data", {"a": b"old", "d/x": b"old"})
        for _ in range(2):
            dsarc("unpack", "a.dsa", "-o", "out", "--force")
            assert contents("out/data") == contents("data")


@pytest.mark.parametrize("member", ["x.dsa", "x.dsa/inner"])
@pytest.mark.parametrize("name", ["s/x.dsa", "-"])
def test_force_never_replaces_the_archive_that_is_read(dsarc, member, name):
    archive = dsarc.pack(write_tree("from/s", {member: b"old", "z": b"z"}))
    write_tree("s", {"x.dsa": archive})
    with open("s/x.dsa") as stdin:
        command = [sys.executable, "-m", "dsarc", "unpack", name, "--force"]
        result = subprocess.run(command, stdin=stdin, capture_output=True)
    assert (result.returncode, b"the archive that is being read" in result.stderr) == (1, True)
    assert contents("s") == {"x.dsa": archive, "z": b"z"}


def test_the_next_unpack_removes_what_a_killed_one_left_but_not_what_one_writes(dsarc):
    dsarc.pack(write_tree("data", {"large": noise(2_000_000)}))
    dsarc.pack(write_tree("other/data", {"small": b"1"}), archive="b.dsa")
    assert killed(["unpack", "a.dsa", "-o", "out"], written=1000) is None
    [left] = os.listdir("out/data")
    with stopped(["unpack", "a.dsa", "-o", "out"], written=1000) as ended:
        assert left not in os.listdir("out/data")
        assert "unless that still runs" in dsarc("unpack", "b.dsa", "-o", "out").err
    assert (ended, contents("out/data")) == ([0], contents("data") | {"small": b"1"})
