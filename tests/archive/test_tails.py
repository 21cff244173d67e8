"""What follows the last commit: a write that did not finish, or a cut or damaged generation."""

import os
import random
import resource
import shutil
import subprocess
import sys
from pathlib import Path

import fsspec
import numpy as np
import pytest
from killing import killed, stopped
from making import contents, flipped, noise, npy, write_tree

import dsarc as api
from dsarc.archive.reading.opening import open_catalog
from dsarc.archive.storage import journal
from dsarc.archive.storage.file import ArchiveFile

pytestmark = pytest.mark.filterwarnings("ignore:.*fork")
APPEND = ["append", "a.dsa", "data"]
OLD = {"old": noise(500), "edited": b"before"}


def two_generations(dsarc, *flags):
    first = dsarc.pack(write_tree("data", OLD), *flags)
    write_tree("data", {"edited": b"after"} | {f"{n}": noise(12_000, n) for n in range(3)})
    dsarc(*APPEND)
    return first, Path("a.dsa").read_bytes()


@pytest.fixture
def plain(dsarc, small_blocks):
    return two_generations(dsarc)


@pytest.fixture
def guarded(dsarc, small_blocks):
    return two_generations(dsarc, "--parity", 10)


def restored(dsarc, *flags, code=0):
    dsarc.unpack("--threads", 1, *flags, code=code)
    return contents("out/data")


def beside():
    return sorted(path.name for path in Path().glob("a.dsa?*"))


def last(kind):
    with open_catalog("a.dsa") as catalog:
        return [entry for entry in catalog.entries if entry.kind == kind][-1]


class TestUnfinishedWrites:
    def check(self, dsarc, archives):
        is_done = Path("a.dsa").read_bytes() == archives[1]
        assert "repair" not in dsarc("verify", "a.dsa", "--threads", 1).err
        assert restored(dsarc) == (contents("data") if is_done else OLD)
        dsarc(*APPEND, "--threads", 1)
        assert (Path("a.dsa").read_bytes(), beside()) == (archives[1], [])

    def test_a_kill_at_any_byte_is_no_damage(self, dsarc, guarded):
        rng, added = random.Random(0), len(guarded[1]) - len(guarded[0])
        for budget in [*range(added - 55, added + 1), *(rng.randrange(added) for _ in range(60))]:
            Path("a.dsa").write_bytes(guarded[0])
            assert killed(APPEND, written=budget) is None
            self.check(dsarc, guarded)

    def test_a_kill_between_any_two_steps_is_no_damage(self, dsarc, plain):
        for step in range(1000):
            Path("a.dsa").write_bytes(plain[0])
            code = killed(APPEND, steps=step)
            self.check(dsarc, plain)
            if code is not None:
                break
        assert (code, step > 20) == (0, True)

    def test_a_full_disk_leaves_the_last_commit(self, dsarc, plain):
        Path("a.dsa").write_bytes(plain[0])
        result = subprocess.run(
            [sys.executable, "-m", "dsarc", *APPEND],
            capture_output=True,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)),
        )
        assert (result.returncode, b"a.dsa: could not be written" in result.stderr) == (1, True)
        assert (Path("a.dsa").read_bytes(), beside()) == (plain[0], [])

    def test_readers_of_a_running_append_scan_nothing(self, dsarc, plain, monkeypatch):
        Path("a.dsa").write_bytes(plain[0])
        os.symlink("a.dsa", "link.dsa")
        with stopped(APPEND, written=20_000) as ended:
            monkeypatch.delattr(ArchiveFile, "scan")
            assert "still running" in dsarc("verify", "a.dsa").err
            assert dsarc("cat", "link.dsa", "data/edited").out == b"before"
        assert (ended, Path("a.dsa").read_bytes(), beside()) == ([0], plain[1], [])

    @pytest.mark.parametrize("command", [["compact", "a.dsa"], ["rm", "a.dsa", "data/old"]])
    def test_every_writer_drops_one_and_says_so(self, dsarc, plain, command):
        Path("a.dsa").write_bytes(plain[0])
        killed(APPEND, written=20_000)
        assert "dropped 20,000 bytes" in dsarc(*command, "-q").err
        assert (dsarc("cat", "a.dsa", "data/edited").out, beside()) == (b"before", [])

    def test_a_journal_says_nothing_of_a_copy(self, dsarc, plain):
        Path("a.dsa").write_bytes(plain[0])
        killed(APPEND, written=20_000)
        for ending in ("", ".journal"):
            shutil.copy(f"a.dsa{ending}", f"b.dsa{ending}")
        dsarc("verify", "b.dsa", code=4)

    @pytest.mark.parametrize("cut", [1, 5000])
    def test_a_stale_journal_does_not_explain_a_longer_tail(self, dsarc, plain, cut):
        Path("a.dsa").write_bytes(plain[0])
        killed(APPEND, written=100)
        Path("a.dsa").write_bytes(plain[1][:-cut])
        dsarc("verify", "a.dsa", code=4)
        assert "dropped" not in dsarc("append", "a.dsa", write_tree("more", {})).err

    @pytest.mark.parametrize(("boot", "code"), [(None, 4), (b"after a power cut", 0)])
    def test_only_a_restart_explains_a_shorter_tail(self, dsarc, plain, monkeypatch, boot, code):
        Path("a.dsa").write_bytes(plain[0])
        killed(APPEND, written=30_000)
        Path("a.dsa").write_bytes(plain[1][: len(plain[0]) + 5000])
        if boot:
            monkeypatch.setattr(journal, "_boot", lambda: boot)
        dsarc("verify", "a.dsa", code=code)

    def test_a_users_file_with_the_journals_name_is_kept(self, dsarc):
        dsarc.pack(write_tree("data", {"a.dsa.journal": b"dear diary"}), archive="data/a.dsa")
        said = dsarc("append", "data/a.dsa", write_tree("data", {"new": b"1"})).err
        assert "a.dsa.journal could not be written" in said
        assert Path("data/a.dsa.journal").read_bytes() == b"dear diary"
        assert dsarc("cat", "data/a.dsa", "data/a.dsa.journal").out == b"dear diary"


class TestWriters:
    @pytest.mark.parametrize("how", ["zeroed", "cut"])
    @pytest.mark.parametrize("size", [1, 53, 54, 512, 2000])
    def test_parity_restores_the_end(self, dsarc, guarded, how, size):
        Path("a.dsa").write_bytes(guarded[1][:-size] + bytes(size * (how == "zeroed")))
        assert "has been restored" in dsarc(*APPEND, "-q").err
        assert (Path("a.dsa").read_bytes(), beside()) == (guarded[1], [])

    @pytest.mark.parametrize("generation", [0, 1])
    @pytest.mark.parametrize("end", [b"", bytes(20), bytes(53), b"\xff" * 53])
    def test_a_whole_index_gives_the_commit_back(self, dsarc, plain, generation, end):
        Path("a.dsa").write_bytes(plain[generation][:-53] + end)
        dsarc("append", "a.dsa", write_tree("more", {"x": b"1"}))
        assert Path("a.dsa").read_bytes().startswith(plain[generation])
        dsarc("verify", "a.dsa")

    def test_so_it_does_after_removals_and_merged_indexes(self, dsarc):
        dsarc.pack(write_tree("data", {f"{n}": noise(40 + n) for n in range(12)}))
        for n in range(12):
            dsarc("rm", "a.dsa", f"data/{n}")
            whole = Path("a.dsa").read_bytes()
            Path("a.dsa").write_bytes(whole[:-1])
            dsarc("rm", "a.dsa", "nothing", code=1)
            assert Path("a.dsa").read_bytes() == whole

    def test_any_other_tail_is_set_aside_and_can_be_repaired(self, dsarc, plain):
        cut, start = plain[1][: last(b"I").offset + 30], len(plain[0])
        for name in (f"a.dsa.tail-{start}", f"a.dsa.tail-{start}.2"):
            Path("a.dsa").write_bytes(cut)
            os.chmod("a.dsa", 0o600)
            said = dsarc("append", "a.dsa", write_tree("more", {"x": b"1"}), "-q").err
            assert f"set aside in {name}." in said and "data/0" in said
            assert Path("a.dsa").read_bytes()[:start] + Path(name).read_bytes() == cut
            assert os.stat(name).st_mode & 0o777 == 0o600
        assert restored(dsarc) == OLD
        assert f"a.dsa.tail-{start} was set aside" in dsarc("compact", "a.dsa", "-q").err
        Path("joined.dsa").write_bytes(cut)
        dsarc("repair", "joined.dsa", "-o", "saved.dsa")
        dsarc("verify", "saved.dsa", "--against", "data")

    def test_a_kill_while_setting_aside_loses_nothing(self, dsarc, plain):
        cut, start = plain[1][:-9000], len(plain[0])
        for step in range(8):
            Path("a.dsa").write_bytes(cut)
            killed(APPEND, steps=step)
            dsarc(*APPEND)
            assert {Path(name).read_bytes() for name in beside()} == {cut[start:]}
            for name in beside():
                os.unlink(name)

    def test_a_tail_at_a_url_is_set_aside_there(self, dsarc, plain):
        store, start = fsspec.filesystem("memory"), len(plain[0])
        store.pipe("/tails/a.dsa", plain[1][:-9000])
        dsarc("append", "memory://tails/a.dsa", "data")
        found = store.cat(store.find("/tails"))
        store.rm("/tails", recursive=True)
        tail = plain[1][start:-9000]
        assert found == {"/tails/a.dsa": plain[1], f"/tails/a.dsa.tail-{start}": tail}

    def test_compact_leaves_a_cut_generation_to_be_repaired(self, dsarc, plain):
        Path("a.dsa").write_bytes(cut := plain[1][:-9000])
        assert "repair" in dsarc("compact", "a.dsa", code=4).err
        assert Path("a.dsa").read_bytes() == cut

    @pytest.mark.parametrize("how", ["index", "first generation", "header"])
    def test_other_damage_is_left_to_repair(self, dsarc, plain, how):
        damaged = {
            "index": flipped(plain[1], last(b"I").end - 1),
            "first generation": plain[0][:-200],
            "header": flipped(plain[1][:-9000], 10),
        }[how]
        Path("a.dsa").write_bytes(damaged)
        assert "repair" in dsarc(*APPEND, code=4).err
        assert (Path("a.dsa").read_bytes(), beside()) == (damaged, [])


class TestReaders:
    def test_a_cut_gives_all_that_lies_before_it_and_exit_4(self, dsarc, plain):
        with open_catalog("a.dsa") as catalog:
            edges = [entry.offset for entry in catalog.entries if entry.offset >= len(plain[0])]
            blocks, members = catalog.blocks, catalog.members
        for cut in (edge + more for edge in edges for more in (1, 30)):
            Path("a.dsa").write_bytes(plain[1][:cut])
            reach = max(block.stream_end for block in blocks if block.end <= cut)
            whole = {
                name: data
                for name, data in contents("data").items()
                if (member := members[f"data/{name}".encode()]).offset + member.size <= reach
            }
            assert restored(dsarc, code=4) == OLD | whole
            assert dsarc("cat", "a.dsa", "data/edited", code=4).out == (OLD | whole)["edited"]
            assert restored(dsarc, "--generation", 1) == OLD
            dsarc.unpack("--generation", 2, code=4)
            dsarc("unpack", "a.dsa", "--tar", code=4)
            dsarc("verify", "a.dsa", code=4)
            assert "did not finish" in dsarc("ls", "a.dsa").err

    def test_an_older_version_that_stands_in_is_named(self, dsarc, plain):
        Path("a.dsa").write_bytes(plain[1][: last(b"N").end + 5])
        assert "the last version of data/edited is lost" in dsarc.unpack("-q", code=4).err

    @pytest.mark.parametrize("kind", [b"I", b"E"])
    def test_an_earlier_generation_is_whole_despite_a_later_index(self, dsarc, plain, kind):
        Path("a.dsa").write_bytes(flipped(plain[1], last(kind).end - 1))
        assert restored(dsarc, "--generation", 1) == OLD
        assert restored(dsarc, code=4) == contents("data")

    def test_python_is_not_given_an_older_array(self, dsarc):
        dsarc.pack(write_tree("data", {"x.npy": npy(np.arange(3))}))
        dsarc("append", "a.dsa", write_tree("data", {"x.npy": npy(np.arange(4))}))
        os.truncate("a.dsa", os.path.getsize("a.dsa") - 100)
        with pytest.raises(api.DamagedError, match="cut short"):
            api.load("a.dsa")
        with pytest.raises(api.DamagedError, match="cut short"):
            fsspec.filesystem("dsarc", fo="a.dsa")
        assert api.load("a.dsa", generation=1).tolist() == [0, 1, 2]
