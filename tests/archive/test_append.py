import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from making import contents, flipped, noise, picture, png, pnm, sample_tree, snapshot, write_tree

from dsarc.archive.chunks import intake
from dsarc.archive.packing import chunker
from dsarc.archive.reading.opening import open_catalog
from dsarc.fs.source import SourceReader
from spec.reference import read_archive


def append(dsarc, *arguments):
    """Returns how many bytes were added."""
    before = Path("a.dsa").read_bytes()
    dsarc("append", "a.dsa", *arguments)
    after = Path("a.dsa").read_bytes()
    assert after.startswith(before)
    dsarc("verify", "a.dsa")
    return len(after) - len(before)


def restored(dsarc, *arguments):
    dsarc.unpack(*arguments)
    return contents("out/data")


def test_each_generation_reads_as_it_was(dsarc):
    dsarc.pack(write_tree("data", {}))
    states = [{}]
    for files in ({"a": b"1", "b": noise(2000)}, {"a": b"2", "c.png": png(picture())}):
        append(dsarc, write_tree("data", files))
        states.append(contents("data"))
    dsarc("rm", "a.dsa", "data/b")
    states.append({name: data for name, data in states[-1].items() if name != "b"})
    for number, state in enumerate(states, 1):
        assert restored(dsarc, "--generation", number) == state
        dsarc("verify", "a.dsa", "--generation", number)
        members = read_archive(Path("a.dsa").read_bytes(), number)
        assert {p.decode()[5:]: m.content for p, m in members.items() if p != b"data"} == state
    assert "no generation 5" in dsarc("ls", "a.dsa", "--generation", 5, code=1).err
    assert dsarc("cat", "a.dsa", "data/a", "--generation", 2).out == b"1"


def test_an_archive_with_no_members_can_be_appended_to(dsarc):
    Path("list").touch()
    dsarc.pack("--files-from", "list")
    assert dsarc.names() == []
    append(dsarc, write_tree("data", {"a": b"1"}))
    assert restored(dsarc) == {"a": b"1"}


def test_an_unchanged_folder_adds_nothing_and_is_not_read(dsarc, monkeypatch):
    dsarc.pack(sample_tree())
    monkeypatch.delattr(SourceReader, "read")
    assert append(dsarc, "data") == 0
    assert dsarc("append", "a.dsa", "data", "--dry-run").out == b""


@pytest.mark.parametrize("flags", [["--no-metadata"], ["--pixels", "--level", "fast"]])
def test_files_that_must_be_read_again_still_add_nothing(dsarc, flags):
    dsarc.pack(sample_tree(), *flags)
    assert append(dsarc, "data", *flags) == 0


def test_a_change_that_keeps_size_and_time_is_seen(dsarc):
    os.utime(write_tree("data", {"a": b"old"}) / "a", (5, 5))
    dsarc.pack("data")
    os.utime(write_tree("data", {"a": b"new"}) / "a", (5, 5))
    append(dsarc, "data")
    assert restored(dsarc) == {"a": b"new"}


@pytest.mark.parametrize("size", [900, 5000, 70_000, 200_000])
def test_no_content_is_stored_twice(dsarc, monkeypatch, size):
    for module in (intake, chunker):
        monkeypatch.setattr(module, "LARGE_FILE", 100_000)
    dsarc.pack(write_tree("data", {"a": noise(size), "b": noise(size, 1)}))
    dsarc("rm", "a.dsa", "data/a")
    os.rename("data/a", "data/moved")
    os.chmod("data/b", 0o600)
    assert append(dsarc, "data") < 700
    assert append(dsarc, write_tree("data", {"b": noise(size, 2)})) > size
    dsarc.unpack()
    assert snapshot("out/data") == snapshot("data")


def test_a_large_file_is_read_twice_only_if_it_begins_like_another(dsarc, monkeypatch):
    for module in (intake, chunker):
        monkeypatch.setattr(module, "LARGE_FILE", 100_000)
    first, hashed, hash_rest = noise(200_000), [], SourceReader.hash
    monkeypatch.setattr(SourceReader, "hash", lambda own: hashed.append(own) or hash_rest(own))
    files = {"a": first, "b": noise(200_000, 1), "c": first, "d": flipped(first, 150_000)}
    assert 600_000 < len(dsarc.pack(write_tree("data", files))) < 605_000
    assert len(hashed) == 2
    assert restored(dsarc) == files


def test_a_model_in_the_archive_is_reused_only_where_it_fits(dsarc, small_blocks):
    def models():
        with open_catalog("a.dsa") as catalog:
            return sum(entry.kind == b"M" for entry in catalog.entries)

    strips = [pnm(strip) for strip in picture(64 * 41, 64, 1).reshape(41, 64, 64, 1)]
    dsarc.pack(write_tree("data", {f"{n}.pgm": strips[n] for n in range(40)}))
    assert models() == 1
    append(dsarc, write_tree("data", {"like.pgm": strips[40]}))
    assert models() == 1
    append(
        dsarc,
        write_tree(
            "data", {"unlike.pgm": pnm(picture(200, 200, 1) // 8 * 3 + picture(200, 1, 1, 1) % 99)}
        ),
    )
    assert models() == 2
    assert restored(dsarc) == contents("data")


def test_a_file_and_a_folder_can_trade_places(dsarc):
    dsarc.pack(write_tree("data", {"x/inner": b"1", "y": b"2"}))
    shutil.rmtree("data")
    append(dsarc, write_tree("data", {"x": b"3", "y/inner": b"4"}))
    assert restored(dsarc) == {"x": b"3", "y/inner": b"4"}


def test_a_link_keeps_its_bytes_when_its_first_name_changes(dsarc):
    os.link(write_tree("data", {"a": b"old"}) / "a", "data/b")
    dsarc.pack("data")
    append(dsarc, write_tree("other/data", {"a": b"new"}))
    assert restored(dsarc) == {"a": b"new", "b": b"old"}


@pytest.mark.parametrize("flags", [[], ["--parity", "5"]])
def test_compact_gives_what_a_fresh_pack_gives(dsarc, flags):
    os.link(write_tree(sample_tree(), {"gone": noise(9000)}) / "gone", "data/link")
    dsarc.pack("data", *flags)
    os.chmod("a.dsa", 0o600)
    os.unlink("data/gone")
    dsarc("rm", "a.dsa", "data/gone")
    write_tree("data", {"rgb/new.png": png(picture(seed=50)), "notes.txt": b"other"})
    os.link("data/link", "data/link2")
    append(dsarc, "data")
    dsarc("compact", "a.dsa")
    assert Path("a.dsa").read_bytes() == dsarc.pack("data", *flags, archive="fresh.dsa")
    assert os.stat("a.dsa").st_mode & 0o777 == 0o600


def test_appends_at_once_lose_nothing_that_they_report(dsarc):
    dsarc.pack(write_tree("data", {}))
    folders = [write_tree(f"d{n}", {"f": noise(3_000_000, n)}) for n in range(3)]
    writers = [
        subprocess.Popen([sys.executable, "-m", "dsarc", "append", "a.dsa", f]) for f in folders
    ]
    done = [
        f"{folder}/f" for folder, writer in zip(folders, writers, strict=True) if writer.wait() == 0
    ]
    assert done == [name for name in dsarc.names() if name.endswith("/f")] != []
    dsarc("verify", "a.dsa")


def test_swapped_folders_of_files_with_one_size_and_time_are_seen(dsarc):
    for name in ("cat", "dog"):
        os.utime(write_tree("data", {f"{name}/0": name.encode()}) / name / "0", (5, 5))
    dsarc.pack("data")
    for old, new in (("cat", "spare"), ("dog", "cat"), ("spare", "dog")):
        os.rename(f"data/{old}", f"data/{new}")
    append(dsarc, "data")
    assert restored(dsarc) == {"cat/0": b"dog", "dog/0": b"cat"}


def test_absolute_paths_in_a_list_join_the_folder_that_is_stored(dsarc):
    dsarc.pack(write_tree("data", {"a/1": b"1"}))
    Path("list").write_text(str(write_tree("data", {"b/2": b"2"}).absolute() / "b/2"))
    append(dsarc, "--files-from", "list")
    assert restored(dsarc) == contents("data")


@pytest.mark.parametrize("member", ["", ".", "/"])
def test_an_empty_member_removes_nothing(dsarc, member):
    before = dsarc.pack(write_tree("data", {"a": b"1"}))
    dsarc("rm", "a.dsa", member, code=2)
    assert Path("a.dsa").read_bytes() == before
