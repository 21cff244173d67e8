"""Stores in which an upload takes its name by a move, and that move misbehaves."""

import os
from pathlib import Path

import fsspec
import pytest
from fsspec.implementations.local import LocalFileSystem
from serving import small  # noqa: F401

from dsarc.archive.storage.remote import store

# ruff: noqa: F811


@pytest.fixture
def disk(small, monkeypatch):
    """The class of `disk://`, whose methods a test may replace. It has `store/a.dsa`."""

    class Disk(LocalFileSystem):
        protocol, cachable = "disk", False

        @classmethod
        def _strip_protocol(cls, path):
            return os.path.abspath(path.removeprefix("disk://"))

    monkeypatch.setattr(store, "_PAUSES", (0, 0))
    fsspec.register_implementation("disk", Disk, clobber=True)
    Path("store").mkdir()
    Path("store/a.dsa").write_bytes(small)
    return Disk


def append(dsarc, code=0):
    return dsarc("append", "disk://store/a.dsa", "new", "--level", "fast", "-q", code=code).err


def files():
    return {path.name: path.read_bytes() for path in Path("store").iterdir()}


def declines_to_overwrite(_, source, target):
    if not os.path.exists(target):
        os.rename(source, target)


def refuses_to_overwrite(_, source, target):
    os.link(source, target)
    os.unlink(source)


def loses_its_answer(_, source, target):
    os.rename(source, target)
    raise ConnectionError("no answer")


def leaves_the_source(_, source, target):
    Path(target).write_bytes(Path(source).read_bytes())


def copies_half(_, source, target):
    Path(target).write_bytes(Path(source).read_bytes()[:100_000])
    raise OSError("no space")


def moves_only_the_old(_, source, target):
    if not source.endswith(".tmp"):
        os.rename(source, target)


@pytest.mark.parametrize(
    "move", [declines_to_overwrite, refuses_to_overwrite, loses_its_answer, leaves_the_source]
)
def test_the_upload_takes_its_name_and_leaves_nothing(dsarc, disk, move):
    disk.mv = move
    assert not append(dsarc)
    assert [*files()] == ["a.dsa"] and dsarc("cat", "store/a.dsa", "new").out == b"new"


@pytest.mark.parametrize("move", [lambda *_: None, moves_only_the_old])
def test_a_move_that_does_nothing_is_a_failure(dsarc, small, disk, move):
    disk.mv = move
    assert "did not move the upload into place. The new archive is kept" in append(dsarc, 1)
    assert files() == {"a.dsa": small}
    dsarc("repair", "a.dsa", "-o", "disk://store/b.dsa", code=1)


def test_a_move_is_checked_by_more_than_the_size(dsarc, small, disk):
    Path("store/a.dsa").write_bytes(old := b"x" + small[1:])
    disk.mv = lambda _, source, __: source.endswith(".tmp") and os.unlink(source)
    dsarc("repair", "a.dsa", "-fo", "disk://store/a.dsa", code=1)
    assert files() == {"a.dsa": old}


def test_an_old_archive_that_cannot_be_put_back_is_named(dsarc, small, disk):
    disk.mv = lambda _, source, target: target.endswith(".old") and os.rename(source, target)
    said = append(dsarc, 1)
    ((name, data),) = files().items()
    assert f"as {name}." in said and data == small


def test_a_move_that_cuts_the_archive_leaves_the_upload_beside_it(dsarc, disk):
    disk.mv = copies_half
    said = append(dsarc, 1)
    (name,) = files().keys() - {"a.dsa"}
    assert f"as {name}." in said and dsarc("cat", f"store/{name}", "new").out == b"new"


def test_a_temporary_name_that_cannot_be_removed_is_named(dsarc, disk):
    disk.mv, disk.rm_file = leaves_the_source, lambda *_: None
    said = append(dsarc)
    (name,) = files().keys() - {"a.dsa"}
    assert f"{name} may be left" in said


def test_a_writer_that_comes_during_the_upload_is_not_overwritten(dsarc, disk):
    def put_file(_, source, target):
        leaves_the_source(_, source, target)
        Path("store/a.dsa").write_bytes(b"another's")

    disk.put_file = put_file
    assert "was changed" in append(dsarc, 1)
    assert files() == {"a.dsa": b"another's"}


def test_a_name_is_not_taken_for_a_pattern(dsarc, small, disk):
    disk.mv = fsspec.AbstractFileSystem.mv
    dsarc("repair", "a.dsa", "-o", "disk://store/[a].dsa")
    assert files() == {"a.dsa": small, "[a].dsa": small}


def test_a_store_that_hides_its_files_needs_force(dsarc, small, disk):
    def info(*_, **__):
        raise PermissionError("denied")

    disk.info, disk.put_file = info, leaves_the_source
    assert "Use --force" in dsarc("repair", "a.dsa", "-o", "disk://store/b.dsa", code=1).err
    assert "not checked" in dsarc("repair", "a.dsa", "-fo", "disk://store/b.dsa").err
    assert files() == {"a.dsa": small, "b.dsa": small}
