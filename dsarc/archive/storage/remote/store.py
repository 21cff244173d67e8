"""One object in an fsspec file system. No failure to reach it is ever reported as damage."""

import ipaddress
import os
import re
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

import fsspec
import fsspec.asyn
from fsspec.implementations.cached import CachingFileSystem, WholeFileCacheFileSystem

from dsarc.archive.storage.remote import failures, forks
from dsarc.archive.storage.remote.failures import DeniedError, MissingError
from dsarc.archive.storage.urls import is_web, options_of
from dsarc.errors import DsarcError, shown
from dsarc.extras import MissingExtraError

T = TypeVar("T")

_PAUSES = (0.1, 0.4, 1.5, 4.0, 8.0)
"""Seconds between attempts that bring no bytes."""
_PATIENCE = 120
"""Seconds from a first failure until no attempt is begun. Some file systems retry by themselves."""
_MOST_WAITING = 300
"""Seconds that a server may ask one request to wait, in all."""
_STAMPS = (
    *("ETag", "etag", "generation", "LastModified", "last_modified"),
    *("mtime", "modificationTime", "modify", "modified", "created"),
)
_NEVER_WRITTEN = {"http", "https", "dsarc", "zip", "tar", "libarchive", "git", "data"}
_IPV6 = re.compile(r"(?<=[/@]\[)[0-9a-fA-F:.]*::[0-9a-fA-F:.]*(?=\](?:[:/]|$))")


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
        self._lock, self._is_inherited = threading.Lock(), False
        self._connect()
        forks.watch(self)

    @property
    def protocols(self) -> set[str]:
        return {self.fs.protocol} if isinstance(self.fs.protocol, str) else set(self.fs.protocol)

    def open(self) -> int:
        """Returns the object's size."""
        self.version = self.retried(self._open, "read")
        return self.version.size

    def close(self) -> None:
        if self._handle is not None:
            self._handle.close()

    def after_fork(self) -> None:
        forks.keep(self.fs, self._handle)
        self._handle, self._lock, self._is_inherited = None, threading.Lock(), True

    def read(self, start: int, end: int) -> bytes:
        """Exactly that range. After a short read, only the rest is asked for."""
        self._own_connection()
        parts = []

        def more() -> bytes:
            if not 0 < len(data := self._read_some(start, end)) <= end - start:
                self._require(self._look())
                raise ConnectionError("the answer was not the range that was asked for")
            return data

        while start < end:
            parts.append(self.retried(more, "read"))
            start += len(parts[-1])
        return b"".join(parts)

    def current(self) -> Version | None:
        self._own_connection()
        try:
            return self.retried(self._look, "read")
        except MissingError:
            return None

    def require_unchanged(self) -> None:
        self._require(self.current())

    def require_writable(self) -> None:
        """In a chain, a cache could pass an old archive off as the one to change."""
        if "::" in _without_short_ipv6(self.url) or _NEVER_WRITTEN & self.protocols:
            raise DsarcError(
                f"{self.name} can only be read. "
                "Write to a file, or straight to a store such as s3://."
            )
        if self.name.endswith("/"):
            raise DsarcError(f"{self.name} is a folder. Add the name of the archive.")

    def changed(self) -> DsarcError:
        return DsarcError(f"{self.name} was changed while dsarc was using it. Try again.")

    def retried(self, action: Callable[[], T], verb: str) -> T:
        """A library's error is not chained, because it may quote the URL's secrets."""
        pauses, deadline, waited = iter(_PAUSES), 0.0, 0.0
        while True:
            try:
                return action()
            except DsarcError:
                raise
            except Exception as error:  # each file system has its own
                deadline = deadline or time.monotonic() + _PATIENCE
                pause, is_late = next(pauses, None), time.monotonic() > deadline + waited
                if pause is None or is_late or failures.is_lasting(error):
                    raise self._failure(error, verb) from None
                asked = error.retry_after if isinstance(error, failures.StatusError) else 0
                if (waited := waited + asked) > _MOST_WAITING:
                    raise DsarcError(
                        f"{self._failure(error, verb)}, and asked to wait {asked:,.0f} seconds. "
                        f"dsarc waits at most {_MOST_WAITING} in all, so try again later."
                    ) from None
            time.sleep(max(pause, asked))

    def _failure(self, error: Exception, verb: str) -> DsarcError:
        if isinstance(error, FileNotFoundError) and verb == "read":
            return MissingError(f"{self.name}: not found")
        kind = DeniedError if failures.is_denial(error) else DsarcError
        return kind(f"{self.name}: could not be {verb}: {failures.reason(error)}")

    def _connect(self) -> None:
        try:
            self.fs, self.path = self._located()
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
        except DsarcError:
            raise
        except Exception as error:
            raise DsarcError(f"{self.name}: {failures.reason(error)}") from None
        if loop := fsspec.asyn.loop[0]:
            forks.watch_loop(loop)

    def _located(self) -> tuple[Any, str]:
        """The file system, and the object's path in it."""
        url, options = _without_short_ipv6(self.url), options_of(self.url)
        chain, _, last = url.rpartition("::")
        if chain and is_web(last):
            from dsarc.archive.storage.remote.http_route import for_fsspec

            last, options = for_fsspec(last, options)
            url = f"{chain}::{_without_short_ipv6(last)}"
        fs, path = fsspec.core.url_to_fs(url, **options)
        return fs, path

    def _own_connection(self) -> None:
        """A forked child makes its own, when it first needs one."""
        if self._is_inherited:
            with self._lock:
                if self._is_inherited:
                    self._reconnect()
                    self._is_inherited = False

    def _reconnect(self) -> None:
        self._connect()
        if self.version:
            self._require(self.retried(self._open, "read"))

    @property
    def _is_cache(self) -> bool:
        """Whether it is one of fsspec's caches, which chooses how its files are read."""
        return isinstance(self.fs, CachingFileSystem)

    def _open(self) -> Version:
        self._forget_listings()
        uncached = {} if self._is_cache else {"cache_type": "none"}
        self._handle = self.fs.open(self.path, "rb", **uncached)
        if isinstance(self.fs, WholeFileCacheFileSystem):
            return Version(self._handle.seek(0, os.SEEK_END), "")
        return _version(getattr(self._handle, "details", None) or self.fs.info(self.path))

    def _look(self) -> Version:
        if self.version and isinstance(self.fs, WholeFileCacheFileSystem):
            return self.version  # the open copy cannot change
        self._forget_listings()
        return _version(self.fs.info(self.path))

    def _forget_listings(self) -> None:
        """All of them, because some file systems find a file in the listing of its folder."""
        self.fs.invalidate_cache()

    def _read_some(self, start: int, end: int) -> bytes:
        """Through the open file, because in S3 that ties each request to its version."""
        try:
            is_shared = self.fs.async_impl and not self._is_cache  # threads can use it at once
            if is_shared and hasattr(self._handle, "cache"):
                return bytes(self._handle.cache.fetcher(start, end))
            with self._lock:
                self._handle.seek(start)
                return bytes(self._handle.read(end - start))
        except OSError:
            self._require(self._look())
            raise

    def _require(self, found: Version | None) -> None:
        if found != self.version:
            raise self.changed()


def store_at(url: str) -> Store:
    if is_web(url):
        from dsarc.archive.storage.remote.http import HttpStore

        return HttpStore(url)
    if url.startswith(("s3://", "s3a://")):
        from dsarc.archive.storage.remote.s3 import S3Store

        return S3Store(url)
    return Store(url)


def _without_short_ipv6(url: str) -> str:
    """fsspec would take the two colons of an address such as [::1] for a link in a chain."""

    def in_full(address: re.Match[str]) -> str:
        with suppress(ValueError):
            return ipaddress.IPv6Address(address[0]).exploded
        return address[0]

    return _IPV6.sub(in_full, str(url))


def _version(details: dict[str, Any]) -> Version:
    if details.get("type") == "directory":
        raise IsADirectoryError("it is a folder")
    if details.get("size") is None:
        raise ValueError("the store does not tell its size")
    stamp = next((str(details[key]) for key in _STAMPS if key in details), "")
    return Version(int(details["size"]), stamp)
