"""Archives that show the container."""

from typing import Any

import numpy as np

from dsarc.members import Kind, Member, Owner
from tools.golden.packing import Made, pack_members

_TIME = 1_600_000_000_123_456_789
_OWNER = Owner(1000, 100, b"user", b"users")


def large_file() -> Made:
    text = b"".join(b"%d\n" % (number % 100) for number in range(30_000))
    return pack_members([(Member(b"large.txt", Kind.FILE, 0o644, _TIME, _OWNER), text)], parity=5)


def linked_nodes() -> Made:
    nodes = [
        Member(b"disk", Kind.BLOCK_DEVICE, 0o640, _TIME, _OWNER, device=(8, 1)),
        Member(b"link", Kind.SYMLINK, 0o777, _TIME, _OWNER, target=b"pipe"),
        Member(b"null", Kind.CHARACTER_DEVICE, 0o666, _TIME, _OWNER, device=(1, 3)),
        Member(b"pipe", Kind.FIFO, 0o600, _TIME, _OWNER),
    ]
    links = [node._replace(path=node.path + b" again", link=node.path) for node in nodes]
    later = [Member(b"link", Kind.REMOVED), nodes[3]._replace(mtime_ns=2 * _TIME)]
    return pack_members(*([(member, b"") for member in own] for own in (nodes + links, later)))


def options() -> Made:
    rows = b"".join(b"row %c\n" % (65 + number // 300) for number in range(6000))
    member = Member(b"sorted.txt", Kind.FILE, 0o644, _TIME, _OWNER, permuted=True)
    return pack_members([(member, rows)], settings={b"parity": b"1", b"unordered": b""}, parity=1)


def generations() -> Made:
    def entry(name: int, content: int) -> tuple[Member, bytes]:
        return Member(b"%d" % name, Kind.FILE, 0o644, _TIME + content, _OWNER), b"%d\n" % content

    changes = [[entry(number, number)] for number in range(10)]
    changes[0] = [entry(number, number) for number in range(10, 26)]
    changes[2] = [(Member(b"11", Kind.REMOVED), b"")]
    changes[7] = [entry(6, 7)]
    return pack_members(*changes, parity=1)


def members() -> Made:
    def entry(
        path: bytes, kind: Kind = Kind.FILE, content: bytes = b"", **details: Any
    ) -> tuple[Member, bytes]:
        return Member(path, kind, 0o644, _TIME, _OWNER)._replace(**details), content

    text = b"".join(b"line %d\n" % (number * number) for number in range(200))
    first = [
        entry(b"tree", Kind.FOLDER, mode=0o1755),
        entry(b"tree/a.txt", content=text, xattrs=((b"user.a", b""), (b"user.b", b"\0\xff"))),
        entry(b"tree/again.txt", content=text, mtime_ns=-1_500_000_001),
        entry(b"tree/disk", Kind.BLOCK_DEVICE, device=(8, 300), owner=Owner(0, 0)),
        entry(b"tree/empty"),
        entry(b"tree/hard.txt", Kind.HARD_LINK, text, target=b"tree/a.txt"),
        entry(b"tree/holes", content=bytes(70_000) + b"end", sparse=True),
        entry(b"tree/link", Kind.SYMLINK, target=b"a.txt", mode=0o777),
        entry(b"tree/null", Kind.CHARACTER_DEVICE, device=(1, 3)),
        entry(b"tree/pipe", Kind.FIFO),
        entry(b"tree/run", content=b"#!/bin/sh\n", mode=0o4755, owner=Owner(70_000, 70_000)),
        entry(b"tree/\xff not UTF-8", content=b"?"),
    ]
    second = [
        (Member(b"tree/pipe", Kind.REMOVED), b""),
        entry(b"tree/run", content=np.random.default_rng(0).bytes(300), mtime_ns=2 * _TIME),
    ]
    return pack_members(first, second)
