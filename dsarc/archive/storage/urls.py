"""Tells the URL of an archive from its path, without importing what reads URLs."""

import os
import re
from collections.abc import Mapping
from typing import Any, Self
from urllib.parse import unquote_to_bytes

from dsarc.errors import URL_START, UsageError, shown

_LOCAL = re.compile(r"file:(?://|(?=/))", re.IGNORECASE)
_THIS_HOST = re.compile(r"^(?:localhost|127\.0\.0\.1)(?=/)", re.IGNORECASE)
_WEB = re.compile(r"https?://", re.IGNORECASE)


class Url(str):
    """A URL with options for its file system. It can stand wherever an archive is named."""

    options: Mapping[str, Any]

    def __new__(cls, text: str, options: Mapping[str, Any] | None = None) -> Self:
        url = super().__new__(cls, text)
        url.options = options or {}
        return url


def options_of(url: str) -> dict[str, Any]:
    return dict(url.options) if isinstance(url, Url) else {}


def is_remote(archive: str) -> bool:
    return bool(URL_START.match(archive)) and not _LOCAL.match(archive)


def is_web(archive: str) -> bool:
    return bool(_WEB.match(archive))


def local_path(archive: str) -> str:
    """A `file://` URL is taken as its path, which can be locked and appended to in place."""
    path = _whole_path(archive)
    if _LOCAL.match(archive) and not os.path.lexists(path):
        bare = _whole_path(re.split("[?#]", archive)[0])
        return bare if os.path.isfile(bare) else path
    return path


def output_path(archive: str) -> str:
    """As `local_path`, for a new archive, which must not replace a file that was not meant."""
    if (path := local_path(archive)) != _whole_path(archive):
        raise UsageError(
            f"{shown(archive)} could mean {shown(path)}, which exists, or a new file. "
            "Leave out the ? or # and what follows, or write them as %3F and %23."
        )
    return path


def anchored(archive: str) -> str:
    """A name that finds the archive from any working folder."""
    if is_remote(archive) or not os.path.exists(path := local_path(archive)):
        return archive
    return (
        path if os.path.isabs(path) else os.path.join(os.getcwd(), path)
    )  # `..` may follow a link


def _whole_path(archive: str) -> str:
    """Percent codes are decoded, unless the name as it is written leads to something."""
    if not (start := _LOCAL.match(archive)):
        return archive
    if not start[0].endswith("/") and os.path.isdir(start[0]):  # a folder may be named `file:`
        return archive
    written = os.path.expanduser(archive[start.end() :])
    path = written if os.path.lexists(os.path.dirname(written)) else _THIS_HOST.sub("", written)
    decoded = os.fsdecode(unquote_to_bytes(os.fsencode(path)))
    if os.path.lexists(path) or "\0" in decoded:
        return path
    folder = os.path.dirname(path)
    if folder != os.path.dirname(decoded) and os.path.isdir(folder):
        return decoded if os.path.lexists(decoded) else path
    return decoded
