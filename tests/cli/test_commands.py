import json
import os
import pty
import re
import resource
import signal
import subprocess
import sys
import termios
import time
from pathlib import Path

import pytest
from making import noise, picture, png, sample_tree, write_tree

from dsarc.archive.reading import contents
from dsarc.cli import main

DSARC = [sys.executable, "-m", "dsarc"]


@pytest.mark.parametrize("module", main._COMMANDS, ids=lambda module: module.__name__)
def test_help_shows_examples(dsarc, module):
    assert (
        f"dsarc {module.EXAMPLES[0]}"
        in dsarc(module.__name__.rpartition(".")[2], "--help").out.decode()
    )


@pytest.mark.parametrize(
    "line", ["", "nope", "pack", "pack x", "pack x -o a --threads 0", "cat a.dsa"]
)
def test_wrong_usage_exits_2(dsarc, line):
    assert dsarc(*line.split(), code=2).err


def test_pack_sums_up_in_one_line_unless_quiet(dsarc):
    result = dsarc("pack", sample_tree(), "-o", "a.dsa")
    assert re.fullmatch(
        r"a.dsa: 11 files, \S+ kB -> \S+ kB \(\d+% smaller\), \S+ s, verified\n", result.err
    )
    assert dsarc("verify", "a.dsa", "--quiet") == (0, b"", "")


def test_an_archive_is_replaced_only_with_force(dsarc):
    Path("a.dsa").write_bytes(b"mine")
    assert "already exists" in dsarc("pack", write_tree("data", {}), "-o", "a.dsa", code=1).err
    assert Path("a.dsa").read_bytes() == b"mine"


def test_members_are_paths_folders_or_globs(dsarc):
    dsarc.pack(write_tree("data", {"a/1.x": b"1", "a/2.y": b"2", "a.x": b"3"}))
    assert dsarc.names("./data/a/") == ["data/a", "data/a/1.x", "data/a/2.y"]
    assert dsarc.names("*.x") == ["data/a/1.x", "data/a.x"]
    assert dsarc("cat", "a.dsa", "data/a.x", "data/a", "data/a.x").out == b"3123"
    assert "no member data/b" in dsarc("cat", "a.dsa", "data/b", code=1).err
    assert "no member b" in dsarc.unpack("b", code=1).err


def test_details_come_as_text_or_json(dsarc):
    root = write_tree("data", {"f": b"12345"})
    os.chmod(root / "f", 0o640)
    dsarc.pack(root)
    assert re.fullmatch(
        r"-rw-r----- \S+ +5 \d{4}-\d\d-\d\d \d\d:\d\d data/f", *dsarc.names("-l", "data/f")
    )
    fields = json.loads(*dsarc.names("--json", "data/f"))
    assert (fields["path"], fields["size"], fields["mode"]) == ("data/f", 5, 0o640)


def test_info_accounts_for_every_byte_and_digests_only_content(dsarc):
    size = len(dsarc.pack(sample_tree()))
    info = dsarc.info()
    assert sum(share["packed"] for share in info["shares"]) == size
    assert info["digest"] in dsarc("info", "a.dsa").out.decode()
    dsarc.pack("data", "--level", "fast", "--no-metadata")
    assert dsarc.info()["digest"] == info["digest"]
    dsarc.pack(write_tree("data", {"empty": b"!"}))
    assert dsarc.info()["digest"] != info["digest"]


def test_a_few_members_cost_only_their_blocks(dsarc, small_blocks, monkeypatch):
    dsarc.pack(write_tree("data", {f"{n}": noise(15_000, n) for n in range(9)}))
    decoded, decode = [], contents.decode_block
    monkeypatch.setattr(
        contents, "decode_block", lambda *given: decoded.append(1) or decode(*given)
    )
    dsarc("ls", "-l", "a.dsa")
    assert not decoded
    dsarc("cat", "a.dsa", "data/4")
    dsarc.unpack("data/7")
    assert len(decoded) == 2


def test_ls_loads_nothing_heavy(dsarc):
    dsarc.pack(sample_tree())
    log = subprocess.run(
        [DSARC[0], "-Ximporttime", *DSARC[1:], "ls", "a.dsa"], capture_output=True, check=True
    )
    assert not re.search(rb"\| +(numpy|PIL|sklearn|tqdm)\n", log.stderr)


def test_a_reader_that_leaves_early_causes_no_message(dsarc):
    dsarc.pack(write_tree("data", {f"{n:0200}": b"" for n in range(2000)}))
    with subprocess.Popen(
        [*DSARC, "ls", "a.dsa"], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as ls:
        ls.stdout.close()
        assert ls.stderr.read() == b""


def test_progress_is_shown_on_a_terminal(dsarc):
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    subprocess.run([*DSARC, "pack", sample_tree(), "-o", "a.dsa"], stderr=terminal, check=True)
    assert b"%|" in os.read(screen, 1 << 16)


@pytest.mark.parametrize(
    ("how", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 130), (signal.SIGKILL, -9)]
)
def test_an_interrupted_pack_leaves_no_archive(dsarc, how, code):
    write_tree("data", {f"{n}.png": png(picture(400, 400, 3, n)) for n in range(4)})
    with subprocess.Popen(
        [*DSARC, "pack", "data", "-o", "a.dsa", "--level", "best"],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as pack:
        while not os.path.exists("a.dsa.partial") or not os.path.getsize("a.dsa.partial"):
            time.sleep(0.01)
        pack.send_signal(how)
        assert (pack.wait(), b"Traceback" in pack.stderr.read()) == (code, False)
    assert not os.path.exists("a.dsa")


def test_a_full_disk_leaves_the_old_archive_whole(dsarc):
    old = dsarc.pack(write_tree("data", {"a": b"a"}))
    write_tree("data", {"b": noise(100_000)})
    result = subprocess.run(
        [*DSARC, "pack", "data", "-o", "a.dsa", "--force"],
        capture_output=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000)),
    )
    assert (result.returncode, result.stderr[:34]) == (1, b"dsarc: a.dsa: could not be written")
    assert (Path("a.dsa").read_bytes(), sorted(os.listdir())) == (old, ["a.dsa", "data"])


@pytest.mark.parametrize("closed", [0, 1, 2])
def test_a_closed_standard_stream_does_not_harm_the_archive(dsarc, closed):
    command = [*DSARC, "pack", write_tree("data", {"a": b"1"}), "-o", "a.dsa"]
    subprocess.run(command, check=True, preexec_fn=lambda: os.close(closed))
    assert Path("a.dsa").read_bytes() == dsarc.pack("data", archive="b.dsa")
