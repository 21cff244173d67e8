"""An object on a web server, through fsspec's session and with its options.

fsspec's own reads hide the status and the headers. Those tell whether an answer is the range that
was asked for, and whether it is of the same version.
"""

import os
import re
import tempfile
from contextlib import ExitStack
from http import HTTPStatus
from typing import IO, Any

from fsspec.asyn import sync

from dsarc.archive.storage.file import ArchiveFile
from dsarc.archive.storage.output import writing_to
from dsarc.archive.storage.remote.store import Store, Version
from dsarc.extras import needing
from dsarc.format.index import COMMIT_SIZE

with needing("fsspec", "an archive on a web server"):
    import aiohttp

_HEAD = 1 << 16
_TIMEOUT = aiohttp.ClientTimeout(sock_connect=30, sock_read=60)
_CONTENT_RANGE = re.compile(r"bytes (\d+)-(\d+)/(\d+)")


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

    def _open(self) -> Version:
        """A GET, since a signed URL allows no HEAD. Its bytes serve the first read."""
        version, self._head = sync(self._fs.loop, self._get, 0, _HEAD)
        assert isinstance(version, Version)
        return version

    def _look(self) -> Version:
        if self._whole and self.version:
            return self.version
        version: Version = sync(self._fs.loop, self._get, 0, 1)[0]
        return version

    def _read_some(self, start: int, end: int) -> bytes:
        if self._whole:
            return os.pread(self._whole.fileno(), end - start, start)
        if start < len(self._head):
            return self._head[start:end]
        version, data = sync(self._fs.loop, self._get, start, end)
        self._require(version)
        return bytes(data)

    async def _get(self, start: int, end: int) -> tuple[Version, bytes]:
        session, options = await self._fs.set_session(), dict(self._fs.kwargs)
        if "timeout" not in self._fs.client_kwargs:
            options.setdefault("timeout", _TIMEOUT)
        asked = {"Range": f"bytes={start}-{end - 1}", "Accept-Encoding": "identity"}
        options["headers"] = {**options.get("headers", {}), **asked}
        async with session.get(self._fs.encode_url(self._path), **options) as answer:
            stamp = answer.headers.get("ETag") or answer.headers.get("Last-Modified", "")
            if answer.status == HTTPStatus.NOT_FOUND:
                raise FileNotFoundError
            if answer.status == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
                return Version(0, stamp), b""  # it is empty, or has shrunk
            answer.raise_for_status()
            if answer.status != HTTPStatus.PARTIAL_CONTENT:
                version, whole = await self._download(answer, stamp)
                return version, os.pread(whole.fileno(), end - start, start)
            given = _CONTENT_RANGE.fullmatch(answer.headers.get("Content-Range", ""))
            if not given or int(given[1]) != start:
                raise ConnectionError("the answer was not the range that was asked for")
            return Version(int(given[3]), stamp), await _received(answer, end - start)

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
