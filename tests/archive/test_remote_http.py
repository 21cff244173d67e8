"""URLs, proxies, credentials, redirects and pauses, as curl has them."""

import base64
import gzip
import itertools
import os
import socket
import time
from pathlib import Path
from types import SimpleNamespace

import fsspec
import pytest
from serving import Web, running, small, web  # noqa: F401

from dsarc.archive.storage.remote import http_route, store

# ruff: noqa: F811

NAMES = ["data", "data/a", "data/b"]
SIGNED = "/a%7e%2fb.dsa?as=x%3B+n*%3DUTF-8%27%27a&k=a%2Fb%3ac|[1]::2&s=%7E"


@pytest.fixture
def other(web):
    with running(Web()) as server:
        yield server


@pytest.fixture
def pauses(monkeypatch):
    taken = []
    monkeypatch.setattr(
        store, "time", SimpleNamespace(sleep=taken.append, monotonic=time.monotonic)
    )
    return taken


def basic(pair):
    return "Basic " + base64.b64encode(pair.encode()).decode()


def targets(server):
    return [target for target, _ in server.asked]


def sent(server, header="Authorization"):
    return {headers[header] for _, headers in server.asked}


def redirect(server, location):
    server.intercept = lambda target, _: target == "/go" and (302, {"Location": location})
    return f"{server.origin}/go"


def use_netrc(monkeypatch, text):
    Path("netrc").write_text(text)
    monkeypatch.setenv("NETRC", os.path.abspath("netrc"))


@pytest.mark.parametrize("way", ["typed", "relative", "absolute"])
def test_a_signed_url_is_sent_byte_for_byte(dsarc, small, web, way):
    web.serve(small, "a%7e%2fb.dsa")
    url = f"{web.origin}{SIGNED}#fragment"
    url = url if way == "typed" else redirect(web, SIGNED if way == "relative" else url)
    assert dsarc.names(archive=url) == NAMES
    assert targets(web) == ["/go"] * (way != "typed") + [SIGNED] * 2


@pytest.mark.parametrize(
    ("typed", "asked"),
    [("my é.dsa", "my%20%C3%A9.dsa"), ("100%.dsa", "100%25.dsa"), ("x/../a.dsa", "a.dsa")],
)
def test_what_cannot_be_sent_is_quoted(dsarc, small, web, typed, asked):
    web.serve(small, asked)
    assert dsarc.names(archive=f"{web.origin.upper()}/{typed}") == NAMES


def test_an_ipv6_literal_is_no_chain(dsarc, small, web):
    try:
        server = Web("::1")
    except OSError:
        pytest.skip("there is no IPv6 loopback")
    with running(server):
        assert dsarc.names(archive=server.serve(small)) == NAMES
        assert sent(server, "Host") == {f"[::1]:{server.server_port}"}
        assert dsarc.names(archive=f"simplecache::{server.serve(small)}") == NAMES


def test_a_redirect_is_resolved_once_and_again_when_it_expires(dsarc, small, web):
    web.serve(small)
    issued = itertools.count()

    def intercept(target, _):
        if target == "/go":
            return 307, {"Location": f"a.dsa?n={next(issued)}"}
        return (403, {}) if targets(web).count("/a.dsa?n=0") > 2 and "n=0" in target else None

    web.intercept = intercept
    dsarc("verify", f"{web.origin}/go")
    assert targets(web)[:6] == ["/go", *["/a.dsa?n=0"] * 3, "/go", "/a.dsa?n=1"]


@pytest.mark.parametrize(
    ("location", "words"),
    [("/go", "more than 50"), ("file://localhost/a", "to file://"), ("", "answered 302")],
)
def test_a_bad_redirect_is_named(dsarc, web, location, words):
    assert words in dsarc("ls", redirect(web, location), code=1).err


@pytest.mark.parametrize("name", ["http_proxy", "all_proxy", "ALL_PROXY"])
@pytest.mark.parametrize("chain", ["", "simplecache::"])
def test_a_proxy_is_used_with_its_password(dsarc, small, web, other, monkeypatch, name, chain):
    other.serve(small)
    monkeypatch.setenv(name, f"me:p%40ss@127.0.0.1:{other.server_port}")
    assert dsarc.names(archive=f"{chain}{web.origin}/a.dsa") == NAMES
    assert set(targets(other)) == {f"{web.origin}/a.dsa"} and not web.asked
    assert sent(other, "Proxy-Authorization") == {basic("me:p@ss")} and sent(other) == {None}


def test_https_asks_its_proxy_for_a_tunnel(dsarc, web, other, monkeypatch):
    monkeypatch.setenv("https_proxy", other.origin.replace("//", "//me:hush@"))
    said = dsarc("ls", f"https://you:hush@127.0.0.1:{web.server_port}/a.dsa", code=1).err
    assert "the proxy answered 407" in said and "hush" not in said
    assert targets(other) == [f"127.0.0.1:{web.server_port}"] and sent(other) == {None}
    assert sent(other, "Proxy-Authorization") == {basic("me:hush")}


@pytest.mark.parametrize(
    ("listed", "host", "is_exempt"),
    [
        ("*", "a.test", True),
        ("x, .A.test", "b.a.test", True),
        ("a.test", "a.test.", True),
        ("a.test", "ba.test", False),
        ("127.0.0.0/8", "127.0.0.1", True),
        ("0.0.1", "127.0.0.1", False),
        ("::1", "[::1]", True),
    ],
)
def test_no_proxy_has_domains_and_ranges(web, monkeypatch, listed, host, is_exempt):
    monkeypatch.setenv("http_proxy", web.origin)
    monkeypatch.setenv("NO_PROXY", listed)
    proxy = http_route.proxy_for(http_route.address_of(f"http://{host}/a").url)
    assert (proxy is None) == is_exempt


def test_a_proxy_that_cannot_be_used_is_not_bypassed(dsarc, small, web, monkeypatch):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        for scheme, words in (("socks5", "all_proxy is not"), ("http", "proxy cannot be reached")):
            monkeypatch.setenv(
                "all_proxy", f"{scheme}://me:hush@127.0.0.1:{silent.getsockname()[1]}"
            )
            said = dsarc("ls", web.serve(small), code=1).err
            assert words in said and "hush" not in said and not web.asked
        monkeypatch.setitem(fsspec.config.conf, "http", {"client_kwargs": {"trust_env": False}})
        assert dsarc.names(archive=web.serve(small)) == NAMES


@pytest.mark.parametrize(
    ("in_url", "pair"),
    [("", "me:p@ss"), ("me@", "me:p@ss"), ("you@", "you:"), ("you:%C3%A9%2F@", "you:é/")],
)
def test_credentials_come_from_the_url_or_netrc(dsarc, small, web, monkeypatch, in_url, pair):
    use_netrc(monkeypatch, "machine 127.0.0.1 login me password p@ss")
    dsarc("ls", web.serve(small).replace("//", f"//{in_url}"))
    assert sent(web) == {basic(pair)}


def test_the_default_of_netrc_goes_only_to_the_named_host_when_it_asks(
    dsarc, small, web, other, monkeypatch
):
    use_netrc(monkeypatch, "default login me password hush")
    dsarc("ls", url := web.serve(small))
    assert sent(web) == {None}
    web.intercept = other.intercept = lambda _, own: not own["Authorization"] and (401, {})
    dsarc("ls", url)
    assert "401" in dsarc("ls", redirect(web, other.serve(small)), code=1).err
    assert sent(web) == {None, basic("me:hush")} and sent(other) == {None}


@pytest.mark.parametrize(
    ("text", "pair"),
    [
        ("machine HOST login me password 1 machine HOST login you password 2", "me:1"),
        (
            "machine x port 22 protocol ssh\n# machine HOST\nmachine HOST\n login me password #1",
            "me:#1",
        ),
        ("macdef go\nmachine HOST login no\n\nmachine HOST login me password p\\q", "me:p\\q"),
        ('machine HOST password "a \\"b\\"" login machine', 'machine:a "b"'),
    ],
)
def test_netrc_is_read_as_curl_reads_it(dsarc, small, web, monkeypatch, text, pair):
    use_netrc(monkeypatch, text.replace("HOST", "127.0.0.1"))
    dsarc("ls", web.serve(small))
    assert sent(web) == {basic(pair)}


def test_a_missing_netrc_is_named_only_if_a_password_is_needed(dsarc, small, web, monkeypatch):
    monkeypatch.setenv("NETRC", "netrc")
    url = web.serve(small)
    assert not dsarc("ls", url).err
    web.faults = itertools.repeat(401)
    said = dsarc("ls", url, code=1).err
    assert "netrc could not be read" in said


@pytest.mark.parametrize(
    ("in_url", "options"),
    [
        ("me:hush@", {}),
        ("", {"headers": {"Authorization": "Bearer hush", "Cookie": "a=hush"}}),
        ("", {"client_kwargs": {"headers": {"Authorization": "Bearer hush"}}}),
        ("", {"client_kwargs": {"cookies": {"a": "hush"}}}),
    ],
)
def test_credentials_do_not_follow_a_redirect_elsewhere(
    dsarc, small, web, other, monkeypatch, in_url, options
):
    monkeypatch.setitem(fsspec.config.conf, "http", options)
    dsarc("verify", redirect(web, other.serve(small)).replace("//", f"//{in_url}"))
    assert sent(web) | sent(web, "Cookie") != {None}
    assert sent(other) | sent(other, "Cookie") == {None}


def test_credentials_follow_a_redirect_within_the_server(dsarc, small, web):
    dsarc("ls", redirect(web, web.serve(small)).replace("//", "//me:hush@"))
    assert sent(web) == {basic("me:hush")}


@pytest.mark.parametrize(
    ("headers", "seconds"),
    [
        ({"Retry-After": "20"}, 20),
        ({"Retry-After": "Mon, 01 Jan 2001 00:01:00 GMT", "Date": "Mon Jan  1 00:00:15 2001"}, 45),
        ({"Retry-After": "Mon, 01 Jan 2001 00:01:00 GMT"}, 0),
        ({"Retry-After": "soon"}, 0),
    ],
)
def test_a_server_is_left_alone_as_long_as_it_asks(dsarc, small, web, pauses, headers, seconds):
    web.intercept = lambda *_: not pauses and (503, headers)
    assert dsarc.names(archive=web.serve(small)) == NAMES
    assert pauses == [seconds]


def test_the_waiting_has_a_limit(dsarc, small, web, pauses):
    web.intercept = lambda *_: (429, {"Retry-After": "200"})
    said = dsarc("ls", web.serve(small), code=1).err
    assert "asked to wait 200 seconds. dsarc waits at most 300" in said and pauses == [200]


@pytest.mark.parametrize("manner", ["no size", "gzip", "gzip without ranges", "false gzip"])
def test_an_answer_whose_ranges_are_of_no_use_is_not_damage(dsarc, small, web, manner):
    web.tells_size, web.has_ranges = manner != "no size", "without" not in manner
    web.headers = {"Content-Encoding": "gzip"} if "gzip" in manner else {}
    url = web.serve(gzip.compress(small) if manner.startswith("gzip") else small)
    dsarc("repair", url, "-o", "b.dsa")
    assert Path("b.dsa").read_bytes() == small
