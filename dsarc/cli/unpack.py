"""Restore an archive, or some of its members."""

import argparse

from dsarc.archive.outcome import counted
from dsarc.cli import flags
from dsarc.cli.console import Console, amount

EXAMPLES = (
    "unpack photos.dsa",
    "unpack photos.dsa -o restored/",
    "unpack photos.dsa photos/2024 'photos/*.xmp'",
)


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_archive(parser, members="*")
    parser.add_argument(
        "-o", "--output", metavar="DIR", default=".", help="where to restore (default: here)"
    )
    parser.add_argument("-f", "--force", action="store_true", help="overwrite files that exist")
    flags.add_threads(parser)
    flags.add_json(parser)


def run(arguments: argparse.Namespace, console: Console) -> int:
    from dsarc.archive.unpack import unpack
    from dsarc.archive.workers import Workers

    with flags.opened(arguments, console) as catalog, Workers(arguments.threads) as workers:
        done = unpack(
            catalog, arguments.members, arguments.output, arguments.force, workers, console
        )
    line = f"{catalog.name}: {counted(done.files, 'file')} restored, {amount(done.size)}, {{time}}"
    console.summary(line, {"archive": arguments.archive, "files": done.files, "size": done.size})
    return 0
