"""Tells the URL of an archive from its path, without importing what reads URLs."""

import os
from collections.abc import Mapping
from typing import Any, Self

from dsarc.errors import URL_START

_LOCAL = "file://"


class Url(str):
    """A URL with options for its file system. It can stand wherever an archive is named."""

    options: Mapping[str, Any]

    def __new__(cls, text: str, options: Mapping[str, Any] | None = None) -> Self:
        url = super().__new__(cls, text)
        url.options = options or {}
        return url


def is_remote(archive: str) -> bool:
    return bool(URL_START.match(archive)) and not archive.startswith(_LOCAL)


def local_path(archive: str) -> str:
    """A `file://` URL is taken as its path, which can be locked and appended to in place."""
    return os.path.expanduser(archive[len(_LOCAL) :]) if archive.startswith(_LOCAL) else archive


def anchored(archive: str) -> str:
    """A name that finds the archive from any working folder."""
    if is_remote(archive) or not os.path.exists(path := local_path(archive)):
        return archive
    return (
        path if os.path.isabs(path) else os.path.join(os.getcwd(), path)
    )  # `..` may follow a link
