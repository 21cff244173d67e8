import fcntl
import os
import random
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import pytest
from making import contents, flipped, noise, picture, png, pnm, sample_tree, snapshot, write_tree

from dsarc.archive.chunks import intake
from dsarc.archive.packing import chunker
from dsarc.archive.reading.opening import open_catalog
from dsarc.cli.main import main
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


@pytest.mark.parametrize(
    "command", ["append a.dsa data", "rm a.dsa data", "compact a.dsa", "pack data -o a.dsa -f"]
)
def test_a_second_writer_is_turned_away(dsarc, command):
    before = dsarc.pack(write_tree("data", {"a": b"1"}))
    with open("a.dsa", "rb") as other:
        fcntl.flock(other, fcntl.LOCK_EX)
        assert "another dsarc" in dsarc(*command.split(), code=1).err
    assert Path("a.dsa").read_bytes() == before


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


def test_an_archive_with_a_damaged_commit_is_not_cut_back(dsarc):
    dsarc.pack(write_tree("data", {"a": b"1"}))
    append(dsarc, write_tree("data", {"b": b"2"}))
    Path("a.dsa").write_bytes(
        damaged := flipped(Path("a.dsa").read_bytes(), os.path.getsize("a.dsa") - 1)
    )
    assert "repair" in dsarc("append", "a.dsa", "data", code=4).err
    assert Path("a.dsa").read_bytes() == damaged
    dsarc.unpack(code=4)
    assert contents("out/data") == contents("data")


def test_swapped_folders_of_files_with_one_size_and_time_are_seen(dsarc):
    for name in ("cat", "dog"):
        os.utime(write_tree("data", {f"{name}/0": name.encode()}) / name / "0", (5, 5))
    dsarc.pack("data")
    for old, new in (("cat", "spare"), ("dog", "cat"), ("spare", "dog")):
        os.rename(f"data/{old}", f"data/{new}")
    append(dsarc, "data")
    assert restored(dsarc) == {"cat/0": b"dog", "dog/0": b"cat"}


def test_compare_finds_a_change_that_the_metadata_hides(dsarc):
    os.utime(write_tree("data", {"a": b"old"}) / "a", (5, 5))
    dsarc.pack("data")
    os.utime(write_tree("data", {"a": b"new"}) / "a", (5, 5))
    os.utime("a.dsa", (4e9, 4e9))
    append(dsarc, "data", "--compare")
    assert restored(dsarc) == {"a": b"new"}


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


def test_compact_leaves_a_cut_generation_to_be_repaired(dsarc):
    dsarc.pack(write_tree("data", {"a": b"1"}))
    append(dsarc, write_tree("data", {"b": b"2"}))
    os.truncate("a.dsa", size := os.path.getsize("a.dsa") - 1)
    assert "repair" in dsarc("compact", "a.dsa", code=4).err
    assert os.path.getsize("a.dsa") == size


class TestCrashes:
    @pytest.fixture
    def archives(self, dsarc, small_blocks):
        """Before and after an append, which the test repeats."""
        first = dsarc.pack(write_tree("data", {"old": noise(500)}), "--parity", 3)
        write_tree("data", {f"{n}": noise(12_000, n) for n in range(3)})
        append(dsarc, "data")
        return first, Path("a.dsa").read_bytes()

    def check(self, dsarc, archives):
        done = Path("a.dsa").read_bytes() == archives[1]
        assert restored(dsarc, "--threads", 1) == (
            contents("data") if done else {"old": noise(500)}
        )
        dsarc("append", "a.dsa", "data", "--threads", 1)
        assert Path("a.dsa").read_bytes() == archives[1]

    def test_a_cut_at_any_record_leaves_the_last_commit(self, dsarc, archives):
        with open_catalog("a.dsa") as catalog:
            edges = [entry.offset for entry in catalog.entries if entry.offset >= len(archives[0])]
        for cut in (edge + more for edge in edges for more in (0, 1, 27, 30)):
            Path("a.dsa").write_bytes(archives[1][:cut])
            dsarc("verify", "a.dsa", code=4 * (cut > len(archives[0])))
            self.check(dsarc, archives)

    def test_rubbish_after_the_last_commit_is_dropped(self, dsarc, archives):
        Path("a.dsa").write_bytes(archives[0] + noise(5000))
        assert "did not finish" in dsarc("ls", "a.dsa").err
        self.check(dsarc, archives)

    @pytest.mark.filterwarnings("ignore:.*fork")
    def test_a_kill_at_any_point_leaves_the_last_commit(self, dsarc, archives):
        rng, added = random.Random(0), len(archives[1]) - len(archives[0])
        for budget in [*range(added - 40, added + 1), *(rng.randrange(added) for _ in range(159))]:
            Path("a.dsa").write_bytes(archives[0])
            if (child := os.fork()) == 0:
                append_until_killed(budget)
            assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGKILL
            self.check(dsarc, archives)

    def test_a_full_disk_leaves_the_last_commit(self, dsarc, archives):
        Path("a.dsa").write_bytes(archives[0])
        result = subprocess.run(
            [sys.executable, "-m", "dsarc", "append", "a.dsa", "data"],
            capture_output=True,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)),
        )
        assert (result.returncode, b"a.dsa: could not be written" in result.stderr) == (1, True)
        assert Path("a.dsa").read_bytes() == archives[0]
        self.check(dsarc, archives)


def append_until_killed(budget):
    """The process gets SIGKILL once it has written that many bytes, even inside one write."""
    write = os.write

    def counted(fd, data):
        nonlocal budget
        written = write(fd, data[:budget])
        budget -= written
        if not budget:
            os.kill(os.getpid(), signal.SIGKILL)
        return written

    try:
        os.write = counted
        main(["append", "a.dsa", "data", "--threads", "1"])
    finally:
        os._exit(1)


class TestResume:
    @pytest.fixture
    def whole(self, dsarc, monkeypatch):
        """The archive that an interrupted pack, left in a.dsa.partial, would have been."""
        monkeypatch.setattr(chunker, "CHUNK_BYTES", 9000)
        whole = dsarc.pack(
            write_tree(sample_tree(), {f"{n}.bin": noise(5000, n % 5) for n in range(7)}),
            archive="whole.dsa",
        )
        write, calls = chunker.Chunker._write_chunk, iter(range(9))

        def failing(*given):
            if next(calls) == 3:
                raise KeyboardInterrupt
            return write(*given)

        with monkeypatch.context() as patch:
            patch.setattr(chunker.Chunker, "_write_chunk", failing)
            assert "--resume" in dsarc("pack", "data", "-o", "a.dsa", code=130).err
        assert not os.path.exists("a.dsa")
        return whole

    def test_it_goes_on_to_the_same_archive(self, dsarc, whole):
        with open("a.dsa.partial", "ab") as partial:
            partial.write(b"a torn record")
        result = dsarc("pack", "data", "-o", "a.dsa", "--resume").err
        assert "resuming after" in result
        assert "18 files" in result
        assert (Path("a.dsa").read_bytes(), os.path.exists("a.dsa.partial")) == (whole, False)

    def test_it_follows_what_changed_meanwhile(self, dsarc, whole):
        os.unlink("data/0.bin")
        write_tree("data", {"1.bin": b"changed"})
        dsarc("pack", "data", "-o", "a.dsa", "--resume")
        dsarc("verify", "a.dsa", "--against", "data")

    def test_a_checkpoint_vouches_only_for_names_that_are_written(self, dsarc, monkeypatch):
        """A full chunk of broken wrappers writes nothing, since it leaves all to another."""
        monkeypatch.setattr(chunker, "CHUNK_BYTES", 9000)
        write_tree("data", {"a.gz": b"\x1f\x8b\x08" + noise(10_000)})
        with monkeypatch.context() as patch:
            patch.setattr(chunker.Chunker, "finish", Mock(side_effect=KeyboardInterrupt))
            dsarc("pack", "data", "-o", "a.dsa", code=130)
        dsarc("pack", "data", "-o", "a.dsa", "--resume")
        dsarc("verify", "a.dsa", "--against", "data")

    def test_it_starts_afresh_from_nothing_useful(self, dsarc, whole):
        Path("a.dsa.partial").write_bytes(flipped(whole, 100))
        dsarc("pack", "data", "-o", "a.dsa", "--resume")
        assert Path("a.dsa").read_bytes() == whole
