"""Reads .netrc as curl does.

Python's own parser keeps the last entry of a host in place of the first, drops backslashes, and
gives up on the whole file at a word that it does not know.
"""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

_MOST_BYTES = 1 << 24
_WORD = re.compile(rb'"((?:\\.|[^"\\])*)"|(\S+)')
_ESCAPES = {b"n": b"\n", b"r": b"\r", b"t": b"\t"}


@dataclass(slots=True)
class Login:
    host: bytes | None
    """None for the default."""
    user: bytes = field(default=b"", repr=False)
    password: bytes = field(default=b"", repr=False)


def path() -> str:
    return os.environ.get("NETRC") or os.path.expanduser("~/.netrc")


def logins() -> list[Login]:
    """In the file's order. It raises OSError if that cannot be read."""
    with open(path(), "rb") as file:
        words = _words(file.read(_MOST_BYTES).removeprefix(b"\xef\xbb\xbf"))
    found: list[Login] = []
    for word in map(bytes.lower, words):
        if word in (b"machine", b"default"):
            found.append(Login(next(words, b"").lower() if word == b"machine" else None))
        elif found and word in (b"login", b"user"):
            found[-1].user = next(words, b"")
        elif found and word == b"password":
            found[-1].password = next(words, b"")
    return found


def _words(text: bytes) -> Iterator[bytes]:
    """Without lines of comment, and without macros, which end at an empty line."""
    is_macro = False
    for line in map(bytes.strip, text.splitlines()):
        is_macro = bool(line) and (is_macro or line.startswith(b"macdef "))
        for quoted, plain in () if is_macro or line.startswith(b"#") else _WORD.findall(line):
            yield plain or re.sub(rb"\\(.)", lambda own: _ESCAPES.get(own[1], own[1]), quoted)
