"""One writer at a time, and what writers that were killed leave behind."""

import errno
import fcntl
import os
import tempfile
from pathlib import Path
from unittest.mock import Mock

import pytest
from killing import killed, stopped
from making import noise, picture, png, write_tree

pytestmark = pytest.mark.filterwarnings("ignore:.*fork")
WRITERS = [
    "append a.dsa more",
    "rm a.dsa data/a",
    "compact a.dsa",
    "pack more -o a.dsa --force",
    "repair other.dsa -o a.dsa --force",
]


@pytest.fixture
def before(dsarc):
    dsarc.pack(write_tree("more", {"b": noise(3000, 1)}), archive="other.dsa")
    return dsarc.pack(write_tree("data", {"a": noise(3000)}))


def beside():
    return sorted(path.name for path in Path().glob("a.dsa?*"))


@pytest.mark.parametrize("nfs", [False, True])
@pytest.mark.parametrize("first", WRITERS)
def test_every_writer_keeps_out_every_other(dsarc, before, monkeypatch, first, nfs):
    if nfs:
        monkeypatch.setattr(fcntl, "flock", fcntl.lockf)
    write_tree("images", {"a.png": png(picture())})
    with stopped(first.split(), written=40) as ended:
        for second in [*WRITERS, "train images -o a.dsa --force"]:
            assert "another dsarc" in dsarc(*second.split(), code=1).err
    assert (ended, beside()) == ([0], [])
    dsarc("verify", "a.dsa")


@pytest.mark.parametrize("first", WRITERS[3:])
def test_so_it_does_before_the_archive_exists(dsarc, before, first):
    os.unlink("a.dsa")
    with stopped(first.split(), written=40) as ended:
        for second in WRITERS[3:]:
            assert "another dsarc" in dsarc(*second.split(), code=1).err
    assert (ended, beside(), dsarc.names()) == ([0], [], ["more", "more/b"])


@pytest.mark.parametrize("command", WRITERS)
def test_a_file_system_without_locks_is_mentioned_once(dsarc, before, monkeypatch, command):
    monkeypatch.setattr(fcntl, "flock", Mock(side_effect=OSError(errno.ENOLCK, "No locks")))
    assert dsarc(*command.split(), "-q").err.count("a.dsa cannot be locked") == 1


@pytest.mark.parametrize("command", WRITERS[:3])
def test_a_writer_whose_archive_is_replaced_fails(dsarc, before, command):
    other = Path("other.dsa").read_bytes()
    with stopped(command.split(), written=40) as ended:
        os.rename("other.dsa", "a.dsa")
    assert (ended, Path("a.dsa").read_bytes()) == ([1], other)


@pytest.mark.parametrize("second", WRITERS)
@pytest.mark.parametrize("first", WRITERS)
def test_what_a_kill_leaves_is_removed_or_named(dsarc, before, first, second):
    assert killed(first.split(), written=40) is None
    assert beside() and Path("a.dsa").read_bytes().startswith(before)
    said = dsarc(*second.split(), "-q").err
    assert all(name in said for name in beside()) and set(beside()) <= {"a.dsa.partial"}
    dsarc("verify", "a.dsa")


def test_so_is_the_temporary_file_of_an_upload(dsarc, before, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(write_tree("tmp", {}).absolute()))
    command = ["pack", "data", "-o", f"local://{os.getcwd()}/far.dsa", "--force"]
    assert killed(command, written=40) is None
    [left] = os.listdir("tmp")
    with stopped(command, written=40) as ended:
        dsarc("pack", "data", "-o", f"local://{os.getcwd()}/another.dsa")
        assert len(os.listdir("tmp")) == 1 and left not in os.listdir("tmp")
    assert (ended, os.listdir("tmp"), Path("far.dsa").read_bytes()) == ([0], [], before)


def test_a_file_that_only_looks_like_a_leftover_is_named_and_kept(dsarc, before):
    Path("a.dsa.20240101.tmp").write_bytes(before)
    assert "a.dsa.20240101.tmp" in dsarc("compact", "a.dsa").err
    assert Path("a.dsa.20240101.tmp").read_bytes() == before


def test_a_leftover_can_be_repaired_but_not_over_itself(dsarc, before):
    os.rename("a.dsa", "a.dsa.dsarc.tmp")
    dsarc("repair", "a.dsa.dsarc.tmp", "-o", "a.dsa", code=1)
    dsarc("repair", "a.dsa.dsarc.tmp", "-o", "b.dsa")
    assert Path("a.dsa.dsarc.tmp").read_bytes() == Path("b.dsa").read_bytes() == before


def test_long_names_that_begin_alike_have_their_own_working_files(dsarc, before):
    names = ["x" * 254 + end for end in "ab"]
    with stopped(["pack", "data", "-o", names[0]], written=40) as ended:
        dsarc("pack", "more", "-o", names[1])
    assert (ended, dsarc.names(archive=names[0])) == ([0], ["data", "data/a"])


@pytest.mark.parametrize("command", [*WRITERS[2:4], "repair a.dsa -o b.dsa"])
def test_a_private_archive_stays_private(dsarc, before, command):
    os.chmod("a.dsa", 0o600)
    dsarc(*command.split())
    assert {path.stat().st_mode & 0o777 for path in Path().glob("?.dsa")} == {0o600}


@pytest.mark.parametrize("command", ["append pipe data", "rm pipe data", "compact pipe"])
def test_a_named_pipe_is_refused(dsarc, before, command):
    os.mkfifo("pipe")
    assert "pipe is a pipe" in dsarc(*command.split(), code=2).err
