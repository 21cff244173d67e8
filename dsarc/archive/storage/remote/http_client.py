"""Asks for one URL again and again, with fsspec's options, and resolves its redirects once.

Redirects are followed here, because each hop has its own proxy and credentials.
"""

import time
import weakref
from contextlib import suppress
from dataclasses import dataclass, field
from email.utils import mktime_tz, parsedate_tz
from http import HTTPStatus
from typing import Any

from dsarc.archive.storage.remote import http_route
from dsarc.archive.storage.remote.failures import StatusError, is_lasting
from dsarc.archive.storage.remote.http_route import Address
from dsarc.extras import needing

with needing("fsspec", "an archive on a web server"):
    import aiohttp

_TIMEOUT = aiohttp.ClientTimeout(sock_connect=30, sock_read=60)
_MOST_REDIRECTS = 50
_REDIRECTS = (301, 302, 303, 307, 308)
_ANSWERS = (HTTPStatus.OK, HTTPStatus.PARTIAL_CONTENT, HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE)
_PRIVATE_HEADERS = ("authorization", "cookie", "host")
_PRIVATE_OPTIONS = ("auth", "cookies")
"""These, and those headers, go only to the scheme, host and port of the URL that was given."""


@dataclass(frozen=True, slots=True)
class _Hop:
    address: Address
    authorization: str | None = field(repr=False)
    is_first: bool = False


class Client:
    """Its methods run on the event loop of `fs`."""

    def __init__(self, fs: Any, url: str) -> None:
        self._fs, self._url = fs, url
        self._session: Any = None
        self._close: Any = None
        self._resolved: _Hop | None = None
        self._options, self._session_options = dict(fs.kwargs), dict(fs.client_kwargs)
        self._headers = {k.lower(): v for k, v in (self._options.pop("headers", 0) or {}).items()}
        self._trusts_environment = self._session_options.pop("trust_env", True)
        follows = self._options.pop("allow_redirects", True)
        self._most_redirects = self._options.pop("max_redirects", _MOST_REDIRECTS) if follows else 0
        for name in (*_PRIVATE_OPTIONS, "proxy"):
            if value := self._session_options.pop(name, None):
                self._options.setdefault(name, value)
        if "timeout" not in self._session_options:
            self._options.setdefault("timeout", _TIMEOUT)

    def close(self) -> None:
        if self._close:
            self._close()

    async def get(self, headers: dict[str, str], decompress: bool = False) -> Any:
        """An answer of 200, 206 or 416, which the caller must release."""
        if not self._session:
            await self._start()
        if hop := self._resolved:
            try:
                return _accepted(await self._ask(hop, headers, decompress))
            except StatusError as error:
                if error.status not in _REDIRECTS and not is_lasting(error):
                    raise
            except (FileNotFoundError, aiohttp.ClientConnectorError):
                pass
            self._resolved = None  # its signature has expired, or its server has gone
        return await self._resolve(headers, decompress)

    async def _start(self) -> None:
        """The session is not fsspec's shared one, whose default headers would go to any host."""
        session = await self._fs.get_client(loop=self._fs.loop, **self._session_options)
        if self._session:  # another request was faster
            await session.close()
            return
        for name in _PRIVATE_HEADERS:
            if value := session.headers.pop(name, None):
                self._headers.setdefault(name, value)
        self._session = session
        self._close = weakref.finalize(self, self._fs.close_session, self._fs.loop, session)

    async def _resolve(self, headers: dict[str, str], decompress: bool) -> Any:
        self._first = first = http_route.address_of(self._url)
        own = http_route.authorization(first, self._trusts_environment)
        hop = _Hop(first, own, is_first=True)
        for followed in range(self._most_redirects + 1):
            answer = await self._ask(hop, headers, decompress)
            if answer.status == HTTPStatus.UNAUTHORIZED and hop.address.shares_origin(first):
                # The default of .netrc waits until it is asked for, as it would spoil a signed URL.
                default = http_route.authorization(first, self._trusts_environment, True)
                if default != own:
                    answer.release()
                    hop = _Hop(hop.address, own := default, hop.is_first)
                    answer = await self._ask(hop, headers, decompress)
            location = answer.headers.get("Location")
            if answer.status not in _REDIRECTS or not location or not self._most_redirects:
                _accepted(answer)
                self._resolved = hop if followed or own else None
                return answer
            answer.release()
            hop = self._next(hop, location, own)
        raise ValueError(f"it redirects more than {self._most_redirects} times")

    def _next(self, hop: _Hop, location: str, own: str | None) -> _Hop:
        address = http_route.address_of(location, hop.address)
        if address.user is None and address.shares_origin(self._first):
            return _Hop(address, own)
        is_downgrade = (self._first.url.scheme, address.url.scheme) == ("https", "http")
        value = http_route.authorization(address, self._trusts_environment and not is_downgrade)
        stays = address.user is None and address.shares_origin(hop.address)
        return _Hop(address, hop.authorization if stays else value)

    async def _ask(self, hop: _Hop, asked: dict[str, str], decompress: bool) -> Any:
        options, headers = dict(self._options), self._headers | asked
        if not hop.address.shares_origin(self._first):
            options = {k: v for k, v in options.items() if k not in _PRIVATE_OPTIONS}
            headers = {k: v for k, v in headers.items() if k not in _PRIVATE_HEADERS}
        if not hop.is_first:
            options.pop("params", None)
        if hop.authorization and not options.get("auth"):
            headers.setdefault("authorization", hop.authorization)
        if self._trusts_environment and not options.get("proxy"):
            options["proxy"] = http_route.proxy_for(hop.address.url)
        options |= {"allow_redirects": False, "raise_for_status": False}
        options |= {"auto_decompress": decompress}
        titled = {name.title(): value for name, value in headers.items()}
        return await self._session.get(hop.address.url, headers=titled, **options)


def _accepted(answer: Any) -> Any:
    if answer.status in _ANSWERS:
        return answer
    answer.release()
    if answer.status in (HTTPStatus.NOT_FOUND, HTTPStatus.GONE):
        raise FileNotFoundError
    hint = http_route.netrc_fault() if answer.status == HTTPStatus.UNAUTHORIZED else ""
    raise StatusError(answer.status, f"{answer.reason or ''}{hint}", _retry_after(answer.headers))


def _retry_after(headers: Any) -> float:
    """In seconds. A date is measured by the server's own clock, if the answer tells that."""
    text = headers.get("Retry-After", "").strip()
    if text.isascii() and text.isdigit():
        return float(text)
    if (then := _moment(text)) is None:
        return 0
    return max(then - (_moment(headers.get("Date", "")) or time.time()), 0)


def _moment(text: str) -> float | None:
    with suppress(ValueError, OverflowError):
        if date := parsedate_tz(text):
            return mktime_tz(date)
    return None
