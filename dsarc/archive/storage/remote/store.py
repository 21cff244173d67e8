"""One object in an fsspec file system. No failure to reach it is ever reported as damage."""

import os
import re
import ssl
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from http import HTTPStatus
from typing import Any, TypeVar

import fsspec

from dsarc.archive.storage.urls import Url
from dsarc.errors import DsarcError, cause, shown, without_secrets
from dsarc.extras import MissingExtraError

T = TypeVar("T")

_PAUSES = (0.1, 0.4, 1.5, 4.0, 8.0)
"""Seconds between attempts that bring no bytes."""
_PATIENCE = 120
"""Seconds after which no attempt is begun. Some file systems retry by themselves."""
_STAMPS = ("ETag", "etag", "generation", "LastModified", "last_modified", "mtime", "created")
_LASTING = (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError)
_WHOLE_UPLOADS = {"s3", "gs", "gcs", "abfs", "az"}
"""Stores in which an object appears whole or not at all."""
_NEVER_WRITTEN = {"http", "https", "dsarc", "zip", "tar", "libarchive", "git", "data"}


class MissingError(DsarcError):
    """There is nothing at the URL."""


@dataclass(frozen=True, slots=True)
class Version:
    size: int
    stamp: str
    """Whatever the store changes when the object is replaced."""


class Store:
    def __init__(self, url: str) -> None:
        self.url, self.name = url, shown(url)
        self.version: Version | None = None
        """What `open` found. Every read is of this version, or fails."""
        self._handle: Any = None
        self._connect()

    def open(self) -> int:
        """Returns the object's size."""
        self.version = self._retried(self._open, "read")
        return self.version.size

    def close(self) -> None:
        if self._handle is not None:
            self._handle.close()

    def read(self, start: int, end: int) -> bytes:
        """Exactly that range. After a short read, only the rest is asked for."""
        if self._process != os.getpid():  # connections do not survive a fork
            self._connect()
            self._require(self._retried(self._open, "read"))
        parts = []

        def more() -> bytes:
            if not 0 < len(data := self._read_some(start, end)) <= end - start:
                self._require(self._look())
                raise ConnectionError("the answer was not the range that was asked for")
            return data

        while start < end:
            parts.append(self._retried(more, "read"))
            start += len(parts[-1])
        return b"".join(parts)

    def current(self) -> Version | None:
        try:
            return self._retried(self._look, "read")
        except MissingError:
            return None

    def require_unchanged(self) -> None:
        self._require(self.current())

    def require_writable(self) -> None:
        """In a chain, a cache could pass an old archive off as the one to change."""
        if "::" in self.url or _NEVER_WRITTEN.intersection(_protocols(self._fs)):
            raise DsarcError(
                f"{self.name} can only be read. "
                "Write to a file, or straight to a store such as s3://."
            )
        if self.name.endswith("/"):
            raise DsarcError(f"{self.name} is a folder. Add the name of the archive.")

    def upload(self, file: str) -> None:
        """What is at the URL stays there until all of `file` has arrived."""
        if _WHOLE_UPLOADS.intersection(_protocols(self._fs)):
            self._retried(lambda: self._put(file, self._path), "written")
            return
        aside = f"{self._path}.{os.urandom(4).hex()}.tmp"
        try:
            self._retried(lambda: self._put(file, aside), "written")
        except BaseException:
            with suppress(Exception):
                self._fs.rm_file(aside)
            raise
        self._retried(lambda: self._fs.mv(aside, self._path), "written")

    def _connect(self) -> None:
        options = self.url.options if isinstance(self.url, Url) else {}
        try:
            self._fs, self._path = fsspec.core.url_to_fs(str(self.url), **options)
        except ImportError as error:
            scheme = re.findall(r"(\w+)://", self.name)[-1]
            advice = (
                "Run: pip install 'dsarc[fsspec]'"
                if scheme.startswith("http")
                else f"Run: pip install 'fsspec[{scheme}]'"
                if scheme in ("s3", "gs", "gcs", "abfs", "sftp", "ssh", "smb")
                else str(error)
            )
            raise MissingExtraError(
                f"{self.name} needs a package that is not installed. {advice}"
            ) from error
        except Exception as error:
            raise DsarcError(f"{self.name}: {_reason(error)}") from None
        self._lock, self._process = threading.Lock(), os.getpid()

    def _open(self) -> Version:
        self._fs.invalidate_cache(self._path)
        self._handle = self._fs.open(self._path, "rb", cache_type="none")
        return _version(getattr(self._handle, "details", None) or self._fs.info(self._path))

    def _look(self) -> Version:
        self._fs.invalidate_cache(self._path)
        return _version(self._fs.info(self._path))

    def _read_some(self, start: int, end: int) -> bytes:
        """Through the open file, because in S3 that ties each request to its version."""
        try:
            if self._fs.async_impl and hasattr(self._handle, "cache"):  # threads can share it
                return bytes(self._handle.cache.fetcher(start, end))
            with self._lock:
                self._handle.seek(start)
                return bytes(self._handle.read(end - start))
        except OSError:
            self._require(self._look())
            raise

    def _put(self, file: str, path: str) -> None:
        self._fs.put_file(file, path)
        self._fs.invalidate_cache(path)
        with suppress(PermissionError):  # the right to write may be all that was given
            if self._fs.size(path) != os.path.getsize(file):
                raise ConnectionError("only part of it arrived")

    def _require(self, found: Version | None) -> None:
        if found != self.version:
            raise DsarcError(f"{self.name} was changed while dsarc was using it. Try again.")

    def _retried(self, action: Callable[[], T], verb: str) -> T:
        """A library's error is not chained, because it may quote the URL's secrets."""
        pauses, deadline = iter(_PAUSES), time.monotonic() + _PATIENCE
        while True:
            try:
                return action()
            except DsarcError:
                raise
            except Exception as error:  # each file system has its own
                if isinstance(error, FileNotFoundError) and verb == "read":
                    raise MissingError(f"{self.name}: not found") from None
                pause = next(pauses, None)
                if pause is None or _is_lasting(error) or time.monotonic() > deadline:
                    message = f"{self.name}: could not be {verb}: {_reason(error)}"
                    raise DsarcError(message) from None
            time.sleep(pause)


def store_at(url: str) -> Store:
    if url.startswith(("http://", "https://")):
        from dsarc.archive.storage.remote.http import HttpStore

        return HttpStore(url)
    return Store(url)


def _protocols(fs: Any) -> tuple[str, ...]:
    return (fs.protocol,) if isinstance(fs.protocol, str) else tuple(fs.protocol)


def _version(details: dict[str, Any]) -> Version:
    if details.get("type") == "directory":
        raise IsADirectoryError("it is a folder")
    if details.get("size") is None:
        raise ValueError("the store does not tell its size")
    return Version(details["size"], next((str(details[k]) for k in _STAMPS if k in details), ""))


def _is_lasting(error: Exception) -> bool:
    """Whether another attempt would fail alike."""
    if isinstance(status := getattr(error, "status", None), int) and 400 <= status < 500:
        return status not in (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)
    misuse = (ValueError, TypeError, NotImplementedError, ssl.SSLCertVerificationError)
    return isinstance(error, _LASTING + misuse) or "Credentials" in type(error).__name__


def _reason(error: Exception) -> str:
    if isinstance(status := getattr(error, "status", None), int) and status >= 400:
        return f"the server answered {status} {shown(getattr(error, 'message', ''))}".strip()
    if type(error).__name__.lower().startswith("invalidurl"):
        return "it is not a valid URL"
    if isinstance(error, NotImplementedError):
        return "the store does not support that"
    text = (cause(error) if isinstance(error, OSError) else str(error)) or type(error).__name__
    text = re.sub(r"\w+://\S+", lambda url: without_secrets(url[0]), text)
    return shown(" ".join(text.split()).rstrip(".").encode(errors="replace"))
