"""Decode all of an archive and check every byte, writing nothing."""

import argparse

from dsarc.archive.options import PackOptions
from dsarc.archive.outcome import counted
from dsarc.cli import flags
from dsarc.cli.console import Console, amount
from dsarc.errors import shown

EXAMPLES = ("verify photos.dsa", "verify photos.dsa --quick", "verify photos.dsa --against photos/")


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_archive(parser)
    flags.add_generation(parser)
    depth = parser.add_mutually_exclusive_group()
    depth.add_argument("--quick", action="store_true", help="check the stored checksums only")
    depth.add_argument("--against", metavar="DIR", help="also compare every file with this folder")
    flags.add_reach(parser)
    flags.add_threads(parser)
    flags.add_scheduler(parser)
    flags.add_json(parser)


def run(arguments: argparse.Namespace, console: Console) -> int:
    from dsarc.archive.commands.compare import verify_against
    from dsarc.archive.commands.verify import verify
    from dsarc.archive.workers import Workers

    with (
        flags.opened(arguments, console) as catalog,
        Workers(arguments.threads, arguments.scheduler) as workers,
    ):
        if arguments.against is None:
            done = verify(catalog, arguments.quick, workers, console)
        else:
            reach = PackOptions(
                dereference=arguments.dereference, one_file_system=arguments.one_file_system
            )
            done = verify_against(catalog, arguments.against, reach, workers, console)
    result = "checksums match" if arguments.quick else "verified"
    result += f", the same as {shown(arguments.against)}" if arguments.against else ""
    line = f"{catalog.name}: {counted(done.files, 'file')}, {amount(done.size)}, {{time}}, {result}"
    console.summary(
        line, {"archive": arguments.archive, "files": done.files, "size": done.size, "ok": True}
    )
    return 0
