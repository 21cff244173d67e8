"""The man page and the completions, as the real programs read them."""

import os
import pty
import shutil
import subprocess

import pytest

from dsarc.cli.main import build_parsers
from tools.manuals import SHARE, generated

# What is typed, and the words that the command gets once Tab is pressed.
COMPLETED = {
    "unp": ["unpack"],
    "--vers": ["--version"],
    "pack --exclude-c": ["pack", "--exclude-caches"],
    "pack --level b": ["pack", "--level", "best"],
    "pack --level=f": ["pack", "--level=fast"],
    "pack --threads my": ["pack", "--threads", "my"],
    "ls my\\ p": ["ls", "my photos.dsa"],
    "pack a -o my\\ p": ["pack", "a", "-o", "my photos.dsa"],
    "unpack a -o my": ["unpack", "a", "-o", "my folder/"],
    "ls --pari": ["ls", "--pari"],
}
SHELLS = {
    "bash": ("bash --norc -i", "source $SHARE/bash-completion/completions/dsarc"),
    "zsh": (
        "zsh -f -i",
        "fpath=($SHARE/zsh/site-functions $fpath); autoload compinit; compinit -uD;"
        "unsetopt auto_remove_slash",
    ),
}


def needs(program):
    if not shutil.which(program):
        pytest.skip(f"needs {program}")


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "my photos.dsa").touch()
    (tmp_path / "my folder").mkdir()
    return tmp_path


def test_the_files_are_current():
    found = {path: path.read_text() for path in SHARE.rglob("*") if path.is_file()}
    assert found == generated(), "run `python -m tools.manuals`"


@pytest.mark.parametrize("shell", SHELLS)
def test_tab_completes_at_a_terminal(shell, folder):
    needs(shell)
    command, setup = SHELLS[shell]
    lines = [setup, "dsarc() { printf '%s\\n' \"$@\" '' >> got; }"]
    lines += [f"dsarc {typed}\t" for typed in COMPLETED]
    ours, theirs = pty.openpty()
    environment = {"PATH": os.environ["PATH"], "TERM": "dumb", "HOME": folder, "SHARE": SHARE}
    terminal = {"stdin": theirs, "stdout": theirs, "stderr": theirs, "start_new_session": True}
    with subprocess.Popen(command.split(), cwd=folder, env=environment, **terminal) as process:
        try:
            os.write(ours, "\n".join([*lines, "exit", ""]).encode())
            process.wait(60)
        finally:
            process.kill()
            os.close(ours)
            os.close(theirs)
    got = (folder / "got").read_text().split("\n\n")[:-1]
    assert [words.split("\n") for words in got] == [*COMPLETED.values()]


def test_fish_offers_the_same(folder):
    needs("fish")
    script = "source $argv[1]; for line in $argv[2..]; complete -C $line; echo .; end"
    lines = [f"dsarc {typed}" for typed in COMPLETED]
    printed = subprocess.check_output(
        ["fish", "-N", "-c", script, SHARE / "fish/vendor_completions.d/dsarc.fish", *lines],
        cwd=folder,
        env={"PATH": os.environ["PATH"], "HOME": folder},
        text=True,
    )
    answers = printed.replace("\n.\n", "\n\0").replace("\0.\n", "\0\0").split("\0")[:-1]
    for (typed, words), offers in zip(COMPLETED.items(), answers, strict=True):
        expected = [] if typed == " ".join(words) else words[-1:]
        assert [line.partition("\t")[0] for line in offers.splitlines()][:1] == expected, typed


def test_man_shows_every_flag_and_example_without_warnings():
    needs("man")
    command = ["man", "--warnings", "-l", SHARE / "man/man1/dsarc.1"]
    environment = {"PATH": os.environ["PATH"], "MANWIDTH": "120", "LC_ALL": "C.UTF-8"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    assert not done.stderr
    for parser in build_parsers()[1].values():
        for action in parser._actions:
            assert action.help, f"{parser.prog} does not explain {action.dest}"
            assert ", ".join(action.option_strings) in done.stdout
        assert all(line.strip() in done.stdout for line in parser.epilog.splitlines()[1:])
