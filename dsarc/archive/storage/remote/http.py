"""An object on a web server, which is read in ranges if the server allows it.

fsspec's own reads hide the status and the headers. Those tell whether an answer is the range that
was asked for, and whether it is of the same version.
"""

import os
import re
import tempfile
from contextlib import ExitStack
from http import HTTPStatus
from typing import IO, Any

import fsspec
from fsspec.asyn import sync

from dsarc.archive.storage.file import ArchiveFile
from dsarc.archive.storage.output import writing_to
from dsarc.archive.storage.remote import forks
from dsarc.archive.storage.remote.http_client import Client
from dsarc.archive.storage.remote.store import Store, Version
from dsarc.archive.storage.urls import options_of
from dsarc.extras import needing
from dsarc.format.index import COMMIT_SIZE
from dsarc.format.schemas import MAGIC

with needing("fsspec", "an archive on a web server"):
    import aiohttp

_HEAD = 1 << 16
_CONTENT_RANGE = re.compile(r"bytes[ =](\d+)-(\d+)/(\d+|\*)", re.IGNORECASE)
_COMPRESSED = ("gzip", "deflate", "br", "zstd")
_AS_STORED = {"accept-encoding": "identity"}


class HttpStore(Store):
    def __init__(self, url: str) -> None:
        super().__init__(url)
        self._head = b""
        self._whole: IO[bytes] | None = None
        """The download from a server that ignores Range."""
        self._unsure_sizes: set[int] = set()

    def close(self) -> None:
        if self._whole:
            self._whole.close()
        if not self._is_inherited:
            self._client.close()

    def after_fork(self) -> None:
        forks.keep(self._client)
        super().after_fork()

    def _located(self) -> tuple[Any, str]:
        """fsspec is not shown the URL, because it takes any two colons for a link in a chain."""
        scheme = self.url.partition(":")[0].lower()
        fs = fsspec.core.url_to_fs(f"{scheme}://", **options_of(self.url))[0]
        self._client = Client(fs, str(self.url))
        return fs, str(self.url)

    def _reconnect(self) -> None:
        """Every answer is checked for its version, so there is nothing to open again."""
        self._connect()

    def _open(self) -> Version:
        """A GET, since a signed URL allows no HEAD. Its bytes serve the first read."""
        version, self._head = sync(self.fs.loop, self._get, 0, _HEAD)
        assert isinstance(version, Version)
        return version

    def _look(self) -> Version:
        if self._whole and self.version:
            return self.version
        version: Version = sync(self.fs.loop, self._get, 0, 1)[0]
        return version

    def _read_some(self, start: int, end: int) -> bytes:
        if self._whole:
            return os.pread(self._whole.fileno(), end - start, start)
        if start < len(self._head):
            return self._head[start:end]
        version, data = sync(self.fs.loop, self._get, start, end)
        self._require(version)
        return bytes(data)

    async def _get(self, start: int, end: int) -> tuple[Version, bytes]:
        asked = _AS_STORED | {"range": f"bytes={start}-{end - 1}"}
        async with await self._client.get(asked) as answer:
            found = await self._from_answer(answer, start, end)
        if found:
            return found
        async with await self._client.get(_AS_STORED, decompress=True) as answer:
            if answer.status != HTTPStatus.OK:
                raise ConnectionError("the answer was not the whole archive")
            version, whole = await self._download(answer, _stamp(answer))
        return version, os.pread(whole.fileno(), end - start, start)

    async def _from_answer(self, answer: Any, start: int, end: int) -> tuple[Version, bytes] | None:
        """None if ranges are of no use, as the size is untold or they are of compressed bytes."""
        stamp = _stamp(answer)
        is_compressed = answer.headers.get("Content-Encoding", "").lower() in _COMPRESSED
        if answer.status == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
            return Version(0, stamp), b""  # it is empty, or has shrunk
        if answer.status == HTTPStatus.OK:
            if is_compressed:
                return None
            version, whole = await self._download(answer, stamp)
            return version, os.pread(whole.fileno(), end - start, start)
        given = _CONTENT_RANGE.fullmatch(answer.headers.get("Content-Range", ""))
        if not given or int(given[1]) != start:
            raise ConnectionError("the answer was not the range that was asked for")
        if given[3] == "*":
            return None
        data = await _received(answer, min(end, int(given[2]) + 1) - start)
        # A store repeats the encoding that an object was labelled with, whether or not it is true.
        if is_compressed and start == 0 and not MAGIC.startswith(data[: len(MAGIC)]):
            return None
        return Version(int(given[3]), stamp), data

    async def _download(self, answer: Any, stamp: str) -> tuple[Version, IO[bytes]]:
        with ExitStack() as files:
            whole = files.enter_context(tempfile.TemporaryFile())
            async for data in answer.content.iter_any():
                with writing_to(tempfile.gettempdir()):
                    whole.write(data)
                    whole.flush()
            file = ArchiveFile(whole.fileno(), self.url)
            # With no stated length, a dropped connection looks like the end. So a download that
            # lacks its commit is believed only when a second one ends at the same place.
            if not (
                answer.content_length is not None
                or "chunked" in answer.headers.get("Transfer-Encoding", "")
                or file.header(file.size - COMMIT_SIZE)
                or file.size in self._unsure_sizes
            ):
                self._unsure_sizes.add(file.size)
                raise ConnectionError("the connection was dropped")
            version = Version(file.size, stamp)
            if self.version:
                self._require(version)
            files.pop_all()
        self._whole = self._whole or whole
        return version, self._whole


def _stamp(answer: Any) -> str:
    return str(
        answer.headers.get("ETag", "").removeprefix("W/") or answer.headers.get("Last-Modified", "")
    )


async def _received(answer: Any, most: int) -> bytes:
    """What came before a connection was dropped is kept."""
    data = bytearray()
    try:
        while len(data) < most and (part := await answer.content.read(most - len(data))):
            data += part
    except (aiohttp.ClientError, OSError):
        if not data:
            raise ConnectionError("the connection was dropped") from None
    return bytes(data)
