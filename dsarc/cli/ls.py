"""List an archive's members, one a line."""

import argparse
import os
import stat
import sys
import time
from collections.abc import Iterable

from dsarc.archive.outcome import Tally
from dsarc.cli import flags
from dsarc.cli.console import Console, as_json
from dsarc.errors import shown
from dsarc.members import Kind, Member

EXAMPLES = ("ls photos.dsa", "ls -l photos.dsa 'photos/*.png'")

_LETTERS = {Kind.FOLDER: "d", Kind.SYMLINK: "l", Kind.HARD_LINK: "h", Kind.FIFO: "p"}
_LETTERS |= {Kind.CHARACTER_DEVICE: "c", Kind.BLOCK_DEVICE: "b"}


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_archive(parser)
    flags.add_members(parser, "*")
    flags.add_generation(parser)
    parser.add_argument(
        "-l", "--long", action="store_true", help="also show mode, owner, size and time"
    )
    flags.add_json(parser)


def run(arguments: argparse.Namespace, console: Console) -> int:
    from dsarc.archive.reading.selection import choose

    with flags.opened(arguments, console) as catalog:
        print_members(choose(catalog, arguments.members), arguments.long, console)
        Tally(console).conclude(catalog.name, catalog.damage)
    return 0


def print_members(members: Iterable[Member], long: bool, console: Console) -> None:
    line = _json_line if console.json else _long_line if long else lambda member: shown(member.path)
    sys.stdout.buffer.writelines(f"{line(member)}\n".encode() for member in members)
    sys.stdout.flush()


def _long_line(member: Member) -> str:
    mode = _LETTERS.get(member.kind, "-") + stat.filemode(member.mode)[1:]
    owner = "-"
    if member.owner:
        uid, gid, user, group = member.owner
        owner = f"{shown(user) or uid}/{shown(group) or gid}"
    link = {Kind.SYMLINK: " -> ", Kind.HARD_LINK: " link to "}.get(member.kind)
    name = shown(member.path) + (link + shown(member.target) if link else "")
    return f"{mode} {owner} {member.size:>12} {_date(member.mtime_ns):<16} {name}"


def _date(mtime_ns: int | None) -> str:
    try:
        return (
            "-"
            if mtime_ns is None
            else time.strftime("%Y-%m-%d %H:%M", time.localtime(mtime_ns // 10**9))
        )
    except (OverflowError, OSError, ValueError):
        return "?"


def _json_line(member: Member) -> str:
    fields: dict[str, object] = {
        "path": os.fsdecode(member.path),
        "kind": member.kind.name.lower(),
        "size": member.size,
        "mode": member.mode,
        "mtime_ns": member.mtime_ns,
    }
    if member.owner:
        uid, gid, user, group = member.owner
        fields |= {"uid": uid, "gid": gid, "user": os.fsdecode(user), "group": os.fsdecode(group)}
    if member.target:
        fields["target"] = os.fsdecode(member.target)
    return as_json(fields)
