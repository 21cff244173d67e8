import os
import socket
from pathlib import Path

import pytest
from making import contents, noise, write_tree

from dsarc.archive.chunks import intake
from dsarc.archive.packing import chunker, packer
from dsarc.fs.source import SourceReader


@pytest.fixture
def photos(dsarc):
    return write_tree("photos", {"a/1": b"one", "a/2.tmp": b"two", "b/1": b"three"})


def test_every_spelling_of_a_folder_gives_one_archive(dsarc, photos, monkeypatch):
    spellings = ["photos/", "./photos", photos.absolute(), "photos/a/..", "photos/."]
    expected = dsarc.pack("photos")
    assert all(dsarc.pack(spelling) == expected for spelling in spellings)
    assert dsarc.pack(*spellings) == expected
    monkeypatch.chdir("photos")
    assert dsarc.pack(".", archive="../a.dsa") == expected


def test_two_paths_with_one_name_are_refused_by_name(dsarc, photos):
    message = dsarc("pack", "photos/a/1", "photos/b/1", "-o", "a.dsa", code=1).err
    assert "photos/a/1 and photos/b/1" in message
    assert os.listdir() == ["photos"]


def test_the_archive_leaves_itself_out(dsarc, photos):
    for _ in range(2):
        dsarc.pack("photos", archive="photos/a.dsa")
        assert not any("dsa" in name for name in dsarc.names(archive="photos/a.dsa"))


@pytest.mark.parametrize(
    ("glob", "left"),
    [
        ("*.tmp", {"a/1", "b/1"}),
        ("a", {"b/1"}),
        ("photos/b/", {"a/1", "a/2.tmp"}),
        ("a/1", {"a/2.tmp", "b/1"}),
    ],
)
def test_exclude_matches_a_path_from_any_folder_on(dsarc, photos, glob, left):
    dsarc.pack("photos", "--exclude", glob)
    dsarc.unpack()
    assert contents("out/photos").keys() == left


def test_only_a_true_tag_marks_a_cache(dsarc, photos):
    tag = b"Signature: 8a477f597d28d172789f06886806bc55\n"
    write_tree(photos, {"a/CACHEDIR.TAG": tag, "b/CACHEDIR.TAG": b"no"})
    dsarc.pack("photos", "--exclude-caches")
    dsarc.unpack()
    assert contents("out/photos").keys() == {"a/CACHEDIR.TAG", "b/CACHEDIR.TAG", "b/1"}


@pytest.mark.parametrize(
    "listing",
    [
        b"./photos/a/1\nphotos/b/1\n",
        b"photos/a/1\0./photos/b/1\0",
        b"\xef\xbb\xbfphotos/a/1\r\n\r\nphotos/b/1",
        "photos/a/1\r\nphotos/b/1\r\n".encode("utf-16"),
        b"HERE/photos/a/1\nHERE/photos/b/1\n",
    ],
)
def test_a_file_list_keeps_its_folders(dsarc, photos, listing):
    Path("list").write_bytes(listing.replace(b"HERE", os.getcwdb()))
    dsarc.pack("--files-from", "list")
    assert dsarc.names() == ["photos/a/1", "photos/b/1"]


def test_a_dry_run_lists_and_writes_nothing(dsarc, photos):
    assert dsarc("pack", "photos/b", "-o", "a.dsa", "--dry-run").out == b"b\nb/1\n"
    assert os.listdir() == ["photos"]


def test_a_missing_argument_is_an_error(dsarc):
    assert (
        dsarc("pack", "nope", "-o", "a.dsa", code=1).err
        == "dsarc: nope: No such file or directory\n"
    )


def test_a_socket_is_left_out_with_a_note(dsarc, photos):
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind("photos/socket")
        assert "photos/socket" in dsarc("pack", "photos", "-o", "a.dsa").err


def become_fifo(path):
    path.unlink()
    os.mkfifo(path)


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize(
    ("meddle", "kept"),
    [
        (Path.unlink, None),
        (become_fifo, None),
        (lambda path: path.write_bytes(noise(3000) + b"more"), noise(3000)),
        (lambda path: os.truncate(path, 1500), noise(3000)[:1500]),
    ],
    ids=["vanishes", "becomes a fifo", "grows", "shrinks"],
)
def test_a_file_that_changes_is_named_and_the_rest_are_packed(
    dsarc, monkeypatch, meddle, kept, large
):
    write_tree("data", {"moving": noise(3000), "twin": noise(3000), "z": b"z"})
    for module in (intake, chunker) if large else ():
        monkeypatch.setattr(module, "LARGE_FILE", 1000)
    add = packer.Packer.add
    monkeypatch.setattr(
        packer.Packer, "add", lambda *given: (meddle(Path("data/moving")), add(*given))
    )
    assert "data/moving" in dsarc("pack", "data", "-o", "a.dsa", code=3).err
    dsarc.unpack()
    assert contents("out/data") == {"twin": noise(3000), "z": b"z"} | (
        {"moving": kept} if kept else {}
    )
    dsarc("verify", "a.dsa")


def test_a_large_file_that_fails_midway_is_withdrawn(dsarc, monkeypatch):
    write_tree("data", {"bad": noise(3000), "good": b"g"})
    for module in (intake, chunker):
        monkeypatch.setattr(module, "LARGE_FILE", 1000)
    read_at = SourceReader.read_at

    def failing(reader, offset, size):
        return read_at(reader, offset, size) if offset < 2000 else os.read(-1, 1)

    monkeypatch.setattr(SourceReader, "read_at", failing)
    assert "data/bad" in dsarc("pack", "data", "-o", "a.dsa", "--ignore-failed-read").err
    assert dsarc.names() == ["data", "data/good"]


@pytest.mark.parametrize(
    "line",
    [
        "mine -o mine --force",
        "mine.partial -o mine --force",
        "photos -o mine --force",
        "typo -o other",
    ],
)
def test_a_file_in_the_way_of_the_output_is_never_destroyed(dsarc, photos, line):
    before = contents(
        write_tree(".", {"mine": b"1", "mine.partial": b"2", "other.partial": b"\x89DSA"})
    )
    dsarc("pack", *line.split(), code=1)
    assert contents(".") == before


def test_a_listed_link_with_listed_files_behind_it_becomes_a_folder(dsarc, photos):
    os.symlink("photos/b", "link")
    Path("list").write_text("link\nlink/1\n")
    dsarc.pack("--files-from", "list")
    dsarc.unpack()
    assert contents("out") == {"link/1": b"three"}
