import os
from pathlib import Path
from unittest.mock import Mock

import pytest
from making import flipped, noise, sample_tree, write_tree

from dsarc.archive.packing import chunker
from dsarc.archive.writing import writer

PACK = ["pack", "data", "-o", "a.dsa"]


@pytest.fixture
def interrupt(dsarc, monkeypatch):
    """Leaves a.dsa.partial, and returns the archive that it would have been."""
    monkeypatch.setattr(chunker, "CHUNK_BYTES", 9000)
    write_tree(sample_tree(), {f"{n}.bin": noise(5000, n % 5) for n in range(7)})

    def run(*flags):
        whole = dsarc.pack("data", *flags, archive="whole.dsa")
        write, calls = chunker.Chunker._write_chunk, iter(range(9))

        def failing(*given):
            if next(calls) == 3:
                raise KeyboardInterrupt
            return write(*given)

        with monkeypatch.context() as patch:
            patch.setattr(chunker.Chunker, "_write_chunk", failing)
            assert "--resume" in dsarc(*PACK, *flags, code=130).err
        assert not os.path.exists("a.dsa")
        return whole

    return run


@pytest.mark.parametrize("resume", [["--resume"], []])
@pytest.mark.parametrize("flags", [[], ["--no-metadata", "--parity", 3], ["--exclude", "1.bin"]])
def test_it_goes_on_to_the_same_archive(dsarc, interrupt, resume, flags):
    whole = interrupt(*flags)
    with open("a.dsa.partial", "ab") as partial:
        partial.write(b"a torn record")
    said = dsarc(*PACK, *flags, *resume, "--threads", 1, "--no-verify").err
    assert "resuming after" in said and "after 0" not in said
    assert f"a.dsa: {17 if '--exclude' in flags else 18} files" in said
    assert (Path("a.dsa").read_bytes(), os.path.exists("a.dsa.partial")) == (whole, False)


def test_it_follows_what_changed_meanwhile(dsarc, interrupt):
    interrupt()
    os.unlink("data/0.bin")
    before = os.stat("data/1.bin")
    write_tree("data", {"1.bin": noise(5000, 99)})
    os.utime("data/1.bin", ns=(before.st_atime_ns, before.st_mtime_ns))
    os.utime("a.dsa.partial", (4e9, 4e9))
    assert "old bytes take room" in dsarc(*PACK, "--resume").err
    dsarc("verify", "a.dsa", "--against", "data")


@pytest.mark.parametrize(
    ("first", "second", "said"),
    [
        ("--unordered", "", "with --unordered"),
        ("", "--pixels", "without --pixels"),
        ("--level fast", "--level best", "with --level fast"),
        ("--parity 5", "--no-metadata", "without --no-metadata and with --parity 5"),
        ("--exclude x", "--exclude y", "with another --exclude"),
        ("--into x", "", "with --into"),
    ],
)
def test_other_options_are_refused_and_cost_nothing(dsarc, interrupt, first, second, said):
    interrupt(*first.split())
    partial = Path("a.dsa.partial").read_bytes()
    assert f"it was begun {said}." in dsarc(*PACK, "--resume", *second.split(), code=2).err
    assert Path("a.dsa.partial").read_bytes() == partial


def test_a_repeated_pack_with_other_options_says_that_it_starts_afresh(dsarc, interrupt):
    interrupt("--level", "fast")
    assert "a.dsa.partial is not resumed" in dsarc(*PACK, "-q").err
    assert Path("a.dsa").read_bytes() == dsarc.pack("data", archive="fresh.dsa")


def test_a_repeated_pack_keeps_nothing_of_a_file_that_has_gone(dsarc, interrupt):
    interrupt()
    for name in ("0.bin", "5.bin"):
        os.unlink(f"data/{name}")
    assert "gone since: data/0.bin" in dsarc(*PACK, "-q").err
    assert noise(5000, 0)[:100] not in Path("a.dsa").read_bytes()


def test_a_checkpoint_without_options_is_compared_by_content(dsarc, interrupt, monkeypatch):
    """As the first release wrote them."""
    add = writer.Writer._add
    with monkeypatch.context() as patch:
        patch.setattr(writer.Writer, "_add", lambda w, e, p: e.kind == b"o" or add(w, e, p))
        interrupt("--pixels", "--level", "fast")
    assert "resuming" in dsarc(*PACK, "--resume").err
    dsarc("verify", "a.dsa", "--against", "data")


def test_a_checkpoint_vouches_only_for_names_that_are_written(dsarc, monkeypatch):
    """A full chunk of broken wrappers writes nothing, since it leaves all to another."""
    monkeypatch.setattr(chunker, "CHUNK_BYTES", 9000)
    write_tree("data", {"a.gz": b"\x1f\x8b\x08" + noise(10_000)})
    with monkeypatch.context() as patch:
        patch.setattr(chunker.Chunker, "finish", Mock(side_effect=KeyboardInterrupt))
        dsarc(*PACK, code=130)
    dsarc(*PACK, "--resume")
    dsarc("verify", "a.dsa", "--against", "data")


def test_it_starts_afresh_from_nothing_useful(dsarc, interrupt):
    whole = interrupt()
    Path("a.dsa.partial").write_bytes(flipped(whole, 100))
    assert "no checkpoint" in dsarc(*PACK, "--resume").err
    assert Path("a.dsa").read_bytes() == whole
