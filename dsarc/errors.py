"""Every error that dsarc reports. Each class carries the command's exit code."""

import errno
import os
import re
import unicodedata


class DsarcError(Exception):
    """Something went wrong that is neither a usage error nor damage."""

    exit_code = 1


class UsageError(DsarcError):
    exit_code = 2


class SkippedError(DsarcError):
    """The archive is written, but files were left out, or changed while they were read."""

    exit_code = 3
    skipped: tuple[str, ...] = ()
    """A message for each."""


class NoMemberError(DsarcError, FileNotFoundError):
    """The archive has no such file."""

    def __init__(self, message: str) -> None:
        super().__init__(message)
        self.errno = errno.ENOENT


class DamagedError(DsarcError):
    """The archive is damaged, or is not an archive."""

    exit_code = 4


class TooNewError(DsarcError):
    """The archive is sound, but uses something that this version does not know."""

    exit_code = 5


URL_START = re.compile(r"(?:[a-z][a-z0-9+.-]+(::[a-z0-9+.-]+)*|(?i:https?))://")
_SECRETS = re.compile(
    r"""
    (?<=://) [^/:?\[]* : (?! : | // | \d+[/?] ) [^@]* @ (?:[^/?]*@)?  # a password may hold / or ?
    | (?<=://) [^/?]* @
    | \? .*
    """,
    re.DOTALL | re.VERBOSE,
)
_FRAGMENT = re.compile(r"(https?://[^#]*)#.*", re.DOTALL | re.IGNORECASE)
_ESCAPES = {"\\": "\\\\", "\n": "\\n", "\r": "\\r", "\t": "\\t"}
_UNESCAPES = {escape.encode(): own.encode() for own, escape in _ESCAPES.items()}
_REORDERING = frozenset("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")


def shown(name: str | bytes | os.PathLike[str] | os.PathLike[bytes]) -> str:
    """A name as one line that cannot steer a terminal, and that no other name shares.

    Only URLs can share one, since they are shown without their secrets.
    """
    name = without_secrets(name) if isinstance(name, str) else name
    text = os.fsencode(name).decode("utf-8", "surrogateescape")
    if text.isprintable() and "\\" not in text:
        return text
    return "".join(map(_escaped, text))


def unescaped(text: bytes) -> bytes:
    """The name that is shown as this text. If there is none, it is the text itself."""

    def original(escape: re.Match[bytes]) -> bytes:
        return _UNESCAPES.get(escape[0]) or bytes([int(escape[0][2:], 16)])

    if b"\\" not in text:
        return text
    name = re.sub(rb"\\(?:[\\nrt]|x[0-9a-f]{2})", original, text)
    return name if shown(name).encode() == text else text


def printable(text: str) -> str:
    """A message from elsewhere, with whatever could steer a terminal escaped."""
    if text.isprintable():
        return text
    return "".join(own if own == "\\" else _escaped(own) for own in text)


def without_secrets(name: str) -> str:
    """A URL loses its user, password, query and web fragment. Any other name stays as it is."""
    return _FRAGMENT.sub(r"\1", _SECRETS.sub("", name)) if URL_START.match(name) else name


def _escaped(character: str) -> str:
    if character in _ESCAPES:
        return _ESCAPES[character]
    if unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp") or character in _REORDERING:
        return "".join(f"\\x{byte:02x}" for byte in character.encode("utf-8", "surrogateescape"))
    return character


def cause(error: OSError) -> str:
    """The system's reason, without Python's decoration."""
    return error.strerror or str(error)
