"""Runs the command line of the dsarc that this interpreter has installed."""

import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple


class Output(NamedTuple):
    out: bytes
    err: str


Run = Callable[..., Output]
"""Takes a command's arguments, and fails unless the command succeeds."""


def run(*arguments: str | Path, stdin: bytes = b"") -> Output:
    # -P keeps a dsarc in the working folder from hiding the installed one.
    words = [sys.executable, "-P", "-m", "dsarc", *map(str, arguments)]
    done = subprocess.run(words, input=stdin, capture_output=True)
    err = done.stderr.decode(errors="replace")
    if done.returncode:
        raise RuntimeError(f"dsarc {arguments[0]} exited with {done.returncode}: {err}")
    return Output(done.stdout, err)
