"""Decides, by curl's rules, how a request goes out: its exact URL, its proxy and its credentials.

aiohttp's own reading of the environment knows no all_proxy and no ranges in no_proxy, and it
passes over a proxy that it cannot use.
"""

import base64
import ipaddress
import os
import re
from contextlib import suppress
from dataclasses import dataclass, field
from string import punctuation
from typing import Any
from urllib.parse import quote, unquote_to_bytes, urlsplit

from fsspec.config import conf

from dsarc.archive.storage.remote import netrc_file
from dsarc.archive.storage.remote.failures import INVALID_URL
from dsarc.errors import shown
from dsarc.extras import needing

with needing("fsspec", "an archive on a web server"):
    from yarl import URL

_PROXY_PORTS = {"http": 1080, "https": 443}


@dataclass(frozen=True, slots=True)
class Address:
    url: URL = field(repr=False)
    """It is sent as it is, and has no user, password or fragment."""
    user: bytes | None = field(default=None, repr=False)
    password: bytes | None = field(default=None, repr=False)

    def shares_origin(self, other: "Address") -> bool:
        own, others = ((url.scheme, url.raw_host, url.port) for url in (self.url, other.url))
        return own == others


def address_of(text: str, base: Address | None = None) -> Address:
    """A signature covers the very bytes of a URL, so only what cannot be sent is quoted."""
    try:
        parts = urlsplit(text.strip())
        path = re.sub(r"%(?![0-9a-fA-F]{2})", "%25", _sendable(parts.path))
        scheme = parts.scheme or (base.url.scheme if base else "")
        if base and scheme == base.url.scheme and not parts.netloc:
            start = base.url
        else:
            start = URL(f"{scheme}://{parts.netloc.rpartition('@')[2]}/")
        url = start.join(URL.build(path=path, query_string=_sendable(parts.query), encoded=True))
        if not url.raw_host:
            raise ValueError
    except ValueError:
        raise ValueError(
            "it redirects to a URL that is not valid" if base else INVALID_URL
        ) from None
    if scheme not in _PROXY_PORTS:
        raise ValueError(f"it redirects to {scheme}://, which dsarc does not follow")
    user, password = (
        None if own is None else unquote_to_bytes(os.fsencode(own))
        for own in (parts.username, parts.password)
    )
    return Address(url, user, password)


def authorization(address: Address, with_netrc: bool, with_default: bool = False) -> str | None:
    """From the URL, or else from .netrc, which may also hold the password of the URL's user."""
    user, password = address.user, address.password
    if with_netrc and password is None:
        with suppress(OSError):  # which does not stop a request that needs no password
            logins = [own for own in netrc_file.logins() if user in (None, own.user)]
            hosts = [(address.url.raw_host or "").encode(), *([None] if with_default else [])]
            fitting = (own for host in hosts for own in logins if own.host == host)
            if login := next(fitting, None):
                user, password = login.user, login.password
    if user is None:
        return None
    return "Basic " + base64.b64encode(user + b":" + (password or b"")).decode()


def netrc_fault() -> str:
    """Why .netrc was of no use, as the end of a sentence."""
    try:
        netrc_file.logins()
    except OSError as error:
        if "NETRC" in os.environ or not isinstance(error, FileNotFoundError):
            return f", and {shown(netrc_file.path())} could not be read"
    return ""


def proxy_for(url: URL) -> URL | None:
    """HTTP_PROXY is not read, because in a CGI program any client can set it."""
    names = ["http_proxy"] if url.scheme == "http" else ["https_proxy", "HTTPS_PROXY"]
    name = next((own for own in (*names, "all_proxy", "ALL_PROXY") if os.environ.get(own)), None)
    if not name or _is_exempt(url.raw_host or ""):
        return None
    text = os.environ[name] if "://" in os.environ[name] else f"http://{os.environ[name]}"
    with suppress(ValueError):
        if (proxy := URL(text)).raw_host and proxy.scheme in _PROXY_PORTS:
            return proxy.with_port(urlsplit(text).port or _PROXY_PORTS[proxy.scheme])
    raise ValueError(
        f"{name} is not the URL of an HTTP or HTTPS proxy, and dsarc can use no other kind. "
        "Change it, or name this host in no_proxy"
    )


def for_fsspec(text: str, options: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """The last link of a chain and the chain's options. There, fsspec makes the requests."""
    address = address_of(text)
    scheme = address.url.scheme
    given = {**conf.get("http", {}), **conf.get("https", {}), **options.get(scheme, {})}
    session = {"requote_redirect_url": False, **given.get("client_kwargs", {})}
    trusts = session.get("trust_env", True)
    own: dict[str, Any] = {"encoded": True, "client_kwargs": session}
    if trusts and not (given.get("proxy") or session.get("proxy")):
        own["proxy"] = proxy_for(address.url)
    stated = {name.lower() for place in (given, session) for name in place.get("headers") or ()}
    has_own = "authorization" in stated or given.get("auth") or session.get("auth")
    if not has_own and (value := authorization(address, trusts)):
        own["headers"] = {**(given.get("headers") or {}), "Authorization": value}
    return str(address.url), options | {scheme: given | own}


def _sendable(text: str) -> str:
    return quote(text, safe=punctuation, errors="surrogateescape")


def _is_exempt(host: str) -> bool:
    listed = os.environ.get("no_proxy") or os.environ.get("NO_PROXY", "")
    entries = [entry.strip(".[]") for entry in listed.lower().replace(",", " ").split()]
    if entries == ["*"]:
        return True
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return any(f".{host.rstrip('.')}".endswith(f".{entry}") for entry in entries)
    for entry in entries:
        with suppress(ValueError):
            if address in ipaddress.ip_network(entry, strict=False):
                return True
    return False
